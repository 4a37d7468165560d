"""A table: named columns of cells, which remember where in the file they stood."""

import re
from dataclasses import dataclass

from gnet.errors import GNetError, unknown
from gnet.tables.cells import Cell, fold
from gnet.tables.messages import Note, TableError
from gnet.tables.options import ReadOptions

_NEGATIVE_NUMBER = re.compile(r"-(0|[1-9][0-9]{0,13})(\.[0-9]*[1-9])?")
"""A negative number that prints as it was written."""


@dataclass(frozen=True)
class Table:
    """The columns of a file or a DataFrame, before their cells are parsed."""

    where: str
    """What messages call the table."""
    columns: dict[str, list[Cell]]
    lines: list[int]
    """Each row's number in the file."""
    has_header: bool
    delimiter: str | None
    options: ReadOptions
    notes: list[Note]
    """All that was assumed or left out, to be shown to the user."""

    def find(self, name: str) -> str | None:
        """Find the column of this name, whatever its letter case and spacing."""
        if name in self.columns:
            return name
        matches = [title for title in self.columns if fold(title) == fold(name)]
        # MATLAB's comment sign may have stayed in the first name of a header.
        matches = matches or [title for title in self.columns if fold(title) == f"% {fold(name)}"]
        if len(matches) > 1:
            raise GNetError(f"{name!r} fits several columns of {self.where}: {matches}.")
        return matches[0] if matches else None

    def column(self, name: str) -> str:
        """Find a column by its name, or by its position: 1 is the first, -1 or "last" the last."""
        found = self.find(name)
        if found:
            return found
        titles = list(self.columns)
        text = "-1" if fold(name) == "last" else name.strip()
        if re.fullmatch(r"-?[1-9][0-9]*", text) and abs(int(text)) <= len(titles):
            position = int(text)
            return titles[position - 1 if position > 0 else position]
        advice = "" if self.has_header else "No header was found; --header-row names one."
        raise TableError(str(unknown("column", name, titles, self.where)), advice)

    def copy_of(self, column: str) -> list[str | int | float]:
        """Return a column's cells as they were written, for output.

        A negative number is given as a number, since text that starts with a minus is quoted.
        """
        copies: list[str | int | float] = []
        for cell in self.columns[column]:
            if isinstance(cell, str) and _NEGATIVE_NUMBER.fullmatch(cell):
                cell = float(cell)
            copies.append(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        return copies

    def place(self, row: int, column: str) -> str:
        """Describe a cell's place as the user sees it. `row` counts the rows of data from 0."""
        return f"{self.where}, row {self.lines[row]}, column {column!r}"
