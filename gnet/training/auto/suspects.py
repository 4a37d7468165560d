"""Cells that stand far from all the rest of their column, as a code or a typing slip does."""

from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.scaling import Scaler
from gnet.training.warps import unskewing

_TAIL = 0.05
"""The bulk of a column is what lies between this quantile and its mirror image."""
_GAP = 3.0
"""A cell is isolated beyond an empty stretch this many times as wide as the bulk."""
_FEW = 5
"""More rows than this, with values of their own, are a regime of the data and not slips."""


class Suspect(NamedTuple):
    rows: Integers
    column: int
    in_target: bool
    left_out: bool


def find_suspects(X: Floats, Y: Floats) -> list[Suspect]:
    """Y is (n,) or (n, k). Many rows with a code in one input stay: a warp can set them apart."""
    found = []
    for k, column in enumerate(X.T):
        if len(rows := _isolated(column)):
            found.append(Suspect(rows, k, False, len(rows) <= _FEW))
    for k, y in enumerate(Y.T if Y.ndim == 2 else [Y]):
        rows = _isolated(y)
        if 0 < len(rows) <= _FEW:
            rows = rows[~_are_peaks(X, y, rows)]
        elif len(rows) and (np.ptp(y[rows]) or _are_peaks(X, y, rows[:20]).mean() > 0.5):
            continue
        if len(rows):
            found.append(Suspect(rows, k, True, True))
    return found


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
