"""The estimator's inputs: arrays as they are, and DataFrames encoded as files are."""

import warnings
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import column_or_1d, validate_data

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.validation import query_array, refuse_non_numbers


def training_data(
    model: Any, X: Any, y: Any, weights: Any
) -> tuple[Floats, Floats, Floats | None, list[Any]]:
    """X, Y of shape (n, k), the weights, and a name for each column of X.

    Records the columns on the model, and their encoding if they need one.
    """
    vars(model).pop("encoding_", None)
    if _needs_encoding(X):
        from gnet.tables.columns import Columns
        from gnet.tables.frames import categorical_columns, frame_table, without_flags
        from gnet.tables.inputs import Roles, encode_training

        with without_flags():
            table = frame_table(X)
            encoded, _, encoding = encode_training(
                Columns(table), Roles("", categorical=categorical_columns(X))
            )
        for note in table.notes:
            if not note.startswith("Encoded"):
                warnings.warn(note.partition(" See --")[0], stacklevel=3)
        X, model.encoding_ = encoded, encoding.as_json()
    refuse_non_numbers(X)
    X, y = validate_data(model, X, y, dtype=np.float64, y_numeric=True, multi_output=True)
    Y = _targets(y)
    if Y.ndim == 2 and Y.shape[1] == 1:
        column_or_1d(Y, warn=True)
    return X, Y.reshape(len(X), -1), checked_weights(weights, len(X)), input_names(model)


def input_names(model: Any) -> list[Any]:
    """Of the inputs as the networks get them, for messages."""
    if hasattr(model, "encoding_"):
        from gnet.tables.inputs import Encoding

        return list(Encoding.from_json(model.encoding_).input_names())
    return list(getattr(model, "feature_names_in_", range(model.n_features_in_)))


def new_inputs(model: Any, X: Any) -> Floats:
    """A model with an encoding takes the original columns in a DataFrame, or the encoded array."""
    if not (hasattr(model, "encoding_") and hasattr(X, "iloc")):
        return query_array(model, X)
    from gnet.tables import inputs
    from gnet.tables.frames import frame_table, without_flags
    from gnet.tables.options import ReadOptions

    encoding = inputs.Encoding.from_json(model.encoding_)
    with without_flags():
        names = {str(name).strip().casefold() for name in X.columns}
        if not (_needs_encoding(X) or names & {f.name.casefold() for f in encoding.features}):
            return query_array(model, X.to_numpy())
        table = frame_table(X, ReadOptions(missing_words=tuple(encoding.missing_words)))
        return query_array(model, inputs.new_inputs(table, encoding))


def new_targets(y: Any, n_rows: int, n_outputs: int) -> Floats:
    Y = _targets(y)
    if Y.shape not in ((n_rows, n_outputs), (n_rows,) * (n_outputs == 1)):
        wanted = (n_rows, n_outputs) if n_outputs > 1 else (n_rows,)
        raise GNetError(f"y has shape {Y.shape}, not {wanted}.")
    return Y.reshape(n_rows, n_outputs)


def checked_weights(weights: Any, n_rows: int) -> Floats | None:
    if weights is None:
        return None
    if np.isscalar(weights):
        weights = np.full(n_rows, weights)
    weights = check_array(weights, dtype=np.float64, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (n_rows,):
        raise GNetError(f"sample_weight has shape {weights.shape}, not ({n_rows},).")
    if (weights < 0).any():
        raise GNetError(f"sample_weight is negative in row {np.argmax(weights < 0)}.")
    if not weights.any():
        raise GNetError("Every sample_weight is zero. At least one weight must be above zero.")
    return weights


def _targets(y: Any) -> Floats:
    return check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")


def _needs_encoding(X: Any) -> bool:
    if not (hasattr(X, "iloc") and hasattr(X, "columns")):
        return False
    for _, column in X.items():
        if column.dtype.kind not in "biufc":
            if column.dtype.kind in "Mm":
                return True
            try:
                column.astype("float64")  # Numbers, whatever their type, stay numbers.
            except (ValueError, TypeError):
                return True
    return False
