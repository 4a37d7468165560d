"""Cholesky factors in place, on C-ordered float64 matrices of which only the lower triangle counts.

SciPy's Python wrappers hold the interpreter lock, so that threads would take turns. These call
the same LAPACK from compiled code. To Fortran the triangle is the upper.
"""

from typing import Any

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import jit
from gnet.engine.lapack import lauum, potrf, pstrf, symm, trmm, trsm, trsv, trtri
from gnet.errors import ConvergenceError

_SMALL = 128
_UPPER, _LEFT, _RIGHT, _PLAIN, _TRANSPOSED = b"ULRNT"


def _rows(matrix: Floats, columns: int | None = None) -> int:
    """LAPACK checks nothing, so this does."""
    shape = len(matrix), len(matrix) if columns is None else columns
    if not (matrix.dtype == np.float64 and matrix.flags.c_contiguous and matrix.shape == shape):
        raise ValueError(f"Expected a C-ordered float64 matrix of shape {shape}.")
    return len(matrix)


def cholesky(matrix: Floats, name: str) -> Floats:
    """L with L·Lᵀ = matrix. `name` is the matrix's, for the error."""
    if _rows(matrix) and not try_cholesky(matrix):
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
    order = np.empty(_rows(matrix), np.intc)
    factor = _pivoted(matrix, float(tolerance), order)
    return factor, order[: len(factor)].astype(np.int64) - 1


def solve(factor: Floats, b: Floats) -> Floats:
    """(L·Lᵀ)⁻¹b, as a new vector."""
    x = np.array(b, np.float64).reshape(_rows(factor))
    _solve(factor, x)
    return x


def solve_lower(factor: Floats, block: Floats) -> Floats:
    """L⁻¹·block."""
    n, m = _rows(factor), block.shape[1]
    if _rows(block, m) != n:
        raise ValueError(f"The factor has {n} rows, and the block {len(block)}.")
    if block.size:
        _solve_lower(factor, block)
    return block


def symmetric_product(matrix: Floats, block: Floats) -> Floats:
    """block·matrix, as a new array."""
    result = np.empty((_rows(block, _rows(matrix)), len(matrix)))
    _symmetric_product(matrix, block, result)
    return result


def inverse(factor: Floats) -> Floats:
    """(L·Lᵀ)⁻¹."""
    _invert(factor, _rows(factor))
    return factor


@jit
def try_cholesky(matrix: Floats) -> bool:
    """Whether it succeeded. As in all that follows, the shapes are the caller's to check."""
    status = np.empty(1, np.intc)
    potrf((_UPPER, len(matrix), matrix, len(matrix), status))
    return bool(status[0] == 0)


@jit
def multiply_lower(
    lower: Floats, block: Floats, before: bool, transposed: bool, scale: float
) -> None:
    """block ← scale·L·block if L comes `before`, or else scale·block·L; Lᵀ if `transposed`.

    Both may be windows on larger matrices.
    """
    side, how = _RIGHT if before else _LEFT, _TRANSPOSED if transposed else _PLAIN
    (n, m), own, other = block.shape, lower.strides[0] // 8, block.strides[0] // 8
    trmm((side, _UPPER, how, _PLAIN, m, n, scale, lower, own, block, other))


@jit
def _pivoted(matrix: Floats, tolerance: float, order: Integers) -> Floats:
    n, rank, status = len(matrix), np.empty(1, np.intc), np.empty(1, np.intc)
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
    """Small blocks on the diagonal, and then pairs of those that are done: products of blocks run
    at twice the speed of LAPACK's own way."""
    size, status = max(n, 1), np.empty(1, np.intc)
    while size > _SMALL:
        size = (size + 15) // 16 * 8
    for i in range(0, n, size):
        trtri((_UPPER, _PLAIN, min(size, n - i), factor[i:, i:], n, status))
    while size < n:
        for i in range(size, n, 2 * size):
            corner = factor[i : i + size, i - size : i]
            multiply_lower(factor[i - size :, i - size :], corner, False, False, -1.0)
            multiply_lower(factor[i:, i:], corner, True, False, 1.0)
        size *= 2
    lauum((_UPPER, n, factor, n, status))
