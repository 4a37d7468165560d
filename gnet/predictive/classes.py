"""From each class's probability against the rest to probabilities that add up to 1."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from gnet.arrays import Floats, Integers

_LEAST = 1e-9
"""No class is ruled out more firmly than this."""
_PRIOR_STD = 0.3
"""The log slope and each offset have this prior std, as the networks are nearly calibrated."""


def log_scores(against_rest: Floats) -> Floats:
    """Take the logarithms of the probabilities, (m, K). One column is the second of two classes."""
    if against_rest.shape[1] == 1:
        against_rest = np.hstack([1 - against_rest, against_rest])
    return np.log(against_rest.clip(_LEAST))


class Sharpening(NamedTuple):
    """The map p_k ∝ exp(slope·score_k + offset_k). For two classes it is Platt's scaling."""

    slope: float
    offsets: Floats

    @classmethod
    def fit(cls, scores: Floats, classes: Integers, weights: Floats) -> "Sharpening":
        """Find the posterior mode, given the `log_scores` of held-out rows and their classes."""
        is_true = classes[:, None] == np.arange(scores.shape[1])

        def loss(parameters: Floats) -> tuple[float, Floats]:
            sharpening = cls(np.exp(parameters[0]), parameters[1:])
            logs = sharpening.log_probabilities(scores)
            excess = weights[:, None] * (np.exp(logs) - is_true)
            gradient = np.append(sharpening.slope * np.vdot(excess, scores), excess.sum(axis=0))
            pull = parameters / _PRIOR_STD**2
            return parameters @ pull / 2 - weights @ logs[is_true], gradient + pull

        start = np.zeros(1 + scores.shape[1])
        found = minimize(loss, start, jac=True, bounds=[(-5, 5)] * len(start)).x
        return cls(float(np.exp(found[0])), found[1:])

    def log_probabilities(self, scores: Floats) -> Floats:
        """Turn `log_scores` into the logarithms of probabilities."""
        return log_softmax(self.slope * scores + self.offsets, axis=1)

    def log_loss(self, scores: Floats, classes: Integers, weights: Floats) -> float:
        """Return the mean log loss of some rows, or NaN if there are none."""
        logs = self.log_probabilities(scores)[np.arange(len(classes)), classes]
        return float(-np.average(logs, weights=weights)) if len(classes) else np.nan


class Classes(NamedTuple):
    """What a classifier has beside the predictor of each class."""

    sharpening: Sharpening
    held_out_log_loss: float

    def probabilities(self, against_rest: Floats) -> Floats:
        """Turn the predictors' means into the probabilities of all the classes."""
        return np.exp(self.sharpening.log_probabilities(log_scores(against_rest)))
