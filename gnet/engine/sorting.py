"""An argsort for neurons' inputs, tuned for the thousands of points of a training batch."""

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import jit
from gnet.errors import ConvergenceError


def argsort_rows(values: Floats) -> Integers:
    """A stable argsort of each row: a radix sort of rounded values, then an insertion sort."""
    low, high = values.min(axis=1), values.max(axis=1)
    if not (np.isfinite(low) & np.isfinite(high)).all():
        raise ConvergenceError("A neuron's input is NaN or infinite: training has diverged.")
    order = np.empty(values.shape, np.uint32)
    # Two digits give each point about 100 levels, so few pairs are left out of order.
    digit_bits = min(values.shape[1].bit_length() // 2 + 4, 14)
    for j in _sort_rows(values, low, high, digit_bits, order):
        order[j] = np.argsort(values[j], kind="stable")
    return order


@jit
def _sort_rows(values: Floats, low: Floats, high: Floats, bits: int, order: Integers) -> Integers:
    """Returns the rows given up on, where an outlier has crowded the other values together."""
    d, n = values.shape
    lower, upper, halfway = np.empty(n, np.uint16), np.empty(n, np.uint16), np.empty(n, np.uint32)
    starts = np.empty((2, 1 << bits), np.uint32)
    lower_starts, upper_starts = starts[0], starts[1]
    crowded = np.zeros(d, np.bool_)
    for j in range(d):
        row, out, origin = values[j], order[j], low[j] / 2
        scale = (4.0**bits - 2) / max(high[j] / 2 - origin, 1e-280)
        for i in range(n):
            key = np.int32((row[i] / 2 - origin) * scale)
            lower[i], upper[i] = key & ((1 << bits) - 1), key >> bits
        starts[:] = 0
        for i in range(n):
            lower_starts[lower[i]] += 1
            upper_starts[upper[i]] += 1
        below_lower = below_upper = 0
        for k in range(1 << bits):
            lower_starts[k], below_lower = below_lower, below_lower + lower_starts[k]
            upper_starts[k], below_upper = below_upper, below_upper + upper_starts[k]
        for i in range(n):
            at = lower_starts[lower[i]]
            halfway[at], lower_starts[lower[i]] = i, at + 1
        for index in halfway:
            at = upper_starts[upper[index]]
            out[at], upper_starts[upper[index]] = index, at + 1
        crowded[j] = not _insertion_sort(row, out)
    return np.flatnonzero(crowded)


@jit
def _insertion_sort(row: Floats, order: Integers) -> bool:
    largest, moves_left = -np.inf, 8 * len(row)
    for i in range(len(row)):
        index = order[i]
        if row[index] >= largest:
            largest = row[index]
            continue
        at = i
        while at > 0 and row[order[at - 1]] > row[index]:
            order[at] = order[at - 1]
            at -= 1
        order[at] = index
        moves_left -= i - at
        if moves_left < 0:
            return False
    return True
