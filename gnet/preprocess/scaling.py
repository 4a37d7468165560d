"""Standardisation, shared by GNet and every rival."""

from dataclasses import dataclass

import numpy as np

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


def column_ranges(X: Floats) -> Floats:
    return np.array([X.min(axis=0), X.max(axis=0)])


def held_back(X: Floats, ends: Floats | None) -> Floats:
    """With no cell further outside its column's `ends` than those are apart."""
    return X if ends is None else X.clip(2 * ends[0] - ends[1], 2 * ends[1] - ends[0])
