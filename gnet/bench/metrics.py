"""The metrics of one job. docs/experiments.md gives the formulas."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gnet.arrays import Floats
from gnet.bench.protocol import LEVEL, Dataset
from gnet.scaling import Scaler


@dataclass(frozen=True)
class Prediction:
    mean: Floats
    std: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None

    def interval(self) -> tuple[Floats, Floats] | None:
        """The model's own 95% interval, or else the normal one."""
        if self.lower is not None and self.upper is not None:
            return self.lower, self.upper
        if self.std is None:
            return None
        half = ndtri(0.5 + LEVEL / 2) * self.std
        return self.mean - half, self.mean + half

    def fault(self, n_rows: int) -> str | None:
        """What makes this unusable as a prediction of `n_rows` rows."""
        for name, values in vars(self).items():
            if values is None:
                continue
            if values.shape != (n_rows,):
                return f"the predicted {name} has shape {values.shape}, not ({n_rows},)"
            if bad := np.count_nonzero(~np.isfinite(values)):
                return f"the predicted {name} is NaN or infinite in {bad} of {n_rows} rows"
        if self.std is not None and (self.std < 0).any():
            return "the predicted std is negative"
        if self.lower is not None and self.upper is not None and (self.lower > self.upper).any():
            return "an interval's lower bound is above its upper bound"
        return None


def nrmse(mean: Floats, truth: Floats, training_mean: float) -> float | None:
    """RMSE over that of predicting the training mean; None where the latter is 0."""
    return _ratio(mean - truth, truth - training_mean)


def score(data: Dataset, prediction: Prediction) -> dict[str, float | None]:
    """Every metric that the prediction allows, by column name."""
    scaler = Scaler.fit(data.y_train)
    centre, scale = float(scaler.centre), float(scaler.scale) or 1.0
    mean, truth = prediction.mean, data.truth
    scores = {
        "nrmse": nrmse(mean, truth, centre),
        "nrmse_printed": _ratio(mean - truth, mean - centre),
    }
    if data.test_groups is not None:
        rows = (data.test_groups == group for group in np.unique(data.test_groups))
        defined = [e for r in rows if (e := nrmse(mean[r], truth[r], centre)) is not None]
        scores["nrmse_group_median"] = float(np.median(defined)) if defined else None
    if interval := prediction.interval():
        lower, upper = interval
        scores["coverage"] = float(np.mean((lower <= data.y_test) & (data.y_test <= upper)))
        scores["interval_length"] = float(np.mean(upper - lower) / scale)
    if prediction.std is not None:
        # A std of 0 is scored as nearly 0: its CRPS is the absolute error.
        std = np.maximum(prediction.std / scale, 1e-100)
        z = (data.y_test - mean) / scale / std
        density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        scores["crps"] = float(np.mean(std * (z * (2 * ndtr(z) - 1) + 2 * density - np.pi**-0.5)))
        scores["nlpd"] = float(np.mean(np.log(std) + z * z / 2) + np.log(2 * np.pi) / 2)
    return scores


def _ratio(errors: Floats, reference: Floats) -> float | None:
    # hypot, because squares overflow or vanish on extreme scales.
    denominator = np.hypot.reduce(np.abs(reference))
    return float(np.hypot.reduce(np.abs(errors)) / denominator) if denominator > 0 else None
