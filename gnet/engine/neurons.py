"""Kernel expansions f_j(x) = σ_j²·Σ_i v_i·k(x, x_i), evaluated in O(log n) a point.

JIKF's running sums are stored from both sides at every sorted point, so a new input takes one
binary search and two transitions. With v = Σ⁻¹y these are the fitted neurons, and their sum is
the predictive mean, equation (6).
"""

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import decay, jit
from gnet.engine.kernels import Kernel


class NeuronFunctions:
    def __init__(
        self,
        inputs: Floats,
        order: Integers,
        rates: Floats,
        variances: Floats,
        kernel: Kernel,
        v: Floats,
    ) -> None:
        self.points = np.take_along_axis(inputs, order, axis=1)
        self._rates, self._kernel = rates, kernel
        self._sums = _running_sums(self.points, order, rates, variances, v)

    def values(self, new: Floats) -> Floats:
        """f_j at row j of `new`, (d, m)."""
        a, b = self._kernel.linear, self._kernel.quadratic
        return _evaluate(self.points, self._sums, self._rates, new, 1.0, a, b, False)

    def slopes(self, new: Floats) -> Floats:
        """df_j/dx at row j of `new`. A point that ties with x adds 0."""
        a, b = self._kernel.linear, self._kernel.quadratic
        slopes = _evaluate(self.points, self._sums, self._rates, new, a - 1, 2 * b - a, -b, True)
        return self._rates[:, None] * slopes


@jit
def _cross(s0: float, s1: float, s2: float, distance: float) -> tuple[float, float, float]:
    gap = min(distance, 800.0)
    e, moved = decay(gap), s1 + gap * s0
    return e * s0, e * moved, e * (s2 + gap * (s1 + moved))


@jit
def _running_sums(
    points: Floats, order: Integers, rates: Floats, variances: Floats, v: Floats
) -> Floats:
    """sums[j, i, 0] covers the points up to i, and sums[j, i, 1] those from i on."""
    d, n = points.shape
    sums = np.empty((d, n, 2, 3))
    for j in range(d):
        for side in range(2):
            s0 = s1 = s2 = 0.0
            previous = points[j, side * (n - 1)]
            for count in range(n):
                i = n - 1 - count if side else count
                s0, s1, s2 = _cross(s0, s1, s2, rates[j] * abs(points[j, i] - previous))
                s0 += variances[j] * v[order[j, i]]
                previous = points[j, i]
                sums[j, i, side, 0], sums[j, i, side, 1], sums[j, i, side, 2] = s0, s1, s2
    return sums


@jit
def _evaluate(
    points: Floats,
    sums: Floats,
    rates: Floats,
    new: Floats,
    c0: float,
    c1: float,
    c2: float,
    derivative: bool,
) -> Floats:
    result = np.zeros(new.shape)
    for j in range(len(points)):
        line = points[j]
        for m in range(new.shape[1]):
            x = new[j, m]
            left = np.searchsorted(line, x) - 1
            right = np.searchsorted(line, x, side="right") if derivative else left + 1
            for side, i in enumerate((left, right)):
                if 0 <= i < len(line):
                    s = sums[j, i, side]
                    s0, s1, s2 = _cross(s[0], s[1], s[2], rates[j] * abs(x - line[i]))
                    sign = -1.0 if derivative and side else 1.0
                    result[j, m] += sign * (c0 * s0 + c1 * s1 + c2 * s2)
    return result
