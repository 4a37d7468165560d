"""Standardisation, shared by GNet and every rival."""

from dataclasses import dataclass

import numpy as np

from gnet.arrays import Floats

_EPSILON = float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Scaler:
    """Centres and scales columns. A column that was constant has the scale 0 and maps to 0."""

    centre: Floats
    scale: Floats

    @classmethod
    def fit(cls, values: Floats) -> "Scaler":
        """Take each column's mean and std."""
        low, high = column_ranges(values)
        middle = low / 2 + high / 2
        half_range = high / 2 - low / 2
        # The range decides, because the computed std of one repeated decimal is not 0.
        is_constant = half_range <= 2 * _EPSILON * np.abs(middle)
        # The moments of values in [−1, 1] neither overflow nor underflow.
        unit = values - middle
        unit /= np.where(is_constant, 1.0, half_range)
        half_range = np.where(is_constant, 0.0, half_range)
        return cls(
            np.asarray(middle + half_range * unit.mean(axis=0)),
            np.asarray(half_range * unit.std(axis=0)),
        )

    def transform(self, values: Floats) -> Floats:
        """Standardise values."""
        scaled = np.subtract(values, self.centre, order="C")
        scaled /= np.where(self.scale > 0, self.scale, np.inf)
        return scaled

    def restore(self, scaled: Floats) -> Floats:
        """Turn standardised values back into their own units."""
        return self.centre + self.scale * scaled

    def restore_std(self, std: Floats) -> Floats:
        """Turn a std back into its own units. That of a constant is its rounding error, not 0."""
        return std * np.where(self.scale > 0, self.scale, _EPSILON * (np.abs(self.centre) + 1))


def column_ranges(X: Floats) -> Floats:
    """Return each column's least and greatest value, as two rows."""
    return np.array([X.min(axis=0), X.max(axis=0)])


def held_back(X: Floats, ends: Floats | None, reach: float = 1.0) -> Floats:
    """Clip each column at `reach` ranges outside its `ends`. Without ends, nothing is clipped."""
    if ends is None:
        return X
    low, high = ends
    return X.clip((1 + reach) * low - reach * high, (1 + reach) * high - reach * low)
