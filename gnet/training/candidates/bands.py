"""The likelihood of the `tied` candidate, in the limit of endless draws.

Its parameters are three logarithms for each input: θ, its axis neuron's inverse range β, and that
neuron's σ²·β², which is the variance of its slope. Last comes the log noise. Variances are
relative to that of all the draws together.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Terms
from gnet.compiled import decay, jit, jit_sums, polynomial, scaled
from gnet.engine import dense
from gnet.engine.kernels import Kernel
from gnet.engine.posterior import noise_floor

_NODES, _NODE_WEIGHTS = (part[3:] for part in np.polynomial.hermite_e.hermegauss(6))
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
"""u·(θ ∘ Δ) is normal, so the limit is a mean of the kernel over one normal variable."""


class Evaluated(NamedTuple):
    loss: float
    gradient: Floats
    variance: float
    left_out: Floats
    """Each row's mean given the others."""


def unpacked(theta: Floats) -> tuple[Floats, Floats, Floats]:
    """θ, and the axis neurons' inverse ranges and variances."""
    scales, ranges, slopes = np.exp(theta[:-1]).reshape(3, -1)
    return scales, ranges, slopes / ranges**2


def evaluate(theta: Floats, X: Floats, y: Floats, weights: Floats, kernel: Kernel) -> Evaluated:
    """Minus the log likelihood, with the overall variance profiled out. X is (p, n)."""
    n, (scales, ranges, variances) = len(y), unpacked(theta)
    floor = noise_floor(n)
    noise = np.exp(theta[-1]) + floor * (1 + variances.sum())
    points, lines = (
        np.ascontiguousarray(kernel.rate * own[:, None] * X) for own in (scales, ranges)
    )
    matrix, radial = _covariance(points, lines, variances, kernel.terms, kernel.slope_terms)
    matrix.flat[:: n + 1] += noise / weights
    factor = dense.cholesky(matrix, "The tied layer's covariance")
    alpha = dense.solve(factor, y)
    variance = max(float(y @ alpha) / n, 1e-300)
    loss = np.log(factor.diagonal()).sum() + n / 2 * np.log(variance)
    inverse = dense.inverse(factor)
    left_out = y - alpha / inverse.diagonal()
    _take_outer(inverse, alpha / np.sqrt(variance))
    by_scale, by_range, by_variance = _gradient(
        points, lines, inverse, radial, kernel.terms, kernel.slope_terms
    )
    by_noise = (inverse.diagonal() / weights).sum() / 2
    by_variance = variances * (by_variance + np.trace(inverse) / 2 + floor * by_noise)
    by_noise *= np.exp(theta[-1])
    gradient = np.hstack([by_scale, variances * by_range - 2 * by_variance, by_variance, by_noise])
    return Evaluated(float(loss), gradient, variance, left_out)


@jit
def _take_outer(lower: Floats, v: Floats) -> None:
    for i in range(len(v)):
        row, own = lower[i], v[i]
        for j in range(i + 1):
            row[j] -= own * v[j]


@jit
def _exponentials(lines: Floats) -> tuple[Floats, Floats]:
    """e^t and e^(−t), whose products give e^(−|t − t′|). The bounds on β keep |t| within reach."""
    down = np.empty_like(lines)
    for k in range(len(lines)):
        for i in range(lines.shape[1]):
            down[k, i] = decay(lines[k, i])
    return 1.0 / down, down


@jit
def _covariance(
    points: Floats, lines: Floats, variances: Floats, terms: Terms, slope_terms: Terms
) -> tuple[Floats, Floats]:
    """The lower triangle, and that of the radial part's derivative in r, over r."""
    p, n = points.shape
    matrix, radial, squares = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    up, down = _exponentials(lines)
    for i in range(n):
        row, slopes = matrix[i, : i + 1], radial[i, : i + 1]
        row[:], slopes[:], squares[: i + 1] = 0.0, 0.0, 1e-200
        for k in range(p):
            point, line, rise, fall, own = (
                points[k],
                lines[k],
                up[k],
                down[k],
                scaled(terms, variances[k]),
            )
            here, there, above, below = point[i], line[i], rise[i], fall[i]
            for j in range(i + 1):
                squares[j] += (here - point[j]) ** 2
            for j in range(i + 1):
                a, b = rise[j] * below, fall[j] * above
                row[j] += polynomial(own, abs(there - line[j])) * (a if a < b else b)
        for q in range(len(_NODES)):
            node, weight = _NODES[q], _NODE_WEIGHTS[q]
            for j in range(i + 1):
                r = np.sqrt(squares[j])
                e = weight * decay(min(node * r, 200.0))
                row[j] += polynomial(terms, node * r) * e
                slopes[j] += node * polynomial(slope_terms, node * r) * e / r
    return matrix, radial


@jit_sums
def _gradient(
    points: Floats, lines: Floats, outer: Floats, radial: Floats, terms: Terms, slope_terms: Terms
) -> Floats:
    """Sums below the diagonal of `outer` times the derivatives in log θ, log β and σ², (3, p)."""
    p, n = points.shape
    sums, (up, down) = np.zeros((3, p)), _exponentials(lines)
    for i in range(n):
        row, slopes = outer[i], outer[i, :i] * radial[i, :i]
        for k in range(p):
            point, line, rise, fall = points[k], lines[k], up[k], down[k]
            here, there, above, below = point[i], line[i], rise[i], fall[i]
            by_scale = by_range = by_variance = 0.0
            for j in range(i):
                h, a, b = abs(there - line[j]), rise[j] * below, fall[j] * above
                e = row[j] * (a if a < b else b)
                by_scale += slopes[j] * (here - point[j]) ** 2
                by_range += h * polynomial(slope_terms, h) * e
                by_variance += polynomial(terms, h) * e
            sums[0, k] += by_scale
            sums[1, k] += by_range
            sums[2, k] += by_variance
    return sums
