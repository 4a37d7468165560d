"""The metrics that every classification job gets. docs/experiments.md gives the formulas."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Metric

LOG_LOSS = Metric("log_loss", higher_is_better=False, title="Log loss")
OF_CLASSES = (
    LOG_LOSS,
    Metric("brier", higher_is_better=False, title="Brier score"),
    Metric("accuracy", higher_is_better=True, title="Accuracy"),
    Metric("calibration_error", higher_is_better=False, title="Calibration error"),
)
"""These get a leaderboard wherever a task has classes. The first ranks such a task."""
_LEAST_PROBABILITY = 1e-6
"""A smaller one counts as this, so that one confident mistake cannot make the log loss infinite."""
_BINS = 10


class Reliability(NamedTuple):
    """Predicted probabilities in bins, against how often their events came about."""

    predicted: Floats
    observed: Floats
    counts: Floats


def reliability(probabilities: Floats, came_about: np.ndarray) -> Reliability:
    """Sort probabilities into ten bins of equal width, and leave out the empty ones."""
    bins = np.minimum((probabilities * _BINS).astype(int), _BINS - 1)
    counts = np.bincount(bins).astype(float)
    is_used = counts > 0
    predicted, observed = (
        np.bincount(bins, values)[is_used] / counts[is_used]
        for values in (probabilities, came_about)
    )
    return Reliability(predicted, observed, counts[is_used])


def score_classes(classes: np.ndarray, probabilities: Floats) -> dict[str, float]:
    """Score probabilities, (m, K), against the numbers of the true classes."""
    is_true = classes[:, None] == np.arange(probabilities.shape[1])
    is_right = probabilities.argmax(axis=1) == classes
    predicted, observed, counts = reliability(probabilities.max(axis=1), is_right)
    return {
        "log_loss": float(-np.log(probabilities[is_true].clip(_LEAST_PROBABILITY)).mean()),
        "brier": float(((probabilities - is_true) ** 2).sum(axis=1).mean()),
        "accuracy": float(is_right.mean()),
        "calibration_error": float(np.average(np.abs(predicted - observed), weights=counts)),
    }
