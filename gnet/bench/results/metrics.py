"""The metrics of one job. docs/experiments.md gives the formulas."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from gnet.arrays import Floats
from gnet.bench.plugins.prediction import QUANTILES, Prediction
from gnet.bench.protocol import LEVEL, Dataset
from gnet.preprocess.scaling import Scaler

CALIBRATION_LEVELS = np.arange(1, 10) / 10
"""Of the central intervals whose coverage is the column `calibration`."""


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
    if data.total_variance:
        scores["fvu"] = scores["rmse"] ** 2 / data.total_variance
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
