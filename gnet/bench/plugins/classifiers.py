"""Calling someone else's classifier, and whether its probabilities can be scored."""

from contextlib import suppress
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError

_ROUNDING = 1e-3
"""Probabilities in single precision add up to 1 well within this."""


def is_classifier(model: Any) -> bool:
    """Say whether a model gives classes, by scikit-learn's tag or else by `predict_proba`."""
    with suppress(AttributeError):
        kind = model.__sklearn_tags__().estimator_type
        if kind:
            return bool(kind == "classifier")
    return hasattr(model, "predict_proba")


def mismatch(model: Any, task_has_classes: bool) -> str | None:
    """Give the reason why a model does not suit a task's kind of target, if it does not."""
    if not task_has_classes:
        return "a classifier, on a regression task" if is_classifier(model) else None
    if not is_classifier(model):
        return "a regressor, on a classification task"
    return None if hasattr(model, "predict_proba") else "a classifier without predict_proba"


def all_probabilities(given: Any, trained_classes: Any, n_rows: int, n_classes: int) -> Floats:
    """Check a model's probabilities, and add columns of 0 for the classes that it has not seen."""
    given = np.array(given, dtype=np.float64)
    shape = (n_rows, len(trained_classes))
    if given.shape != shape:
        raise GNetError(f"predict_proba gave the shape {given.shape}, not {shape}.")
    totals = given.sum(axis=1, keepdims=True)
    is_usable = (given >= 0).all(axis=1) & (np.abs(totals[:, 0] - 1) < _ROUNDING)
    if not is_usable.all():
        raise GNetError(
            f"In {np.sum(~is_usable)} of {n_rows} rows, the values of predict_proba are NaN or "
            "negative, or do not add up to 1."
        )
    probabilities = np.zeros((n_rows, n_classes))
    probabilities[:, np.asarray(trained_classes, dtype=np.int64)] = given / totals
    return probabilities
