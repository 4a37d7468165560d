"""Any supported file as a grid of cells. The kind is told by the content, not the name."""

import datetime
import io
import math
import zipfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

from gnet.errors import GNetError, unknown
from gnet.tables import delimited, packed
from gnet.tables.cells import Cell, fold, tidy
from gnet.tables.limits import check_size, check_text, check_workbook
from gnet.tables.options import MAX_BYTES, ReadOptions
from gnet.tables.text import decode

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Grid:
    rows: dict[int, list[Cell]]
    """By their number in the file. An empty row is an empty list."""
    delimiter: str | None = None
    header_row: int | None = None
    """Where the format fixes it, with nothing but data below. 0 for no header."""
    comments: Mapping[int, Sequence[Cell]] = field(default_factory=dict)
    """The cells that each comment would have as a row."""


def read_grid(
    path: Path,
    options: ReadOptions,
    wanted: Sequence[str],
    notes: list[str],
    known: Collection[str] = (),
) -> Grid:
    """`wanted` holds column names, which pick among sheets or arrays; `known` holds categories."""
    raw, sheet = _content(path), options.sheet
    for _ in range(2):
        if (inner := packed.unpacked(raw, path, sheet, MAX_BYTES)) is not None:
            raw = inner
    if raw.startswith(b"PAR1") and raw.endswith(b"PAR1"):
        return _parquet(raw, path)
    is_mat = raw.startswith(packed.MAT) and b"\0" in raw[:256]  # Not a text about MATLAB.
    if is_mat or raw.startswith((packed.NPY, packed.HDF5)) or packed.is_npz(raw):
        return _arrays(packed.array_columns(raw, path, sheet, wanted, notes), path)
    if raw.startswith(_WORKBOOK_MARKS):
        return _workbook(raw, path, sheet, wanted, notes)
    if raw[257:262] == b"ustar":
        raise GNetError(f"{path} is a tar archive. Unpack it, and name the table.")
    text, encoding = decode(raw, str(path), options.encoding)
    if not (options.encoding or encoding.lower().startswith(("utf", "ascii"))):
        notes.append("The file is not Unicode; read as cp1252. --encoding changes that.")
    check_text(text, path, options.delimiter)
    rows, delimiter, comments = delimited.split(text, str(path), options.delimiter, known)
    return Grid(_trimmed(rows, path), delimiter, comments=comments)


def _content(path: Path) -> bytes:
    if not path.exists() or path.is_dir():
        raise GNetError(f"{path} is a folder." if path.is_dir() else f"{path} does not exist.")
    if path.stat().st_size <= MAX_BYTES:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)  # A pipe has no size.
        if len(raw) <= MAX_BYTES:
            return raw
    raise GNetError(f"{path} is larger than the limit, {MAX_BYTES >> 20} MiB.")


def _trimmed(rows: Iterable[tuple[int, Sequence[Cell]]], path: Path) -> dict[int, list[Cell]]:
    kept, cells = {}, 0
    for line, row in rows:
        length = len(row)
        while length and row[length - 1] == "":
            length -= 1
        cells += length or 1
        check_size(length, cells, path)
        kept[line] = list(row[:length])
    return kept


def _typed(rows: Iterable[Iterable[Any]], path: Path) -> dict[int, list[Cell]]:
    return _trimmed(enumerate(([*map(as_cell, row)] for row in rows), 1), path)


def _arrays(columns: packed.Named, path: Path) -> Grid:
    names = [name for name, _ in columns]
    values = [
        a.astype(str) if a.dtype.kind in "SM" else a + 0 if a.dtype == bool else a
        for _, a in columns
    ]
    rows = list(zip(*(array.tolist() for array in values), strict=True))
    return Grid(_typed([names, *rows] if all(names) else rows, path), header_row=int(all(names)))


def as_cell(value: Any) -> Cell:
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
            check_workbook(raw, path, 4 * MAX_BYTES)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if fold(name) == fold(sheet)]
            if not names:
                raise unknown("sheet", sheet, book.sheet_names, str(path))
        sheets = {}
        for name in names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            if any((cells := _typed(rows, path)).values()):
                sheets[name] = cells
    except (CalamineError, zipfile.BadZipFile) as error:
        raise GNetError(f"{path} is damaged, protected or not a workbook: {error}") from None
    if len(sheets) > 1:
        looked_for = {fold(name) for name in wanted}
        holding = [
            name
            for name, rows in sheets.items()
            if sum(map(bool, rows.values())) > 1
            and any(
                looked_for <= set(map(fold, r)) for r in islice(filter(None, rows.values()), 50)
            )
        ]
        if len(holding) != 1:
            raise GNetError(
                f"{path} has several sheets: {', '.join(sheets)}. Pick one with --sheet."
            )
        notes.append(f"Read the sheet {holding[0]!r}. --sheet picks another.")
        return Grid(sheets[holding[0]])
    return Grid(next(iter(sheets.values()), {}))


def _parquet(raw: bytes, path: Path) -> Grid:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise GNetError(f"{path} is Parquet: install gnet-bench's `parquet` extra.") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        width = file.metadata.num_columns
        check_size(width, width * file.metadata.num_rows, path)
        names = [name for name in file.schema_arrow.names if not name.startswith("__index_level")]
        columns = [column.to_pylist() for column in file.read(names).columns]
    except (pyarrow.ArrowException, OSError) as error:
        raise GNetError(f"{path} is not a readable Parquet file: {error}") from None
    return Grid(_typed([names, *zip(*columns, strict=True)], path), header_row=1)
