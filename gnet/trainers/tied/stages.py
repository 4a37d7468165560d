"""The stages of a tied layer's search. Each adds a part to the model, if the rows call for it."""

from contextlib import suppress

import numpy as np
from scipy.stats import chi2

from gnet.arrays import Floats
from gnet.engine.kernels import KERNELS
from gnet.engine.noise import N_SHAPES
from gnet.engine.trend import Trend
from gnet.engine.warps import N_BENDS
from gnet.errors import ConvergenceError
from gnet.trainers.base import Monitor, Rows
from gnet.trainers.tied.modes import Point, Search, occam_factor
from gnet.trainers.tied.parameters import Blocks
from gnet.trainers.tied.polynomials import search_cost, sparse_polynomial
from gnet.trainers.tied.problem import Problem
from gnet.trainers.tied.starts import group_starts, plain_starts, wave_starts

USUAL = KERNELS["matern72"]
_SMOOTHEST = KERNELS["matern152"]
EVIDENCE = 2.0
"""A further part must add this much to the log evidence."""
_IDLE = 3e-4
"""An input with less than this share of the largest θ has nothing to mix or to bend."""
_MOST_MIXED = 24
"""B mixes at most this many inputs, and as many are bent. Their parameters then cost a step about
what the rows do."""
_MOST_SEASONS = 3
_NOISE_FREE = 1e-3
"""Rows count as noise-free below this noise, as a share of the target's std."""
_MOST_NOISY = 6
"""The noise varies along at most this many inputs."""
_FEWEST_LEVELS = 4 * N_BENDS
"""With fewer, bends could move an input's levels at will."""


def first_mode(problem: Problem, monitor: Monitor) -> Point:
    """Fit the scales, the axis neurons, the trend and the warps, and then look for seasons."""
    search = Search(problem)
    mode = search.mode(plain_starts(problem), monitor)
    mode = likelier(mode, problem, group_starts(problem), monitor, least_gain=0.0)
    for _ in range(_MOST_SEASONS):
        seasonal = likelier(mode, problem, wave_starts(mode.likelihood), monitor)
        if seasonal is mode:
            break
        mode = seasonal
    return mode


def likelier(
    mode: Point,
    problem: Problem,
    starts: list[Blocks],
    monitor: Monitor,
    least_gain: float = EVIDENCE,
) -> Point:
    """Return the mode of another search if it adds enough evidence, and otherwise this one."""
    if not starts:
        return mode
    with suppress(ConvergenceError):
        other = Search(problem).mode(starts, monitor)
        if other.value + least_gain < mode.value:
            return other
    return mode


def with_polynomial(mode: Point, monitor: Monitor) -> Point:
    """Try a sparse polynomial as the trend. It must pay for the search that found its terms."""
    polynomial = polynomial_of(mode.problem)
    problem = mode.problem._replace(polynomial=polynomial)
    cost = search_cost(polynomial, problem.X.shape[1])
    return likelier(mode, problem, plain_starts(problem), monitor, least_gain=EVIDENCE + cost)


def polynomial_of(problem: Problem) -> Trend:
    """Find a sparse polynomial in the inputs as their frozen warps show them."""
    inputs = problem.warps(problem.curving.centres)(problem.X)
    return sparse_polynomial(Rows(inputs, problem.y, problem.weights))


def smoothed(mode: Point, monitor: Monitor) -> Point:
    """Take the smoothest kernel, if it is likelier."""
    problem = mode.problem._replace(kernel=_SMOOTHEST)
    return likelier(mode, problem, [mode.parameters], monitor, least_gain=0.0)


def mixed(mode: Point, monitor: Monitor) -> Point:
    """Fit B too. A search that had it from the start would mix inputs that should drop out.

    It mixes the inputs with the largest θ, in no more pairs than there are rows.
    """
    inputs = _leading(mode.likelihood.scales)[: int(np.sqrt(2 * len(mode.problem.y)))]
    if len(inputs) < 2:
        return mode
    problem = mode.problem._replace(pairs=inputs[np.array(np.triu_indices(len(inputs), 1))])
    return Search(problem).mode([mode.parameters._replace(entries=0.0)], monitor)


def bent(mode: Point, monitor: Monitor) -> Point:
    """Try bends in the warps. They must add to the evidence, and not only to the fit."""
    has_levels = [len(np.unique(column)) >= _FEWEST_LEVELS for column in mode.problem.X.T]
    inputs = _leading(expected_slopes(mode) * has_levels)
    if not len(inputs):
        return mode
    problem = mode.problem._replace(bent=inputs)
    other = likelier(mode, problem, [mode.parameters._replace(bends=0.0)], monitor)
    if other is mode or mode.value - other.value < EVIDENCE + occam_factor(other, Blocks(bends=1)):
        return mode
    return other


def with_unequal_noise(mode: Point, monitor: Monitor) -> Point:
    """Let the noise vary along the inputs on which the errors' sizes depend, by a test at 5%."""
    fitted = mode.likelihood
    problem = mode.problem
    n, p = problem.X.shape
    sizes = np.abs(fitted.standardised_errors())
    if not np.ptp(sizes):
        return mode
    scores = (sizes - sizes.mean()) / sizes.std()
    shapes = problem.noise_shapes(np.arange(p)).transpose(1, 2, 0)
    shapes = shapes - shapes.mean(axis=2, keepdims=True)
    projections = shapes @ scores
    grams = shapes @ shapes.mT + 1e-6 * n * np.eye(N_SHAPES)
    statistics = (projections * np.linalg.solve(grams, projections[..., None])[..., 0]).sum(axis=1)
    n_noisy = min(np.sum(statistics > chi2.isf(0.05 / p, N_SHAPES)), _MOST_NOISY)
    if not n_noisy:
        return mode
    problem = problem._replace(noisy=np.argsort(-statistics)[:n_noisy])
    start = mode.parameters._replace(noise_amounts=0.0)
    # A fit that took loud rows for signal may have left no noise to vary.
    louder = np.log(np.median(fitted.left_out_errors() ** 2) / fitted.variance + 1e-300)
    unequal = likelier(mode, problem, [start, start._replace(log_noise=louder)], monitor)
    return unequal if _is_worth_its_noise(unequal, mode) else mode


def with_equal_noise(mode: Point, monitor: Monitor) -> Point:
    """Go back to one noise level, if a link has made up for the difference."""
    if not len(mode.problem.noisy):
        return mode
    problem = mode.problem._replace(noisy=mode.problem.noisy[:0])
    equal = Search(problem).mode([mode.parameters._replace(noise_amounts=0.0)], monitor)
    return mode if _is_worth_its_noise(mode, equal) else equal


def expected_slopes(mode: Point) -> Floats:
    """Return the prior std of the neurons' slope along each input, up to a common factor."""
    return np.sqrt(mode.likelihood.scales**2 + np.exp(mode.parameters.log_slope_variances))


def has_noise(mode: Point) -> bool:
    """Say whether the fitted noise is more than a nugget that makes up for rounding."""
    return mode.likelihood.noise_variance > _NOISE_FREE**2


def _is_worth_its_noise(unequal: Point, equal: Point) -> bool:
    gain = equal.value - unequal.value - EVIDENCE
    if gain <= 0 or not has_noise(unequal):
        return False
    return gain > occam_factor(unequal, Blocks(noise_amounts=1))


def _leading(sizes: Floats) -> np.ndarray:
    """List the inputs that are not idle, from the largest size down."""
    n_active = np.sum(sizes > _IDLE * sizes.max())
    return np.argsort(-sizes)[: min(_MOST_MIXED, n_active)]
