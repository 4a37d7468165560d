"""The one check of rows to learn from, which `fit`, `update` and `gnet fit` all go through."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_consistent_length

from gnet.arrays import Floats, Integers
from gnet.errors import SuspiciousCellWarning, listed
from gnet.preprocess.copies import without_copies
from gnet.preprocess.suspects import Earlier, Suspect, find_suspects
from gnet.preprocess.validation import refuse_non_finite


class Checked(NamedTuple):
    rows: Integers
    """Those that count."""
    weights: Floats | None
    """Of those rows."""
    warnings: list[SuspiciousCellWarning]


def check_rows(
    X: Floats,
    Y: Floats,
    weights: Floats | None,
    names: Sequence[Any],
    *,
    merge_copies: bool,
    keep_suspects: bool,
    earlier: Earlier | None = None,
) -> Checked:
    """Y is (n, k), and `names` are those of X's columns. A row of weight 0 may hold anything.

    A row and its copies, if they are merged, have their mean weight.
    """
    check_consistent_length(X, Y)
    counts = np.ones(len(Y), bool) if weights is None else weights > 0
    for name, values in ("X", X), ("y", Y):
        refuse_non_finite(values, name, counts, "Remove such rows, or give them sample_weight 0.")
    given = np.flatnonzero(counts)
    each = np.arange(len(given))
    first, places = without_copies(take(X, given), take(Y, given)) if merge_copies else (each, each)
    rows, stays, warnings = given[first], np.ones(len(first), bool), []
    suspects = find_suspects(take(X, rows), take(Y, rows), earlier)
    # Among very many columns, every row may stand out in one.
    slips = {row for suspect in suspects if suspect.left_out for row in suspect.rows}
    keep_suspects |= earlier is None and len(rows) - len(slips) < 2
    for suspect in suspects:
        left_out = suspect.left_out and not keep_suspects
        stays[suspect.rows] &= not left_out
        cells = suspect._replace(rows=given[np.isin(places, suspect.rows)], left_out=left_out)
        warnings.append(_warning(cells, X, Y, names))
    if weights is not None:
        weights = (np.bincount(places, weights[given]) / np.bincount(places))[stays]
    return Checked(rows[stays], weights, warnings)


def take(values: Floats, rows: Integers) -> Floats:
    """Without a copy if these sorted rows are all."""
    return values if len(rows) == len(values) else values[rows]


def _warning(suspect: Suspect, X: Floats, Y: Floats, names: Sequence[Any]) -> SuspiciousCellWarning:
    rows, column, in_target, left_out = suspect
    value = (Y if in_target else X)[rows[0], column]
    target = f"column {column} of y" if Y.shape[1] > 1 else "the target y"
    where = target if in_target else f"column {names[column]!r} of X"
    action = (
        "Left out of the fit; keep_suspects=True keeps such rows."
        if left_out
        else "Kept. If it is a code for a failed run or for no value, give such rows "
        "sample_weight 0."
    )
    message = f"In row {listed(rows)} (from 0), {where} is far from all other values: {value:g}."
    return SuspiciousCellWarning(f"{message} {action}", rows, column, in_target, left_out)
