"""The metrics that every regression job gets. docs/experiments.md gives the formulas."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gnet.arrays import Floats
from gnet.bench.plugins.prediction import QUANTILES, Prediction
from gnet.bench.protocol import LEVEL, Dataset, Metric
from gnet.bench.results.class_metrics import OF_CLASSES
from gnet.preprocess.scaling import Scaler

NRMSE = Metric("nrmse", higher_is_better=False, title="NRMSE")
CRPS = Metric("crps", higher_is_better=False, title="CRPS")
USUAL = (NRMSE, CRPS)
"""These get a leaderboard wherever a task is one of regression. The first ranks such a task."""
BUILT_IN = {
    metric.name: metric
    for metric in (
        *USUAL,
        *OF_CLASSES,
        Metric("rmse", higher_is_better=False, title="RMSE"),
        Metric("nlpd", higher_is_better=False, title="NLPD"),
        Metric("interval_score", higher_is_better=False, title="Interval score"),
    )
}
"""The columns of a row that models can be ranked by."""
SCORES = [
    *("nrmse", "nrmse_printed", "nrmse_group_median", "coverage", "interval_length", "crps"),
    *("nlpd", "coverage_50", "interval_score"),
]
"""The columns that a summary averages."""
FLOOR = 1e-6
"""In a ratio, a smaller error counts as this, so that one noise-free function cannot decide all.
For a metric with units, it is this share of the largest value that any model has in the job."""
_WITHOUT_UNITS = ("nrmse", "crps", "interval_score", "log_loss", "brier", "calibration_error")
DIVERGED = {"nrmse": 2.0}
"""Beyond this a fit has diverged: it has twice the error of predicting the training mean."""
CALIBRATION_LEVELS = np.arange(1, 10) / 10
"""The levels of the central intervals whose coverage is the column `calibration`."""


def nrmse(mean: Floats, truth: Floats, training_mean: float) -> float | None:
    """Divide the RMSE by that of predicting the training mean. If that is 0, return None."""
    return _ratio_of_norms(mean - truth, truth - training_mean)


def score(data: Dataset, prediction: Prediction) -> dict[str, Any]:
    """Compute every metric that the prediction allows, by the name of its column.

    Several outputs are scored one by one, and their scores are averaged. An output that is constant
    has no scale, and does not count beside others.
    """
    if data.n_outputs == 1:
        return _score_output(data, data.y_train, data.y_test, data.truth, prediction)
    by_output = [
        _score_output(
            data, data.y_train[:, k], data.y_test[:, k], data.truth[:, k], prediction.output(k)
        )
        for k in range(data.n_outputs)
    ]
    varying = [scores for scores in by_output if scores["nrmse"] is not None] or by_output
    means = {name: _mean_of([scores[name] for scores in varying]) for name in varying[0]}
    if "calibration" in means:
        means["calibration"] = [round(share, 3) for share in means["calibration"]]
    return means | {"n_test": len(data.y_test)}


class Pooling(NamedTuple):
    """How jobs are pooled into one score: as (Σ weight·value^power / Σ weight)^(1/power)."""

    values: pd.Series
    weights: pd.Series
    power: int


def pooling(rows: pd.DataFrame, metric: Metric, for_ratios: bool) -> Pooling:
    """Say how to pool a metric over the repeats or folds in these rows. Models weigh jobs alike."""
    job = [rows.task, rows["size"], rows.repeat]
    values = rows[metric.name].astype(float)
    if for_ratios:
        unit = 1.0 if metric.name in _WITHOUT_UNITS else values.groupby(job).transform("max")
        values = np.maximum(values, np.maximum(FLOOR * unit, 1e-150))
    weights = rows.n_test.astype(float)
    if metric.name == "nrmse":  # A split counts by its squared error at a constant prediction.
        weights = weights * (rows.rmse / rows.nrmse.where(rows.nrmse > 0)) ** 2
    weights = weights.groupby(job).transform("mean")
    are_known = weights.notna().groupby(job[:2]).transform("all").astype(bool)
    return Pooling(
        values, weights.where(are_known, 1.0), 2 if metric.name in ("nrmse", "rmse") else 1
    )


def is_compared_by_ratio(metric: Metric, values: pd.Series) -> bool:
    """Say whether a metric is an error, which is never negative and is 0 at best."""
    return not (metric.higher_is_better or metric.name == "nlpd" or (values < 0).any())


def has_diverged(rows: pd.DataFrame) -> pd.Series:
    """Mark the jobs whose fit has diverged."""
    return (rows[list(DIVERGED)] > pd.Series(DIVERGED)).any(axis=1)


def _mean_of(values: list[Any]) -> Any:
    defined = [value for value in values if value is not None]
    return np.mean(defined, axis=0).tolist() if defined else None


def _score_output(
    data: Dataset, y_train: Floats, y_test: Floats, truth: Floats, prediction: Prediction
) -> dict[str, Any]:
    scaler = Scaler.fit(y_train)
    centre = float(scaler.centre)
    scale = float(scaler.scale) or 1.0
    mean = prediction.mean
    scores: dict[str, Any] = {
        "n_test": len(truth),
        "rmse": _ratio_of_norms(mean - truth, np.ones(len(truth))),
        "nrmse": nrmse(mean, truth, centre),
        "nrmse_printed": _ratio_of_norms(mean - truth, mean - centre),
    }
    if data.total_variance:
        scores["fvu"] = scores["rmse"] ** 2 / data.total_variance
    if data.test_groups is not None:
        masks = (data.test_groups == group for group in np.unique(data.test_groups))
        by_group = [nrmse(mean[mask], truth[mask], centre) for mask in masks]
        defined = [error for error in by_group if error is not None]
        scores["nrmse_group_median"] = float(np.median(defined)) if defined else None
    scores |= _interval_scores(y_test, prediction, scale)
    scores |= _proper_scores(y_test, prediction, scale)
    return scores


def _interval_scores(y: Floats, prediction: Prediction, scale: float) -> dict[str, Any]:
    def coverage(lower: Floats, upper: Floats) -> float:
        return float(np.mean((lower <= y) & (y <= upper)))

    interval = prediction.interval()
    if not interval:
        return {}
    lower, upper = interval
    missed_by = np.maximum(lower - y, 0) + np.maximum(y - upper, 0)
    scores: dict[str, Any] = {
        "coverage": coverage(lower, upper),
        "interval_length": float(np.mean(upper - lower) / scale),
        "interval_score": float(np.mean(upper - lower + 2 / (1 - LEVEL) * missed_by) / scale),
    }
    central_half = prediction.interval(0.5)
    if central_half:
        scores["coverage_50"] = coverage(*central_half)
        intervals = filter(None, map(prediction.interval, CALIBRATION_LEVELS))
        scores["calibration"] = [round(coverage(*bounds), 3) for bounds in intervals]
    return scores


def _proper_scores(y: Floats, prediction: Prediction, scale: float) -> dict[str, float]:
    """Compute CRPS and NLPD from the model's own quantiles and density, or else from a normal."""
    scores = {}
    if prediction.std is not None:
        # A std of 0 is scored as nearly 0: its CRPS is the absolute error.
        std = np.maximum(prediction.std / scale, 1e-100)
        z = (y - prediction.mean) / scale / std
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        # CRPS = σ·(z·(2Φ(z) − 1) + 2φ(z) − 1/√π).
        scores["crps"] = float(np.mean(std * (z * (2 * ndtr(z) - 1) + 2 * density - np.pi**-0.5)))
        scores["nlpd"] = float(np.mean(np.log(std) + z * z / 2) + np.log(2 * np.pi) / 2)
    if prediction.quantiles is not None:
        # CRPS is twice the pinball loss, integrated over the levels. The outermost stand for tails.
        widths = np.full(len(QUANTILES), QUANTILES[0])
        widths[[0, -1]] *= 1.5
        above = (y[:, None] - prediction.quantiles) / scale
        pinball = (above * (QUANTILES - (above < 0))).mean(axis=0)
        scores["crps"] = float(2 * widths @ pinball)
    if prediction.log_density is not None:
        scores["nlpd"] = float(-prediction.log_density.mean() - np.log(scale))
    return scores


def _ratio_of_norms(errors: Floats, reference: Floats) -> float | None:
    # Squares would overflow or vanish on extreme scales, and hypot does not.
    denominator = np.hypot.reduce(np.abs(reference))
    return float(np.hypot.reduce(np.abs(errors)) / denominator) if denominator > 0 else None
