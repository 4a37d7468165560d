"""Compressed tables, and the arrays in which simulators write their output. No code is run."""

import bz2
import gzip
import io
import lzma
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from gnet.errors import GNetError, unknown
from gnet.tables.cells import fold
from gnet.tables.limits import check_size

NPY, MAT, HDF5, ZIP = b"\x93NUMPY", b"MATLAB ", b"\x89HDF", b"PK\x03\x04"
_OPENERS = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open, b"BZh91AY": bz2.open}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)

Named = list[tuple[str, Any]]
"""Columns with their names, which are empty where the file holds one plain array."""


def unpacked(raw: bytes, path: Path, pick: str | None, limit: int) -> bytes | None:
    """What a compressed file holds. None for any other file, a workbook and an npz too."""
    try:
        for mark, opener in _OPENERS.items():
            if raw.startswith(mark):
                return _read(opener(io.BytesIO(raw)), path, limit)  # type: ignore[operator]
        if not raw.startswith(ZIP):
            return None
        archive = zipfile.ZipFile(io.BytesIO(raw))
        names = [name for name in archive.namelist() if _is_content(name)]
        if any(n.startswith(("xl/", "[Content_Types]", "META-INF/")) for n in names) or is_npz(raw):
            return None
        chosen = [n for n in names if pick and fold(pick) in (fold(n), fold(PurePosixPath(n).name))]
        if len(chosen := chosen or names) != 1:
            listed = ", ".join(names[:20]) or "no file"
            raise GNetError(f"{path} holds {listed}. Pick one file with --sheet.")
        return _read(archive.open(chosen[0]), path, limit)
    except _DAMAGE as error:
        raise GNetError(f"{path} is damaged, cut short or protected: {error}") from None


def is_npz(raw: bytes) -> bool:
    names = zipfile.ZipFile(io.BytesIO(raw)).namelist() if raw.startswith(ZIP) else []
    return bool(names) and all(name.endswith(".npy") for name in names)


def array_columns(
    raw: bytes, path: Path, pick: str | None, wanted: Sequence[str], notes: list[str]
) -> Named:
    """The variables of one length, side by side. A matrix X gives the columns X1, X2, ..."""
    if raw.startswith(HDF5) or raw.startswith(MAT + b"7.3"):
        raise GNetError(
            f"{path} is HDF5, as MATLAB's -v7.3 writes it, which is not read. "
            "Save it with save(..., '-v7'), or as .npz or CSV."
        )
    try:
        variables = dict(_mat(raw, path) if raw.startswith(MAT) else _numpy(raw, path))
    except GNetError:
        raise
    except Exception as error:  # Each reader has exceptions of its own.
        raise GNetError(f"{path} is damaged or cut short: {error}") from None
    if pick:
        names = [pick] if pick in variables else [name.strip() for name in pick.split(",")]
        for name in names:
            if name not in variables:
                raise unknown("variable", name, variables, str(path))
        variables = {name: variables[name] for name in names}
    chosen = _of_one_length(variables, path, wanted)
    if left := [name for name in variables if name not in chosen]:
        notes.append(f"Left out {', '.join(left)}: not one row a run. --sheet picks variables.")
    columns: Named = []
    for name, array in chosen.items():
        if array.dtype.kind not in "biufUSM" or array.ndim > 2:
            raise GNetError(
                f"{path}: {name or 'the array'} is {array.dtype} of shape {array.shape}. "
                "A table needs real numbers or text, in one or two dimensions."
            )
        if array.ndim == 1 or array.shape[1] == 1:
            columns.append((name, array.ravel()))
        else:
            own = name if len(chosen) > 1 else ""
            columns += [(own and f"{own}{k}", values) for k, values in enumerate(array.T, 1)]
    check_size(len(columns), 0, path)
    return columns


def _is_content(name: str) -> bool:
    """Not a folder, nor what macOS adds to an archive."""
    hidden = name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith(".")
    return not (name.endswith("/") or hidden)


def _read(stream: IO[bytes], path: Path, limit: int) -> bytes:
    if len(content := stream.read(limit + 1)) > limit:
        raise GNetError(f"{path} unpacks to more than the limit, {limit >> 20} MiB.")
    return content


def _numpy(raw: bytes, path: Path) -> Iterator[tuple[str, Any]]:
    streams: dict[str, IO[bytes]] = {"": io.BytesIO(raw)}
    if not raw.startswith(NPY):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        streams = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}
    cells, layout = 0, np.lib.format
    for name, stream in streams.items():
        early = layout.read_magic(stream) == (1, 0)
        shape, _, dtype = (layout.read_array_header_1_0 if early else layout.read_array_header_2_0)(
            stream
        )
        if dtype.hasobject:
            raise GNetError(
                f"{path}: {name or 'the array'} holds pickled Python objects, which could run "
                "code. Save plain arrays of numbers or text."
            )
        cells += math.prod(shape) * max(len(dtype.names or ()), dtype.itemsize // 256, 1)
        check_size(0, cells, path)
        stream.seek(0)
    for name, stream in streams.items():
        array = layout.read_array(stream, allow_pickle=False)
        yield from (
            [(f, array[f]) for f in array.dtype.names] if array.dtype.names else [(name, array)]
        )


def _mat(raw: bytes, path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(io.BytesIO(raw))
    except TypeError:  # SciPy cannot list an object.
        listed = [("", (), "opaque")]
    if any(kind in ("opaque", "object", "function") for _, _, kind in listed):
        raise GNetError(
            f"{path} holds a MATLAB table or other object, which only MATLAB can read. "
            "Save plain matrices, or use writetable."
        )
    check_size(0, sum(math.prod(shape) for _, shape, _ in listed), path)
    for name, array in loadmat(io.BytesIO(raw)).items():
        if name.startswith("__"):
            continue
        array = array.toarray() if hasattr(array, "toarray") else array
        fields = array.dtype.names or ()
        for own, values in [(f, array[f]) for f in fields] or [(name, array)]:
            if fields and values.size == 1:  # A struct of columns.
                values = values.item()
            if values.dtype.hasobject and all(np.size(cell) == 1 for cell in values.flat):
                values = np.array([cell.item() for cell in values.flat]).reshape(values.shape)
            yield own, values


def _of_one_length(variables: dict[str, Any], path: Path, wanted: Sequence[str]) -> dict[str, Any]:
    arrays = {name: np.atleast_1d(array) for name, array in variables.items()}
    if len(arrays) > 1:  # MATLAB's vectors are often rows.
        lengths = {len(a) for a in arrays.values()} - {1}
        arrays = {
            name: a.T if a.ndim == 2 and len(a) == 1 and (not lengths or a.size in lengths) else a
            for name, a in arrays.items()
        }
    looked_for = {fold(name) for name in wanted} | {
        fold(name).rstrip("0123456789*") for name in wanted
    }
    lengths = {len(a) for name, a in arrays.items() if fold(name) in looked_for}
    lengths = lengths or {len(a) for a in arrays.values()} - {1} or {1}
    turned = any(
        a.ndim == 2 and a.shape[1] in lengths and len(a) not in lengths for a in arrays.values()
    )
    if len(lengths) > 1 or turned or not arrays:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in variables.items())
        raise GNetError(
            f"{path} holds {shapes or 'no array'}. Each variable needs one row a run: "
            "transpose those that lie the other way, or pick some, as in --sheet X,y."
        )
    return {name: array for name, array in arrays.items() if len(array) in lengths}
