"""The metrics of one job. docs/experiments.md gives the formulas."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from gnet.arrays import Floats
from gnet.bench.protocol import LEVEL, Dataset
from gnet.scaling import Scaler

QUANTILES = np.arange(1, 200) / 200
"""The levels at which a model's own quantiles are taken."""
CALIBRATION_LEVELS = np.arange(1, 10) / 10
"""Of the central intervals whose coverage is the column `calibration`."""


@dataclass(frozen=True)
class Prediction:
    mean: Floats
    std: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    quantiles: Floats | None = None
    """At `QUANTILES`, (rows, levels)."""
    log_density: Floats | None = None

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> "Prediction":
        return cls(**{f.name: arrays[f.name] for f in fields(cls) if f.name in arrays})

    def interval(self, level: float = LEVEL) -> tuple[Floats, Floats] | None:
        """The model's own bounds, or those of its quantiles, or else the normal ones."""
        if level == LEVEL and self.lower is not None and self.upper is not None:
            return self.lower, self.upper
        if self.quantiles is not None:
            k = int(np.abs(QUANTILES - (1 - level) / 2).argmin())
            return self.quantiles[:, k], self.quantiles[:, -1 - k]
        if self.std is None:
            return None
        half = ndtri(0.5 + level / 2) * self.std
        return self.mean - half, self.mean + half

    def fault(self, n_rows: int) -> str | None:
        """What makes this unusable as a prediction of `n_rows` rows."""
        for name, values in vars(self).items():
            if values is None:
                continue
            shape = (n_rows, len(QUANTILES)) if name == "quantiles" else (n_rows,)
            if values.shape != shape:
                return f"the predicted {name} has shape {values.shape}, not {shape}"
            # A density may be 0 at an observation: that is a bad score, not a bad prediction.
            usable = values < np.inf if name == "log_density" else np.isfinite(values)
            if bad := np.count_nonzero(~usable.reshape(n_rows, -1).all(axis=1)):
                return f"the predicted {name} is NaN or infinite in {bad} of {n_rows} rows"
        if self.quantiles is not None and (self.quantiles[:, 0] > self.quantiles[:, -1]).any():
            return "the predicted quantiles fall as their level rises"
        if self.std is not None and (self.std < 0).any():
            return "the predicted std is negative"
        if self.lower is not None and self.upper is not None and (self.lower > self.upper).any():
            return "an interval's lower bound is above its upper bound"
        return None


def nrmse(mean: Floats, truth: Floats, training_mean: float) -> float | None:
    """RMSE over that of predicting the training mean; None where the latter is 0."""
    return _ratio(mean - truth, truth - training_mean)


def score(data: Dataset, prediction: Prediction) -> dict[str, Any]:
    """Every metric that the prediction allows, by column name."""
    scaler = Scaler.fit(data.y_train)
    centre, scale = float(scaler.centre), float(scaler.scale) or 1.0
    mean, truth = prediction.mean, data.truth
    scores: dict[str, Any] = {
        "n_test": len(truth),
        "rmse": _ratio(mean - truth, np.ones(len(truth))),
        "nrmse": nrmse(mean, truth, centre),
        "nrmse_printed": _ratio(mean - truth, mean - centre),
    }
    if data.test_groups is not None:
        rows = (data.test_groups == group for group in np.unique(data.test_groups))
        defined = [e for r in rows if (e := nrmse(mean[r], truth[r], centre)) is not None]
        scores["nrmse_group_median"] = float(np.median(defined)) if defined else None
    return (
        scores
        | _coverages(data.y_test, prediction, scale)
        | _proper(data.y_test, prediction, scale)
    )


def _coverages(y: Floats, prediction: Prediction, scale: float) -> dict[str, Any]:
    def share(lower: Floats, upper: Floats) -> float:
        return float(np.mean((lower <= y) & (y <= upper)))

    if not (interval := prediction.interval()):
        return {}
    lower, upper = interval
    missed = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    scores: dict[str, Any] = {
        "coverage": share(lower, upper),
        "interval_length": float(np.mean(upper - lower) / scale),
        "interval_score": float(np.mean(upper - lower + 2 / (1 - LEVEL) * missed) / scale),
    }
    if half := prediction.interval(0.5):
        scores["coverage_50"] = share(*half)
        intervals = filter(None, map(prediction.interval, CALIBRATION_LEVELS))
        scores["calibration"] = [round(share(*bounds), 3) for bounds in intervals]
    return scores


def _proper(y: Floats, prediction: Prediction, scale: float) -> dict[str, float]:
    """CRPS and NLPD: by the model's own quantiles and density, or else as of a normal."""
    scores = {}
    if prediction.std is not None:
        # A std of 0 is scored as nearly 0: its CRPS is the absolute error.
        std = np.maximum(prediction.std / scale, 1e-100)
        z = (y - prediction.mean) / scale / std
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        scores["crps"] = float(np.mean(std * (z * (2 * ndtr(z) - 1) + 2 * density - np.pi**-0.5)))
        scores["nlpd"] = float(np.mean(np.log(std) + z * z / 2) + np.log(2 * np.pi) / 2)
    if prediction.quantiles is not None:
        # Twice the pinball loss, integrated over the levels. The outermost stand for the tails.
        widths = np.full(len(QUANTILES), QUANTILES[0])
        widths[[0, -1]] *= 1.5
        above = (y[:, None] - prediction.quantiles) / scale
        scores["crps"] = float(2 * widths @ (above * (QUANTILES - (above < 0))).mean(axis=0))
    if prediction.log_density is not None:
        scores["nlpd"] = float(-prediction.log_density.mean() - np.log(scale))
    return scores


def _ratio(errors: Floats, reference: Floats) -> float | None:
    # hypot, because squares overflow or vanish on extreme scales.
    denominator = np.hypot.reduce(np.abs(reference))
    return float(np.hypot.reduce(np.abs(errors)) / denominator) if denominator > 0 else None
