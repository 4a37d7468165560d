"""Input checks, shared by GNet and every rival."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from gnet.arrays import Floats


def training_arrays(estimator: Any, X: Any, y: Any) -> tuple[Floats, Floats]:
    """Finite float64 training data; records the columns on the estimator."""
    refuse_non_numbers(X)
    X, y = validate_data(estimator, X, y, dtype=np.float64, y_numeric=True)
    y = np.asarray(y, dtype=np.float64)
    if not np.isfinite(y).all():
        raise ValueError("Input y contains NaN or infinity.")
    return X, y


def query_array(estimator: Any, X: Any) -> Floats:
    """Finite float64 inputs with the columns that the estimator was fitted on."""
    refuse_non_numbers(X)
    return validate_data(estimator, X, dtype=np.float64, reset=False)


def refuse_non_numbers(X: Any) -> None:
    """Names the column. scikit-learn would count dates in a unit that varies by frame."""
    columns = X.items() if hasattr(X, "iloc") and hasattr(X, "columns") else [(None, X)]
    for name, values in columns:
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
