"""One wide layer whose directions are fixed, but for one scale an input. It suits few rows.

One neuron lies on each axis, which gives an additive part. A few hundred more have the weights
θ ∘ u_j, with normal draws u_j, and together approach a stationary GP in all the inputs (the turning
bands construction). The parameters are fitted by the marginal likelihood in the limit of endless
draws, which costs one radial kernel in place of hundreds of neurons.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import qmc

from gnet.arrays import Floats, Integers
from gnet.compiled import jit
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import LastLayer, Network
from gnet.errors import ConvergenceError
from gnet.training.candidates.bands import Evaluated, evaluate, unpacked
from gnet.training.candidates.base import Candidate, Ladder
from gnet.training.candidates.screening import likely_inputs
from gnet.training.monitor import Monitor, Step

_MAX_ROWS = 2500
"""With more, conditioning hundreds of neurons is dear, and free directions can be learned."""
_PRIORS = ((1.5, 2.0, -1.0, 1.5), (0.7, 0.0, -1.0, 1.5), (2.0, 1.0, -2.0, 4.0))
"""For log θ, log β and the log slope variances: how far the inputs lie from their mean, and a
power whose norm over the inputs (0 for the geometric mean) has a log with this centre and width.
They expect ranges a little longer than the inputs' own."""
_POOLING = 0.7
"""The power of the priors about the mean: flatter than Cauchy's, so that inputs can drop out."""


@dataclass(frozen=True)
class Tied:
    draws: int = 512
    """Twice as many once the network is finished: there is then only one to condition."""
    kernel: Kernel = KERNELS["matern72"]
    fit_rows: int = 400
    """The likelihood costs n³, and a few parameters need no more rows."""
    iterations: int = 40
    sparse: bool = False
    """Whether all but a few inputs are switched off from the start."""

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)


def ladders(X: Floats, error: float) -> list[Ladder]:
    n, p = X.shape
    if n > _MAX_ROWS:
        return []
    draws = 256 if n < 150 else 512  # Few rows cannot tell the draws from their limit.
    offered = [[Candidate("tied", Tied(draws), unique=True)]]
    if n < 8 * p:  # Too few rows to weigh every input, so it may pay to bet on few.
        offered.append([Candidate("sparse tied", Tied(draws, sparse=True), unique=True)])
    return offered


@jit
def penalty(theta: Floats) -> tuple[float, Floats]:
    """Minus the log prior. Each kind of parameter lies about its own mean, with heavy tails."""
    p, value, gradient = len(theta) // 3, 0.0, np.zeros(len(theta))
    for k in range(3):
        logs, slopes = theta[k * p : (k + 1) * p], gradient[k * p : (k + 1) * p]
        spread, power, centre, width = _PRIORS[k]
        apart = (logs - logs.mean()) / spread
        pull = 2 * _POOLING * apart / spread / (1 + apart**2)
        sizes = np.exp(power * logs)
        total = np.log(sizes.sum()) / power if power else logs.mean()
        offset = (total - centre) / width
        value += _POOLING * np.log1p(apart**2).sum() + offset**2 / 2
        slopes[:] = pull - pull.mean() + offset / width * sizes / sizes.sum()
    return value, gradient


class Mode(NamedTuple):
    theta: Floats
    loss: float
    found: Evaluated


def find_mode(
    X: Floats, y: Floats, weights: Floats, recipe: Tied, monitor: Monitor, start: Floats | None
) -> Mode:
    (n, p), columns, best = X.shape, np.ascontiguousarray(X.T), list[Mode]()

    def objective(theta: Floats) -> tuple[float, Floats]:
        if best and monitor.time_used() >= 1:
            raise TimeoutError
        try:
            found = evaluate(theta, columns, y, weights, recipe.kernel)
        except ConvergenceError:  # Too little noise for float64: turn the search back.
            if not best:
                raise
            return best[0].loss / n + 10, -np.eye(len(theta))[-1]
        prior, slope = penalty(theta)
        if not best or found.loss + prior < best[0].loss:
            best[:] = [Mode(theta.copy(), found.loss + prior, found)]
        return (found.loss + prior) / n, (found.gradient + slope) / n

    # A smooth start takes oscillations for noise. In few inputs, the rows can resolve them.
    scales = [0.4, *(scale for scale in (2.0, 8.0, 30.0) if scale < n ** (1 / p) / 10)]
    starts = [
        np.log([*np.repeat([scale / p**0.5, scale, scale**2 / p], p), 0.01]) for scale in scales
    ]
    starts.append(np.append(starts[0][:-1], 1.0))  # From a quiet start, loud noise swallows all.
    steps = recipe.iterations if start is None else recipe.iterations // 2
    options = {"maxiter": steps, "maxfun": steps * 3 // 2, "ftol": 0.02 / n, "gtol": 0.1 / n}
    bounds = _bounds(X, recipe.kernel)
    with suppress(TimeoutError):
        for theta in starts if start is None else [np.append(start[:-1], max(start[-1], -14))]:
            objective(theta.clip(*np.transpose(bounds)))
        minimize(
            objective, best[0].theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    noise = best[0].found.variance * np.exp(best[0].theta[-1])
    monitor.record(Step(best[0].loss / n, noise, 0), 1.0)
    return best[0]


def _bounds(X: Floats, kernel: Kernel) -> list[tuple[float, float]]:
    """Where an input has few levels, the rows cannot tell a smooth neuron from a rough one that
    agrees with it on them. So its axis neuron's range spans three gaps between levels. On a grid,
    where no row lies between them in any input, every range spans ten."""
    (n, p), levels = X.shape, [np.unique(column) for column in X.T]
    gaps = np.array([np.median(np.diff(own)) if own[1:].size else 1.0 for own in levels])
    on_grid = p > 1 and sum(np.log(len(own)) for own in levels) < np.log(1.3 * n)
    reach = 300 / kernel.rate / np.maximum(np.abs(X).max(axis=0), 1)  # Keeps e^t finite.
    finest = np.log(np.minimum(reach, (0.1 if on_grid else 0.3) / gaps)).clip(-5)
    scales = [(-12.0, top if on_grid else 6.0) for top in finest]
    return [*scales, *((-6.0, top) for top in finest), *[(-30.0, 15.0)] * p, (-30.0, 10.0)]


class Scout:
    """Judges views of the same rows. Each fit starts from the first one's mode."""

    def __init__(self, weights: Floats | None, monitor: Monitor) -> None:
        self._weights, self._monitor = weights, monitor
        self._start: Floats | None = None

    def __call__(self, X: Floats, y: Floats) -> tuple[float, Floats]:
        weights = np.ones(len(y)) if self._weights is None else self._weights
        mode = find_mode(X, y, weights, Tied(), self._monitor, self._start)
        if self._start is None:
            self._start = mode.theta
        return mode.loss, mode.found.left_out


class Trainer:
    def __init__(self, recipe: Tied, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self._mode: Mode

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        self._weights = np.ones(len(y)) if weights is None else weights
        self._inputs: Integers = np.empty(0, int)
        return self._fit(X, y, self._stream.permutation(rows)[: self._recipe.fit_rows])

    def finish(self, X: Floats, y: Floats) -> Network:
        self._recipe = replace(self._recipe, draws=2 * self._recipe.draws)
        return self._fit(X, y, self._stream.permutation(len(y))[: 2 * self._recipe.fit_rows])

    def _fit(self, X: Floats, y: Floats, rows: Integers) -> Network:
        recipe, p = self._recipe, X.shape[1]
        inputs = likely_inputs(X[rows], y[rows]) if recipe.sparse else np.arange(p)
        start = self._mode.theta if np.array_equal(inputs, self._inputs) else None
        data = X[rows][:, inputs], y[rows], self._weights[rows]
        self._inputs, self._mode = inputs, find_mode(*data, recipe, self._monitor, start)
        theta, variance = self._mode.theta, self._mode.found.variance
        scales, ranges, own = unpacked(theta)
        weights = np.zeros((len(inputs) + recipe.draws, p))
        weights[:, inputs] = np.vstack([np.diag(ranges), self._draws(scales)])
        variances = variance * np.append(own, np.full(recipe.draws, 1 / recipe.draws))
        logs = np.zeros(len(weights)), np.log(variances), np.log([variance]) + theta[-1]
        return Network((), LastLayer(weights, *logs))

    def _draws(self, scales: Floats) -> Floats:
        """Sobol's points are most even in their first coordinates, so the largest θ get those."""
        count, p = self._recipe.draws, len(scales)
        even = qmc.Sobol(min(p, 64), seed=self._stream).random(count)
        uniform = np.hstack([even, self._stream.random((count, p - even.shape[1]))])
        return ndtri(uniform.clip(1e-6, 1 - 1e-6))[:, np.argsort(np.argsort(-scales))] * scales
