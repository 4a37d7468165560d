"""Finding the table in a grid: its header, its rows, and what is only written around it."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from gnet.errors import GNetError, listed, unknown
from gnet.tables.cells import MISSING_WORDS, Cell, fold, is_value, is_word
from gnet.tables.delimited import SPACES
from gnet.tables.grid import Grid, read_grid
from gnet.tables.options import ReadOptions

_TOP = 100
"""The header is looked for in this many rows."""
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?")
_UNIT = re.compile(r"[\[(].*[\])]|-?")


@dataclass(frozen=True)
class Table:
    where: str
    columns: dict[str, list[Cell]]
    lines: list[int]
    """Each row's number in the file."""
    has_header: bool
    delimiter: str | None
    options: ReadOptions
    notes: list[str]
    """All that was assumed or left out, to be shown to the user."""

    def find(self, name: str) -> str | None:
        """The column of this name, whatever its letter case and spacing."""
        if name in self.columns:
            return name
        matches = [own for own in self.columns if fold(own) == fold(name)]
        matches = matches or [own for own in self.columns if fold(own) == f"% {fold(name)}"]
        if len(matches) > 1:
            raise GNetError(f"{name!r} fits several columns of {self.where}: {matches}.")
        return matches[0] if matches else None

    def column(self, name: str) -> str:
        """As `find`, or else by position: 1 is the first column, and -1 or "last" the last."""
        if found := self.find(name):
            return found
        names, position = list(self.columns), "-1" if fold(name) == "last" else name.strip()
        if re.fullmatch(r"-?[1-9][0-9]*", position) and abs(int(position)) <= len(names):
            return names[int(position) - (int(position) > 0)]
        error = unknown("column", name, names, self.where)
        hint = "" if self.has_header else " No header was found; --header-row names one."
        raise GNetError(f"{error}{hint}")

    def copy_of(self, column: str) -> list[str | int | float]:
        """The cells as they were written, for output. A negative number stays a number."""
        copies: list[str | int | float] = []
        for cell in self.columns[column]:
            if isinstance(cell, str) and re.fullmatch(
                r"-(0|[1-9][0-9]{0,13})(\.[0-9]*[1-9])?", cell
            ):
                cell = float(cell)
            copies.append(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        return copies

    def place(self, row: int, column: str) -> str:
        return f"{self.where}, row {self.lines[row]}, column {column!r}"


def read_table(
    path: Path,
    options: ReadOptions,
    wanted: Sequence[str] = (),
    known: Collection[str] | None = None,
) -> Table:
    """`wanted` holds names that the header is expected to have.

    `known` is given for new rows, and holds the model's categories. Each of those rows is owed a
    line of output, so empty ones stay, and less is taken for a note.
    """
    notes: list[str] = []
    strict, known = known is not None, {*(known or ()), *map(fold, options.missing_words)}
    grid = read_grid(path, options, wanted, notes, known)
    present = {line: row for line, row in grid.rows.items() if line not in options.ignore_rows}
    rows = {line: row for line, row in present.items() if row}
    if not rows:
        raise GNetError(f"{path} is empty.")
    forced = grid.header_row if options.header_row is None else options.header_row
    if forced and forced not in rows:
        raise GNetError(f"{path}, row {forced}, is empty, so it is not the --header-row.")
    typed = grid.header_row is not None
    if forced or (typed and forced is not None):
        header_line, first = forced, forced + 1
    else:
        header_line, first = _locate(rows, wanted, forced is None, known, grid.comments)
    header = rows.get(header_line, [])
    body = {line: row for line, row in rows.items() if line >= first and line not in grid.comments}
    around = [line for line in rows if line < first and line != header_line]
    comments = {line: [*row] for line, row in grid.comments.items() if line >= first}
    is_data = _has_inputs(header, body, wanted, known) if strict else lambda row: False
    body |= {line: row for line, row in comments.items() if line in present and is_data(row)}
    body = dict(sorted(body.items()))
    while not typed and len(body) > 2 - strict and _is_footer(body, known, strict):
        if is_data(body[max(body)]):
            break
        around.append(body.popitem()[0])
    if around:
        notes.append(
            f"Left out row {listed(sorted(around))} as titles, units or notes. See --header-row."
        )
    if below := [line for line in comments if line not in body]:
        notes.append(f"Passed over row {listed(below)}: a line that starts with # is a comment.")
    if strict and body:
        ends = (first, max(present)) if typed else (min(body), max(body))
        gaps = [
            s
            for s in range(ends[0], ends[1] + 1)
            if present.get(s) == [] and s not in grid.comments
        ]
        if (
            not typed
            and header
            and (above := [s for s in range(first, ends[0]) if present.get(s) == []])
        ):
            notes.append(f"The data start at row {ends[0]}, below the empty row {listed(above)}.")
        double_spaced = len(body) > 2 and all(s + 1 not in body for s in body) and not typed
        if not (double_spaced and len(gaps) == len(body) - 1):
            body = dict(sorted((body | {line: [] for line in gaps}).items()))
    if not body:
        raise GNetError(f"{path} has a header but no rows of data.")
    if not header:
        notes.append("No header: the columns are called 1, 2, 3, ... See --header-row.")
    elif not forced and sum(map(is_value, header)) > len(header) / 2:
        notes.append(f"Took row {header_line} as the header. --header-row 0 reads it as data.")
    columns = _columns(header, body, grid, str(path), notes)
    return Table(str(path), columns, list(body), bool(header), grid.delimiter, options, notes)


def _filled(row: list[Cell]) -> int:
    return len(row) - row.count("")


def _locate(
    rows: dict[int, list[Cell]],
    wanted: Sequence[str],
    headed: bool,
    known: Collection[str],
    comments: Collection[int],
) -> tuple[int, int]:
    """The lines of the header (0 for none) and of the first row of data."""
    lines = list(rows)[: _TOP + len(comments)]
    plain = [line for line in rows if line not in comments][:_TOP] or lines
    sample = [rows[line] for line in plain[len(plain) // 2 :]]
    width = max(Counter(map(_filled, sample)).most_common(), key=lambda pair: pair[::-1])[0]
    numeric = [
        k
        for k in range(max(map(len, sample)))
        if sum(is_value(row[k]) - is_word(row[k]) for row in sample if k < len(row)) > 0
    ]

    def is_data(row: list[Cell]) -> bool:
        cells = [row[k] for k in numeric if k < len(row)]
        counting = len(row) > 2 and list(map(fold, row)) == list(map(str, range(len(row))))
        if all(fold(cell) in known or fold(cell) in MISSING_WORDS - {"-"} for cell in row):
            return True
        return any(map(is_value, cells)) and not any(map(is_word, cells)) and not counting

    full = [line for line in lines if _filled(rows[line]) > width / 2]
    start = next((line for line in full if is_data(rows[line]) and line not in comments), None)
    names = {fold(name) for name in wanted if is_word(name)}
    naming = [line for line in lines if names and names <= set(map(fold, rows[line]))]
    above = [line for line in full if start is None or line < start]
    above = [line for line in above if not (line in comments and is_data(rows[line]))]
    if headed and naming:
        header = naming[-1] if start is None or naming[-1] < start else naming[0]
    elif headed and above:
        named = [s for s in above if not all(_UNIT.fullmatch(str(cell)) for cell in rows[s])]
        # Below a row of names, one that is mostly values is data with a spoilt cell.
        worded = [s for s in named if sum(map(is_value, rows[s])) < len(numeric) / 2]
        header = above[0] if start is None else (worded or named or above)[-1]
    else:
        return 0, next(
            (s for s in lines if is_data(rows[s]) or (not headed and s in full)), lines[0]
        )
    below = [line for line in lines if line > header]
    # A row of units has words, but no value, where numbers belong.
    units = below[1:] and numeric and not any(map(is_value, rows[below[0]]))
    units = units and not any(fold(cell) in known for cell in rows[below[0]])
    cells = [rows[below[0]][k] for k in numeric if k < len(rows[below[0]])] if units else []
    if any(map(is_word, cells)) or (len(cells) > 1 and set(rows[below[0]]) <= {"", "-"}):
        return header, below[1]
    return header, header + 1


def _has_inputs(
    header: list[Cell], body: dict[int, list[Cell]], wanted: Sequence[str], known: Collection[str]
) -> Callable[[list[Cell]], bool]:
    """A new row with a value for every input is data, whatever its label."""
    names = set(map(fold, wanted))
    places = [k for k, name in enumerate(header) if fold(name) in names]
    places = places or [k for k, cell in enumerate(next(iter(body.values()), [])) if is_value(cell)]
    return lambda row: (
        bool(places)
        and all(k < len(row) and (is_value(row[k]) or fold(row[k]) in known) for k in places)
    )


def _is_footer(body: dict[int, list[Cell]], known: Collection[str], strict: bool) -> bool:
    """Whether the last row is a note or a total."""
    *others, last = body.values()
    position, text = next((k, cell) for k, cell in enumerate(last) if cell != "")
    if (
        not is_word(text)
        or fold(text) in known
        or any(row[position : position + 1] == [text] for row in others)
    ):
        return False
    alone = _filled(last) == 1 and _filled(others[0]) > 1
    if strict:  # One word may be the name of a row whose values are missing.
        alone = alone and bool(re.search("[ :]", str(text)))
    return alone or bool(_SUMMARY.fullmatch(fold(text)))


def _columns(
    header: list[Cell], body: dict[int, list[Cell]], grid: Grid, where: str, notes: list[str]
) -> dict[str, list[Cell]]:
    lengths = Counter(map(len, filter(None, body.values())))
    usual = lengths.most_common(1)[0][0]
    if header and usual == len(header) + 1 and grid.delimiter in (SPACES, "\t") and header[0] != "":
        header = ["", *header]  # R leaves out the name of its row labels.
        if len({row[0] for row in body.values() if row}) < lengths.total():
            raise GNetError(f"{where} has one name too few in its header. Name every column.")
    width = len(header) or usual
    for line, row in body.items():
        # Beyond the header, or short where spaces leave no trace of an empty cell.
        if (header and len(row) > width) or (
            grid.delimiter == SPACES and len(row) not in (0, width)
        ):
            raise GNetError(
                f"{where}, row {line}, has {len(row)} cells where the table has {width} columns. "
                f"Correct it, set --delimiter, or leave it out with --ignore-row {line}."
            )
    columns: dict[str, list[Cell]] = {}
    for k in range(max(width, *lengths)):
        cells = [row[k] if k < len(row) else "" for row in body.values()]
        title = header[k] if header else ""
        name = fold(title) if isinstance(title, float) else title
        if not name and cells.count("") == len(cells):
            continue
        if header and not columns and fold(name) in ("", "unnamed: 0") and _are_labels(cells):
            notes.append("Left out the first column, which has no name and labels the rows.")
            continue
        name = name or str(len(columns) + 1)
        if name in columns:
            raise GNetError(f"{where} has two columns called {name!r}. Rename one.")
        columns[name] = cells
    return columns


def _are_labels(cells: list[Cell]) -> bool:
    cells = [cell for cell in cells if cell != ""]
    whole = all(fold(cell).isdigit() or is_word(cell) for cell in cells[:_TOP])
    return whole and len(set(cells)) == len(cells)
