"""The estimator's arguments as arrays. DataFrames are encoded as files are, and matched by name."""

import warnings
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import column_or_1d, validate_data

from gnet.arrays import Floats, Integers, unmasked
from gnet.errors import GNetError
from gnet.preprocess.validation import is_frame, query_array, refuse_non_numbers


def training_inputs(model: Any, X: Any) -> Floats:
    """Records the columns on the model, and their encoding if they need one."""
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
    return validate_data(model, unmasked(X), dtype=np.float64, ensure_all_finite=False)


def training_targets(model: Any, y: Any) -> Floats:
    """Of shape (n, k). Records the names of several on the model."""
    vars(model).pop("target_names_in_", None)
    if names := _target_names(y):
        model.target_names_in_ = names
    if y is None:
        raise GNetError("GNetRegressor requires y to be passed, but the target y is None.")
    Y = _numbers(y, "y")
    if Y.ndim == 2 and Y.shape[1] == 1:
        column_or_1d(Y, warn=True)
    return Y.reshape(len(Y), -1)


def input_names(model: Any) -> list[Any]:
    """Of the inputs as the networks get them, for messages."""
    if hasattr(model, "encoding_"):
        from gnet.tables.inputs import Encoding

        return list(Encoding.from_json(model.encoding_).input_names())
    return list(getattr(model, "feature_names_in_", range(model.n_features_in_)))


def new_inputs(model: Any, X: Any, finite: bool = True) -> Floats:
    """A model with an encoding takes the original columns in a DataFrame, or the encoded array."""
    if not (hasattr(model, "encoding_") and is_frame(X)):
        return query_array(model, X, finite)
    from gnet.tables import inputs
    from gnet.tables.frames import frame_table, without_flags
    from gnet.tables.options import ReadOptions

    encoding = inputs.Encoding.from_json(model.encoding_)
    with without_flags():
        names = {str(name).strip().casefold() for name in X.columns}
        if not (_needs_encoding(X) or names & {f.name.casefold() for f in encoding.features}):
            return query_array(model, X.to_numpy(), finite)
        table = frame_table(X, ReadOptions(missing_words=tuple(encoding.missing_words)))
        return query_array(model, inputs.new_inputs(table, encoding), finite)


def new_targets(model: Any, y: Any, n_rows: int) -> Floats:
    """Of shape (n_rows, k), in the order of the model's outputs."""
    k, given, known = model.n_outputs_, _target_names(y), getattr(model, "target_names_in_", [])
    if not known and (encoding := getattr(model, "encoding_", {})).get("more_targets"):
        known = [encoding["target"], *encoding["more_targets"]]
    if given and known and given != known:
        if sorted(given) != sorted(known):
            raise GNetError(f"y has the columns {given}, but the model's outputs are {known}.")
        y = y[known]
    Y = _numbers(y, "y")
    if Y.shape not in ((n_rows, k), (n_rows,) * (k == 1)):
        raise GNetError(f"y has shape {Y.shape}, not {(n_rows, k) if k > 1 else (n_rows,)}.")
    return Y.reshape(n_rows, k)


def checked_weights(weights: Any, n_rows: int) -> Floats | None:
    if weights is None:
        return None
    weights = _numbers(np.full(n_rows, weights) if np.isscalar(weights) else weights, "weights")
    if weights.shape != (n_rows,):
        raise GNetError(f"sample_weight has shape {weights.shape}, not ({n_rows},).")
    if (bad := ~np.isfinite(weights) | (weights < 0)).any():
        raise GNetError(f"sample_weight is negative, NaN or infinite in row {bad.argmax()}.")
    if not weights.any():
        raise GNetError("Every sample_weight is zero. At least one weight must be above zero.")
    return weights


def group_labels(groups: Any, n_rows: int, rows: Integers) -> Integers | None:
    """From 0, for those of the rows that count."""
    if groups is None:
        return None
    if np.shape(groups) != (n_rows,):
        raise GNetError(f"groups has shape {np.shape(groups)}, not ({n_rows},).")
    labels, numbers = np.asarray(groups, object)[rows], dict[Any, int]()
    for row, label in zip(rows, labels, strict=True):
        if str(label) in ("None", "nan", "<NA>", "NaT"):
            raise GNetError(f"groups has no label in row {row} (from 0).")
        numbers.setdefault(label, len(numbers))
    if len(numbers) < 2:
        raise GNetError("groups has one label alone, so no rows can be held out.")
    return np.array([numbers[label] for label in labels])


def _target_names(y: Any) -> list[str]:
    names = list(y.columns) if is_frame(y) else []
    return names if names[1:] and all(isinstance(name, str) for name in names) else []


def _numbers(values: Any, name: str) -> Floats:
    options = {"ensure_2d": False, "ensure_all_finite": False, "input_name": name}
    return check_array(unmasked(values), dtype=np.float64, **options)


def _needs_encoding(X: Any) -> bool:
    """Numbers stay numbers, whatever their type, unless they are the labels of categories."""
    try:
        refuse_non_numbers(X, categories=True)
    except ValueError:
        return is_frame(X)
    return False
