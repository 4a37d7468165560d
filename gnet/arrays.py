"""The names of array types, and the conversions that all users' arrays and frames go through."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Terms = tuple[float, ...]
"""The coefficients of 1, h, h², …: four or eight. Code is compiled once for each length."""


def unmasked(values: Any) -> Any:
    """Put NaN in the masked cells of a masked array, which a plain conversion takes as data."""
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(np.float64), np.nan)
    return values


def is_frame(values: Any) -> bool:
    """Say whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(values, "columns") and hasattr(values, "iloc")


def as_pandas(values: Any) -> Any:
    """Turn a frame of another library, such as polars or Arrow, into a pandas DataFrame.

    Anything else is returned as it is.
    """
    if is_frame(values) or not hasattr(values, "schema"):
        return values
    import narwhals as nw
    import pandas as pd

    frame = nw.from_native(values, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return values
    # Column by column, since polars needs Arrow to convert a whole frame.
    columns: dict[str, Any] = {}
    for column in frame.iter_columns():
        if column.dtype in (nw.Categorical, nw.Enum):
            columns[column.name] = pd.Categorical(column.to_list())
        elif column.dtype.is_float() or column.dtype.is_integer():
            columns[column.name] = column.to_numpy()
        else:
            columns[column.name] = column.to_list()
    return pd.DataFrame(columns)


def aligned_empty(*shape: int) -> Floats:
    """Allocate an array that starts on a cache line.

    A vector load or store that straddles two lines costs as much as two.
    """
    size = math.prod(shape)
    buffer = np.empty(size + 7)
    start = -(buffer.ctypes.data // 8) % 8
    return buffer[start : start + size].reshape(shape)


def views_like(arrays: Sequence[Floats], vector: Floats) -> list[Floats]:
    """Cut a vector into views that have the shapes of these arrays."""
    pieces = np.split(vector, np.cumsum([array.size for array in arrays[:-1]]))
    return [piece.reshape(array.shape) for piece, array in zip(pieces, arrays, strict=True)]
