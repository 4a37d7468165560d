"""Array type names, and arrays laid out for vector instructions."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.integer[Any]]
Terms = tuple[float, ...]
"""The coefficients of 1, h, h², …: four or eight. Code is compiled once for each length."""


def unmasked(values: Any) -> Any:
    """A masked array with NaN in its masked cells, which a plain conversion would take as data."""
    masked = isinstance(values, np.ma.MaskedArray)
    return np.ma.filled(values.astype(np.float64), np.nan) if masked else values


def aligned_empty(*shape: int) -> Floats:
    """Starts on a cache line: a vector load or store that straddles two costs as much as two."""
    size = math.prod(shape)
    buffer = np.empty(size + 7)
    start = -(buffer.ctypes.data // 8) % 8
    return buffer[start : start + size].reshape(shape)
