"""The prior of a tied layer's parameters.

The p logarithms of each kind lie about their own mean, with heavy tails, so that an input can drop
out. Their overall size has a normal prior. B's entries have Student's t.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine.compiled import jit

# fmt: off
_PRIORS = (
    # spread, power, centre, width
    (1.5, 2.0, -1.0, 1.5),  # log θ
    (0.7, 0.0, -1.0, 1.5),  # log β
    (2.0, 1.0, -2.0, 4.0),  # The log variances of the slopes
)
# fmt: on
"""The spread is how far the inputs lie from their mean. Their size is their norm of this power (0
for the geometric mean), whose log has this centre and width. They expect ranges a little longer
than the inputs' own."""
_POOLING = 0.7
"""The power of the priors about the mean, whose tails are heavier than Cauchy's."""
_MIXING_SCALE = 0.05
_MIXING_FREEDOM = 2.0
"""Most pairs of inputs hardly mix, yet some act only through their sum, which is an entry of 1."""
SIGNS = np.repeat([1.0, -1.0], 3)


class Penalty(NamedTuple):
    """Minus the log prior. Its curvature is near diag(diagonal) + Uᵀ·diag(SIGNS)·U."""

    value: float
    gradient: Floats
    diagonal: Floats
    U: Floats


def penalty(theta: Floats, p: int) -> Penalty:
    """Evaluate minus the log prior at the parameter vector of p inputs."""
    return Penalty(*_penalty(theta, p))


@jit
def _penalty(theta: Floats, p: int) -> tuple[float, Floats, Floats, Floats]:
    """Add up offset²/2 + pooling·Σ_k log(1 + ((θ_k − mean)/spread)²) by kind, and B's part."""
    value = 0.0
    gradient = np.zeros(len(theta))
    diagonal = np.zeros(len(theta))
    U = np.zeros((6, len(theta)))
    for kind in range(3):
        spread, power, centre, width = _PRIORS[kind]
        places = range(kind * p, kind * p + p)
        mean = norm = stiffness = pull = 0.0
        for k in places:
            mean += theta[k] / p
            norm += np.exp(power * theta[k])
        log_size = np.log(norm) / power if power else mean
        offset = (log_size - centre) / width
        value += offset**2 / 2
        for k in places:
            squared = ((theta[k] - mean) / spread) ** 2
            value += _POOLING * np.log1p(squared)
            diagonal[k] = 2 * _POOLING / spread**2 / (1 + squared)
            stiffness += diagonal[k]
            pull += diagonal[k] * (theta[k] - mean)
        for k in places:
            U[kind, k] = offset_slope = np.exp(power * theta[k]) / norm / width
            U[kind + 3, k] = diagonal[k] / np.sqrt(stiffness)  # The mean moves with them all.
            gradient[k] = diagonal[k] * (theta[k] - mean) - pull / p + offset * offset_slope
    for k in range(3 * p + 1, len(theta)):
        squared = (theta[k] / _MIXING_SCALE) ** 2
        value += (_MIXING_FREEDOM + 1) / 2 * np.log1p(squared / _MIXING_FREEDOM)
        diagonal[k] = (_MIXING_FREEDOM + 1) / (_MIXING_FREEDOM + squared) / _MIXING_SCALE**2
        gradient[k] = diagonal[k] * theta[k]
    return value, gradient, diagonal, U
