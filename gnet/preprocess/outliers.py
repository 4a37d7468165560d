"""Suspects: cells that hold a code, or stand far from all the rest of their column.

A row is evidence unless the data show that it is not. So a far cell costs its row only when the
row's other cells do not follow it, and no other row confirms it.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.codes import input_codes, is_usual_code, target_codes
from gnet.preprocess.gaps import GAP, TAIL, far_rows, nearest_neighbours
from gnet.preprocess.scaling import Scaler, column_ranges

_FEW = 5
"""More far rows than this are a regime of the data, and confirm each other."""
_MOST_TARGETS = 8
"""More targets may be a curve, where one far value is a passing peak. They are judged together."""
_TREND_ROWS = 2000
_ROWS_PER_TERM = 5


class Suspect(NamedTuple):
    """Some suspicious cells of one column, and the verdict on their rows."""

    rows: Integers
    column: int
    in_target: bool
    is_code: bool
    left_out: bool


class Earlier(NamedTuple):
    """What a fitted model still knows of its rows, beside which new rows are judged."""

    x_range: Floats
    """The least and the greatest value of each input, of shape (2, p)."""
    Y: Floats
    """The targets, of shape (n, k)."""


def find_suspects(X: Floats, Y: Floats) -> list[Suspect]:
    """Find the suspects among the rows of a fit. Y has the shape (n,) or (n, k)."""
    Y = Y.reshape(len(X), -1)
    suspects = failure_codes(X, Y)
    coded = [row for suspect in suspects if suspect.left_out for row in suspect.rows]
    rest = np.setdiff1d(np.arange(len(X)), coded)
    if len(rest) < 2:
        return suspects
    if coded:
        X, Y = X[rest], Y[rest]
    targets = _judged_targets(Y)
    already_named = [row for suspect in suspects for row in suspect.rows]
    for suspect in _input_suspects(X, targets):
        suspects.append(suspect._replace(rows=rest[suspect.rows]))
    for column, y in enumerate(targets.T):
        rows = np.setdiff1d(rest[_unconfirmed_targets(X, y)], already_named)
        suspects.append(Suspect(rows, column, in_target=True, is_code=False, left_out=True))
    return [suspect for suspect in suspects if len(suspect.rows)]


def find_new_suspects(X: Floats, Y: Floats, earlier: Earlier) -> list[Suspect]:
    """Find the suspects among the rows of an update. Only those with a code are left out.

    An optimiser hands in a new range or a new peak a few rows at a time, so the rows that would
    confirm a far one may be yet to come.
    """
    n_new = len(X)
    all_targets = np.vstack([Y, earlier.Y])
    found = failure_codes(None, all_targets)
    for column, y in enumerate(_judged_targets(all_targets).T):
        rows = np.setdiff1d(far_rows(y), [row for suspect in found for row in suspect.rows])
        found.append(Suspect(rows, column, in_target=True, is_code=False, left_out=False))
    for column, (low, high) in enumerate(earlier.x_range.T):
        values = np.append(X[:, column], np.linspace(low, high, len(earlier.Y)))
        coded = np.flatnonzero(np.isin(values, input_codes(values)))
        far = np.setdiff1d(far_rows(values), coded)
        found.append(Suspect(coded, column, in_target=False, is_code=True, left_out=True))
        found.append(Suspect(far, column, in_target=False, is_code=False, left_out=False))
    new = [suspect._replace(rows=suspect.rows[suspect.rows < n_new]) for suspect in found]
    return [suspect for suspect in new if len(suspect.rows)]


def failure_codes(X: Floats | None, Y: Floats) -> list[Suspect]:
    """Find the rows whose targets, of shape (n, k), hold a code or a value that may be one."""
    if Y.shape[1] > _MOST_TARGETS:
        # A run may fail part of the way through its curve. A constant output is no code.
        varying = np.flatnonzero(np.ptp(Y, axis=0))
        coded = np.isin(Y[:, varying], target_codes(Y[:, varying].ravel()).certain)
        if not coded.any():
            return []
        column = int(varying[coded.sum(axis=0).argmax()])
        rows = np.flatnonzero(coded.any(axis=1))
        return [Suspect(rows, column, in_target=True, is_code=True, left_out=True)]
    suspects = []
    for column, y in enumerate(Y.T):
        codes = target_codes(y, X)
        for values, is_code in (codes.certain, True), (codes.doubtful, False):
            if values:
                rows = np.flatnonzero(np.isin(y, values))
                suspects.append(Suspect(rows, column, True, is_code, left_out=is_code))
    return suspects


def _judged_targets(Y: Floats) -> Floats:
    """Return the targets, or each row's median where they are a curve."""
    return Y if Y.shape[1] <= _MOST_TARGETS else np.median(Y, axis=1, keepdims=True)


def _input_suspects(X: Floats, targets: Floats) -> list[Suspect]:
    """Find the far inputs that nothing confirms, and the codes that many rows have in an input."""
    suspects = []
    for column, values in enumerate(X.T):
        has_code = np.isin(values, input_codes(values))
        if has_code.sum() > _FEW:
            # Their targets are real, and so many rows can have a level of their own in the fit.
            suspects.append(Suspect(np.flatnonzero(has_code), column, False, True, left_out=False))
            continue
        far = far_rows(values)
        if 0 < len(far) <= _FEW:
            is_confirmed = np.any([_confirmed_inputs(X, y, far, column) for y in targets.T], axis=0)
            rows = far[~is_confirmed]
            suspects.append(Suspect(rows, column, False, has_code[rows].all(), left_out=True))
    return suspects


def _confirmed_inputs(X: Floats, y: Floats, far: Integers, column: int) -> np.ndarray:
    """Mark those of the rows `far` whose far input is borne out by a target.

    Behind a typing error stands an ordinary value. So the input is real if no ordinary value in
    its place would explain the row's target. It is also real if the response has levelled off: the
    target is what the end of the ordinary range would give, and another far row close by agrees.
    """
    ordinary = np.delete(np.arange(len(X)), far)
    trend = _Trend(X, y, ordinary, column)
    values = X[far, column]
    low, high = column_ranges(X[ordinary, column])

    swept = np.repeat(X[far][None], 20, axis=0)
    swept[:, :, column] = np.linspace(low, high, len(swept))[:, None]
    possible = np.array([trend(rows) for rows in swept])
    least = np.maximum(possible.min(axis=0) + trend.residuals.min(), y[ordinary].min())
    most = np.minimum(possible.max(axis=0) + trend.residuals.max(), y[ordinary].max())
    follows = (y[far] < least) | (y[far] > most)

    gaps = np.maximum(low - values, values - high)
    is_close = GAP * np.abs(values[:, None] - values) < gaps[:, None]
    np.fill_diagonal(is_close, False)
    is_level = np.abs(y[far] - trend(X[far])) <= 2 * trend.residuals.std()
    has_witness = is_level & (is_close & (is_level | follows)).any(axis=1)

    # Rows with one code are close for that reason alone, and need a target that is far too.
    is_code = np.array([is_usual_code(value) for value in values])
    return np.where(is_code, np.isin(far, far_rows(y)), follows | has_witness)


class _Trend:
    """A sum of quadratics, one in each input, fitted by least squares to the ordinary rows.

    Inputs are held at the ends of those rows' ranges. On few rows it uses one `column` alone.
    """

    def __init__(self, X: Floats, y: Floats, ordinary: Integers, column: int) -> None:
        rows = ordinary[:: 1 + len(ordinary) // _TREND_ROWS]
        has_rows_for_all = len(rows) >= _ROWS_PER_TERM * (1 + 2 * X.shape[1])
        self._columns = np.arange(X.shape[1]) if has_rows_for_all else np.array([column])
        inputs = X[np.ix_(rows, self._columns)]
        self._ranges = column_ranges(inputs)
        self._scaler = Scaler.fit(inputs)
        self._coefficients = np.linalg.lstsq(self._terms(X[rows]), y[rows])[0]
        self.residuals = y[rows] - self(X[rows])

    def __call__(self, X: Floats) -> Floats:
        return self._terms(X) @ self._coefficients

    def _terms(self, X: Floats) -> Floats:
        inputs = self._scaler.transform(X[:, self._columns].clip(*self._ranges))
        return np.column_stack([np.ones(len(X)), inputs, inputs**2])


def _unconfirmed_targets(X: Floats, y: Floats) -> Integers:
    """Find the few far targets that neither their own inputs nor their neighbours bear out."""
    far = far_rows(y)
    if not 0 < len(far) <= _FEW:
        return far[:0]

    # A real peak lifts one of its nearest neighbours well beyond the bulk, too.
    low, high = np.quantile(y, [TAIL, 1 - TAIL])
    is_raised = (y > 2 * high - low) | (y < 2 * low - high)
    is_peak = is_raised[nearest_neighbours(X, far)].any(axis=1)

    # Where no ordinary row has been, nothing says what the target should be.
    lowest, highest = column_ranges(np.delete(X, far, axis=0))
    outside = np.maximum(lowest - X[far], X[far] - highest)
    is_new_ground = (outside > (highest - lowest) / 2).any(axis=1)
    return far[~(is_peak | is_new_ground)]
