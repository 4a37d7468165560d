"""Rows that are equal, or nearly."""

from collections.abc import Iterable
from itertools import chain

import numpy as np

from gnet.arrays import Floats, Integers

_FINER = 10
_MOST_IN_A_CELL = 2


def equal_rows(values: Floats) -> Integers:
    """Labels from 0 that are equal for equal rows."""
    return _labels(values.T, len(values))


def near_rows(X: Floats) -> Integers:
    """Labels from 0 that are equal for rows in one cell of a grid, which is in each input ten
    times as fine as an even design of so many rows. They must be as close in their logarithms."""
    # Rows with many inputs, such as curves, may fill few dimensions of their box.
    count = _FINER * len(X) ** (1 / min(X.shape[1], 3))

    def cells(values: Floats) -> Floats:
        low, high = values.min() / 2, values.max() / 2  # Halves, whose difference is finite.
        return np.round((values / 2 - low) / ((high - low) or 1) * count)

    logs = (np.log(column) for column in X.T if column.min() > 0)
    return _labels(map(cells, chain(X.T, logs)), len(X))


def crowded(X: Floats, cells: Integers) -> np.ndarray:
    """A mask of the rows that come after the first two distinct ones of their cell."""
    labels = equal_rows(X)
    first = np.unique(labels, return_index=True)[1]
    order = np.lexsort([first, cells[first]])
    by_cell = cells[first][order]
    return np.isin(
        labels, order[np.arange(len(order)) - np.searchsorted(by_cell, by_cell) >= _MOST_IN_A_CELL]
    )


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


def _labels(columns: Iterable[Floats], n_rows: int) -> Integers:
    """By a 64-bit hash: sorting rows is slow."""
    codes = np.zeros(n_rows, np.uint64)
    for column in columns:
        codes = (codes ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        codes ^= codes >> np.uint64(29)
    return np.unique(codes, return_inverse=True)[1]
