"""Any supported file as a grid of cells. Its kind is told by its content, not by its name."""

import io
import zipfile
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from gnet.errors import GNetError, unknown
from gnet.tables.cells import Cell, as_cell, fold
from gnet.tables.formats import delimited
from gnet.tables.formats.archives import ZIP, unpacked
from gnet.tables.formats.arrays import NamedColumns, array_columns, holds_arrays
from gnet.tables.formats.limits import check_size, check_text, check_workbook
from gnet.tables.messages import Note
from gnet.tables.options import MAX_BYTES, ReadOptions
from gnet.tables.text import decode

_XLS = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1"

Rows = dict[int, list[Cell]]
"""Rows by their number in the file. An empty row is an empty list."""


@dataclass(frozen=True)
class Grid:
    """All the cells of a file, before the table is found among them."""

    rows: Rows
    delimiter: str | None = None
    header_row: int | None = None
    """The header's row, or 0 for none, where the format fixes it. Only data lie below it."""
    comments: Mapping[int, Sequence[Cell]] = field(default_factory=dict)
    """The cells that each comment would have as a row."""


def read_grid(
    path: Path,
    options: ReadOptions,
    wanted: Sequence[str],
    notes: list[Note],
    known: Collection[str] = (),
) -> Grid:
    """Read a file's cells.

    `wanted` holds column names, which pick among sheets or arrays. `known` holds the categories
    of a fitted model.
    """
    raw = _content(path)
    for _ in range(2):  # An archive may hold a compressed file.
        raw = unpacked(raw, path, options.sheet, MAX_BYTES)
    if raw.startswith(_PARQUET) and raw.endswith(_PARQUET):
        return _parquet(raw, path)
    if holds_arrays(raw):
        return _arrays(array_columns(raw, path, options.sheet, wanted, notes), path)
    if raw.startswith((ZIP, _XLS)):
        return _workbook(raw, path, options.sheet, wanted, notes)
    if raw[257:262] == b"ustar":
        raise GNetError(f"{path} is a tar archive. Unpack it, and name the table.")

    text, encoding = decode(raw, str(path), options.encoding)
    if not (options.encoding or encoding.lower().startswith(("utf", "ascii"))):
        notes.append(Note("The file is not Unicode; read as cp1252.", "--encoding changes that."))
    check_text(text, path, options.delimiter)
    rows, delimiter, comments = delimited.split(text, str(path), options.delimiter, known)
    return Grid(_trimmed(rows, path), delimiter, comments=comments)


def _content(path: Path) -> bytes:
    if path.is_dir():
        raise GNetError(f"{path} is a folder.")
    if not path.exists():
        raise GNetError(f"{path} does not exist.")
    if path.stat().st_size <= MAX_BYTES:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)  # A pipe has no size.
        if len(raw) <= MAX_BYTES:
            return raw
    raise GNetError(f"{path} is larger than the limit, {MAX_BYTES >> 20} MiB.")


def _trimmed(rows: Iterable[tuple[int, Sequence[Cell]]], path: Path) -> Rows:
    """Drop the empty cells at the end of each row, and check the size along the way."""
    kept = {}
    n_cells = 0
    for line, row in rows:
        length = len(row)
        while length and row[length - 1] == "":
            length -= 1
        n_cells += length or 1
        check_size(length, n_cells, path)
        kept[line] = list(row[:length])
    return kept


def _from_values(rows: Iterable[Iterable[Any]], path: Path) -> Rows:
    cells = ([as_cell(value) for value in row] for row in rows)
    return _trimmed(enumerate(cells, 1), path)


def _arrays(columns: NamedColumns, path: Path) -> Grid:
    names = [name for name, _ in columns]
    values = []
    for _, array in columns:
        if array.dtype.kind in "SM":  # Bytes and dates.
            array = array.astype(str)
        elif array.dtype == bool:
            array = array.astype(int)
        values.append(array.tolist())
    rows = list(zip(*values, strict=True))
    if all(names):
        return Grid(_from_values([names, *rows], path), header_row=1)
    return Grid(_from_values(rows, path), header_row=0)


def _workbook(
    raw: bytes, path: Path, sheet: str | None, wanted: Sequence[str], notes: list[Note]
) -> Grid:
    sheets = _filled_sheets(raw, path, sheet)
    if len(sheets) <= 1:
        return Grid(next(iter(sheets.values()), {}))
    fitting = [name for name, rows in sheets.items() if _has_columns(rows, wanted)]
    if len(fitting) != 1:
        raise GNetError(f"{path} has several sheets: {', '.join(sheets)}. Pick one with --sheet.")
    notes.append(Note(f"Read the sheet {fitting[0]!r}.", "--sheet picks another."))
    return Grid(sheets[fitting[0]])


def _filled_sheets(raw: bytes, path: Path, sheet: str | None) -> dict[str, Rows]:
    from python_calamine import CalamineError, CalamineWorkbook

    sheets = {}
    try:
        if raw.startswith(ZIP):
            check_workbook(raw, path, 4 * MAX_BYTES)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = [name for name in book.sheet_names if sheet is None or fold(name) == fold(sheet)]
        if sheet is not None and not names:
            raise unknown("sheet", sheet, book.sheet_names, str(path))
        for name in names:
            values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            rows = _from_values(values, path)
            if any(rows.values()):
                sheets[name] = rows
    except (CalamineError, zipfile.BadZipFile) as error:
        raise GNetError(f"{path} is damaged, protected or not a workbook: {error}") from None
    return sheets


def _has_columns(rows: Rows, wanted: Sequence[str]) -> bool:
    """Say whether a sheet has several rows, and one near its top has all the wanted names."""
    names = {fold(name) for name in wanted}
    top = list(islice(filter(None, rows.values()), 50))
    return len(top) > 1 and any(names <= set(map(fold, row)) for row in top)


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
    return Grid(_from_values([names, *zip(*columns, strict=True)], path), header_row=1)
