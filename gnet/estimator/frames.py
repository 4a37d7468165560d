"""The estimator's arguments as arrays. Frames are encoded as files are, and matched by name.

The reader of tables is imported only for a frame that needs it, so that the model runs on arrays
without pandas.
"""

from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import column_or_1d, validate_data

from gnet.arrays import Floats, Integers, as_pandas, is_frame, unmasked
from gnet.errors import GNetError
from gnet.preprocess.validation import (
    are_positions,
    column_labels,
    column_order,
    query_array,
    record_labels,
    refuse_non_finite,
    refuse_non_numbers,
)


def training_inputs(model: Any, X: Any) -> Floats:
    """Return X as floats. Record its columns on the model, and their encoding if they need one."""
    vars(model).pop("encoding_", None)
    X = as_pandas(X)
    if not _needs_encoding(X):
        refuse_non_numbers(X)
        X = record_labels(model, X)
        return validate_data(model, X, dtype=np.float64, ensure_all_finite=False)

    from gnet.tables.columns import Columns
    from gnet.tables.frames import categorical_columns, frame_table, warn_of
    from gnet.tables.messages import without_advice
    from gnet.tables.training import Roles, encode_training

    with without_advice():
        table = frame_table(X)
        encoded = encode_training(Columns(table), Roles("", categorical=categorical_columns(X)))
    warn_of(table.notes)
    record_encoding(model, encoded.encoding, list(table.columns))
    return encoded.X


def record_encoding(model: Any, encoding: Any, columns: list[str]) -> None:
    """Record that a model's inputs are these columns of a table, encoded in this way."""
    vars(model).pop("column_labels_", None)
    model.encoding_ = encoding.as_json()
    model.feature_names_in_ = np.array(columns, dtype=object)
    model.n_features_in_ = len(columns)


def training_targets(model: Any, y: Any) -> Floats:
    """Return y as floats of shape (n, k). Record the names of several targets on the model."""
    if y is None:
        raise GNetError("GNetRegressor requires y to be passed, but the target y is None.")
    y = as_pandas(y)
    vars(model).pop("target_names_in_", None)
    names = column_labels(y)
    if len(names) > 1:
        model.target_names_in_ = names
    Y = _numbers(y, "y")
    if Y.ndim == 2 and Y.shape[1] == 1:
        column_or_1d(Y, warn=True)
    return Y.reshape(len(Y), -1)


def input_names(model: Any) -> list[Any]:
    """Name the inputs as the networks get them, for messages."""
    if hasattr(model, "encoding_"):
        from gnet.tables.encoding import Encoding

        return list(Encoding.from_json(model.encoding_).input_names())
    return column_names(model) or list(range(model.n_features_in_))


def column_names(model: Any) -> list[str]:
    """Return the names of the columns that a model was fitted on, or none if they had none."""
    labels = getattr(model, "column_labels_", [])
    return list(getattr(model, "feature_names_in_", [] if are_positions(labels) else labels))


def new_inputs(model: Any, X: Any, finite: bool = True) -> Floats:
    """Return new rows as floats, with the inputs that the networks were fitted on.

    A model with an encoding takes a frame of the original columns, or the encoded numbers.
    """
    if not hasattr(model, "encoding_"):
        return query_array(model, X, finite)
    X = _encoded(model, as_pandas(X))
    refuse_non_numbers(X)
    X = check_array(unmasked(X), dtype=np.float64, ensure_all_finite=False)
    if X.shape[1] != model.outputs_.n_inputs:
        raise GNetError(
            f"X has {X.shape[1]} features, but the model expects a frame with the columns of its "
            f"training table, or the {model.outputs_.n_inputs} inputs that those encode to."
        )
    if finite:
        refuse_non_finite(X, "X")
    return X


def new_targets(model: Any, y: Any, n_rows: int) -> Floats:
    """Return new targets as floats of shape (n_rows, k), in the order of the model's outputs."""
    y = as_pandas(y)
    known = target_names(model)
    if is_frame(y) and known:
        y = y.iloc[:, column_order(column_labels(y), known, "y", "outputs")]
    Y = _numbers(y, "y")
    n_outputs = model.n_outputs_
    expected = (n_rows,) if n_outputs == 1 else (n_rows, n_outputs)
    if Y.shape not in (expected, (n_rows, n_outputs)):
        raise GNetError(f"y has shape {Y.shape}, not {expected}.")
    return Y.reshape(n_rows, n_outputs)


def checked_weights(weights: Any, n_rows: int) -> Floats | None:
    """Return `sample_weight` as one finite, non-negative float for each row."""
    if weights is None:
        return None
    if np.isscalar(weights):
        weights = np.full(n_rows, weights)
    weights = _numbers(weights, "weights")
    if weights.shape != (n_rows,):
        raise GNetError(f"sample_weight has shape {weights.shape}, not ({n_rows},).")
    is_bad = ~np.isfinite(weights) | (weights < 0)
    if is_bad.any():
        raise GNetError(f"sample_weight is negative, NaN or infinite in row {is_bad.argmax()}.")
    if not weights.any():
        raise GNetError("Every sample_weight is zero. At least one weight must be above zero.")
    return weights


def group_numbers(groups: Any, n_rows: int, weights: Floats | None) -> Integers | None:
    """Number the groups from 0 in the order in which they first count. Weightless rows get −1."""
    if groups is None:
        return None
    if np.shape(groups) != (n_rows,):
        raise GNetError(f"groups has shape {np.shape(groups)}, not ({n_rows},).")
    labels = np.asarray(groups, object)
    number_of: dict[Any, int] = {}
    numbers = np.full(n_rows, -1)
    for row in range(n_rows) if weights is None else np.flatnonzero(weights).tolist():
        if str(labels[row]) in ("None", "nan", "<NA>", "NaT"):
            raise GNetError(f"groups has no label in row {row} (from 0).")
        numbers[row] = number_of.setdefault(labels[row], len(number_of))
    return numbers


def groups_of_rows(groups: Integers | None, rows: Integers) -> Integers | None:
    """Number the groups of the rows that stay from 0."""
    if groups is None:
        return None
    numbers = np.unique(groups[rows], return_inverse=True)[1]
    if not numbers.any():
        raise GNetError("groups has one label alone, so no rows can be held out.")
    return numbers


def _encoded(model: Any, X: Any) -> Any:
    """Encode a frame of the training table's columns. Anything else is returned as it is."""
    if not is_frame(X):
        return X
    from gnet.tables import new_rows
    from gnet.tables.cells import fold
    from gnet.tables.encoding import Encoding
    from gnet.tables.frames import frame_table
    from gnet.tables.messages import without_advice
    from gnet.tables.options import ReadOptions

    encoding = Encoding.from_json(model.encoding_)
    labels = column_labels(X)
    names = encoding.input_names()
    if sorted(labels) == sorted(names) and not _needs_encoding(X):
        return X.iloc[:, column_order(labels, names, "X", "inputs")]
    shares_a_name = set(map(fold, labels)) & {fold(feature.name) for feature in encoding.features}
    if are_positions(labels) and not (shares_a_name or _needs_encoding(X)):
        return X
    with without_advice():
        table = frame_table(X, ReadOptions(missing_words=tuple(encoding.missing_words)))
        return new_rows.new_inputs(table, encoding)


def target_names(model: Any) -> list[str]:
    """Return the names of several targets, whether they came from a frame or from a file."""
    encoding = getattr(model, "encoding_", {})
    in_file = (
        [encoding["target"], *encoding["more_targets"]] if encoding.get("more_targets") else []
    )
    return getattr(model, "target_names_in_", in_file)


def _numbers(values: Any, name: str) -> Floats:
    return check_array(
        unmasked(values),
        dtype=np.float64,
        ensure_2d=False,
        ensure_all_finite=False,
        input_name=name,
    )


def _needs_encoding(X: Any) -> bool:
    """Say whether X is a frame with text, dates or categories, even ones labelled by numbers."""
    try:
        refuse_non_numbers(X, categories=True)
    except ValueError:
        return is_frame(X)
    return False
