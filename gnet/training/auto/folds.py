"""Validation that suits the rows."""

import math

import numpy as np

from gnet.arrays import Floats, Integers

MAX_HELD_OUT = 2000
"""These measure an error to about 2%, which is finer than any choice needs."""
_STRETCHES = 6
_CURVE_DIMENSIONS = 6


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
    if _traces_curves(X):
        stretch = np.unique(labels, return_index=True)[1][labels] * (_STRETCHES * count) // len(X)
        place = stream.permutation(_STRETCHES * count)[stretch] % count
        if len(np.unique(place)) == count:
            return [np.flatnonzero(place == k) for k in range(count)]
    place = stream.permutation(distinct)[labels]
    if len(X) > count * MAX_HELD_OUT:
        return [np.flatnonzero(place < max(1, distinct * MAX_HELD_OUT // len(X)))] * count
    return [np.flatnonzero(place % count == k) for k in range(min(count, distinct))]


def _traces_curves(X: Floats) -> bool:
    """Whether each row lies close to the one before it, in a space too large to be filled so.

    A random row is then all but given away by its neighbours, while new rows come from other
    curves. So a fold is a few long stretches.
    """
    if len(X) < 500 or X.shape[1] < _CURVE_DIMENSIONS:
        return False
    rows = np.arange(0, len(X) - 1, max(1, len(X) // 2000))
    near, far = (np.linalg.norm(X[rows] - X[rows - lag], axis=1) for lag in (-1, len(X) // 3))
    if not 0 < np.median(near) < 0.2 * np.median(far):
        return False
    variances = np.linalg.svd(X[rows], compute_uv=False) ** 2
    return bool(variances[_CURVE_DIMENSIONS - 1 :].sum() > 0.05 * variances.sum())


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
