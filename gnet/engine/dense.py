"""Cholesky factors in place, on C-ordered float64 matrices of which only the lower triangle counts.

SciPy's Python wrappers hold the interpreter lock, so that threads would take turns. These call
the same LAPACK through its C interface, which lets go of it. To Fortran the triangle is the upper.
"""

import ctypes
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from gnet.arrays import Floats, Integers
from gnet.errors import ConvergenceError

_SMALL = 128


def _routine(library: str, name: str, n_arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * n_arguments)(address)
    return lambda *arguments: function(*map(_reference, arguments))


def _reference(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    if isinstance(value, bytes):
        return value
    return _number(value)


@lru_cache(maxsize=1024, typed=True)
def _number(value: float) -> Any:
    """LAPACK only reads these, so calls share them."""
    return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))


_potrf, _pstrf = _routine("lapack", "dpotrf", 5), _routine("lapack", "dpstrf", 9)
_trtri, _lauum = _routine("lapack", "dtrtri", 6), _routine("lapack", "dlauum", 5)
_trmm, _trsm = _routine("blas", "dtrmm", 11), _routine("blas", "dtrsm", 11)
_trsv, _symm = _routine("blas", "dtrsv", 8), _routine("blas", "dsymm", 12)


def _rows(matrix: Floats, columns: int | None = None) -> int:
    """LAPACK checks nothing, so this does."""
    shape = len(matrix), len(matrix) if columns is None else columns
    if not (matrix.dtype == np.float64 and matrix.flags.c_contiguous and matrix.shape == shape):
        raise ValueError(f"Expected a C-ordered float64 matrix of shape {shape}.")
    return len(matrix)


def cholesky(matrix: Floats, name: str) -> Floats:
    """L with L·Lᵀ = matrix. `name` is the matrix's, for the error."""
    n, failed = _rows(matrix), np.zeros(1, np.intc)
    _potrf(b"U", n, matrix, max(n, 1), failed)
    if failed[0]:
        raise ConvergenceError(f"{name} is not positive definite.")
    return matrix


def ridged_cholesky(matrix: Floats, ridge: Any, name: str) -> tuple[Floats, Any]:
    """Of a copy with `ridge` on its diagonal, and that ridge, which grows until it is enough."""
    for tries_left in reversed(range(40)):
        copy = matrix.copy()
        copy.flat[:: len(copy) + 1] += ridge
        try:
            cholesky(copy, name)
            break
        except ConvergenceError:
            if not tries_left:
                raise
            ridge = 10 * ridge
    return copy, ridge


def pivoted(matrix: Floats, tolerance: float) -> tuple[Floats, Integers]:
    """F, (k, n), with FᵀF within `tolerance` of the matrix, and its k pivots."""
    n, (rank, status) = _rows(matrix), np.zeros((2, 1), np.intc)
    order = np.empty(n, np.intc)
    _pstrf(b"U", n, matrix, n, order, rank, float(tolerance), np.empty(2 * n), status)
    factor = np.tril(matrix[:, : rank[0]]).take(np.argsort(order), axis=0)
    return np.ascontiguousarray(factor.T), order[: rank[0]].astype(np.int64) - 1


def solve(factor: Floats, b: Floats) -> Floats:
    """(L·Lᵀ)⁻¹b, as a new vector."""
    n = _rows(factor)
    x = np.array(b, np.float64).reshape(n)
    for transposed in b"T", b"N":
        _trsv(b"U", transposed, b"N", n, factor, n, x, 1)
    return x


def solve_lower(factor: Floats, block: Floats) -> Floats:
    """L⁻¹·block."""
    n, m = _rows(factor), block.shape[1]
    if _rows(block, m) != n:
        raise ValueError(f"The factor has {n} rows, and the block {len(block)}.")
    _trsm(b"R", b"U", b"N", b"N", m, n, 1.0, factor, max(n, 1), block, max(m, 1))
    return block


def symmetric_product(matrix: Floats, block: Floats) -> Floats:
    """block·matrix, as a new array."""
    n, result = _rows(matrix), np.empty(block.shape)
    _symm(b"L", b"U", n, _rows(block, n), 1.0, matrix, n, block, n, 0.0, result, n)
    return result


def invert_factor(factor: Floats) -> Floats:
    """L⁻¹, by halves: products of blocks run at twice the speed of LAPACK's own way."""
    stride = _rows(factor)

    def invert(part: Floats) -> None:
        n, half = len(part), len(part) // 16 * 8
        if n <= _SMALL:
            _trtri(b"U", b"N", n, part, stride, np.zeros(1, np.intc))
            return
        for side, sign, own in (b"L", -1.0, part[:half, :half]), (b"R", 1.0, part[half:, half:]):
            invert(own)
            _trmm(side, b"U", b"N", b"N", half, n - half, sign, own, stride, part[half:], stride)

    invert(factor)
    return factor


def inverse(factor: Floats) -> Floats:
    """(L·Lᵀ)⁻¹."""
    n = _rows(factor)
    _lauum(b"U", n, invert_factor(factor), n, np.zeros(1, np.intc))
    return factor
