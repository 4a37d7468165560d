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
    """Heavy tails on each direction's weights, and wide normals on log span and log ratio.

    Quadratic walls keep the span within what the grid resolves, and the ratio within what
    float64 does.
    """
    return Penalty(*_penalty(theta, float(sparsity), cells, n_rows))


@jit
def _penalty(
    theta: Floats, sparsity: float, cells: int, n_rows: int
) -> tuple[float, Floats, Floats]:
    value, gradient, curvature = 0.0, np.empty(theta.shape), np.empty(theta.shape)
    p = theta.shape[1] - 2
    wall = 100.0 + n_rows  # On noiseless data the likelihood pushes with a force of order n.
    # Each logarithm's centre and width, and what lies within its walls.
    logs = (0.5, 1.2, 0.2, 2.0 * cells), (0.0, 10.0, 1e-6, min(1e9, 1e12 / n_rows))
    for j in range(len(theta)):
        own, norm, mean_pull = theta[j], 0.0, 0.0
        for k in range(p):
            norm += own[k] ** 2
        for k in range(p):
            share = own[k] ** 2 / norm
            value += sparsity * np.log(_NEGLIGIBLE**2 + share)
            curvature[j, k] = sparsity / (_NEGLIGIBLE**2 + share) / norm
            mean_pull += curvature[j, k] * share
        for k in range(p):
            gradient[j, k] = own[k] * (curvature[j, k] - mean_pull)
        for k in range(p, p + 2):
            centre, width, low, high = logs[k - p]
            offset = (own[k] - centre) / width
            beyond = own[k] - min(max(own[k], np.log(low)), np.log(high))
            value += offset**2 + wall * beyond**2
            gradient[j, k] = offset / width + wall * beyond
            curvature[j, k] = width**-2 + wall * (beyond != 0)
    return value / 2, gradient, curvature
