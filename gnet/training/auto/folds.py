"""Validation that suits the rows."""

import math
from itertools import zip_longest

import numpy as np
from scipy.spatial import KDTree

from gnet.arrays import Floats, Integers
from gnet.preprocess.copies import equal_rows

MAX_HELD_OUT = 2000
"""These measure an error to about 2%, which is enough until the rows are very many."""
SCOUT_ROWS = 300
"""A link that matters shows in this many rows, and a dense fit to them is quick."""
_STRETCHES = 8
"""In one fold of rows that trace curves."""
_CURVE_DIMENSIONS = 6
"""In fewer, rows that are merely sorted, or that sweep their space, lie as close."""
_CLOSE = 0.2
"""Of the distance between two rows that have nothing in common."""
_LONG_TAILS = 1.2
"""Squared errors, over what is left of them within three times their median. A normal has 1.08."""


def scouted_rows(X: Floats, shuffled: Integers) -> Integers:
    """One row of each set with equal inputs, or its twins would give a left-out row away."""
    rows = shuffled[: 10 * SCOUT_ROWS]
    return rows[np.sort(np.unique(equal_rows(X[rows]), return_index=True)[1])][:SCOUT_ROWS]


def make_folds(X: Floats, count: int, stream: np.random.Generator) -> list[Integers]:
    """The held-out rows of each round. Rows with equal inputs stay together.

    Where one fold would be larger than it needs to be, all rounds hold out the same rows.
    """
    labels = equal_rows(X)
    distinct = labels.max() + 1
    if by_input := grid_levels(X):  # In turn, so that every input is left out.
        shuffled = [[own[k] for k in stream.permutation(len(own))] for own in by_input]
        turns = zip_longest(*(shuffled[k] for k in stream.permutation(len(shuffled))))
        return [fold for turn in turns for fold in turn if fold is not None][:count]
    if curve_stride(X):
        place = stream.permutation(_STRETCHES * count)[_stretches(labels, count)] % count
        if len(np.unique(place)) == count:
            many = len(X) > count * MAX_HELD_OUT
            return [np.flatnonzero(place == (0 if many else k)) for k in range(count)]
    place = stream.permutation(distinct)[labels]
    if len(X) > count * MAX_HELD_OUT:
        # The stack's weights add an error that must fall as the networks' own does.
        size = min(max(MAX_HELD_OUT, len(X) // 25), 10 * MAX_HELD_OUT)
        return [np.flatnonzero(place < max(1, distinct * size // len(X)))] * count
    return [np.flatnonzero(place % count == k) for k in range(min(count, distinct))]


def erring_together(X: Floats, count: int) -> Integers:
    """A label for each row. Those on one stretch of a curve are one piece of evidence."""
    return _stretches(equal_rows(X), count) if curve_stride(X) else np.arange(len(X))


def look_like_noise(X: Floats, errors: Floats) -> bool:
    """Whether these held-out rows are dense, yet close ones err unalike, and none by far.

    A few large misses may be a peak that is too narrow for neighbours to show.
    """
    n, p = X.shape
    if n < 500 or p > 10:
        return False
    size = 3 * np.median(np.abs(errors))
    whole, errors = errors @ errors, errors.clip(-size, size)
    if whole > _LONG_TAILS * (errors @ errors):
        return False
    distances, nearest = KDTree(X).query(X, 6)
    alike = errors @ errors[nearest[:, 1:]].mean(axis=1) / max(errors @ errors, 1e-300)
    dense = np.median(distances[:, 1]) < 0.2 * np.sqrt(2 * p)  # Two random rows lie √(2p) apart.
    return bool(dense and alike < 2.5 * np.sqrt(2 / (5 * n)))


def _stretches(labels: Integers, count: int) -> Integers:
    return np.unique(labels, return_index=True)[1][labels] * (_STRETCHES * count) // len(labels)


def curve_stride(X: Floats) -> int:
    """For how many rows on a row stays close, in a space too large to be filled so; or else 0.

    Where rows trace such curves, a random row is all but given away by its neighbours, while new
    rows come from other curves. So a fold is a few long stretches.
    """
    if len(X) < 500 or X.shape[1] < _CURVE_DIMENSIONS:
        return 0
    rows = np.arange(0, len(X) - 1, max(1, len(X) // 2000))
    near, far = (
        np.median(np.linalg.norm(X[rows] - X[rows - lag], axis=1)) for lag in (-1, len(X) // 3)
    )
    if not 0 < near < _CLOSE * far:
        return 0
    variances = np.linalg.svd(X[rows], compute_uv=False) ** 2
    too_large = variances[_CURVE_DIMENSIONS - 1 :].sum() > 0.05 * variances.sum()
    return int(_CLOSE * far / near) if too_large else 0


def grid_levels(X: Floats) -> list[list[Integers]]:
    """For a factorial design, the rows on each inner level of each input; else nothing.

    There a random row lies on levels that training has seen, while new rows lie between them.
    So a fold is one inner level of one input.
    """
    columns: list[Floats] = []
    for column in X.T:
        columns.append(np.unique(column))
        if math.prod(map(len, columns)) > 1.25 * len(X):
            return []
    cells = math.prod(map(len, columns))  # Some runs of a grid may have failed.
    if sum(len(levels) > 1 for levels in columns) < 2 or cells > 1.25 * (equal_rows(X).max() + 1):
        return []
    by_input: list[list[Integers]] = [
        [np.flatnonzero(column == level) for level in levels[1:-1]]
        for column, levels in zip(X.T, columns, strict=True)
        if len(levels) >= 4  # With fewer, what is left cannot show a curve.
    ]
    sizes = [len(fold) for own in by_input for fold in own]
    return by_input if sum(sizes) >= len(X) / 4 and max(sizes) <= 5 * MAX_HELD_OUT else []
