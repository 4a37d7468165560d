"""The fast trainer's prior on the parameters of `likelihood.py`.

Without it ten free directions fit noise wherever rows are few or inputs irrelevant.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine.compiled import jit

_NEGLIGIBLE = 0.02
"""A weight below this share of its neuron's norm counts as 0."""


class Penalty(NamedTuple):
    """Minus the log density, with its gradient and a positive stand-in for its curvature."""

    value: float
    gradient: Floats
    curvature: Floats


def penalty(theta: Floats, sparsity: float, cells: int, n_rows: int) -> Penalty:
    """Evaluate minus the log prior.

    Each direction's weights have heavy tails, and each log span and log ratio a wide normal.
    Quadratic walls keep the span within what the grid resolves, and the ratio within what
    float64 does.
    """
    return Penalty(*_penalty(theta, float(sparsity), cells, n_rows))


@jit
def _penalty(
    theta: Floats, sparsity: float, cells: int, n_rows: int
) -> tuple[float, Floats, Floats]:
    value = 0.0
    gradient = np.empty(theta.shape)
    curvature = np.empty(theta.shape)
    p = theta.shape[1] - 2
    wall = 100.0 + n_rows  # On noise-free data the likelihood pushes with a force of order n.
    # The centre and the width of a logarithm's normal, and the least and most between its walls.
    span_prior = (0.5, 1.2, 0.2, 2.0 * cells)
    ratio_prior = (0.0, 10.0, 1e-6, min(1e9, 1e12 / n_rows))
    log_priors = (span_prior, ratio_prior)
    for j in range(len(theta)):
        neuron = theta[j]
        # Each weight adds (sparsity/2)·log(negligible² + its share of the squared norm).
        squared_norm = mean_pull = 0.0
        for k in range(p):
            squared_norm += neuron[k] ** 2
        for k in range(p):
            share = neuron[k] ** 2 / squared_norm
            value += sparsity * np.log(_NEGLIGIBLE**2 + share)
            curvature[j, k] = sparsity / (_NEGLIGIBLE**2 + share) / squared_norm
            mean_pull += curvature[j, k] * share
        for k in range(p):
            gradient[j, k] = neuron[k] * (curvature[j, k] - mean_pull)
        for k in range(p, p + 2):
            centre, width, low, high = log_priors[k - p]
            offset = (neuron[k] - centre) / width
            beyond = neuron[k] - min(max(neuron[k], np.log(low)), np.log(high))
            value += offset**2 + wall * beyond**2
            gradient[j, k] = offset / width + wall * beyond
            curvature[j, k] = width**-2 + wall * (beyond != 0)
    return value / 2, gradient, curvature
