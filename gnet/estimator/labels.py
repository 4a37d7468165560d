"""A classifier's labels, as the numbers of their classes."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils.validation import column_or_1d

from gnet.arrays import Floats, as_pandas
from gnet.errors import GNetError, listed
from gnet.tables.options import MAX_CLASSES


def as_column(y: Any) -> np.ndarray:
    """Return the labels as an array of shape (n,)."""
    if y is None:
        raise GNetError("GNetClassifier requires y to be passed, but the target y is None.")
    if np.ma.is_masked(y):
        y = np.where(np.ma.getmaskarray(y), np.array(None), y)
    return column_or_1d(np.asarray(as_pandas(y)), warn=True)


def numbered(labels: np.ndarray, weights: Floats | None) -> tuple[np.ndarray, Floats]:
    """Return the sorted classes, and each row's place among them. Weightless rows get 0."""
    counts = np.ones(len(labels), bool) if weights is None else weights > 0
    is_missing = counts & np.array([_is_missing(label) for label in labels.tolist()], bool)
    if is_missing.any():
        rows = listed(np.flatnonzero(is_missing).tolist())
        raise GNetError(
            f"In row {rows} (from 0), y has no label: it is NaN, infinity or None. Remove such "
            "rows, or give them sample_weight 0."
        )
    try:
        classes, places = np.unique(labels[counts], return_inverse=True)
    except TypeError:
        raise GNetError("y mixes labels of several types. Make them all text.") from None
    if classes.dtype == object and isinstance(classes[0], Real | np.bool_):
        classes = np.array(classes.tolist())
    _check_classes(classes, len(places))
    numbers = np.zeros(len(labels))
    numbers[counts] = places
    return classes, numbers


def _is_missing(label: Any) -> bool:
    if isinstance(label, float):
        return not np.isfinite(label)
    return not isinstance(label, str) and str(label) in ("None", "<NA>", "NaT")


def _check_classes(classes: np.ndarray, n_rows: int) -> None:
    if classes.dtype.kind == "f" and (classes % 1).any():
        raise GNetError(
            f"Unknown label type: y is continuous, with values such as "
            f"{classes[classes % 1 != 0][0]:g}. Use GNetRegressor, or turn y into classes first."
        )
    if classes.dtype.kind not in "biufUO" or not isinstance(classes.tolist()[0], str | Real):
        raise GNetError(f"Unknown label type: {classes[0]!r}. Use text, whole numbers or booleans.")
    if len(classes) < 2:
        raise GNetError(
            f"y has one class alone, {classes.tolist()[0]!r}, in {n_rows} sample(s). A classifier "
            "needs rows of at least two."
        )
    if len(classes) > MAX_CLASSES:
        raise GNetError(
            f"y has {len(classes):,} classes; the limit is {MAX_CLASSES}. If it holds amounts, use "
            "GNetRegressor."
        )
