"""Input checks, shared by GNet and every rival."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from gnet.arrays import Floats


def training_arrays(estimator: Any, X: Any, y: Any) -> tuple[Floats, Floats]:
    """Finite float64 training data; records the columns on the estimator."""
    _refuse_dates(X)
    X, y = validate_data(estimator, X, y, dtype=np.float64, y_numeric=True)
    y = np.asarray(y, dtype=np.float64)
    if not np.isfinite(y).all():
        raise ValueError("Input y contains NaN or infinity.")
    return X, y


def query_array(estimator: Any, X: Any) -> Floats:
    """Finite float64 inputs with the columns that the estimator was fitted on."""
    _refuse_dates(X)
    return validate_data(estimator, X, dtype=np.float64, reset=False)


def _refuse_dates(X: Any) -> None:
    # scikit-learn would turn them into counts of a unit that varies from frame to frame.
    dtypes = X.dtypes if hasattr(X, "columns") else [getattr(X, "dtype", None)]
    if any(getattr(dtype, "kind", "") in ("M", "m") for dtype in dtypes):
        raise ValueError("X holds dates or durations. Convert them to numbers, such as days.")
