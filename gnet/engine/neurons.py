"""Kernel expansions f_j(x) = σ_j²·Σ_i v_i·k(x, x_i), evaluated in O(log n) a point.

JIKF's running sums are stored from both sides at every sorted point, so a new input takes one
binary search and two transitions. With v = Σ⁻¹y these are the fitted neurons, and their sum is
the predictive mean, equation (6).
"""

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.compiled import FAR, decay, jit
from gnet.engine.kernels import Kernel
from gnet.engine.quad import load, store

_BLOCK = 256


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
        self._sums = np.empty((*order.shape, 2, 4))
        _running_sums(self.points, order, rates, variances, v, self._sums)

    def values(self, new: Floats) -> Floats:
        """f_j at row j of `new`, (d, m)."""
        return _evaluate(self.points, self._sums, self._rates, new, self._kernel.terms, False)

    def slopes(self, new: Floats) -> Floats:
        """df_j/dx at row j of `new`. A point that ties with x adds 0."""
        slopes = _evaluate(
            self.points, self._sums, self._rates, new, self._kernel.slope_terms, True
        )
        return self._rates[:, None] * slopes


@jit
def _cross(s: Terms, distance: float) -> Terms:
    (s0, s1, s2, s3), gap = s, min(distance, FAR)
    e, moved = decay(gap), s1 + gap * s0
    s3 += gap * (3.0 * s2 + gap * (2.0 * s1 + moved))
    return e * s0, e * moved, e * (s2 + gap * (s1 + moved)), e * s3


@jit
def _running_sums(
    points: Floats, order: Integers, rates: Floats, variances: Floats, v: Floats, sums: Floats
) -> None:
    """sums[j, i, 0] covers the points up to i, and sums[j, i, 1] those from i on."""
    d, n = points.shape
    weights, gaps = np.empty(n), np.zeros(n + 1)
    for j in range(d):
        line, out = points[j], sums[j]
        for i in range(n):
            weights[i] = variances[j] * v[order[j, i]]
        for i in range(1, n):
            gaps[i] = rates[j] * (line[i] - line[i - 1])
        for side in range(2):
            s = 0.0, 0.0, 0.0, 0.0
            for count in range(n):
                i = n - 1 - count if side else count
                s0, s1, s2, s3 = _cross(s, gaps[i + side])
                s = s0 + weights[i], s1, s2, s3
                for r in range(4):
                    out[i, side, r] = s[r]


@jit
def _count_below(line: Floats, x: Floats, or_equal: bool, counts: Integers) -> None:
    """Binary searches in step and without branches, so that none waits for another's loads."""
    counts[:] = 0
    left = np.uint64(len(line))
    while left:
        half = np.uint64(max(left >> np.uint64(1), np.uint64(1)))
        last = half - np.uint64(1)
        for m in range(len(x)):
            probe = line[counts[m] + last]
            counts[m] += half * np.uint64((probe < x[m]) | (or_equal & (probe == x[m])))
        left -= half


@jit
def _evaluate(
    points: Floats, sums: Floats, rates: Floats, new: Floats, terms: Terms, derivative: bool
) -> Floats:
    result, (c0, c1, c2, c3), n = np.zeros(new.shape), terms, np.uint64(points.shape[1])
    counts, gaps, nearest = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK), np.empty(4 * _BLOCK)
    for j in range(len(points)):
        line, own, rate = points[j], sums[j], rates[j]
        for start in range(0, new.shape[1], _BLOCK):
            x, out = new[j, start : start + _BLOCK].copy(), result[j, start : start + _BLOCK]
            for side in range(2):
                if derivative or not side:
                    _count_below(line, x, side == 1, counts)
                for m in range(len(x)):
                    place = counts[m] - np.uint64(1 - side)  # Before the first, it wraps around.
                    i = min(place, n - np.uint64(1))
                    gaps[m] = rate * abs(x[m] - line[i]) if place < n else FAR
                    store(nearest, 4 * m, load(own, 8 * np.intp(i) + 4 * side))
                sign = -1.0 if derivative and side else 1.0
                for m in range(len(x)):
                    s = nearest[4 * m], nearest[4 * m + 1], nearest[4 * m + 2], nearest[4 * m + 3]
                    s0, s1, s2, s3 = _cross(s, gaps[m])
                    out[m] += sign * (c0 * s0 + c1 * s1 + c2 * s2 + c3 * s3)
    return result
