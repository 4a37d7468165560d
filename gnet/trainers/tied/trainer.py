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

_USUAL = KERNELS["matern72"]
_SMOOTHEST = KERNELS["matern152"]
_NEARLY_NOISE_FREE = 0.01
"""Below this fitted noise, as a share of the target's std, the smoothest kernel is tried."""
_EVIDENCE = 2.0
"""The smoothest kernel must add this much to the log posterior."""
_PRECISE = 1e-4
"""Below this error a larger variance gains little, and its rounding would outgrow the intervals."""
_IDLE = 3e-4
"""An input with less than this share of the largest θ has nothing to mix."""
_SEARCH_ROWS = 400
"""The likelihood costs n³, and a few parameters need no more rows. The finish takes twice that."""
_MOST_MIXED = 24
"""B mixes at most this many inputs. Their pairs then cost a step about what the rows do."""
_FEWEST_DRAWS = 128
_MOST_DRAWS = 512
_MOST_POINTS = 1_000_000
"""The most draws times rows, which is what conditioning costs."""
_SURPLUS = 8
"""It takes this many random directions to do the work of one that is placed with care."""


@dataclass(frozen=True)
class Tied:
    """One wide layer, whose directions are random draws that are tied by one learned map.

    It has one neuron on each input, and some hundreds on random directions. Only the map and a few
    variances are fitted, so it suits few rows, and rows without noise.

    Parameters
    ----------
    kernel : Kernel, optional
        The kernel of every neuron, from `gnet.engine.KERNELS`. By default it is Matérn 7/2, or 15/2
        where that is likelier and the rows are nearly free of noise.
    sparse : bool, default=False
        Whether all but a few inputs are switched off from the start, by a stepwise regression.
    most_rows : int, default=10000
        The most rows that its network will be conditioned on.

    Examples
    --------
    >>> from gnet.portfolio import Candidate
    >>> from gnet.trainers import Tied
    >>> candidate = Candidate("few inputs", Tied(sparse=True))
    """

    kernel: Kernel | None = None
    sparse: bool = False
    most_rows: int = 10_000

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn a network, as `Trainer.train` describes."""
        n, p = rows.X.shape
        some = rows.take(kept[:_SEARCH_ROWS])
        inputs = likely_inputs(some.X, some.y) if self.sparse else np.arange(p)
        problem = _problem(some, inputs, self.kernel or _USUAL)
        mode = self._search(problem._replace(final_rows=min(n, self.most_rows)), monitor)
        # The finish keeps these alone, and not the mode's matrices.
        searched = mode.likelihood.problem
        theta = mode.likelihood.theta

        def network(mode: Point, draws_factor: int) -> Network:
            fitted = mode.likelihood
            loss = mode.value / len(fitted.problem.y)
            monitor.record(loss, fitted.noise_variance, mode.steps, 1.0)
            return _layer(fitted, _draws(fitted, draws_factor, stream), inputs, p)

        def finish() -> Network:
            more_rows = rows.take(stream.permutation(n)[: 2 * _SEARCH_ROWS])
            larger = _problem(more_rows, inputs, searched.kernel)
            larger = larger._replace(pairs=searched.pairs, final_rows=searched.final_rows)
            mode = _unswayed_by_rounding(find_mode(larger, monitor, theta), monitor)
            return network(mode, draws_factor=2)

        return Trained(network(mode, draws_factor=1), searched.kernel, finish)

    def _search(self, problem: Problem, monitor: Monitor) -> Point:
        """Fit the scales first, and then B. A search for both mixes inputs that should drop out."""
        mode = find_mode(problem, monitor)
        if not self.kernel and mode.likelihood.noise_variance < _NEARLY_NOISE_FREE**2:
            smooth_problem = problem._replace(kernel=_SMOOTHEST)
            smoother = find_mode(smooth_problem, monitor, mode.likelihood.theta)
            if smoother.value + _EVIDENCE < mode.value:
                mode = smoother
        unmixed = mode.likelihood
        pairs = _mixed_pairs(unmixed.parameters.scales, len(problem.y))
        start = np.append(unmixed.theta, np.zeros(pairs.shape[1]))
        return find_mode(unmixed.problem._replace(pairs=pairs), monitor, start)


def judge(
    X: Floats, y: Floats, start: Floats | None, weights: Floats | None, monitor: Monitor
) -> tuple[float, Floats, Floats]:
    """Fit a tied layer without mixing, as the `Judge` by which transforms are ranked."""
    mode = find_mode(_problem(Rows(X, y, weights), slice(None), _USUAL), monitor, start)
    return mode.value, mode.likelihood.left_out(), mode.likelihood.theta


def _unswayed_by_rounding(mode: Point, monitor: Monitor) -> Point:
    """Return the mode on the informative rows alone, if that predicts all the rows better."""
    problem = mode.likelihood.problem

    def error(point: Point) -> float:
        return float(np.std(point.likelihood.left_out() - problem.y))

    if error(mode) < _PRECISE:
        return mode
    informative = mode.likelihood.informative()
    if len(informative.y) == len(problem.y):
        return mode
    theta = find_mode(informative, monitor, mode.likelihood.theta).likelihood.theta
    return min(mode, Point.at(theta, problem), key=error)


def _problem(rows: Rows, inputs: Integers | slice, kernel: Kernel) -> Problem:
    weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    return Problem(np.ascontiguousarray(rows.X[:, inputs].T), rows.y, weights, kernel)


def _mixed_pairs(scales: Floats, n_rows: int) -> Integers:
    """List the pairs of the inputs with the largest θ. There are no more pairs than rows."""
    n_active = np.sum(scales > _IDLE * scales.max())
    n_mixed = min(_MOST_MIXED, int(np.sqrt(2 * n_rows)), n_active)
    return np.argsort(-scales)[np.array(np.triu_indices(n_mixed, 1))]


def _layer(fitted: Likelihood, draws: Floats, inputs: Integers, n_features: int) -> Network:
    """Build the network: a neuron on each axis, and one on each draw. β is part of the weights."""
    parameters = fitted.parameters
    weights = np.zeros((len(inputs) + len(draws), n_features))
    weights[:, inputs] = np.vstack([np.diag(parameters.inverse_ranges), draws])
    relative_variances = np.append(parameters.variances, np.full(len(draws), 1 / len(draws)))
    last = LastLayer(
        weights,
        log_inverse_ranges=np.zeros(len(weights)),
        log_variances=np.log(fitted.variance * relative_variances),
        log_noise=np.log([fitted.noise_variance]),
    )
    return Network((), last)


def _draws(fitted: Likelihood, factor: int, stream: np.random.Generator) -> Floats:
    """Draw the weights θ ∘ B·u of `factor` times as many neurons as the rows need.

    Sobol's points are most even in their first coordinates, so the largest singular values of that
    map get those.
    """
    scales = fitted.parameters.scales
    p = len(scales)
    n = fitted.problem.final_rows
    mixed = np.unique(fitted.problem.pairs)
    singular_values = scales.copy()
    mixed_block = (fitted.mixing * scales)[np.ix_(mixed, mixed)]
    _, singular_values[mixed], directions = np.linalg.svd(mixed_block)

    # In r dimensions a neuron resolves n^(1/r) steps, so n^(1 − 1/r) of them span the rows.
    inverse_dimension = singular_values @ singular_values / singular_values.sum() ** 2
    needed = _SURPLUS * n ** (1 - inverse_dimension)
    count = factor * int(max(_FEWEST_DRAWS, min(needed, _MOST_DRAWS, _MOST_POINTS / n)))

    sobol = qmc.Sobol(min(p, 64), seed=stream).random_base2(ceil(log2(count)))[:count]
    uniform = np.hstack([sobol, stream.random((count, p - sobol.shape[1]))])
    ranks = np.argsort(np.argsort(-singular_values))
    normal = ndtri(uniform.clip(1e-6, 1 - 1e-6))[:, ranks]
    # A neuron's share of the fine detail grows as a high power of its weights' length. With
    # unequal lengths, a few would carry it all.
    draws = normal / np.sqrt(np.mean(normal**2, axis=1, keepdims=True)) * singular_values
    draws[:, mixed] = draws[:, mixed] @ directions
    return draws
