"""The one check of rows to learn from, which `fit`, `update` and `gnet fit` all go through."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_consistent_length

from gnet.arrays import Floats, Integers
from gnet.errors import SuspiciousCellWarning, listed
from gnet.preprocess.outliers import Earlier, Suspect, find_new_suspects, find_suspects
from gnet.preprocess.replicates import Observations, without_duplicates
from gnet.preprocess.validation import refuse_non_finite


class Checked(NamedTuple):
    """The verdict on a table's rows."""

    rows: Integers
    """The indices of the rows that count."""
    weights: Floats | None
    """The weights of those rows."""
    left_out: dict[str, Integers]
    """The indices of the other rows, by reason: "zero weight", "duplicate", "code" or "outlier"."""
    warnings: list[SuspiciousCellWarning]


def check_rows(
    X: Floats,
    Y: Floats,
    weights: Floats | None = None,
    groups: Integers | None = None,
    *,
    names: Sequence[Any] | None = None,
    keep_duplicates: bool = False,
    keep_suspects: bool = False,
    earlier: Earlier | None = None,
) -> Checked:
    """Decide which rows a model learns from.

    Y has the shape (n, k), and `names` are those of X's columns. A row of weight 0 may hold
    anything. A row that stands for its duplicates has their mean weight. With `earlier`, the
    rows are those of an update.
    """
    check_consistent_length(X, Y)
    has_weight = np.ones(len(Y), bool) if weights is None else weights > 0
    advice = "Remove such rows, or give them sample_weight 0."
    refuse_non_finite(X, "X", has_weight, advice)
    refuse_non_finite(Y, "y", has_weight, advice)
    given = np.flatnonzero(has_weight)

    observed = Observations(np.arange(len(given)), np.arange(len(given)))
    if not keep_duplicates and earlier is None:
        given_groups = None if groups is None else groups[given]
        observed = without_duplicates(take(X, given), take(Y, given), given_groups)
    rows = given[observed.rows]
    labels = observed.labels[observed.rows]

    if earlier is None:
        suspects = find_suspects(take(X, rows), take(Y, rows))
        # Among very many columns, every row may stand out in one.
        rejected = {row for suspect in suspects if suspect.left_out for row in suspect.rows}
        keep_suspects = keep_suspects or len(rows) - len(rejected) < 2
    else:
        suspects = find_new_suspects(take(X, rows), take(Y, rows), earlier)

    reasons = np.where(has_weight, "duplicate", "zero weight")
    reasons[rows] = ""
    warnings = []
    for suspect in sorted(suspects, key=lambda suspect: suspect.is_code):
        with_duplicates = given[np.isin(observed.labels, labels[suspect.rows])]
        left_out = suspect.left_out and not keep_suspects
        if left_out:
            reasons[with_duplicates] = "code" if suspect.is_code else "outlier"
        suspect = suspect._replace(rows=with_duplicates, left_out=left_out)
        warnings.append(_warning(suspect, X, Y, names or range(X.shape[1])))

    stays = reasons[rows] == ""
    if weights is not None:
        mean_weights = np.bincount(observed.labels, weights[given]) / np.bincount(observed.labels)
        weights = mean_weights[labels[stays]]
    found = np.unique(reasons[reasons != ""]).tolist()
    by_reason: dict[str, Integers] = {reason: np.flatnonzero(reasons == reason) for reason in found}
    return Checked(rows[stays], weights, by_reason, warnings)


def take(values: Floats, rows: Integers) -> Floats:
    """Select the sorted `rows`, without a copy if they are all the rows."""
    return values if len(rows) == len(values) else values[rows]


def _warning(suspect: Suspect, X: Floats, Y: Floats, names: Sequence[Any]) -> SuspiciousCellWarning:
    if suspect.in_target:
        cells = Y[suspect.rows, suspect.column]
        where = f"column {suspect.column} of y" if Y.shape[1] > 1 else "the target y"
    else:
        cells = X[suspect.rows, suspect.column]
        where = f"column {names[suspect.column]!r} of X"
    if suspect.is_code:
        finding = "holds what looks like a code for a failed run or for no value"
    else:
        finding = "is far from all other values"
    if suspect.left_out:
        action = "Left out of the fit; keep_suspects=True keeps such rows."
    else:
        action = "Kept. If it is no real value, give such rows sample_weight 0."
    finding += f": {cells[np.abs(cells).argmax()]:g}."
    return SuspiciousCellWarning(
        f"In row {listed(suspect.rows)} (from 0), {where} {finding} {action}",
        suspect.rows.tolist(),
        suspect.column,
        suspect.in_target,
        suspect.left_out,
        finding,
    )
