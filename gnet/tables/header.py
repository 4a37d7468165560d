"""Finding a table's header and its first row of data, below any titles and units."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from gnet.tables.cells import MISSING_WORDS, Cell, fold, is_value, is_word
from gnet.tables.formats.grid import Rows

TOP = 100
"""The header is looked for in this many rows."""
_UNIT = re.compile(r"[\[(].*[\])]|-?")
_NO_VALUE = MISSING_WORDS - {"-"}
"""A row of dashes is one of units, not one of missing values."""


class Start(NamedTuple):
    """Where a table starts, by the numbers of the file's rows."""

    header: int
    """0 if there is no header."""
    data: int


def n_filled(row: list[Cell]) -> int:
    """Count the cells of a row that are not empty."""
    return len(row) - row.count("")


def locate(
    rows: Rows,
    wanted: Sequence[str],
    may_have_header: bool,
    known: Collection[str],
    comments: Collection[int],
) -> Start:
    """Find the header and the first row of data among rows that are not empty.

    `wanted` holds names that the header should have, and `known` words that belong to the data.
    """
    lines = list(rows)[: TOP + len(comments)]
    uncommented = [line for line in rows if line not in comments][:TOP] or lines
    shape = _Shape([rows[line] for line in uncommented[len(uncommented) // 2 :]], known)

    full = [line for line in lines if n_filled(rows[line]) > shape.width / 2]
    data_lines = (line for line in full if line not in comments and shape.is_data(rows[line]))
    first_data = next(data_lines, None)
    above = [line for line in full if first_data is None or line < first_data]
    above = [line for line in above if not (line in comments and shape.is_data(rows[line]))]
    names = {fold(name) for name in wanted if is_word(name)}
    naming = [line for line in lines if names and names <= set(map(fold, rows[line]))]

    if may_have_header and naming:
        header = naming[-1] if first_data is None or naming[-1] < first_data else naming[0]
    elif may_have_header and above:
        header = above[0] if first_data is None else _likeliest_header(rows, above, shape)
    else:
        starts = (
            line
            for line in lines
            if shape.is_data(rows[line]) or (not may_have_header and line in full)
        )
        return Start(0, next(starts, lines[0]))

    below = [line for line in lines if line > header]
    if len(below) > 1 and shape.is_units(rows[below[0]]):
        return Start(header, below[1])
    return Start(header, header + 1)


class _Shape:
    """What a table's rows look like, judged on a sample from well below its top."""

    def __init__(self, sample: list[list[Cell]], known: Collection[str]) -> None:
        self._known = known
        widths = Counter(map(n_filled, sample))
        self.width = max(widths, key=lambda width: (widths[width], width))
        self.numeric = []
        for position in range(max(map(len, sample))):
            cells = [row[position] for row in sample if position < len(row)]
            if sum(map(is_value, cells)) > sum(map(is_word, cells)):
                self.numeric.append(position)

    def is_data(self, row: list[Cell]) -> bool:
        """Say whether a row has values, and no words, where the numbers belong."""
        folded = [fold(cell) for cell in row]
        if all(cell in self._known or cell in _NO_VALUE for cell in folded):
            return True
        if len(row) > 2 and folded == [str(k) for k in range(len(row))]:
            return False  # pandas writes this header for columns that have no names.
        cells = self._numeric_cells(row)
        return any(map(is_value, cells)) and not any(map(is_word, cells))

    def is_units(self, row: list[Cell]) -> bool:
        """Say whether a row has words or dashes, but no value, where the numbers belong."""
        if any(is_value(cell) or fold(cell) in self._known for cell in row):
            return False
        cells = self._numeric_cells(row)
        return any(map(is_word, cells)) or (len(cells) > 1 and set(row) <= {"", "-"})

    def _numeric_cells(self, row: list[Cell]) -> list[Cell]:
        return [row[position] for position in self.numeric if position < len(row)]


def _likeliest_header(rows: Rows, above: list[int], shape: _Shape) -> int:
    """Choose the last row above the data that holds names."""
    named = [line for line in above if not all(_UNIT.fullmatch(str(cell)) for cell in rows[line])]
    # Below a row of names, one that is mostly values is data with a spoilt cell.
    worded = [line for line in named if sum(map(is_value, rows[line])) < len(shape.numeric) / 2]
    return (worded or named or above)[-1]
