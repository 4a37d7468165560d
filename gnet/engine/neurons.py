"""Kernel expansions f_j(x) = σ_j²·Σ_i v_i·k(x, x_i), evaluated in O(log n) a point.

To one side of a point, the terms from the other side add up to a polynomial in the gap times
e^(−gap). It is JIKF's state in another basis, and is stored from both sides at every sorted point,
so a new input takes one binary search and two polynomials. With v = Σ⁻¹y these are the fitted
neurons, and their sum is the predictive mean, equation (6).
"""

import math

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.engine.compiled import FAR, decay, jit, polynomial, replaced, scaled, thread_map
from gnet.engine.kernels import Kernel
from gnet.engine.quad import load, store

_BLOCK = 256
"""New inputs are looked up this many at a time."""


class NeuronFunctions:
    """The expansions of d neurons, whose inputs, (d, n), `order` sorts."""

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
        self._rates = rates
        self._kernel = kernel
        self._polynomials = np.empty((*order.shape, 2, len(kernel.terms)))
        neurons_each = math.ceil(len(order) / n_threads)

        def tabulate(first: int) -> None:
            some = slice(first, first + neurons_each)
            neurons = self.points[some], order[some], rates[some], variances[some]
            _tabulate(*neurons, kernel.terms, v, self._polynomials[some])

        thread_map(tabulate, range(0, len(order), neurons_each), n_threads)

    def values(self, new: Floats) -> Floats:
        """Evaluate f_j at row j of `new`, (d, m)."""
        return self._evaluate(new, derivative=False)

    def slopes(self, new: Floats) -> Floats:
        """Evaluate df_j/dx at row j of `new`. A point that ties with x adds 0."""
        return self._rates[:, None] * self._evaluate(new, derivative=True)

    def _evaluate(self, new: Floats, derivative: bool) -> Floats:
        terms = self._kernel.terms
        return _evaluate(self.points, self._polynomials, self._rates, new, terms, derivative)


@jit
def _shifted(coefficients: Terms, gap: float, e: float) -> Terms:
    """Expand P(h + gap)·e about a point `gap` further on, by Horner's rule for each coefficient."""
    for last in range(len(coefficients) - 1):
        for r in range(len(coefficients) - 2, -1, -1):
            if r >= last:
                coefficients = replaced(
                    coefficients, r, coefficients[r] + gap * coefficients[r + 1]
                )
    return scaled(coefficients, e)


@jit
def _tabulate(
    points: Floats,
    order: Integers,
    rates: Floats,
    variances: Floats,
    terms: Terms,
    v: Floats,
    polynomials: Floats,
) -> None:
    """Fill in polynomials[j, i, 0] for the points up to i, and [j, i, 1] for those from i on."""
    d, n = points.shape
    weights = np.empty(n)
    gaps = np.zeros(n + 1)
    decays = np.ones(n + 1)
    for j in range(d):
        line = points[j]
        table = polynomials[j]
        for i in range(n):
            weights[i] = variances[j] * v[order[j, i]]
        for i in range(1, n):
            gaps[i] = gap = min(rates[j] * (line[i] - line[i - 1]), FAR)
            decays[i] = decay(gap)
        for side in range(2):
            running = scaled(terms, 0.0)
            for count in range(n):
                i = n - 1 - count if side else count
                running = _shifted(running, gaps[i + side], decays[i + side])
                for r in range(len(running)):
                    running = replaced(running, r, running[r] + weights[i] * terms[r])
                    table[i, side, r] = running[r]


@jit
def _count_below(line: Floats, x: Floats, or_equal: bool, counts: Integers) -> None:
    """Count the points of a sorted line below each x.

    The binary searches run in step and without branches, so that none waits for another's loads.
    """
    counts[:] = 0
    remaining = np.uint64(len(line))
    while remaining:
        half = np.uint64(max(remaining >> np.uint64(1), np.uint64(1)))
        last = half - np.uint64(1)
        for m in range(len(x)):
            probe = line[counts[m] + last]
            counts[m] += half * np.uint64((probe < x[m]) | (or_equal & (probe == x[m])))
        remaining -= half


@jit
def _evaluate(
    points: Floats, polynomials: Floats, rates: Floats, new: Floats, terms: Terms, derivative: bool
) -> Floats:
    """Add up the polynomials of each new input's two neighbours.

    `terms` gives only the polynomials' length, which the compiler must know.
    """
    result = np.zeros(new.shape)
    size = len(terms)
    n = np.uint64(points.shape[1])
    counts = np.empty(_BLOCK, np.uint64)
    gaps = np.empty(_BLOCK)
    nearest = np.empty(size * _BLOCK)  # The neighbours' coefficients, one after another.
    for j in range(len(points)):
        line = points[j]
        table = polynomials[j]
        rate = rates[j]
        for start in range(0, new.shape[1], _BLOCK):
            x = new[j, start : start + _BLOCK].copy()
            out = result[j, start : start + _BLOCK]
            for side in range(2):  # The neighbour on the left, and then that on the right.
                if derivative or not side:
                    _count_below(line, x, side == 1, counts)
                for m in range(len(x)):
                    place = counts[m] - np.uint64(1 - side)  # Before the first, it wraps around.
                    i = min(place, n - np.uint64(1))
                    gaps[m] = min(rate * abs(x[m] - line[i]), FAR) if place < n else FAR
                    at = size * (2 * np.intp(i) + side)
                    for r in range(0, size, 4):
                        store(nearest, size * m + r, load(table, at + r))
                if derivative:  # That of P·e^(−gap) is (P′ − P)·e^(−gap).
                    for k in range(size * len(x)):
                        r = (k + 1) % size
                        nearest[k] = (r * nearest[k + 1] if r else 0.0) - nearest[k]
                sign = -1.0 if derivative and side else 1.0
                for m in range(len(x)):
                    coefficients = terms
                    for r in range(size):
                        coefficients = replaced(coefficients, r, nearest[size * m + r])
                    out[m] += sign * polynomial(coefficients, gaps[m]) * decay(gaps[m])
    return result
