"""Validation that suits the rows."""

import math

import numpy as np

from gnet.arrays import Floats, Integers

MAX_HELD_OUT = 2000
"""These measure an error to about 2%, which is finer than any choice needs."""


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


def make_folds(X: Floats, count: int, stream: np.random.Generator) -> list[Integers]:
    """The held-out rows of each round. Rows with equal inputs stay together.

    Where one fold would be larger than it needs to be, all rounds hold out the same rows.
    """
    labels = equal_rows(X)
    distinct = labels.max() + 1
    if len(levels := _levels_of_a_grid(X, distinct)) >= 2:
        return [
            levels[k % len(levels)] for k in stream.permutation(max(count, len(levels)))[:count]
        ]
    place = stream.permutation(distinct)[labels]
    if len(X) > count * MAX_HELD_OUT:
        return [np.flatnonzero(place < max(1, distinct * MAX_HELD_OUT // len(X)))] * count
    return [np.flatnonzero(place % count == k) for k in range(min(count, distinct))]


def _levels_of_a_grid(X: Floats, distinct: int) -> list[Integers]:
    """In a factorial design a random row lies on levels that training has seen, while new rows
    lie between them. So a fold is one inner level of one input."""
    columns = []
    for column in X.T:
        columns.append(np.unique(column))
        if math.prod(map(len, columns)) > 1.25 * distinct:  # Some runs of a grid may have failed.
            return []
    if sum(len(levels) > 1 for levels in columns) < 2:
        return []
    folds = [
        np.flatnonzero(column == level)
        for column, levels in zip(X.T, columns, strict=True)
        if len(levels) >= 4  # With fewer, what is left cannot show a curve.
        for level in levels[1:-1]
    ]
    return (
        folds
        if sum(map(len, folds)) >= len(X) / 4 and max(map(len, folds)) <= 5 * MAX_HELD_OUT
        else []
    )
