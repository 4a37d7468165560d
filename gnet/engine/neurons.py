"""Kernel expansions f_j(x) = σ_j²·Σ_i v_i·k(x, x_i), evaluated in O(log n) a point.

To one side of a point, the terms from the other side add up to a polynomial in the gap times
e^(−gap). It is JIKF's state in another basis, and is stored from both sides at every sorted point,
so a new input takes one binary search and two polynomials. With v = Σ⁻¹y these are the fitted
neurons, and their sum is the predictive mean, equation (6).
"""

import math

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.engine.compiled import FAR, decay, jit, polynomial, replaced, scaled, smaller, thread_map
from gnet.engine.kernels import Kernel

_BLOCK = 256
"""New inputs are looked up this many at a time."""
_ONE = np.uint64(1)
"""Unsigned indices spare each lookup its check for a negative one."""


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
        stored = self.points.ravel(), self._polynomials.ravel(), self._rates
        return _evaluate(*stored, new.ravel(), self._kernel.terms, derivative).reshape(new.shape)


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
def _search(lines: Floats, n: np.uint64, x: Floats, places: Integers) -> None:
    """Move each place from the start of a sorted line of n points past those below its x.

    The binary searches run in step and without branches, so that none waits for another's loads.
    """
    remaining = n
    while remaining:
        half = np.uint64(max(remaining >> _ONE, _ONE))
        last = half - _ONE
        for m in range(len(x)):
            places[m] += half * np.uint64(lines[places[m] + last] < x[m])
        remaining -= half


@jit
def _differentiated(coefficients: Terms) -> Terms:
    """Return P′ − P, as the derivative of P(h)·e^(−h) is (P′ − P)·e^(−h)."""
    result = scaled(coefficients, -1.0)
    for r in range(1, len(coefficients)):
        result = replaced(result, r - 1, result[r - 1] + r * coefficients[r])
    return result


@jit
def _evaluate(
    lines: Floats, table: Floats, rates: Floats, new: Floats, terms: Terms, derivative: bool
) -> Floats:
    """Add up the polynomials of each new input's two neighbours.

    The arrays are flat, with one neuron after another. A block of inputs may span many neurons, so
    one row costs as little for each neuron as many rows do. `terms` gives only the polynomials'
    length, which the compiler must know. The loops are short so that their steps overlap.
    """
    n = np.uint64(len(lines) // len(rates))
    n_new = len(new) // len(rates)
    size = np.uint64(len(terms))
    result = np.zeros(len(new))
    line_starts = np.empty(_BLOCK, np.uint64)
    places = np.empty(_BLOCK, np.uint64)
    in_table = np.empty(_BLOCK, np.uint64)
    line_rates = np.empty(_BLOCK)
    gaps = np.empty(_BLOCK)
    values = np.empty(_BLOCK)
    neuron = column = 0
    for start in range(0, len(new), _BLOCK):
        x = new[start : start + _BLOCK]
        out = result[start : start + _BLOCK]
        for m in range(len(x)):
            line_starts[m] = np.uint64(neuron) * n
            line_rates[m] = rates[neuron]
            column += 1
            if column == n_new:
                neuron += 1
                column = 0
        for side in range(2):  # The neighbour on the left, and then that on the right.
            if derivative or not side:
                for m in range(len(x)):
                    places[m] = line_starts[m]
                    # A point that ties with x is on neither side of a derivative.
                    values[m] = np.nextafter(x[m], np.inf) if side else x[m]
                _search(lines, n, values[: len(x)], places)
            for m in range(len(x)):
                # Before the first point of its line, this wraps around.
                in_line = places[m] - line_starts[m] - np.uint64(1 - side)
                i = line_starts[m] + min(in_line, n - _ONE)
                gap = smaller(FAR, line_rates[m] * abs(x[m] - lines[i]))
                gaps[m] = gap if in_line < n else FAR
                in_table[m] = size * (i + i + np.uint64(side))
            for m in range(len(x)):
                coefficients = terms
                for r in range(len(terms)):
                    coefficients = replaced(coefficients, r, table[in_table[m] + np.uint64(r)])
                if derivative:
                    coefficients = _differentiated(coefficients)
                values[m] = polynomial(coefficients, gaps[m])
            sign = -1.0 if derivative and side else 1.0
            for m in range(len(x)):
                out[m] += sign * values[m] * decay(gaps[m])
    return result
