"""An argsort for neurons' inputs, tuned for the thousands of points of a training batch."""

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import jit
from gnet.errors import ConvergenceError


def argsort_rows(values: Floats) -> Integers:
    """Sort each row stably, by a radix sort of rounded values and then an insertion sort."""
    low = values.min(axis=1)
    high = values.max(axis=1)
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
    """Fill in `order`. Returns the rows given up on, where an outlier crowds the other values."""
    d, n = values.shape
    low_digits = np.empty(n, np.uint16)
    high_digits = np.empty(n, np.uint16)
    by_low_digit = np.empty(n, np.uint32)
    starts = np.empty((2, 1 << bits), np.uint32)
    low_starts = starts[0]
    high_starts = starts[1]
    given_up = np.zeros(d, np.bool_)
    for j in range(d):
        row = values[j]
        result = order[j]
        origin = low[j] / 2  # The difference of two halves cannot overflow.
        scale = (4.0**bits - 2) / max(high[j] / 2 - origin, 1e-280)
        for i in range(n):
            key = np.int32((row[i] / 2 - origin) * scale)
            low_digits[i] = key & ((1 << bits) - 1)
            high_digits[i] = key >> bits

        # Count each digit, and turn the counts into the places at which its points start.
        starts[:] = 0
        for i in range(n):
            low_starts[low_digits[i]] += 1
            high_starts[high_digits[i]] += 1
        low_total = high_total = 0
        for digit in range(1 << bits):
            low_count = low_starts[digit]
            high_count = high_starts[digit]
            low_starts[digit] = low_total
            high_starts[digit] = high_total
            low_total += low_count
            high_total += high_count

        for i in range(n):
            digit = low_digits[i]
            place = low_starts[digit]
            by_low_digit[place] = i
            low_starts[digit] = place + 1
        for index in by_low_digit:
            digit = high_digits[index]
            place = high_starts[digit]
            result[place] = index
            high_starts[digit] = place + 1
        given_up[j] = not _insertion_sort(row, result)
    return np.flatnonzero(given_up)


@jit
def _insertion_sort(row: Floats, order: Integers) -> bool:
    """Finish an order that is nearly sorted. Returns False if that would take too many moves."""
    largest = -np.inf
    moves_left = 8 * len(row)
    for i in range(len(row)):
        index = order[i]
        if row[index] >= largest:
            largest = row[index]
            continue
        place = i
        while place > 0 and row[order[place - 1]] > row[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
        moves_left -= i - place
        if moves_left < 0:
            return False
    return True
