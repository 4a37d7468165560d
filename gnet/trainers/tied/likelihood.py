"""The likelihood of the `tied` candidate, in the limit of endless draws.

Its parameters start with three logarithms for each input: θ, its axis neuron's inverse range β,
and that neuron's σ²·β², which is the variance of its slope. Then comes the log noise, and one entry
of the symmetric matrix B for each pair of inputs that it mixes. B has a unit diagonal, and a draw
u, of length √p, gives the weights θ ∘ B·u.
Variances are relative to that of all the draws.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine import dense
from gnet.engine.compiled import on_demand
from gnet.engine.kernels import Kernel
from gnet.engine.posterior import noise_floor
from gnet.trainers.tied import loops

NO_PAIRS = np.empty((2, 0), np.int64)
_RESOLVED = 30.0
"""A row's variance given others, over the floor, below which it is mostly rounding."""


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


class Likelihood:
    """Minus the log likelihood at one parameter value, with the overall variance profiled out."""

    def __init__(self, theta: Floats, problem: Problem) -> None:
        X, y, weights, kernel, (a, b), final_rows = self.problem = problem
        (p, n), self.theta = X.shape, theta
        scales, ranges, slopes = np.exp(theta[: 3 * p]).reshape(3, p)
        variances, noise, entries = slopes / ranges**2, math.exp(theta[3 * p]), theta[3 * p + 1 :]
        self.parameters = Parameters(scales, ranges, variances, noise, entries)
        self.mixing = np.eye(p)
        self.mixing[a, b] = self.mixing[b, a] = entries
        self._scaled, self._lines = (kernel.rate * own[:, None] * X for own in (scales, ranges))
        self._points = self.mixing @ self._scaled
        matrix, self._radial = loops.covariance(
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

    def informative(self) -> Problem:
        """Without the rows that others determine to within rounding, as in a cluster of exact runs.
        The floor grows with the variance, so each of those would be a vote for a smaller one."""
        (X, y, weights, *_), lower = self.problem, np.tril(self._factor)
        floor = self._floor * (1 + self.parameters.variances.sum())
        rows = dense.pivoted(lower @ lower.T, _RESOLVED * floor)[1]
        return self.problem._replace(X=X[:, rows].copy(), y=y[rows], weights=weights[rows])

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
        sums = loops.along_axes(self._lines, inverse, alpha, kernel.terms, kernel.slope_terms)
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
        (a, b), z, t, alpha = self.problem.pairs, self._scaled, self._points, self._alpha
        # For log θ they are z and u = B·t, in its input. For B's entry they are z and t, crosswise.
        p, u, ones = len(z), self.mixing @ t, np.ones_like(alpha)
        products = np.vstack([z * u, z[a] * t[b] + z[b] * t[a]])
        block = np.vstack([ones, z, t, u, products]) * alpha
        images = dense.symmetric_product(self._radial, block)
        by_z, by_t, by_u = images[1 : 1 + 3 * p].reshape(3, p, -1)
        crossed = z[a] * by_t[b] + t[b] * by_z[a] + z[b] * by_t[a] + t[a] * by_z[b]
        whole = products * images[0] + images[1 + 3 * p :]
        pulled = dense.symmetric_product(self._radial * self._inverse, np.vstack([ones, z]))
        left = z * pulled[0] - pulled[1:]
        traces = np.append((left * u).sum(axis=1), (left[a] * t[b] + left[b] * t[a]).sum(axis=1))
        return np.column_stack([2 * traces, whole - np.vstack([z * by_u + u * by_z, crossed])])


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
