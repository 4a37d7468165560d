"""Refusing a table that is too large before it is parsed, which would take minutes."""

import io
import re
import zipfile
from pathlib import Path

from gnet.errors import GNetError
from gnet.tables import delimited
from gnet.tables.options import MAX_CELLS, MAX_COLUMNS

_HEAD = 2**18
_CHUNK = 2**24
_CELL = re.compile(rb'c r="([A-Z]+)(\d+)"[^>/]*>')


def check_size(columns: int, cells: int, path: Path | str) -> None:
    if columns > MAX_COLUMNS:
        raise GNetError(f"{path} has {columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if cells > MAX_CELLS:
        raise GNetError(f"{path} has more cells than the limit, {MAX_CELLS:,}.")


def check_text(text: str, path: Path, delimiter: str | None) -> None:
    """Takes the width from the first lines, and counts the lines and delimiters of the rest."""
    if len(text) > _HEAD:
        width, delimiter = delimited.usual_width(text[:_HEAD], str(path), delimiter)
        lines = max(text.count("\n"), text.count("\r"))
        # Blank lines swell the first count, and quoted delimiters the second.
        check_size(width, min(lines * width, lines + text.count(delimiter)), path)


def check_workbook(raw: bytes, path: Path, max_bytes: int) -> None:
    """A small workbook can unpack to gigabytes, or span billions of empty cells."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            raise GNetError(f"{path} unpacks to more than the limit, {max_bytes >> 20} MiB.")
        for member in archive.infolist():
            if not member.filename.startswith("xl/worksheets/"):
                continue
            with archive.open(member) as sheet:
                text, letters, rows = sheet.read(_CHUNK), set(), 0
                # A large sheet is taken at its word; in a small one that may be mere formatting.
                stated = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', text[:_HEAD])
                if stated and member.file_size > 4 * _CHUNK:
                    check_size(0, _column(stated[1]) * int(stated[2]), path)
                while True:
                    for column, row in _CELL.findall(text):
                        letters.add(column)
                        rows = max(rows, int(row))
                    width = max(map(_column, letters), default=0)
                    check_size(width, width * rows, path)
                    if not (more := sheet.read(_CHUNK)):
                        break
                    text = text[-100:] + more


def _column(letters: bytes) -> int:
    return sum((code - 64) * 26**k for k, code in enumerate(letters[::-1]))
