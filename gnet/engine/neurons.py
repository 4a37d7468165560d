"""Kernel expansions f_j(x) = σ_j²·Σ_i v_i·k(x, x_i), evaluated in O(log n) a point.

To one side of a point, the terms from the other side add up to a polynomial in the gap times
e^(−gap). It is JIKF's state in another basis, and is stored from both sides at every sorted point,
so a new input takes one binary search and two polynomials. With v = Σ⁻¹y these are the fitted
neurons, and their sum is the predictive mean, equation (6).
"""

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.engine.compiled import FAR, decay, jit, polynomial, replaced, scaled, thread_map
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
        n_threads: int = 1,
    ) -> None:
        self.points = np.take_along_axis(inputs, order, axis=1)
        self._rates, self._kernel = rates, kernel
        self._sums = np.empty((*order.shape, 2, len(kernel.terms)))
        step = -(-len(order) // n_threads)

        def add_up(first: int) -> None:
            own = slice(first, first + step)
            neurons = self.points[own], order[own], rates[own], variances[own]
            _running_sums(*neurons, kernel.terms, v, self._sums[own])

        thread_map(add_up, range(0, len(order), step), n_threads)

    def values(self, new: Floats) -> Floats:
        """f_j at row j of `new`, (d, m)."""
        return _evaluate(self.points, self._sums, self._rates, new, self._kernel.terms, False)

    def slopes(self, new: Floats) -> Floats:
        """df_j/dx at row j of `new`. A point that ties with x adds 0."""
        slopes = _evaluate(self.points, self._sums, self._rates, new, self._kernel.terms, True)
        return self._rates[:, None] * slopes


@jit
def _cross(s: Terms, gap: float, e: float) -> Terms:
    """The polynomial about a point `gap` further on, by Horner's rule for each coefficient."""
    for last in range(len(s) - 1):
        for r in range(len(s) - 2, -1, -1):
            if r >= last:
                s = replaced(s, r, s[r] + gap * s[r + 1])
    return scaled(s, e)


@jit
def _running_sums(
    points: Floats,
    order: Integers,
    rates: Floats,
    variances: Floats,
    terms: Terms,
    v: Floats,
    sums: Floats,
) -> None:
    """sums[j, i, 0] covers the points up to i, and sums[j, i, 1] those from i on."""
    d, n = points.shape
    weights, gaps, decays = np.empty(n), np.zeros(n + 1), np.ones(n + 1)
    for j in range(d):
        line, out = points[j], sums[j]
        for i in range(n):
            weights[i] = variances[j] * v[order[j, i]]
        for i in range(1, n):
            gaps[i] = gap = min(rates[j] * (line[i] - line[i - 1]), FAR)
            decays[i] = decay(gap)
        for side in range(2):
            s = scaled(terms, 0.0)
            for count in range(n):
                i = n - 1 - count if side else count
                s = _cross(s, gaps[i + side], decays[i + side])
                for r in range(len(s)):
                    s = replaced(s, r, s[r] + weights[i] * terms[r])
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
    """`terms` gives only the polynomials' length, which the compiler must know."""
    result, size, n = np.zeros(new.shape), len(terms), np.uint64(points.shape[1])
    counts, gaps, nearest = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK), np.empty(size * _BLOCK)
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
                    gaps[m] = min(rate * abs(x[m] - line[i]), FAR) if place < n else FAR
                    for r in range(0, size, 4):
                        store(nearest, size * m + r, load(own, size * (2 * np.intp(i) + side) + r))
                if derivative:  # That of P·e^(−gap) is (P′ − P)·e^(−gap).
                    for k in range(size * len(x)):
                        r = (k + 1) % size
                        nearest[k] = (r * nearest[k + 1] if r else 0.0) - nearest[k]
                sign = -1.0 if derivative and side else 1.0
                for m in range(len(x)):
                    own_terms = terms
                    for r in range(size):
                        own_terms = replaced(own_terms, r, nearest[size * m + r])
                    out[m] += sign * polynomial(own_terms, gaps[m]) * decay(gaps[m])
    return result
