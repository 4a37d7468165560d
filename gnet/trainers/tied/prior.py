"""The prior of a tied layer's parameters.

The p logarithms of each kind lie about their own mean, with heavy tails, so that an input can drop
out. Their overall size has a normal prior. The other parameters each have Student's t: most of
them are best left near their centre, yet a few must go far.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine.compiled import jit
from gnet.trainers.tied.parameters import Blocks
from gnet.trainers.tied.problem import Problem

# fmt: off
_POOLED = np.array([
    # spread, power, centre, width
    (1.5, 2.0, -1.0, 1.5),  # log θ
    (0.7, 0.0, -1.0, 1.5),  # log β
    (2.0, 1.0, -2.0, 4.0),  # The log variances of the axis neurons' slopes
    (2.0, 1.0, -2.0, 4.0),  # Those of the trend's slopes
])
# fmt: on
"""The spread is how far the inputs lie from their mean. Their size is their norm of this power (0
for the geometric mean), whose log has this centre and width. They expect ranges a little longer
than the inputs' own."""
_POOLING = 0.7
"""The power of the priors about the mean, whose tails are heavier than Cauchy's."""
_SCALES = Blocks._make([np.inf] * len(Blocks._fields))._replace(
    link=1.0, curvatures=0.5, entries=0.1, bends=0.05, noise_amounts=1.0
)
"""The scales of Student's t. An infinite one leaves its parameters to the other priors."""
_FREEDOM = 2.0
SIGNS = np.repeat([1.0, -1.0], len(_POOLED))


class Penalty(NamedTuple):
    """Minus the log prior. Its curvature is near diag(diagonal) + Uᵀ·diag(SIGNS)·U."""

    value: float
    gradient: Floats
    diagonal: Floats
    U: Floats


class Prior:
    """The prior of one problem's parameter vector."""

    def __init__(self, problem: Problem) -> None:
        layout = problem.layout
        centres = problem.curving.centres
        self._p = layout.p
        self._centres = layout.pack(Blocks(curvatures=centres))
        # The more skewed an input is, the less its own values say where its warp should be.
        curvature_scales = np.hypot(_SCALES.curvatures, centres / 2)
        self._scales = layout.pack(_SCALES._replace(curvatures=curvature_scales))

    def penalty(self, theta: Floats) -> Penalty:
        """Evaluate minus the log prior."""
        value, gradient, diagonal, U = _pooled(theta, self._p, _POOLED)
        offsets = theta - self._centres
        squares = (offsets / self._scales) ** 2
        value += (_FREEDOM + 1) / 2 * np.log1p(squares / _FREEDOM).sum()
        curvatures = (_FREEDOM + 1) / (_FREEDOM + squares) / self._scales**2
        return Penalty(value, gradient + curvatures * offsets, diagonal + curvatures, U)


@jit
def _pooled(theta: Floats, p: int, priors: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Add up offset²/2 + pooling·Σ_k log(1 + ((θ_k − mean)/spread)²) over the pooled kinds."""
    value = 0.0
    gradient = np.zeros(len(theta))
    diagonal = np.zeros(len(theta))
    U = np.zeros((2 * len(priors), len(theta)))
    for kind in range(len(priors)):
        spread, power, centre, width = priors[kind]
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
            U[len(priors) + kind, k] = diagonal[k] / np.sqrt(stiffness)  # The mean moves too.
            gradient[k] = diagonal[k] * (theta[k] - mean) - pull / p + offset * offset_slope
    return value, gradient, diagonal, U
