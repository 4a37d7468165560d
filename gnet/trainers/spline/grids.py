"""The prior of the fast trainer's spline coefficients: each neuron's kernel on its grid.

Its square roots R_j are lower triangles, (d, m, m), and R is the block diagonal of them all.
"""

import math

import numpy as np

from gnet.arrays import Floats
from gnet.engine.compiled import jit
from gnet.engine.dense import multiply_lower, try_cholesky
from gnet.engine.hidden import invert_lower
from gnet.engine.kernels import Kernel
from gnet.errors import ConvergenceError

_JITTER = 1e-12
_FILTER = np.array([1, -16, 66, -16, 1]) / 36
"""With c_k = (−f_{k−1} + 8·f_k − f_{k+1})/6 the spline follows f to fourth order. This is what
that does to a covariance."""


def unit_roots(log_spans: Floats, kernel: Kernel, cells: int) -> Floats:
    """Compute each R_j for a ratio σ_j²/σ₀² of 1."""
    blocks = _on_grid(np.exp(log_spans), np.array(kernel.terms), cells)
    if not _factorise(blocks):
        raise ConvergenceError("A neuron's covariance on its grid is not positive definite.")
    return blocks


def stretches(log_spans: Floats, kernel: Kernel, roots: Floats) -> Floats:
    """Compute R_j⁻¹·(∂(R_j·R_jᵀ)/∂log span)·R_j⁻ᵀ, from the `unit_roots`."""
    terms = np.array((0.0, *kernel.slope_terms))  # Those of h·k′(h).
    cells = roots.shape[1] - 3
    return _between(invert_lower(roots), _on_grid(np.exp(log_spans), terms, cells))


@jit
def _on_grid(spans: Floats, terms: Floats, cells: int) -> Floats:
    """Compute the coefficients' covariance for a process with covariance polynomial(h)·e^(−h)."""
    m = cells + 3
    blocks = np.empty((len(spans), m, m))
    by_lag = np.empty(m + 2)
    for j in range(len(spans)):
        for lag in range(m + 2):
            h = spans[j] / cells * lag
            total = 0.0
            for k in range(len(terms) - 1, -1, -1):
                total = terms[k] + h * total
            by_lag[lag] = total * math.exp(-h)
        for lag in range(m):
            total = 0.0
            for k in range(5):
                total += _FILTER[k] * by_lag[abs(lag + k - 2)]
            for i in range(lag, m):
                blocks[j, i, i - lag] = blocks[j, i - lag, i] = total
    return blocks


@jit
def _factorise(blocks: Floats) -> bool:
    """Overwrite each block with its Cholesky factor, and say whether all succeeded."""
    for j in range(len(blocks)):
        for i in range(blocks.shape[1]):
            blocks[j, i, i] += _JITTER
            for k in range(i):
                blocks[j, k, i] = 0.0
        if not try_cholesky(blocks[j]):
            return False
    return True


@jit
def _between(lowers: Floats, blocks: Floats) -> Floats:
    """Overwrite each block B with L·B·Lᵀ."""
    for j in range(len(blocks)):
        multiply_lower(lowers[j, :, :], blocks[j, :, :], True, False, 1.0)
        multiply_lower(lowers[j, :, :], blocks[j, :, :], False, True, 1.0)
    return blocks


@jit
def sandwich(roots: Floats, matrix: Floats, transposed: bool) -> Floats:
    """Overwrite M with R·M·Rᵀ, or with Rᵀ·M·R if `transposed`. Only lower triangles count."""
    d, m, _ = roots.shape
    for j in range(d):
        low, high = j * m, (j + 1) * m
        for i in range(low, high):
            for k in range(low, i):
                matrix[k, i] = matrix[i, k]
        multiply_lower(roots[j, :, :], matrix[low:high, :high], True, transposed, 1.0)
    for j in range(d):
        low, high = j * m, (j + 1) * m
        multiply_lower(roots[j, :, :], matrix[low:, low:high], False, not transposed, 1.0)
    return matrix


@jit
def informed(inverse: Floats, d: int) -> Floats:
    """Compute each neuron's block of I − A⁻¹, which says how far the rows inform its z."""
    m = len(inverse) // d
    blocks = np.empty((d, m, m))
    for j in range(d):
        for i in range(m):
            for k in range(i + 1):
                blocks[j, i, k] = blocks[j, k, i] = (i == k) - inverse[j * m + i, j * m + k]
    return blocks


@jit
def by_logs(informed: Floats, stretches: Floats, z: Floats, noise: float) -> Floats:
    """Differentiate the loss in each log span and log ratio, as (d, 2).

    If a parameter changes the whitened prior by M, its slope is ½·tr((informed − z·zᵀ/σ₀²)·M). M is
    the neuron's stretch for the span, and I for the ratio.
    """
    d, m, _ = informed.shape
    result = np.zeros((d, 2))
    for j in range(d):
        for i in range(m):
            for k in range(m):
                by_prior = (informed[j, i, k] - z[j * m + i] * z[j * m + k] / noise) / 2
                result[j, 0] += by_prior * stretches[j, i, k]
                result[j, 1] += by_prior * (i == k)
    return result
