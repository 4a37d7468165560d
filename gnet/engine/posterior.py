"""A network conditioned on data: the predictive mean and variance, equations (6) and (7)."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine import dense, jikf, pcg
from gnet.engine.compiled import on_demand
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.engine.neurons import NeuronFunctions
from gnet.engine.nystrom import (
    covariance_rows,
    pivoted_at_once,
    pivoted_cholesky,
    pivoted_in_blocks,
)
from gnet.engine.projection import Projection
from gnet.engine.sorting import argsort_rows

TOLERANCE = 1e-10
MAX_ITERATIONS = 5000
MAX_RANK = 1024
MEAN_RANK = 300
"""This rank is enough where only the mean is wanted, which is exact at any rank."""
_FACTOR_ENTRIES = 80_000_000
"""The Nyström factor of all rows takes at most 640 MB."""
_CANDIDATES = 2500
"""Pivots are chosen among about this many rows."""
_LEFT_OVER = 0.003
"""The pivots may leave this share of the noise variance unexplained."""
_MAX_CONDITION = 300
"""Rough neurons with next to no noise outrun any low-rank preconditioner. The noise is then
raised until the preconditioned matrix has about this condition number."""
_WIDE = 200
"""From this many neurons on, nearly every candidate becomes a pivot."""
_TAILS_ABOUND = 100
"""So many neurons have too many tails for those candidates, and choose pivots among all rows."""
_LEAST_PIVOT = 7e-8
_CHUNK = 1024
_FEW = 16
"""Fewer points than this do not fill the innermost loop, which then runs over the pivots."""


def noise_floor(n_rows: int) -> float:
    """Return the smallest σ₀²/Σσ_j² at which rounding stays well below the noise.

    JIKF's rounding grows as n^1.5. That of Woodbury's identity grows as n, with the largest
    eigenvalue, and is the greater on few rows, where the preconditioner can do without it.
    """
    if n_rows <= pcg.MAX_WHOLE:
        return max(5e-14, 1e-17 * n_rows**1.5)
    return max(2.5e-15 * n_rows, 2e-17 * n_rows**1.5)


class PosteriorState(NamedTuple):
    """What conditioning on n rows adds to a network. Points are scaled: t = rate·β·x̃."""

    points: Floats  # Those of `Projection`, with a column for each row.
    alpha: Floats  # Σ̃⁻¹y, (n,)
    pivots: Floats  # (d, k)
    pivot_factor: Floats  # The lower Cholesky factor C of the pivots' covariance.
    core: Floats  # That of F·W·Fᵀ + σ₀²·I, with `_Nystrom.factor` F and weights W.
    noise: Floats  # σ₀², (1,)
    pivot_rows: Integers | None = None  # Which rows the pivots are. Older model files do not say.
    row_weights: Floats | None = None  # The diagonal of W, where it is known and is not all 1.


class Posterior:
    """A network's last layer and trend as a Gaussian process, given the training rows."""

    def __init__(self, network: Network, kernel: Kernel, state: PosteriorState) -> None:
        self.network = network
        self.kernel = kernel
        self.state = state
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
        return System(network, kernel, points, n_threads, max_rank).solve(y, weights, slack)

    @on_demand
    def neurons(self) -> NeuronFunctions:
        """The fitted function of each neuron."""
        return self._tabulated(1)

    @on_demand
    def trend_coefficients(self) -> Floats:
        """The posterior mean of the coefficient of each of the trend's features."""
        return self.state.points[self.project.trend] @ self.state.alpha

    def prepare(self, n_threads: int = 1) -> None:
        """Build `neurons` now, so that the first prediction is quick too."""
        vars(self)["neurons"] = self._tabulated(n_threads)

    def _tabulated(self, n_threads: int) -> NeuronFunctions:
        points = self.state.points[self.project.neurons]
        order = self._order
        self._order = None  # It is needed once, and takes half as much memory as the points.
        if order is None:
            order = argsort_rows(points)
        rates = np.ones(len(points))
        alpha = self.state.alpha
        return NeuronFunctions(points, order, rates, self._variances, self.kernel, alpha, n_threads)

    def mean(self, points: Floats) -> Floats:
        """Evaluate equation (6) at projected rows. It is exact, and costs O(d·log n) a row."""
        of_neurons = self.neurons.values(points[self.project.neurons]).sum(axis=0)
        return of_neurons + self.trend_coefficients @ points[self.project.trend]

    def gradient(self, X: Floats) -> Floats:
        """Differentiate the mean in each input, as (m, p)."""
        points = self.project(X)
        by_points = np.zeros_like(points)
        by_points[self.project.neurons] = self.neurons.slopes(points[self.project.neurons])
        by_points[self.project.trend] = self.trend_coefficients[:, None]
        return self.project.pull_back(X, by_points)

    def noise(self, points: Floats) -> Floats:
        """Return the noise variance of a new observation at each of the projected rows."""
        return self.state.noise * self.project.noise_factors(points)

    def variance(self, points: Floats, noise: bool = True) -> Floats:
        """Evaluate equation (7) in its Nyström form, at a cost that is free of n.

        Let a = C⁻¹·Σ(pivots, x), and let b be the trend's features followed by a. The function has
        the variance

            (Σσ_j² − aᵀa) + σ₀²·bᵀ(F·Fᵀ + σ₀²·I)⁻¹b,

        which is what the pivots do not explain, plus what the rows leave unknown of the pivots and
        the trend. A new observation has σ₀² more.
        """
        state = self.state
        result = np.empty(points.shape[1])
        for start in range(0, len(result), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            a = self._whitened(points[:, chunk])
            unexplained = self._unexplained(a)
            solved = self._solved(points[:, chunk], a)
            result[chunk] = unexplained + state.noise * np.einsum("kn,kn->n", solved, solved)
        return result + self.noise(points) if noise else result

    def moments(self, points: Floats) -> tuple[Floats, Floats]:
        """Evaluate the function's mean, and its variance without the noise."""
        return self.mean(points), self.variance(points, noise=False)

    def covariance(self, points: Floats, noise: bool = True) -> Floats:
        """Evaluate the covariance between the points, (m, m), in the same form as `variance`."""
        a = self._whitened(points)
        inputs = np.ascontiguousarray(points[self.project.neurons])
        result = covariance_rows(inputs, inputs, self._variances, self.kernel.terms) - a.T @ a
        # Where only rounding is left, the two ways to the diagonal differ by a share of the noise.
        np.fill_diagonal(result, self._unexplained(a))
        is_explained = result.diagonal() == 0
        result[is_explained] = 0.0
        result[:, is_explained] = 0.0
        solved = self._solved(points, a)
        in_noise_units = solved.T @ solved
        if noise:
            dense.add_to_diagonal(in_noise_units, self.project.noise_factors(points))
        result += self.state.noise * in_noise_units
        return (result + result.T) / 2

    def targets(self, weights: Floats | float = 1.0) -> Floats:
        """Return the targets that it is conditioned on, from y = Σ̃·α."""
        points = self.state.points
        return self.mean(points) + self.noise(points) * self.state.alpha / weights

    def refactored(self, pivot_factor: Floats | None) -> "Posterior":
        """Compute the core again from the pivots' rows, and their own factor unless it is given."""
        state = self.state
        if pivot_factor is None:
            pivots = state.pivots
            covariance = covariance_rows(pivots, pivots, self._variances, self.kernel.terms)
            pivot_factor = np.tril(dense.cholesky(covariance, "The pivots' covariance"))
        inputs = state.points[self.project.neurons]
        features = _features(state.pivots, pivot_factor, inputs, self._variances, self.kernel)
        features[:, state.pivot_rows] = pivot_factor.T  # These are known without any rounding.
        factor = np.vstack([state.points[self.project.trend], features])
        if state.row_weights is not None:
            factor *= np.sqrt(state.row_weights)
        # Adding the rows up in another order than the fit did shows what rounding can change.
        core = pcg.precondition_with(factor[:, ::-1].copy(), state.noise[0]).core
        state = state._replace(pivot_factor=pivot_factor, core=core)
        return Posterior(self.network, self.kernel, state)

    def _unexplained(self, a: Floats) -> Floats:
        return np.maximum(self._variances.sum() - np.einsum("kn,kn->n", a, a), 0)

    def _whitened(self, points: Floats) -> Floats:
        state = self.state
        inputs = points[self.project.neurons]
        return _features(state.pivots, state.pivot_factor, inputs, self._variances, self.kernel)

    def _solved(self, points: Floats, a: Floats) -> Floats:
        """Solve for b with the core's factor. This may overwrite a."""
        trend = points[self.project.trend]
        return _solve_lower(self.state.core, np.vstack([trend, a]) if len(trend) else a)


class System:
    """A network's covariance at some projected rows. Many solves can share its sorts and pivots."""

    def __init__(
        self, network: Network, kernel: Kernel, points: Floats, n_threads: int, max_rank: int
    ) -> None:
        self.network = network
        self.kernel = kernel
        self.points = points
        self._n_threads = n_threads
        self._project = Projection(network, kernel)
        variances = np.exp(network.last.log_variances)
        n = points.shape[1]
        inputs = points[self._project.neurons]
        self._trend = trend = points[self._project.trend]
        self._order = order = argsort_rows(inputs)
        self._variance = variances.sum() + np.vdot(trend, trend) / n
        noise = max(float(np.exp(network.last.log_noise[0])), noise_floor(n) * self._variance)
        nystrom = _nystrom(inputs, trend, order, variances, kernel, noise, max_rank, n_threads)
        self._nystrom = nystrom
        self.noise = max(noise, nystrom.mean_left * n / len(nystrom.pivot_factor) / _MAX_CONDITION)
        self._sweeps = jikf.prepare(inputs, order, np.ones(len(variances)), variances, kernel, n)

    def product(self, noise: float = 0.0) -> pcg.Multiply:
        """Make the product with the covariance of the function, plus `noise` on its diagonal."""
        multiply: pcg.Multiply = jikf.Product(self._sweeps, noise, self._n_threads)
        return pcg.with_features(multiply, self._trend) if len(self._trend) else multiply

    def solve(self, y: Floats, weights: Floats | None = None, slack: float = 0.0) -> Posterior:
        """Condition on the targets y by JIKF-PCG, as `Posterior.fit` describes."""
        noise = self.noise
        factor = self._nystrom.factor
        if self.network.unequal_noise:
            weights = (1.0 if weights is None else weights) / self._project.noise_factors(
                self.points
            )
        if weights is None:
            roots = np.ones(len(y))
            multiply = self.product(noise)
        else:
            roots = np.sqrt(weights)
            multiply = pcg.weighted(self.product(), roots, noise)
            factor = factor * roots
        preconditioner = pcg.precondition_with(factor, noise)
        b = roots * y
        tolerance = max(TOLERANCE, slack * min(np.sqrt(noise), 1.0))
        solution, iterations = pcg.solve(multiply, b, preconditioner, tolerance, MAX_ITERATIONS)
        pcg.check_residual(multiply, b, solution, roots @ roots * self._variance + noise, tolerance)

        state = PosteriorState(
            points=self.points,
            alpha=solution * roots,
            pivots=self._nystrom.pivots,
            pivot_factor=self._nystrom.pivot_factor,
            core=preconditioner.core,
            noise=np.array([noise]),
            pivot_rows=self._nystrom.pivot_rows,
            row_weights=weights,
        )
        posterior = Posterior(self.network, self.kernel, state)
        posterior.iterations = iterations
        posterior._order = self._order
        return posterior


class _Nystrom(NamedTuple):
    """A low-rank factor of the covariance. `PosteriorState` explains the pivots' fields."""

    factor: Floats
    """The trend's features at the rows, and below them C⁻¹·Σ(pivots, rows)."""
    pivots: Floats
    pivot_rows: Integers
    pivot_factor: Floats
    mean_left: float
    """The mean variance that it leaves unexplained."""


def _nystrom(
    points: Floats,
    trend: Floats,
    order: Integers,
    variances: Floats,
    kernel: Kernel,
    noise: float,
    max_rank: int,
    n_threads: int,
) -> _Nystrom:
    """Choose pivots until they leave little beside the noise, and factor all the rows by them."""
    d, n = points.shape
    candidates = np.arange(n)
    factorise = pivoted_cholesky
    if n > _CANDIDATES and d >= _TAILS_ABOUND:
        factorise = partial(pivoted_in_blocks, n_threads=n_threads)
    elif d >= _WIDE:
        factorise = partial(pivoted_at_once, n_threads=n_threads)
    elif n > _CANDIDATES:
        # Take rows spread over the data, and each neuron's tails, which those would miss.
        spread = np.linspace(0, n - 1, _CANDIDATES).astype(int)
        tail = np.unique(np.geomspace(1, n // 4, 12).astype(int)) - 1
        candidates = np.union1d(spread, order[:, np.append(tail, -1 - tail)])

    # What is left adds up over the rows, but on very many an iteration gets dearer than a pivot.
    tolerance = _LEFT_OVER * noise * min(1.0, 1e5 / n) ** 2
    rank = min(max_rank, max(64, _FACTOR_ENTRIES // n))
    candidate_points = np.ascontiguousarray(points[:, candidates])
    factor, chosen, left = factorise(candidate_points, variances, kernel.terms, tolerance, rank)
    # With many neurons, rounding can leave nothing of a last pivot that seemed to count.
    is_sound = factor[np.arange(len(chosen)), chosen] > _LEAST_PIVOT * np.sqrt(variances.sum())
    if not is_sound.all():
        factor = factor[: is_sound.argmin()]
        chosen = chosen[: is_sound.argmin()]

    pivots = np.ascontiguousarray(candidate_points[:, chosen])
    pivot_factor = np.ascontiguousarray(np.tril(factor[:, chosen].T))
    if len(candidates) < n:
        factor = np.empty((len(trend) + len(chosen), n))
        for start in range(0, n, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            features = _features(pivots, pivot_factor, points[:, chunk], variances, kernel)
            factor[:, chunk] = np.vstack([trend[:, chunk], features])
    elif len(trend):
        factor = np.vstack([trend, factor])
    return _Nystrom(factor, pivots, candidates[chosen], pivot_factor, left.mean())


def _features(
    pivots: Floats, pivot_factor: Floats, points: Floats, variances: Floats, kernel: Kernel
) -> Floats:
    """Compute C⁻¹·Σ(pivots, points), whose inner products approximate the covariance."""
    points = np.ascontiguousarray(points)
    if points.shape[1] < _FEW:
        rows = covariance_rows(points, pivots, variances, kernel.terms).T.copy()
    else:
        rows = covariance_rows(pivots, points, variances, kernel.terms)
    return _solve_lower(pivot_factor, rows)


def _solve_lower(factor: Floats, block: Floats) -> Floats:
    """Overwrite a block with L⁻¹·block. A factor from a file may not be in C order."""
    return dense.solve_lower(np.ascontiguousarray(factor, np.float64), block)
