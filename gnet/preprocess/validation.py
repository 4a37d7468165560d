"""Arrays of finite numbers, or an error that names the cell. GNet and every rival share these."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from gnet.arrays import Floats, unmasked
from gnet.errors import GNetError, listed


def training_arrays(estimator: Any, X: Any, y: Any) -> tuple[Floats, Floats]:
    """Finite float64 training data; records the columns on the estimator."""
    refuse_non_numbers(X, categories=True)
    X, y = validate_data(estimator, unmasked(X), unmasked(y), dtype=np.float64, y_numeric=True)
    refuse_non_finite(y := np.asarray(y, dtype=np.float64), "y")
    return X, y


def query_array(estimator: Any, X: Any, finite: bool = True) -> Floats:
    """Float64 inputs with the columns that the estimator was fitted on."""
    refuse_non_numbers(X)
    X = validate_data(
        estimator, unmasked(X), dtype=np.float64, reset=False, ensure_all_finite=False
    )
    if finite:
        refuse_non_finite(X, "X")
    return X


def refuse_non_finite(values: Floats, name: str, counts: Any = True, advice: str = "") -> None:
    """Only in the rows that `counts` marks."""
    if np.isfinite(values).all():
        return
    bad = ~np.isfinite(values).reshape(len(values), -1)
    if len(rows := np.flatnonzero(bad.any(axis=1) & counts)):
        column = f", first in column {bad[rows[0]].argmax()}" * (bad.shape[1] > 1)
        raise GNetError(
            f"Input {name} contains NaN, infinity or a masked value in row {listed(rows)} "
            f"(from 0){column}. {advice}".strip()
        )


def is_frame(values: Any) -> bool:
    return hasattr(values, "columns") and hasattr(values, "iloc")


def refuse_non_numbers(X: Any, categories: bool = False) -> None:
    """Names the column. scikit-learn would count dates in a unit that varies by frame.

    With `categories`, it also refuses categories whose labels are numbers.
    """
    for name, values in X.items() if is_frame(X) else [(None, X)]:
        kind = getattr(getattr(values, "dtype", None), "kind", "")
        where = "X" if name is None else f"The column {name!r}"
        if kind in ("M", "m"):
            raise ValueError(
                f"{where} holds dates or durations. Convert them to numbers, such as days."
            )
        if name is not None and kind not in "biufc":
            try:
                values.astype("float64")
            except (ValueError, TypeError) as error:
                raise ValueError(f"{where} holds something other than numbers: {error}") from None
            if categories and values.dtype.name == "category":
                raise ValueError(f"{where} holds categories. Give each a column of 0 and 1.")
