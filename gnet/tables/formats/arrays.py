"""The NumPy and MATLAB arrays in which simulators write their output. No code is run."""

import io
import math
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from gnet.errors import GNetError, unknown
from gnet.tables.cells import fold
from gnet.tables.formats.archives import is_npz
from gnet.tables.formats.limits import check_size
from gnet.tables.messages import Note

_NPY = b"\x93NUMPY"
_MAT = b"MATLAB "
_HDF5 = b"\x89HDF"

NamedColumns = list[tuple[str, Any]]
"""Columns with their names, which are empty where the file holds one plain array."""


def holds_arrays(raw: bytes) -> bool:
    """Say whether these bytes are a file of NumPy's or of MATLAB's."""
    is_mat = raw.startswith(_MAT) and b"\0" in raw[:256]  # A text may start with that word too.
    return is_mat or raw.startswith((_NPY, _HDF5)) or is_npz(raw)


def array_columns(
    raw: bytes, path: Path, pick: str | None, wanted: Sequence[str], notes: list[Note]
) -> NamedColumns:
    """Put the variables of one length side by side. A matrix X gives the columns X1, X2, ..."""
    variables = _variables(raw, path)
    if pick:
        names = [pick] if pick in variables else [name.strip() for name in pick.split(",")]
        for name in names:
            if name not in variables:
                raise unknown("variable", name, variables, str(path))
        variables = {name: variables[name] for name in names}
    chosen = _of_one_length(variables, path, wanted)
    others = ", ".join(name for name in variables if name not in chosen)
    if others:
        notes.append(Note(f"Left out {others}: not one row a run.", "--sheet picks variables."))

    columns: NamedColumns = []
    for name, array in chosen.items():
        if array.dtype.kind not in "biufUSM" or array.ndim > 2:
            raise GNetError(
                f"{path}: {name or 'the array'} is {array.dtype} of shape {array.shape}. "
                "A table needs real numbers or text, in one or two dimensions."
            )
        if array.ndim == 1 or array.shape[1] == 1:
            columns.append((name, array.ravel()))
        elif len(chosen) == 1:
            columns += [("", values) for values in array.T]
        else:
            columns += [(f"{name}{k}", values) for k, values in enumerate(array.T, 1)]
    check_size(len(columns), 0, path)
    return columns


def _variables(raw: bytes, path: Path) -> dict[str, Any]:
    if raw.startswith((_HDF5, _MAT + b"7.3")):
        raise GNetError(
            f"{path} is HDF5, as MATLAB's -v7.3 writes it, which is not read. "
            "Save it with save(..., '-v7'), or as .npz or CSV."
        )
    read = _matlab_variables if raw.startswith(_MAT) else _numpy_variables
    try:
        return dict(read(raw, path))
    except GNetError:
        raise
    except Exception as error:  # Each reader has exceptions of its own.
        raise GNetError(f"{path} is damaged or cut short: {error}") from None


def _numpy_variables(raw: bytes, path: Path) -> Iterator[tuple[str, Any]]:
    streams: dict[str, IO[bytes]] = {"": io.BytesIO(raw)}
    if not raw.startswith(_NPY):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        streams = {name.removesuffix(".npy"): archive.open(name) for name in archive.namelist()}

    # The headers are checked first, so that an oversized file is refused before it is read.
    n_cells = 0
    for name, stream in streams.items():
        shape, dtype = _numpy_header(stream)
        if dtype.hasobject:
            raise GNetError(
                f"{path}: {name or 'the array'} holds pickled Python objects, which could run "
                "code. Save plain arrays of numbers or text."
            )
        cells_per_entry = max(len(dtype.names or ()), dtype.itemsize // 256, 1)
        n_cells += math.prod(shape) * cells_per_entry
        check_size(0, n_cells, path)

    for name, stream in streams.items():
        stream.seek(0)
        yield from _fields(name, np.lib.format.read_array(stream, allow_pickle=False))


def _numpy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def _fields(name: str, array: Any) -> list[tuple[str, Any]]:
    """Split a structured array into its fields. A plain array is its own one field."""
    return [(field, array[field]) for field in array.dtype.names or ()] or [(name, array)]


def _matlab_variables(raw: bytes, path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, whosmat

    try:
        listing = whosmat(io.BytesIO(raw))
    except TypeError:  # SciPy cannot list an object.
        listing = [("", (), "opaque")]
    if any(kind in ("opaque", "object", "function") for _, _, kind in listing):
        raise GNetError(
            f"{path} holds a MATLAB table or other object, which only MATLAB can read. "
            "Save plain matrices, or use writetable."
        )
    check_size(0, sum(math.prod(shape) for _, shape, _ in listing), path)

    for name, array in loadmat(io.BytesIO(raw)).items():
        if name.startswith("__"):
            continue
        if hasattr(array, "toarray"):
            array = array.toarray()
        for field, values in _fields(name, array):
            if array.dtype.names and values.size == 1:  # A struct of columns.
                values = values.item()
            if values.dtype.hasobject and all(np.size(cell) == 1 for cell in values.flat):
                values = np.array([cell.item() for cell in values.flat]).reshape(values.shape)
            yield field, values


def _of_one_length(variables: dict[str, Any], path: Path, wanted: Sequence[str]) -> dict[str, Any]:
    """Select the variables that have a row for each run. The `wanted` ones say how many that is."""
    arrays = {name: np.atleast_1d(array) for name, array in variables.items()}
    if len(arrays) > 1:  # MATLAB's vectors are often rows.
        lengths = {len(array) for array in arrays.values()} - {1}
        for name, array in arrays.items():
            is_row = array.ndim == 2 and len(array) == 1
            if is_row and (not lengths or array.size in lengths):
                arrays[name] = array.T

    looked_for = {fold(name) for name in wanted}
    looked_for |= {name.rstrip("0123456789*") for name in looked_for}
    lengths = {len(array) for name, array in arrays.items() if fold(name) in looked_for}
    if not lengths:
        lengths = {len(array) for array in arrays.values()} - {1} or {1}
    any_transposed = any(
        array.ndim == 2 and array.shape[1] in lengths and len(array) not in lengths
        for array in arrays.values()
    )
    if len(lengths) > 1 or any_transposed or not arrays:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in variables.items())
        raise GNetError(
            f"{path} holds {shapes or 'no array'}. Each variable needs one row a run: "
            "transpose those that lie the other way, or pick some, as in --sheet X,y."
        )
    return {name: array for name, array in arrays.items() if len(array) in lengths}
