"""Where the search for a tied layer's parameters starts."""

import numpy as np
from scipy.fft import rfft, rfftfreq

from gnet.arrays import Floats
from gnet.trainers.tied.likelihood import Likelihood
from gnet.trainers.tied.parameters import Blocks
from gnet.trainers.tied.problem import Problem

_FEWEST_GROUPS = 10
_ROWS_PER_GROUP = 2.5
_FALSE_ALARMS = 0.01
"""This is the chance that mere noise sends a search after a wave."""


def plain_starts(problem: Problem) -> list[Blocks]:
    """List starts with little noise and weak axis neurons, where the draws explain what they can.

    Once the noise or the axes have taken that over, no small step gives it back. A smooth start
    takes oscillations for noise, so rough ones are added where the rows can resolve them. Skewed
    inputs start both as they are and unskewed.
    """
    n, p = problem.X.shape
    rough = [scale for scale in (2.0, 8.0, 30.0) if scale < n ** (1 / p) / 10]
    centres = problem.curving.centres
    return [
        Blocks(
            log_scales=np.log(scale / p**0.5),
            log_inverse_ranges=np.log(scale),
            log_slope_variances=np.log(0.1 * scale**2 / p),
            log_trend_variances=np.log(0.02 / p),
            log_noise=np.log(1e-3),
            log_polynomial_variance=3.0,
            curvatures=curvatures,
        )
        for scale in (0.4, *rough)
        for curvatures in ([0.0, centres] if centres.any() else [0.0])
    ]


def group_starts(problem: Problem) -> list[Blocks]:
    """List starts in which the draws are independent between groups, if the rows seem to have any.

    The levels of an input that takes each of many values several times may mark groups, such as
    patients. Their traits are the inputs that are constant within them. From a smooth start, the
    search would instead wind one wild surface through the levels of all the groups.
    """
    n, p = problem.X.shape
    n_levels = np.array([len(np.unique(column)) for column in problem.X.T])
    n_levels[n_levels > n / _ROWS_PER_GROUP] = 0
    n_groups = n_levels.max()
    if n_groups < _FEWEST_GROUPS or p == 1:
        return []
    marker = problem.X[:, n_levels.argmax()]
    _, first_rows, groups = np.unique(marker, return_index=True, return_inverse=True)
    is_trait = (problem.X[first_rows][groups] == problem.X).all(axis=0)
    rough = 3 * n_groups ** (1 / is_trait.sum())
    scales = np.where(is_trait, rough, 0.1 / p**0.5)
    smooth = plain_starts(problem)[0]._replace(log_slope_variances=np.log(1 / p))
    return [
        smooth._replace(log_scales=np.log(scales), log_noise=np.log(noise)) for noise in (0.01, 0.3)
    ]


def wave_starts(fitted: Likelihood) -> list[Blocks]:
    """List starts for a season, if the fit's errors hold one along some input.

    The strongest peak of their periodograms sets the range of that input's axis neuron, which takes
    over the variance of the noise.
    """
    problem = fitted.problem
    n, p = problem.X.shape
    errors = fitted.left_out_errors() * np.sqrt(fitted.weights)
    if not errors.any():
        return []
    powers, frequencies = _periodograms(problem.X, errors / np.sqrt(np.mean(errors**2)))
    k, peak = np.unravel_index(powers.argmax(), powers.shape)
    if powers.max() < np.log(n * p / _FALSE_ALARMS):
        return []
    starts = []
    for share_left in 0.3, 0.03:
        start = problem.layout.unpack(fitted.theta.copy())
        variance = np.mean(errors**2) / fitted.variance
        start.curvatures[k] = 0.0
        start.log_inverse_ranges[k] = np.log(frequencies[k, peak] * problem.X[:, k].std() / 2)
        start.log_slope_variances[k] = np.log(2 * variance) + 2 * start.log_inverse_ranges[k]
        start.log_noise[:] = np.log(share_left * variance)
        starts.append(start)
    return starts


def _periodograms(X: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the power of standardised errors along each input, and the angular frequencies.

    For noise, each power is exponential with the mean 1. They go up to a cycle for every four rows.
    """
    n = len(errors)
    n_cells = 4 * n
    spans = np.ptp(X, axis=0)
    spans[spans == 0] = 1.0
    cells = np.rint((X - X.min(axis=0)) / spans * (n_cells - 1)).astype(int)
    sums = np.array([np.bincount(column, errors, n_cells) for column in cells.T])
    padded = 4 * n_cells
    cycles = rfftfreq(padded, 1 / n_cells)
    is_resolved = (cycles >= 1) & (cycles <= n / 4)
    powers = np.abs(rfft(sums, padded)[:, is_resolved]) ** 2 / n
    n_levels = np.array([len(np.unique(column)) for column in cells.T])
    powers[cycles[is_resolved] > n_levels[:, None] / 3] = 0.0
    return powers, 2 * np.pi * cycles[is_resolved] / spans[:, None]
