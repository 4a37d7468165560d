"""Arrays of finite numbers, or an error that names the cell. GNet and every rival share these."""

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from gnet.arrays import Floats, as_pandas, is_frame, unmasked
from gnet.errors import GNetError, listed


def training_arrays(estimator: Any, X: Any, y: Any) -> tuple[Floats, Floats]:
    """Return the training data as finite floats, and record the columns on the estimator."""
    X = as_pandas(X)
    refuse_non_numbers(X, categories=True)
    X, y = validate_data(
        estimator, record_labels(estimator, X), unmasked(y), dtype=np.float64, y_numeric=True
    )
    y = np.asarray(y, dtype=np.float64)
    refuse_non_finite(y, "y")
    return X, y


def query_array(estimator: Any, X: Any, finite: bool = True) -> Floats:
    """Return new inputs as floats, with the columns that the estimator was fitted on."""
    X = as_pandas(X)
    refuse_non_numbers(X)
    X = validate_data(
        estimator,
        match_labels(estimator, X),
        dtype=np.float64,
        reset=False,
        ensure_all_finite=False,
    )
    if finite:
        refuse_non_finite(X, "X")
    return X


def column_labels(values: Any) -> list[str]:
    """Return a frame's column labels as text, whatever their type. An array has none."""
    if not is_frame(values):
        return []
    # 450 and 450.0 are one label, and a NumPy number is the Python number of its value.
    return [
        f"{label:.15g}" if isinstance(label, float | np.floating) else str(label)
        for label in values.columns
    ]


def are_positions(labels: list[str]) -> bool:
    """Say whether labels are 0, 1, 2, ..., which pandas gives to columns that have no names."""
    return labels == [str(position) for position in range(len(labels))]


def record_labels(estimator: Any, X: Any) -> Any:
    """Record column labels that are not all text, which scikit-learn ignores or refuses.

    Returns X in the form that scikit-learn should see.
    """
    vars(estimator).pop("column_labels_", None)
    if not is_frame(X) or all(type(label) is str for label in X.columns):
        return unmasked(X)
    estimator.column_labels_ = column_labels(X)
    return X.set_axis(range(X.shape[1]), axis=1)


def match_labels(estimator: Any, X: Any) -> Any:
    """Put a frame's columns in the order of those that `record_labels` saw."""
    if not is_frame(X):
        return unmasked(X)
    given = column_labels(X)
    if hasattr(estimator, "column_labels_"):
        order = column_order(given, estimator.column_labels_, "X", "inputs")
        return X.iloc[:, order].set_axis(range(len(order)), axis=1)
    if hasattr(estimator, "feature_names_in_") and not are_positions(given):
        return X.set_axis(given, axis=1)  # As text, which scikit-learn compares.
    return X


def column_order(given: list[str], known: list[str], name: str, role: str) -> list[int]:
    """Return the position among the `given` labels of each `known` one.

    Labels that are only positions cannot be matched with names, and are taken in their order.
    """
    if given != known and sorted(given) == sorted(set(known)):
        return [given.index(label) for label in known]
    if given == known or are_positions(given) or are_positions(known):
        return list(range(len(given)))
    raise GNetError(f"{name} has the columns {given}, but the model's {role} are {known}.")


def refuse_non_finite(values: Floats, name: str, counts: Any = True, advice: str = "") -> None:
    """Raise an error if a row that `counts` marks holds NaN or infinity."""
    if np.isfinite(values).all():
        return
    is_bad = ~np.isfinite(values).reshape(len(values), -1)
    rows = np.flatnonzero(is_bad.any(axis=1) & counts)
    if not len(rows):
        return
    place = f"row {listed(rows)} (from 0)"
    if is_bad.shape[1] > 1:
        place += f", first in column {is_bad[rows[0]].argmax()}"
    raise GNetError(
        f"Input {name} contains NaN, infinity or a masked value in {place}. {advice}".strip()
    )


def refuse_non_numbers(X: Any, categories: bool = False) -> None:
    """Raise an error that names the first column of text or dates.

    scikit-learn would count dates in a unit that varies from frame to frame. With `categories`,
    a column of categories is refused even if their labels are numbers.
    """
    columns = X.items() if is_frame(X) else [(None, X)]
    for name, values in columns:
        kind = getattr(getattr(values, "dtype", None), "kind", "")
        where = "X" if name is None else f"The column {name!r}"
        if kind in ("M", "m"):
            raise ValueError(
                f"{where} holds dates or durations. Convert them to numbers, such as days."
            )
        if name is None or kind in "biufc":
            continue
        try:
            values.astype("float64")
        except (ValueError, TypeError) as error:
            raise ValueError(f"{where} holds something other than numbers: {error}") from None
        if categories and values.dtype.name == "category":
            raise ValueError(f"{where} holds categories. Give each a column of 0 and 1.")
