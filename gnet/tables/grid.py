"""Any supported file as a grid of cells. The kind is told by the content, not the name."""

import datetime
import io
import math
import re
import zipfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from gnet.errors import GNetError, unknown
from gnet.tables import delimited
from gnet.tables.cells import Cell, fold, tidy
from gnet.tables.options import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, ReadOptions
from gnet.tables.text import decode

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    rows: dict[int, list[Cell]]
    """The rows that are not empty, by their number in the file."""
    delimiter: str | None = None
    header_row: int | None = None
    """Where the format fixes it."""


def read_grid(path: Path, options: ReadOptions, wanted: Sequence[str], notes: list[str]) -> Grid:
    """`wanted` holds column names, which pick the sheet of a workbook that has several."""
    if not path.exists() or path.is_dir():
        raise GNetError(f"{path} is a folder." if path.is_dir() else f"{path} does not exist.")
    too_large = f"{path} is larger than the limit, {MAX_BYTES >> 20} MiB."
    if path.stat().st_size > MAX_BYTES:
        raise GNetError(too_large)
    with path.open("rb") as stream:
        raw = stream.read(MAX_BYTES + 1)  # A pipe has no size.
    if len(raw) > MAX_BYTES:
        raise GNetError(too_large)
    if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
        return _parquet(raw, path)
    if raw.startswith(_WORKBOOK_MARKS):
        return _workbook(raw, path, options.sheet, wanted, notes)
    text, guessed = decode(raw, str(path), options.encoding)
    if guessed:
        notes.append(f"The file is not UTF-8; read as {guessed}. --encoding changes that.")
    rows, delimiter = delimited.split(text, str(path), options.delimiter)
    return Grid(_filled(rows, path), delimiter)


def _filled(rows: Iterable[tuple[int, Sequence[Cell]]], path: Path) -> dict[int, list[Cell]]:
    kept, cells = {}, 0
    for line, row in rows:
        length = len(row)
        while length and row[length - 1] == "":
            length -= 1
        cells += length
        _check_size(length, cells, path)
        if length:
            kept[line] = list(row[:length])
    return kept


def _check_size(columns: int, cells: int, path: Path) -> None:
    if columns > MAX_COLUMNS:
        raise GNetError(f"{path} has {columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if cells > MAX_CELLS:
        raise GNetError(f"{path} has more cells than the limit, {MAX_CELLS:,}.")


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and abs(value) > 2**53:  # An identifier, which a float would round.
        return str(value)
    if isinstance(value, int | float | Decimal):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    return "" if value is None else tidy(str(value))


def _workbook(
    raw: bytes, path: Path, sheet: str | None, wanted: Sequence[str], notes: list[str]
) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if raw.startswith(b"PK"):
            _check_archive(raw, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if fold(name) == fold(sheet)]
            if not names:
                raise unknown("sheet", sheet, book.sheet_names, str(path))
        sheets = {}
        for name in names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if filled := _filled(enumerate(([*map(_cell, row)] for row in rows), 1), path):
                sheets[name] = filled
    except (CalamineError, zipfile.BadZipFile) as error:
        raise GNetError(f"{path} is damaged, protected or not a workbook: {error}") from None
    if len(sheets) > 1:
        looked_for = {fold(name) for name in wanted}
        holding = [
            name
            for name, rows in sheets.items()
            if len(rows) > 1 and any(looked_for <= set(map(fold, r)) for r in [*rows.values()][:50])
        ]
        if len(holding) != 1:
            raise GNetError(
                f"{path} has several sheets: {', '.join(sheets)}. Pick one with --sheet."
            )
        notes.append(f"Read the sheet {holding[0]!r}. --sheet picks another.")
        return Grid(sheets[holding[0]])
    return Grid(next(iter(sheets.values()), {}))


def _check_archive(raw: bytes, path: Path) -> None:
    """A small workbook can unpack to gigabytes, or span billions of empty cells."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 4 * MAX_BYTES:
            raise GNetError(f"{path} unpacks to more than the limit, {4 * MAX_BYTES >> 20} MiB.")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                columns, rows = set(), 0
                for cell in re.finditer(rb'c r="([A-Z]+)(\d+)"[^>/]*>', archive.read(name)):
                    columns.add(cell[1])
                    rows = max(rows, int(cell[2]))
                widths = (sum((c - 64) * 26**k for k, c in enumerate(s[::-1])) for s in columns)
                width = max(widths, default=0)
                _check_size(width, width * rows, path)


def _parquet(raw: bytes, path: Path) -> Grid:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise GNetError(f"{path} is Parquet: install gnet-bench's `parquet` extra.") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        width = file.metadata.num_columns
        _check_size(width, width * file.metadata.num_rows, path)
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level")]
        columns = [column.to_pylist() for column in file.read(names).columns]
    except (pyarrow.ArrowException, OSError) as error:
        raise GNetError(f"{path} is not a readable Parquet file: {error}") from None
    rows = [names, *zip(*columns, strict=True)]
    return Grid(_filled(enumerate(([*map(_cell, row)] for row in rows), 1), path), header_row=1)
