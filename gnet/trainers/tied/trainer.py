"""One wide layer whose directions are random draws under one learned map. It suits few rows.

One neuron lies on each axis, which gives an additive part. A few hundred more have the weights
θ ∘ B·u_j, with draws u_j on a sphere, and together approach a stationary GP in all the inputs (the
turning bands construction). θ scales each input, and B turns the draws towards the mixtures of
inputs along which y varies. The parameters are fitted by the marginal likelihood in the limit of
endless draws, which costs one radial kernel in place of hundreds of neurons.
"""

from dataclasses import dataclass
from math import ceil, log2

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import LastLayer, Network
from gnet.preprocess.screening import likely_inputs
from gnet.trainers.base import Monitor, Rows, Trained
from gnet.trainers.tied.likelihood import Likelihood, Problem
from gnet.trainers.tied.modes import Point, find_mode

_USUAL, _SMOOTHEST = KERNELS["matern72"], KERNELS["matern152"]
_QUIET = 0.01
"""A fitted noise, as a share of the target's std, below which the smoothest kernel is tried."""
_EVIDENCE = 2.0
"""What it must add to the log likelihood."""
_PRECISE = 1e-4
"""Below this error a larger variance gains little, and its rounding would outgrow the intervals."""
_IDLE = 3e-4
"""An input with less than this share of the largest θ has nothing to mix."""
_SEARCH_ROWS = 400
"""The likelihood costs n³, and a few parameters need no more. The finish takes twice that."""
_MOST_MIXED = 24
"""Inputs that B mixes. Their pairs then cost a step about what the rows do."""
_FEWEST_DRAWS, _MOST_DRAWS = 128, 512
_MOST_POINTS = 1_000_000
"""Draws times rows, which is what conditioning costs."""
_SURPLUS = 8
"""Random directions, for each of the fewest that would do if they were placed with care."""


@dataclass(frozen=True)
class Tied:
    """One wide layer, whose directions are random draws under one learned map."""

    kernel: Kernel | None = None
    """By default Matérn 7/2, or 15/2 where that is likelier and the rows are nearly exact."""
    sparse: bool = False
    """Whether all but a few inputs are switched off from the start."""
    most_rows: int = 10_000
    """Those that its network will be conditioned on."""

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        some, (n, p) = rows.take(kept[:_SEARCH_ROWS]), rows.X.shape
        inputs = likely_inputs(some.X, some.y) if self.sparse else np.arange(p)
        start = _problem(some, inputs, self.kernel or _USUAL)
        mode = self._search(start._replace(final_rows=min(n, self.most_rows)), monitor)
        problem, theta = mode.likelihood.problem, mode.likelihood.theta

        def network(mode: Point, surplus: int) -> Network:
            found = mode.likelihood
            monitor.record(mode.value / len(found.problem.y), found.noise_variance, mode.steps, 1.0)
            return _layer(found, _draws(found, surplus, stream), inputs, p)

        def finish() -> Network:
            more = rows.take(stream.permutation(n)[: 2 * _SEARCH_ROWS])
            X, y, weights, *_ = _problem(more, inputs, problem.kernel)
            mode = find_mode(problem._replace(X=X, y=y, weights=weights), monitor, theta)
            return network(_unswayed_by_rounding(mode, monitor), 2)

        return Trained(network(mode, 1), problem.kernel, finish)

    def _search(self, problem: Problem, monitor: Monitor) -> Point:
        """The scales first: a search for all at once mixes inputs that should drop out."""
        mode = find_mode(problem, monitor)
        if not self.kernel and mode.likelihood.noise_variance < _QUIET**2:
            smoother = find_mode(
                problem._replace(kernel=_SMOOTHEST), monitor, mode.likelihood.theta
            )
            mode = smoother if smoother.value + _EVIDENCE < mode.value else mode
        found = mode.likelihood
        pairs = _mixed_pairs(found.parameters.scales, len(problem.y))
        start = np.append(found.theta, np.zeros(pairs.shape[1]))
        return find_mode(found.problem._replace(pairs=pairs), monitor, start)


def judge(
    X: Floats, y: Floats, start: Floats | None, weights: Floats | None, monitor: Monitor
) -> tuple[float, Floats, Floats]:
    """How well a tied layer without mixing fits these rows, for `likeliest_transforms`."""
    mode = find_mode(_problem(Rows(X, y, weights), slice(None), _USUAL), monitor, start)
    return mode.value, mode.likelihood.left_out(), mode.likelihood.theta


def _unswayed_by_rounding(mode: Point, monitor: Monitor) -> Point:
    """The mode on the informative rows alone, if that predicts all the rows better."""
    found, y = mode.likelihood, mode.likelihood.problem.y

    def error(point: Point) -> float:
        return float(np.std(point.likelihood.left_out() - y))

    if error(mode) < _PRECISE or len((fewer := found.informative()).y) == len(y):
        return mode
    theta = find_mode(fewer, monitor, found.theta).likelihood.theta
    return min(mode, Point.at(theta, found.problem), key=error)


def _problem(rows: Rows, inputs: Integers | slice, kernel: Kernel) -> Problem:
    weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    return Problem(np.ascontiguousarray(rows.X[:, inputs].T), rows.y, weights, kernel)


def _mixed_pairs(scales: Floats, n_rows: int) -> Integers:
    """Those of the inputs with the largest θ, and no more pairs than rows."""
    count = min(_MOST_MIXED, int(np.sqrt(2 * n_rows)), np.sum(scales > _IDLE * scales.max()))
    return np.argsort(-scales)[np.array(np.triu_indices(count, 1))]


def _layer(found: Likelihood, draws: Floats, inputs: Integers, n_features: int) -> Network:
    _, ranges, own, noise, _ = found.parameters
    weights = np.zeros((len(inputs) + len(draws), n_features))
    weights[:, inputs] = np.vstack([np.diag(ranges), draws])
    variances = found.variance * np.append(own, np.full(len(draws), 1 / len(draws)))
    logs = np.zeros(len(weights)), np.log(variances), np.log([found.variance * noise])
    return Network((), LastLayer(weights, *logs))


def _draws(found: Likelihood, surplus: int, stream: np.random.Generator) -> Floats:
    """Rows θ ∘ B·u. Sobol's points are most even in their first coordinates, so the largest
    singular values of that map get those."""
    scales, pairs, n = found.parameters.scales, found.problem.pairs, found.problem.final_rows
    sizes, mixed, p = scales.copy(), np.unique(pairs), len(scales)
    _, sizes[mixed], directions = np.linalg.svd((found.mixing * scales)[np.ix_(mixed, mixed)])
    # In r dimensions a neuron resolves n^(1/r) steps, so n^(1 − 1/r) of them span the rows.
    needed = _SURPLUS * n ** (1 - sizes @ sizes / sizes.sum() ** 2)
    count = surplus * int(max(_FEWEST_DRAWS, min(needed, _MOST_DRAWS, _MOST_POINTS / n)))
    even = qmc.Sobol(min(p, 64), seed=stream).random_base2(ceil(log2(count)))[:count]
    uniform = np.hstack([even, stream.random((count, p - even.shape[1]))])
    normal = ndtri(uniform.clip(1e-6, 1 - 1e-6))[:, np.argsort(np.argsort(-sizes))]
    # A neuron's share of the fine detail grows as a high power of its weights' length. With
    # unequal lengths, a few would carry it all.
    draws = normal / np.sqrt(np.mean(normal**2, axis=1, keepdims=True)) * sizes
    draws[:, mixed] = draws[:, mixed] @ directions
    return draws
