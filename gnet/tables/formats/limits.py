"""Refusing a table that is too large before it is parsed, which would take minutes."""

import io
import re
import zipfile
from pathlib import Path
from typing import IO

from gnet.errors import GNetError
from gnet.tables.formats import delimited
from gnet.tables.options import MAX_CELLS, MAX_COLUMNS

_HEAD = 2**18
_CHUNK = 2**24
_FILLED_CELL = re.compile(rb'c r="([A-Z]+)(\d+)"[^>/]*>')
_STATED_SIZE = re.compile(rb'<dimension ref="\w+:([A-Z]+)(\d+)"')


def check_size(n_columns: int, n_cells: int, path: Path | str) -> None:
    """Refuse a table with more columns or cells than the limits."""
    if n_columns > MAX_COLUMNS:
        raise GNetError(f"{path} has {n_columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if n_cells > MAX_CELLS:
        raise GNetError(f"{path} has more cells than the limit, {MAX_CELLS:,}.")


def check_text(text: str, path: Path, delimiter: str | None) -> None:
    """Estimate a long text's cells from its first lines and its delimiters, and check them."""
    if len(text) <= _HEAD:
        return
    width, delimiter = delimited.usual_width(text[:_HEAD], str(path), delimiter)
    n_lines = max(text.count("\n"), text.count("\r"))
    # Blank lines swell the first count, and quoted delimiters the second.
    n_cells = min(n_lines * width, n_lines + text.count(delimiter))
    check_size(width, n_cells, path)


def check_workbook(raw: bytes, path: Path, max_bytes: int) -> None:
    """Refuse a small workbook that unpacks to gigabytes, or spans billions of empty cells."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            raise GNetError(f"{path} unpacks to more than the limit, {max_bytes >> 20} MiB.")
        for member in archive.infolist():
            if member.filename.startswith("xl/worksheets/"):
                with archive.open(member) as sheet:
                    _check_sheet(sheet, member.file_size, path)


def _check_sheet(sheet: IO[bytes], n_bytes: int, path: Path) -> None:
    text = sheet.read(_CHUNK)
    # A large sheet is taken at its word. In a small one, the stated size may be mere formatting.
    stated = _STATED_SIZE.search(text[:_HEAD])
    if stated and n_bytes > 4 * _CHUNK:
        check_size(0, _column_number(stated[1]) * int(stated[2]), path)

    columns = set()
    n_rows = 0
    while True:
        for column, row in _FILLED_CELL.findall(text):
            columns.add(column)
            n_rows = max(n_rows, int(row))
        width = max(map(_column_number, columns), default=0)
        check_size(width, width * n_rows, path)
        more = sheet.read(_CHUNK)
        if not more:
            return
        text = text[-100:] + more  # A cell's tag may straddle two chunks.


def _column_number(letters: bytes) -> int:
    """Number a spreadsheet's column: A is 1, and AA is 27."""
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(letters[::-1]))
