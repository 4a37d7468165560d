"""The likelihood of the `tied` candidate, in the limit of endless draws.

Its parameters start with three logarithms for each input: θ, its axis neuron's inverse range β,
and that neuron's σ²·β², which is the variance of its slope. Then comes the log noise, and last one
entry of the symmetric matrix B for each pair of inputs that it mixes. B has a unit diagonal, and a
draw u gives the weights θ ∘ B·u. Variances are relative to that of all the draws together.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.compiled import decay, jit, jit_sums, polynomial, scaled
from gnet.engine import dense
from gnet.engine.kernels import Kernel
from gnet.engine.posterior import noise_floor

_NODES, _NODE_WEIGHTS = (part[3:] for part in np.polynomial.hermite_e.hermegauss(6))
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
"""u·B·(θ ∘ Δ) is normal, so the limit is a mean of the kernel over one normal variable.
Three sizes of it are exact enough where rows are close, which is where they inform each other."""
NO_PAIRS = np.empty((2, 0), np.int64)


class Problem(NamedTuple):
    X: Floats  # (p, n)
    y: Floats
    weights: Floats
    kernel: Kernel
    pairs: Integers = NO_PAIRS
    """The inputs that B mixes, (2, k)."""


class Parameters(NamedTuple):
    scales: Floats
    ranges: Floats
    variances: Floats
    noise: float
    mixed: Integers
    block: Floats
    """B among the `mixed` inputs. Elsewhere it is the identity."""

    def mix(self, values: Floats) -> Floats:
        """B·values."""
        result = values.copy()
        result[self.mixed] = self.block @ values[self.mixed]
        return result


def unpacked(theta: Floats, pairs: Integers) -> Parameters:
    p, mixed = (len(theta) - pairs.shape[1]) // 3, np.unique(pairs)
    scales, ranges, slopes = np.exp(theta[: 3 * p]).reshape(3, p)
    block, (a, b) = np.eye(len(mixed)), np.searchsorted(mixed, pairs)
    block[a, b] = block[b, a] = theta[3 * p + 1 :]
    return Parameters(scales, ranges, slopes / ranges**2, float(np.exp(theta[3 * p])), mixed, block)


class Likelihood:
    """Minus the log likelihood at one parameter value, with the overall variance profiled out."""

    def __init__(self, theta: Floats, problem: Problem) -> None:
        X, y, weights, kernel, pairs = self.problem = problem
        self.theta, self.parameters, n = theta, unpacked(theta, pairs), len(y)
        scales, ranges, variances, noise = self.parameters[:4]
        self._scaled, self._lines = (kernel.rate * own[:, None] * X for own in (scales, ranges))
        self._points = self.parameters.mix(self._scaled)
        matrix, self._radial = _covariance(
            self._points, self._lines, variances, kernel.terms, kernel.slope_terms
        )
        matrix.flat[:: n + 1] += (noise + noise_floor(n) * (1 + variances.sum())) / weights
        self._factor = dense.cholesky(matrix, "The tied layer's covariance")
        self._alpha = dense.solve(self._factor, y)
        self.variance = max(float(y @ self._alpha) / n, 1e-300)
        self.value = float(np.log(self._factor.diagonal()).sum() + n / 2 * np.log(self.variance))

    def left_out(self) -> Floats:
        """Each row's mean given the others."""
        return self.problem.y - self._alpha / self._inverse.diagonal()

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient, and F, (n, parameters), whose FᵀF stands in for the curvature.

        It is the average information of Gilmour, Thompson and Cullis (1995), which needs only
        each derivative of the covariance times α.
        """
        found = self._by_parameter()
        traces, images = found[:, 0], found[:, 1:]
        block = np.column_stack([images.T, self.problem.y]) / np.sqrt(self.variance)
        whitened = dense.solve_lower(self._factor, np.ascontiguousarray(block))
        F, y = whitened[:, :-1], whitened[:, -1]
        along = y @ F
        # The overall variance makes up for what lies along y.
        return (traces - along) / 2, (F - np.outer(y, along / len(y))) / np.sqrt(2)

    @cached_property
    def _inverse(self) -> Floats:
        return dense.inverse(self._factor.copy())

    def _by_parameter(self) -> Floats:
        """A row for each derivative D of the covariance K: tr(K⁻¹·D), and then D·α."""
        (_, y, weights, kernel, _), alpha, inverse = self.problem, self._alpha, self._inverse
        variances, noise, floor = *self.parameters[2:4], noise_floor(len(y))
        by_noise = np.append(inverse.diagonal() @ (1 / weights), alpha / weights)
        sums = _along_axes(self._lines, inverse, alpha, kernel.terms, kernel.slope_terms)
        by_range, by_variance = variances[:, None] * sums
        by_variance += floor * variances[:, None] * by_noise
        radial, p = self._across_axes(), len(variances)
        axes = by_range - 2 * by_variance, by_variance
        return np.vstack([radial[:p], *axes, noise * by_noise, radial[p:]])

    def _across_axes(self) -> Floats:
        """The trace and then D·α, for each log θ and each entry of B.

        Each D is the radial slope times (uᵢ − uⱼ)·(vᵢ − vⱼ) for two coordinates u and v, or a sum
        of two such, and multiplied out they take one matrix product for all.
        """
        z, t, (a, b), alpha = self._scaled, self._points, self.problem.pairs, self._alpha
        p, ones = len(z), np.ones_like(alpha)
        # For log θ they are z and B·t, in its input. For B's entry they are z and t, crosswise.
        coordinates = np.vstack([z, t, self.parameters.mix(t)]) if len(a) else z
        first = np.concatenate([np.arange(p), a, b])
        second = np.concatenate([np.arange(p) + len(coordinates) - p, b + p, a + p])

        def folded(terms: Floats) -> Floats:
            terms[p : p + len(a)] += terms[p + len(a) :]
            return terms[: p + len(a)]

        u, v = coordinates[first], coordinates[second]
        products = folded(u * v)
        block = alpha * np.vstack([ones, coordinates, products])
        total, linear, square = np.split(
            dense.symmetric_product(self._radial, block), [1, 1 + len(coordinates)]
        )
        images = products * total + square - folded(u * linear[second] + v * linear[first])
        pulled = dense.symmetric_product(_times(self._radial, self._inverse), np.vstack([ones, z]))
        traces = folded(2 * np.einsum("kn,kn->k", (z * pulled[0] - pulled[1:])[first], v))
        return np.column_stack([traces, images])


@jit
def _times(a: Floats, b: Floats) -> Floats:
    """Entry by entry, in the lower triangle."""
    result = np.empty_like(a)
    for i in range(len(a)):
        out, left, right = result[i], a[i], b[i]
        for j in range(i + 1):
            out[j] = left[j] * right[j]
    return result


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
    """The lower triangle, and that of the radial part's derivative in r, over r; 0 at r = 0."""
    p, n = points.shape
    matrix, radial, squares = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    radii, (up, down) = np.empty(n), _exponentials(lines)
    for i in range(n):
        row, slopes = matrix[i, : i + 1], radial[i, : i + 1]
        row[:], slopes[:], squares[: i + 1] = 0.0, 0.0, 0.0
        for k in range(p):
            point, line, rise, fall = points[k], lines[k], up[k], down[k]
            here, there, above, below = point[i], line[i], rise[i], fall[i]
            own = scaled(terms, variances[k])
            for j in range(i + 1):
                squares[j] += (here - point[j]) ** 2
            for j in range(i + 1):
                a, b = rise[j] * below, fall[j] * above
                row[j] += polynomial(own, abs(there - line[j])) * (a if a < b else b)
        for j in range(i + 1):
            radii[j] = np.sqrt(squares[j])
        for q in range(len(_NODES)):
            node, weight = _NODES[q], _NODE_WEIGHTS[q]
            for j in range(i + 1):
                h = node * radii[j]
                e = weight * decay(min(h, 200.0))
                row[j] += polynomial(terms, h) * e
                slopes[j] += node * polynomial(slope_terms, h) * e
        for j in range(i + 1):
            slopes[j] = slopes[j] / radii[j] if radii[j] > 0 else 0.0
    return matrix, radial


@jit_sums
def _along_axes(
    lines: Floats, inverse: Floats, alpha: Floats, terms: Terms, slope_terms: Terms
) -> Floats:
    """tr(K⁻¹·D) and then D·α, (2, p, 1 + n), where D is the derivative of an axis neuron's
    correlation in log β, and then that correlation itself."""
    p, n = lines.shape
    sums, (up, down) = np.zeros((2, p, 1 + n)), _exponentials(lines)
    stretched, plain = np.empty(n), np.empty(n)
    for i in range(n):
        row, own = inverse[i], alpha[i]
        for k in range(p):
            line, rise, fall = lines[k], up[k], down[k]
            there, above, below = line[i], rise[i], fall[i]
            for j in range(i):
                h, a, b = abs(there - line[j]), rise[j] * below, fall[j] * above
                e = a if a < b else b
                stretched[j], plain[j] = (
                    h * polynomial(slope_terms, h) * e,
                    polynomial(terms, h) * e,
                )
            _gather(stretched, row, alpha, i, sums[0, k])
            _gather(plain, row, alpha, i, sums[1, k])
            sums[1, k, 0] += row[i]
            sums[1, k, 1 + i] += own
    return sums


@jit_sums
def _gather(entries: Floats, inverse: Floats, alpha: Floats, i: int, sums: Floats) -> None:
    """Adds the part of row i before the diagonal, and its mirror image."""
    trace, total, own, image = 0.0, 0.0, alpha[i], sums[1:]
    for j in range(i):
        trace += entries[j] * inverse[j]
        total += entries[j] * alpha[j]
        image[j] += entries[j] * own
    sums[0] += 2 * trace
    image[i] += total
