"""The fast trainer's prior on the parameters of `likelihood.py`.

Without it ten free directions fit noise wherever rows are few or inputs irrelevant.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats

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
    weights, logs = theta[:, :-2], theta[:, -2:]
    norms = (weights**2).sum(axis=1, keepdims=True)
    shares = weights**2 / norms
    pull = sparsity / (_NEGLIGIBLE**2 + shares)
    by_weights = weights / norms * (pull - (pull * shares).sum(axis=1, keepdims=True))

    wall = 100.0 + n_rows  # On noiseless data the likelihood pushes with a force of order n.
    offsets, precisions = logs - [0.5, 0.0], np.array([1.2, 10.0]) ** -2
    beyond = logs - logs.clip(np.log([0.2, 1e-6]), np.log([2 * cells, min(1e9, 1e12 / n_rows)]))
    value = sparsity * np.log(_NEGLIGIBLE**2 + shares).sum()
    value += (precisions * offsets**2 + wall * beyond**2).sum()
    return Penalty(
        float(value) / 2,
        np.hstack([by_weights, precisions * offsets + wall * beyond]),
        np.hstack([pull / norms, precisions + wall * (beyond != 0)]),
    )
