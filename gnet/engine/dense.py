"""Cholesky factors in place, on C-ordered float64 matrices of which only the lower triangle counts.

SciPy's Python wrappers hold the interpreter lock, so that threads would take turns. These call
the same LAPACK from compiled code. To Fortran the triangle is the upper. LAPACK checks no shapes,
so the Python functions here do, and the callers of the compiled ones must.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import jit
from gnet.engine.lapack import lauum, potrf, pstrf, symm, syrk, trmm, trsm, trsv, trtri
from gnet.errors import ConvergenceError

_SMALL = 128
"""Blocks up to this size are inverted by LAPACK's own routine."""
_RIDGE_TRIES = 40
_UPPER, _LEFT, _RIGHT, _PLAIN, _TRANSPOSED = b"ULRNT"


def add_to_diagonal(matrix: Floats, values: Any) -> None:
    """Add a number, or one for each row, to a square matrix's diagonal."""
    matrix.flat[:: len(matrix) + 1] += values


def add_gram(matrix: Floats, features: Floats) -> None:
    """Add ΦᵀΦ to a matrix, for features Φ of shape (r, n)."""
    _checked_rows(features, _checked_rows(matrix))
    _add_gram(matrix, features)


def cholesky(matrix: Floats, name: str) -> Floats:
    """Overwrite a matrix with its factor L, where L·Lᵀ = matrix. `name` is for the error."""
    if _checked_rows(matrix) and not try_cholesky(matrix):
        raise ConvergenceError(f"{name} is not positive definite.")
    return matrix


def ridged_cholesky(matrix: Floats, ridge: Any, name: str) -> Floats:
    """Factor a copy with `ridge` on its diagonal. The ridge grows tenfold until that succeeds."""

    def factor_with(ridge: Any) -> Floats:
        copy = matrix.copy()
        add_to_diagonal(copy, ridge)
        return cholesky(copy, name)

    for _ in range(_RIDGE_TRIES - 1):
        with suppress(ConvergenceError):
            return factor_with(ridge)
        ridge = 10 * ridge
    return factor_with(ridge)


def pivoted(matrix: Floats, tolerance: float) -> tuple[Floats, Integers]:
    """Return F, (k, n), with FᵀF within `tolerance` of the matrix, and its k pivots."""
    order = np.empty(_checked_rows(matrix), np.intc)
    factor = _pivoted(matrix, float(tolerance), order)
    return factor, order[: len(factor)].astype(np.int64) - 1  # Fortran counts from 1.


def solve(factor: Floats, b: Floats) -> Floats:
    """Return (L·Lᵀ)⁻¹b, as a new vector."""
    x = np.array(b, np.float64).reshape(_checked_rows(factor))
    _solve(factor, x)
    return x


def solve_lower(factor: Floats, block: Floats) -> Floats:
    """Overwrite a block with L⁻¹·block."""
    n = _checked_rows(factor)
    if _checked_rows(block, block.shape[1]) != n:
        raise ValueError(f"The factor has {n} rows, and the block {len(block)}.")
    if block.size:
        _solve_lower(factor, block)
    return block


def symmetric_product(matrix: Floats, block: Floats) -> Floats:
    """Return block·matrix, as a new array."""
    n = _checked_rows(matrix)
    result = np.empty((_checked_rows(block, n), n))
    _symmetric_product(matrix, block, result)
    return result


def inverse(factor: Floats) -> Floats:
    """Overwrite a factor L with (L·Lᵀ)⁻¹."""
    _invert(factor, _checked_rows(factor))
    return factor


def _checked_rows(matrix: Floats, n_columns: int | None = None) -> int:
    """Return the number of rows of a matrix that LAPACK can take. By default it must be square."""
    shape = (len(matrix), len(matrix) if n_columns is None else n_columns)
    if not (matrix.dtype == np.float64 and matrix.flags.c_contiguous and matrix.shape == shape):
        raise ValueError(f"Expected a C-ordered float64 matrix of shape {shape}.")
    return len(matrix)


@jit
def try_cholesky(matrix: Floats) -> bool:
    """Overwrite a matrix with its factor, and say whether that succeeded."""
    status = np.empty(1, np.intc)
    potrf((_UPPER, len(matrix), matrix, len(matrix), status))
    return bool(status[0] == 0)


@jit
def multiply_lower(
    lower: Floats, block: Floats, before: bool, transposed: bool, scale: float
) -> None:
    """Set block ← scale·L·block if L comes `before`, or else block ← scale·block·L.

    If `transposed`, Lᵀ takes the place of L. Both arrays may be windows on larger matrices.
    """
    side = _RIGHT if before else _LEFT
    form = _TRANSPOSED if transposed else _PLAIN
    n, m = block.shape
    lower_stride = lower.strides[0] // 8
    block_stride = block.strides[0] // 8
    trmm((side, _UPPER, form, _PLAIN, m, n, scale, lower, lower_stride, block, block_stride))


@jit
def _add_gram(matrix: Floats, features: Floats) -> None:
    r, n = features.shape
    syrk((_UPPER, _PLAIN, n, r, 1.0, features, n, 1.0, matrix, n))


@jit
def _pivoted(matrix: Floats, tolerance: float, order: Integers) -> Floats:
    n = len(matrix)
    rank = np.empty(1, np.intc)
    status = np.empty(1, np.intc)
    pstrf((_UPPER, n, matrix, n, order, rank, tolerance, np.empty(2 * n), status))
    factor = np.zeros((rank[0], n))
    for i in range(n):
        for k in range(min(i + 1, rank[0])):
            factor[k, order[i] - 1] = matrix[i, k]
    return factor


@jit
def _solve(factor: Floats, x: Floats) -> None:
    trsv((_UPPER, _TRANSPOSED, _PLAIN, len(x), factor, len(x), x, 1))
    trsv((_UPPER, _PLAIN, _PLAIN, len(x), factor, len(x), x, 1))


@jit
def _solve_lower(factor: Floats, block: Floats) -> None:
    n, m = block.shape
    trsm((_RIGHT, _UPPER, _PLAIN, _PLAIN, m, n, 1.0, factor, n, block, m))


@jit
def _symmetric_product(matrix: Floats, block: Floats, result: Floats) -> None:
    m, n = block.shape
    symm((_LEFT, _UPPER, n, m, 1.0, matrix, n, block, n, 0.0, result, n))


@jit
def _invert(factor: Floats, n: int) -> None:
    """Invert L by blocks, and then form L⁻ᵀ·L⁻¹.

    Small blocks on the diagonal are inverted first. Neighbours A and C, with B below A, are then
    joined by B ← −C⁻¹·B·A⁻¹. Those products run at twice the speed of LAPACK's own way.
    """
    size = max(n, 1)
    status = np.empty(1, np.intc)
    while size > _SMALL:
        size = (size + 15) // 16 * 8  # About half, and a multiple of 8.
    for i in range(0, n, size):
        trtri((_UPPER, _PLAIN, min(size, n - i), factor[i:, i:], n, status))
    while size < n:
        for i in range(size, n, 2 * size):
            corner = factor[i : i + size, i - size : i]
            multiply_lower(factor[i - size :, i - size :], corner, False, False, -1.0)
            multiply_lower(factor[i:, i:], corner, True, False, 1.0)
        size *= 2
    lauum((_UPPER, n, factor, n, status))
