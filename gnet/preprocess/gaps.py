"""What "far from the rest" means in a column, and which rows are neighbours."""

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.warps import unskewing

TAIL = 0.05
"""The bulk of a column is what lies between this quantile and its mirror image."""
GAP = 3.0
"""A value is far if an empty stretch this many times as wide as the bulk sets it apart."""
NEIGHBOURS = 3
_FEWEST_ROWS = 20
"""Fewer rows do not show how long a column's tails are."""


def far_rows(column: Floats) -> Integers:
    """Find the rows in a column's tails that lie beyond a wide gap.

    A long tail is no gap, so the rows must still be far once the others' skew is removed.
    """
    rows = _beyond_a_gap(column)
    if not len(rows):
        return rows
    warp = unskewing(np.delete(column, rows))
    return rows if warp is None else np.intersect1d(rows, _beyond_a_gap(warp(column)))


def nearest_neighbours(X: Floats, rows: Integers) -> Integers:
    """Find the nearest other rows of each of `rows`, in standardised inputs."""
    points = Scaler.fit(X).transform(X)
    neighbours = []
    for row in rows:
        distances = ((points - points[row]) ** 2).sum(axis=1)
        distances[row] = np.inf
        neighbours.append(np.argsort(distances)[: min(NEIGHBOURS, len(X) - 1)])
    return np.array(neighbours)


def _beyond_a_gap(column: Floats) -> Integers:
    ordered = np.sort(column)
    tail = max(1, int(TAIL * len(column)))
    bulk = ordered[tail:-tail]
    if len(column) < _FEWEST_ROWS or np.count_nonzero(np.diff(bulk)) < 2:
        return np.empty(0, int)
    gaps = np.flatnonzero(np.diff(ordered) > GAP * (bulk[-1] - bulk[0]))
    lowest = max((ordered[k + 1] for k in gaps if k < tail), default=-np.inf)
    highest = min((ordered[k] for k in gaps if k >= tail), default=np.inf)
    return np.flatnonzero((column < lowest) | (column > highest))
