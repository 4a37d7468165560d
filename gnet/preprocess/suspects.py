"""Cells that stand far from all the rest of their column, as a code or a typing slip does."""

from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.warps import unskewing

_TAIL = 0.05
"""The bulk of a column is what lies between this quantile and its mirror image."""
_GAP = 3.0
"""A cell is isolated beyond an empty stretch this many times as wide as the bulk."""
_FEW = 5
"""More rows than this, with values of their own, are a regime of the data and not slips."""
_FEWEST_LEVELS = 10
"""A target with fewer is a count or a rating, whose values all repeat."""
_MOST_TARGETS = 8
"""More may be a curve, where one far value is a passing peak. Each row's median is then judged."""


class Suspect(NamedTuple):
    rows: Integers
    column: int
    in_target: bool
    left_out: bool


class Earlier(NamedTuple):
    """What a fitted model still knows of its rows, beside which new ones are judged."""

    x_range: Floats  # (2, p)
    Y: Floats  # (n, k)


def find_suspects(X: Floats, Y: Floats, earlier: Earlier | None = None) -> list[Suspect]:
    """Y is (n,) or (n, k). Many rows with a code in one input stay: a warp can set them apart."""
    Y, found = Y.reshape(len(X), -1), []
    (low, high), old_Y = earlier or (X[[0, 0]], Y[:0])
    for k, column in enumerate(X.T):
        rows = _isolated(np.append(column, np.linspace(low[k], high[k], len(old_Y))))
        if len(rows := rows[rows < len(X)]):
            found.append(Suspect(rows, k, False, len(rows) <= _FEW))
    targets = np.vstack([Y, old_Y])
    if Y.shape[1] > _MOST_TARGETS:
        targets = np.median(targets, axis=1, keepdims=True)
    for k, y in enumerate(targets.T):
        slips = _slips(X, y)
        codes = np.setdiff1d(_codes(y), slips)
        groups = (slips, True), (codes[codes < len(X)], False)
        found += [Suspect(rows, k, True, left_out) for rows, left_out in groups if len(rows)]
    return found


def _slips(X: Floats, y: Floats) -> Integers:
    """Isolated targets that are no real peak. y may go on beyond the rows of X."""
    rows = _isolated(y)
    if not len(rows := rows[rows < len(X)]):
        return rows
    if len(rows) <= _FEW:
        return rows[~_are_peaks(X, y, rows)]
    return rows[:0] if np.ptp(y[rows]) or _are_peaks(X, y, rows[:20]).mean() > 0.5 else rows


def _codes(y: Floats) -> Integers:
    """The rows of an extreme value that is much the commonest, as a code for failed runs is.

    Other values come close to a floor or a cap. A code lies beyond a gap as wide as half of them,
    or is a negative whole number in a target that is never negative. 0 is an ordinary value.
    """
    levels, counts = np.unique(y, return_counts=True)
    if len(levels) < _FEWEST_LEVELS:
        return np.empty(0, int)
    codes = []
    for end, nearest in (0, levels[1]), (-1, levels[-2]):
        value = levels[end]
        apart = abs(value - nearest) > abs(nearest - np.median(levels))
        apart |= value < 0 <= nearest and value.is_integer()
        if value and apart and counts[end] > 2 * counts[1:-1].max():
            codes.append(value)
    return np.flatnonzero(np.isin(y, codes))


def _are_peaks(X: Floats, y: Floats, rows: Integers) -> Any:
    """A real peak lifts one of its three nearest neighbours well beyond the bulk, too."""
    low, high = np.quantile(y, [_TAIL, 1 - _TAIL])
    raised, points = (y > 2 * high - low) | (y < 2 * low - high), Scaler.fit(X).transform(X)
    nearest = (np.argsort(((points - points[row]) ** 2).sum(axis=1))[:4] for row in rows)
    return np.array([raised[own[own != row]].any() for own, row in zip(nearest, rows, strict=True)])


def _isolated(column: Floats) -> Integers:
    """A long tail is no gap: the cells must stay isolated once the others are unskewed."""
    rows = _beyond_a_gap(column)
    if len(rows) and (warp := unskewing(np.delete(column, rows))):
        rows = np.intersect1d(rows, _beyond_a_gap(warp(column)))
    return rows


def _beyond_a_gap(column: Floats) -> Integers:
    ordered, tail = np.sort(column), max(1, int(_TAIL * len(column)))
    bulk = ordered[tail:-tail]
    if len(column) < 20 or np.count_nonzero(np.diff(bulk)) < 2:
        return np.empty(0, int)
    wide = np.flatnonzero(np.diff(ordered) > _GAP * (bulk[-1] - bulk[0]))
    low = max((ordered[k + 1] for k in wide if k < tail), default=-np.inf)
    high = min((ordered[k] for k in wide if k >= tail), default=np.inf)
    return np.flatnonzero((column < low) | (column > high))
