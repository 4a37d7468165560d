"""The likelihood of the `tied` candidate, in the limit of endless draws.

Its parameters start with three logarithms for each input: θ, its axis neuron's inverse range β,
and that neuron's σ²·β², which is the variance of its slope. Then comes the log noise, and last one
entry of the symmetric matrix B for each pair of inputs that it mixes. B has a unit diagonal, and a
draw u, of length √p, gives the weights θ ∘ B·u. Variances are relative to that of all the draws.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.compiled import decay, jit, jit_sums, on_demand, polynomial, scaled
from gnet.engine import dense
from gnet.engine.kernels import Kernel
from gnet.engine.posterior import noise_floor

NO_PAIRS = np.empty((2, 0), np.int64)


class Problem(NamedTuple):
    X: Floats  # (p, n)
    y: Floats
    weights: Floats
    kernel: Kernel
    pairs: Integers = NO_PAIRS
    """The inputs that B mixes, (2, k)."""
    final_rows: int = 0
    """Those of the solve that is to follow, if they are more. Its least noise holds here too: a
    search would otherwise choose a variance so large that this noise drowned the rows."""


class Parameters(NamedTuple):
    scales: Floats
    ranges: Floats
    variances: Floats
    noise: float
    entries: Floats
    """Those of B, for each pair."""


def unpacked(theta: Floats, p: int) -> Parameters:
    scales, ranges, slopes = np.exp(theta[: 3 * p]).reshape(3, p)
    return Parameters(
        scales, ranges, slopes / ranges**2, math.exp(theta[3 * p]), theta[3 * p + 1 :]
    )


class Likelihood:
    """Minus the log likelihood at one parameter value, with the overall variance profiled out."""

    def __init__(self, theta: Floats, problem: Problem) -> None:
        X, y, weights, kernel, pairs, final_rows = self.problem = problem
        self.theta, self.parameters, n = theta, unpacked(theta, len(X)), len(y)
        scales, ranges, variances, noise, entries = self.parameters
        self._scaled, self._lines = (kernel.rate * own[:, None] * X for own in (scales, ranges))
        self._points = _mixed(self._scaled, pairs, entries)
        matrix, self._radial = _covariance(
            self._points, self._lines, variances, _nodes(len(X)), kernel.terms, kernel.slope_terms
        )
        self._floor = noise_floor(max(n, final_rows))
        matrix.flat[:: n + 1] += (noise + self._floor * (1 + variances.sum())) / weights
        self._factor = dense.cholesky(matrix, "The tied layer's covariance")
        self._alpha = dense.solve(self._factor, y)
        self.variance = max(float(y @ self._alpha) / n, 1e-300)
        self.value = float(np.log(self._factor.diagonal()).sum() + n / 2 * np.log(self.variance))

    @property
    def noise_variance(self) -> float:
        return self.variance * self.parameters.noise

    def left_out(self) -> Floats:
        """Each row's mean given the others."""
        return self.problem.y - self._alpha / self._inverse.diagonal()

    def derivatives(self) -> tuple[Floats, Floats]:
        """The gradient, and F, (n, parameters), whose FᵀF stands in for the curvature.

        It is the average information of Gilmour, Thompson and Cullis (1995), which needs only
        each derivative of the covariance times α.
        """
        traces, images = self._by_parameter()
        images /= math.sqrt(self.variance)
        whitened = dense.solve_lower(self._factor, np.ascontiguousarray(images.T))
        F, y = whitened[:, :-1], whitened[:, -1]
        along = y @ F
        # The overall variance makes up for what lies along y.
        return (traces - along) / 2, (F - y[:, None] * (along / len(y))) / math.sqrt(2)

    @on_demand
    def _inverse(self) -> Floats:
        return dense.inverse(self._factor.copy())

    def _by_parameter(self) -> tuple[Floats, Floats]:
        """For each derivative D of the covariance K, tr(K⁻¹·D), and D·α. After those comes y."""
        (X, y, weights, kernel, *_), alpha, inverse = self.problem, self._alpha, self._inverse
        (p, n), (variances, noise) = X.shape, self.parameters[2:4]
        found = np.empty((len(self.theta) + 1, 1 + n))
        by_noise, found[-1, 1:] = found[3 * p], y
        by_noise[0], by_noise[1:] = inverse.diagonal() @ (1 / weights), alpha / weights
        sums = _along_axes(self._lines, inverse, alpha, kernel.terms, kernel.slope_terms)
        sums[1] += self._floor * by_noise
        sums *= variances[:, None]
        found[p : 2 * p], found[2 * p : 3 * p] = sums[0] - 2 * sums[1], sums[1]
        by_noise *= noise
        radial = self._across_axes()
        found[:p], found[3 * p + 1 : -1] = radial[:p], radial[p:]
        return found[:-1, 0], found[:, 1:]

    def _across_axes(self) -> Floats:
        """The trace and then D·α, for each log θ and each entry of B.

        Each D is the radial slope times (uᵢ − uⱼ)·(vᵢ − vⱼ) for two coordinates u and v, or a sum
        of two such, and multiplied out they take one matrix product for all.
        """
        z, t, pairs = self._scaled, self._points, self.problem.pairs
        # For log θ they are z and B·t, in its input. For B's entry they are z and t, crosswise.
        rest = (t, _mixed(t, pairs, self.parameters.entries)) if pairs.size else ()
        coordinates = np.concatenate([np.ones((1, z.shape[1])), z, *rest])
        terms = _terms(len(z), len(coordinates), pairs)
        block = _with_products(coordinates, terms)
        images = dense.symmetric_product(self._radial, block * self._alpha)
        pulled = dense.symmetric_product(_times(self._radial, self._inverse), block[: 1 + len(z)])
        return _multiplied_out(block, images, pulled, terms)


@cache
def _nodes(p: int) -> Floats:
    """Sizes of one coordinate of a draw, each with its weight, by Gauss's rule.

    The limit is the kernel's mean over that coordinate. Two sizes match its moments up to the
    sixth, which is enough where rows are close, and that is where they inform each other.
    """
    if p == 1:
        return np.ones((1, 2))
    # Their squares are the roots of the Gegenbauer polynomial of degree 4.
    squares = p / (p + 4) * (3 + np.array([-1, 1]) * math.sqrt(6 * (p + 1) / (p + 2)))
    return np.column_stack([np.sqrt(squares), np.abs(squares[::-1] - 1) / np.ptp(squares)])


@jit
def _mixed(values: Floats, pairs: Integers, entries: Floats) -> Floats:
    """B·values."""
    result = values.copy()
    for k in range(len(entries)):
        for side in range(2):
            out, other, entry = result[pairs[side, k]], values[pairs[1 - side, k]], entries[k]
            for i in range(len(out)):
                out[i] += entry * other[i]
    return result


@jit
def _terms(p: int, count: int, pairs: Integers) -> Integers:
    """For each term, the rows of u, of v and of their product, which follow `count` coordinates."""
    terms = np.empty((p + pairs.size, 3), np.int64)
    for k in range(p):
        terms[k, 0], terms[k, 1], terms[k, 2] = 1 + k, count - p + k, count + k
    for k in range(pairs.shape[1]):
        for side in range(2):
            term = terms[p + 2 * k + side]
            term[0], term[1], term[2] = (
                1 + pairs[side, k],
                1 + p + pairs[1 - side, k],
                count + p + k,
            )
    return terms


@jit
def _with_products(coordinates: Floats, terms: Integers) -> Floats:
    count, n = coordinates.shape
    block = np.zeros((terms[-1, 2] + 1, n))
    for k in range(count):
        for i in range(n):
            block[k, i] = coordinates[k, i]
    for term in terms:
        u, v, product = coordinates[term[0]], coordinates[term[1]], block[term[2]]
        for i in range(n):
            product[i] += u[i] * v[i]
    return block


@jit_sums
def _multiplied_out(block: Floats, images: Floats, pulled: Floats, terms: Integers) -> Floats:
    """`images` is the radial slope on α times `block`; `pulled` has K⁻¹ in the place of α."""
    count, n = terms[0, 2], block.shape[1]
    found = np.zeros((len(block) - count, 1 + n))
    for k in range(count, len(block)):
        out = found[k - count, 1:]
        for i in range(n):
            out[i] = block[k, i] * images[0, i] + images[k, i]
    for term in terms:
        a, b, out, trace = term[0], term[1], found[term[2] - count, 1:], 0.0
        for i in range(n):
            out[i] -= block[a, i] * images[b, i] + block[b, i] * images[a, i]
            trace += (block[a, i] * pulled[0, i] - pulled[a, i]) * block[b, i]
        found[term[2] - count, 0] += 2 * trace
    return found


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
    points: Floats,
    lines: Floats,
    variances: Floats,
    nodes: Floats,
    terms: Terms,
    slope_terms: Terms,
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
        for q in range(len(nodes)):
            node, weight = nodes[q, 0], nodes[q, 1]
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
