"""A network conditioned on data: the predictive mean and variance, equations (6) and (7)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine import dense, jikf, pcg
from gnet.engine.compiled import on_demand
from gnet.engine.hidden import Activations
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.engine.neurons import NeuronFunctions
from gnet.engine.nystrom import (
    covariance_rows,
    pivoted_at_once,
    pivoted_cholesky,
    pivoted_in_blocks,
)
from gnet.engine.sorting import argsort_rows

TOLERANCE = 1e-10
MAX_ITERATIONS = 5000
MAX_RANK = 1024
MEAN_RANK = 300
"""Enough where only the mean is wanted, which is exact at any rank."""
_FACTOR_ENTRIES = 80_000_000
"""The Nyström factor of all rows takes at most 640 MB."""
_CANDIDATES = 2500
"""Pivots are chosen among about this many rows."""
_LEFT_OVER = 0.003
"""The variance that the pivots may leave unexplained, over the noise's."""
_MAX_CONDITION = 300
"""Rough neurons with next to no noise outrun any low-rank preconditioner. The noise is then
raised until the preconditioned matrix has about this condition number."""
_WIDE = 200
"""Neurons from which nearly every candidate becomes a pivot."""
_TAILS_ABOUND = 100
"""Neurons whose tails are too many for those candidates. Pivots are then chosen among all rows."""
_LEAST_PIVOT = 7e-8
_CHUNK = 1024
_FEW = 16
"""Points too few for the innermost loop, which then runs over the pivots."""


def noise_floor(n_rows: int) -> float:
    """The smallest σ₀²/Σσ_j² at which rounding stays well below the noise.

    JIKF's rounding grows as n^1.5. That of Woodbury's identity grows as n, with the largest
    eigenvalue, and is the greater on few rows, where the preconditioner can do without it.
    """
    if n_rows <= pcg.MAX_WHOLE:
        return max(5e-14, 1e-17 * n_rows**1.5)
    return max(2.5e-15 * n_rows, 2e-17 * n_rows**1.5)


class PosteriorState(NamedTuple):
    """What conditioning on n rows adds to a network. Points are scaled: t = rate·β·x̃."""

    points: Floats  # (d, n)
    alpha: Floats  # Σ̃⁻¹y, (n,)
    pivots: Floats  # (d, k)
    pivot_factor: Floats  # The lower Cholesky factor C of the pivots' covariance.
    core: Floats  # That of F·W·Fᵀ + σ₀²·I, with F = C⁻¹·Σ(pivots, points) and weights W.
    noise: Floats  # σ₀², (1,)


class Projection:
    """The map from a network's inputs to its last layer's scaled inputs."""

    def __init__(self, network: Network, kernel: Kernel) -> None:
        self._layers = [Activations(layer, kernel) for layer in network.hidden]
        self._weights = network.last.rates(kernel)[:, None] * network.last.weights

    def __call__(self, X: Floats) -> Floats:
        points = np.empty((len(self._weights), len(X)))
        for start in range(0, len(X), _CHUNK):
            values = X[start : start + _CHUNK].T
            for layer in self._layers:
                values = layer.apply(layer.project(values))
            points[:, start : start + _CHUNK] = self._weights @ values
        return points

    def pull_back(self, X: Floats, by_points: Floats) -> Floats:
        """The chain rule, from derivatives in the points, (d, m), to those in X, (m, p)."""
        values, scaled = X.T, []
        for layer in self._layers:
            scaled.append(layer.project(values))
            values = layer.apply(scaled[-1])
        upstream = self._weights.T @ by_points
        for layer, t in zip(reversed(self._layers), reversed(scaled), strict=True):
            upstream = layer.pull_back(t, upstream)
        return upstream.T


class Posterior:
    def __init__(self, network: Network, kernel: Kernel, state: PosteriorState) -> None:
        self.network, self.kernel, self.state = network, kernel, state
        self.project = Projection(network, kernel)
        self._variances = np.exp(network.last.log_variances)
        self.iterations = 0
        self._order: Integers | None = None

    @classmethod
    def fit(
        cls,
        network: Network,
        kernel: Kernel,
        X: Floats,
        y: Floats,
        n_threads: int = 1,
        max_rank: int = MAX_RANK,
        weights: Floats | None = None,
        slack: float = 0.0,
    ) -> "Posterior":
        """Condition on all rows of X, (n, p), by JIKF-PCG. Row i has the noise σ₀²/weights[i].

        For a y of unit size, the solve may stop at residuals of `slack` times σ₀.
        """
        points = Projection(network, kernel)(X)
        return cls.on_points(network, kernel, points, y, n_threads, max_rank, weights, slack)

    @classmethod
    def on_points(
        cls,
        network: Network,
        kernel: Kernel,
        points: Floats,
        y: Floats,
        n_threads: int = 1,
        max_rank: int = MAX_RANK,
        weights: Floats | None = None,
        slack: float = 0.0,
    ) -> "Posterior":
        """As `fit`, for rows that are already projected."""
        (d, n), order = points.shape, argsort_rows(points)
        variances = np.exp(network.last.log_variances)
        noise = max(float(np.exp(network.last.log_noise[0])), noise_floor(n) * variances.sum())
        candidates, pivoted = np.arange(n), pivoted_cholesky
        if n > _CANDIDATES and d >= _TAILS_ABOUND:
            pivoted = partial(pivoted_in_blocks, n_threads=n_threads)
        elif d >= _WIDE:
            pivoted = partial(pivoted_at_once, n_threads=n_threads)
        elif n > _CANDIDATES:
            # Rows spread over the data, and each neuron's tails, which they would miss.
            tail = np.unique(np.geomspace(1, n // 4, 12).astype(int)) - 1
            spread = np.linspace(0, n - 1, _CANDIDATES).astype(int)
            candidates = np.union1d(spread, order[:, np.append(tail, -1 - tail)])
        factor, chosen, left = pivoted(
            np.ascontiguousarray(points[:, candidates]),
            variances,
            kernel.terms,
            # What is left adds up over the rows, and an iteration gets dearer than a pivot.
            _LEFT_OVER * noise * min(1.0, 1e5 / n) ** 2,
            min(max_rank, max(64, _FACTOR_ENTRIES // n)),
        )
        # With many neurons, rounding can leave nothing of a last pivot that seemed to count.
        sound = factor[np.arange(len(chosen)), chosen] > _LEAST_PIVOT * np.sqrt(variances.sum())
        if not sound.all():
            factor, chosen = factor[: sound.argmin()], chosen[: sound.argmin()]
        noise = max(noise, left.mean() * n / len(chosen) / _MAX_CONDITION)
        pivots = np.ascontiguousarray(points[:, candidates[chosen]])
        pivot_factor = np.ascontiguousarray(np.tril(factor[:, chosen].T))
        if len(candidates) < n:
            factor = np.empty((len(chosen), n))
            for start in range(0, n, _CHUNK):
                part = points[:, start : start + _CHUNK]
                factor[:, start : start + _CHUNK] = _features(
                    pivots, pivot_factor, part, variances, kernel
                )
        sweeps = jikf.prepare(points, order, np.ones(d), variances, kernel, n)
        multiply: Callable[[Floats], Floats] = jikf.Product(sweeps, noise, n_threads)
        roots = np.ones(n) if weights is None else np.sqrt(weights)
        if weights is not None:
            multiply = pcg.weighted(jikf.Product(sweeps, 0.0, n_threads), roots, noise)
            factor *= roots
        preconditioner, b = pcg.precondition_with(factor, noise), roots * y
        tolerance = max(TOLERANCE, slack * min(np.sqrt(noise), 1.0))
        alpha, iterations = pcg.solve(multiply, b, preconditioner, tolerance, MAX_ITERATIONS)
        pcg.check_residual(multiply, b, alpha, roots @ roots * variances.sum() + noise, tolerance)
        alpha *= roots
        state = PosteriorState(
            points, alpha, pivots, pivot_factor, preconditioner.core, np.array([noise])
        )
        posterior = cls(network, kernel, state)
        posterior.iterations, posterior._order = iterations, order
        return posterior

    @on_demand
    def neurons(self) -> NeuronFunctions:
        return self._tabulated(1)

    def prepare(self, n_threads: int = 1) -> None:
        """Builds `neurons` now, so that the first prediction is quick too."""
        vars(self)["neurons"] = self._tabulated(n_threads)

    def _tabulated(self, n_threads: int) -> NeuronFunctions:
        points, alpha = self.state.points, self.state.alpha
        order, self._order, ones = self._order, None, np.ones(len(points))
        order = argsort_rows(points) if order is None else order
        return NeuronFunctions(points, order, ones, self._variances, self.kernel, alpha, n_threads)

    def mean(self, points: Floats) -> Floats:
        """Exact, in O(d·log n) a point."""
        return self.neurons.values(points).sum(axis=0)

    def gradient(self, X: Floats) -> Floats:
        """The mean's derivative in each input, (m, p)."""
        return self.project.pull_back(X, self.neurons.slopes(self.project(X)))

    def variance(self, points: Floats, noise: bool = True) -> Floats:
        """Of a new observation or of the function, in the Nyström form, at a cost free of n.

        With a = C⁻¹·Σ(pivots, x) it is σ₀² + (Σσ_j² − aᵀa) + σ₀²·aᵀ(F·Fᵀ + σ₀²·I)⁻¹a.
        """
        state, result = self.state, np.empty(points.shape[1])
        for start in range(0, len(result), _CHUNK):
            a = self._whitened(points[:, start : start + _CHUNK])
            unexplained, b = self._unexplained(a), _solve_lower(state.core, a)
            result[start : start + _CHUNK] = unexplained + state.noise * np.einsum("kn,kn->n", b, b)
        return result + noise * state.noise

    def covariance(self, points: Floats, noise: bool = True) -> Floats:
        """Between all the points, (m, m), in the same form as `variance`."""
        points, a = np.ascontiguousarray(points), self._whitened(points)
        result = covariance_rows(points, points, self._variances, self.kernel.terms) - a.T @ a
        # Where only rounding is left, the two ways to the diagonal differ by a share of the noise.
        np.fill_diagonal(result, self._unexplained(a))
        explained = result.diagonal() == 0
        result[explained], result[:, explained] = 0.0, 0.0
        b = _solve_lower(self.state.core, a)
        result += self.state.noise * (b.T @ b + noise * np.eye(len(result)))
        return (result + result.T) / 2

    def targets(self, weights: Floats | float = 1.0) -> Floats:
        """The y that it is conditioned on, from y = Σ̃·α."""
        return self.mean(self.state.points) + self.state.noise * self.state.alpha / weights

    def _unexplained(self, a: Floats) -> Floats:
        return np.maximum(self._variances.sum() - np.einsum("kn,kn->n", a, a), 0)

    def _whitened(self, points: Floats) -> Floats:
        state = self.state
        return _features(state.pivots, state.pivot_factor, points, self._variances, self.kernel)


def _features(
    pivots: Floats, pivot_factor: Floats, points: Floats, variances: Floats, kernel: Kernel
) -> Floats:
    points = np.ascontiguousarray(points)
    if points.shape[1] < _FEW:
        rows = covariance_rows(points, pivots, variances, kernel.terms).T.copy()
    else:
        rows = covariance_rows(pivots, points, variances, kernel.terms)
    return _solve_lower(pivot_factor, rows)


def _solve_lower(factor: Floats, block: Floats) -> Floats:
    """A factor from a file may be in another order."""
    return dense.solve_lower(np.ascontiguousarray(factor, np.float64), block)
