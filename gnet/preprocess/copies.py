"""Rows that are equal."""

import numpy as np

from gnet.arrays import Floats, Integers


def equal_rows(values: Floats) -> Integers:
    """Labels from 0 that are equal for equal rows. By a 64-bit hash: sorting rows is slow."""
    codes = np.zeros(len(values), np.uint64)
    for column in values.T:
        codes = (codes ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        codes ^= codes >> np.uint64(29)
    return np.unique(codes, return_inverse=True)[1]


def without_copies(X: Floats, y: Floats) -> tuple[Integers, Integers]:
    """The rows that are evidence, and for each row the place of its original among them.

    A row that repeats both inputs and target is a copy, unless equal targets are common anyway,
    as with counts or ratings: then it may be a second observation.
    """
    labels, everything = equal_rows(np.column_stack([X, y])), np.arange(len(y))
    first = np.sort(np.unique(labels, return_index=True)[1])
    shares = np.bincount(equal_rows(y[first].reshape(len(first), -1))) / len(first)
    # The chance that two rows have one target by coincidence.
    if len(first) == len(y) or shares @ shares - 1 / len(first) > 0.02:
        return everything, everything
    return first, np.argsort(labels[first])[labels]
