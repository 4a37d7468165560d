"""Input checks and standardisation, shared by GNet and every rival."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from gnet.arrays import Floats

_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Scaler:
    """Centres and scales columns. A column that was constant has scale 0 and maps to 0."""

    centre: Floats
    scale: Floats

    @classmethod
    def fit(cls, values: Floats) -> "Scaler":
        low, high = values.min(axis=0), values.max(axis=0)
        middle, half_range = low / 2 + high / 2, high / 2 - low / 2
        # Judged by the range: the computed std of a repeated decimal is not 0.
        constant = half_range <= 2 * _EPSILON * np.abs(middle)
        # Moments of values in [-1, 1] neither overflow nor underflow.
        unit = values - middle
        unit /= np.where(constant, 1.0, half_range)
        half_range = np.where(constant, 0.0, half_range)
        return cls(
            np.asarray(middle + half_range * unit.mean(axis=0)),
            np.asarray(half_range * unit.std(axis=0)),
        )

    def transform(self, values: Floats) -> Floats:
        scaled = np.subtract(values, self.centre, order="C")
        scaled /= np.where(self.scale > 0, self.scale, np.inf)
        return scaled

    def restore(self, scaled: Floats) -> Floats:
        return self.centre + self.scale * scaled

    def restore_std(self, std: Floats) -> Floats:
        """Positive even for a constant target, where it is the rounding error."""
        return std * np.where(self.scale > 0, self.scale, _EPSILON * (np.abs(self.centre) + 1))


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
