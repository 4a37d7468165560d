"""The error estimate of `gnet fit`: each row is predicted by a fit that has not seen it."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from gnet.arrays import Floats, Integers
from gnet.tables.encoding import filled, means_of
from gnet.tables.training import TrainingData

LEVELS = np.arange(1, 40) / 40
"""The levels of the quantiles. The outermost two bound the 95% interval."""


class ErrorEstimate(NamedTuple):
    """The errors of the held-out predictions, and the coverage of their 95% intervals."""

    rmse: float
    nrmse: float
    coverage: float


class HeldOut(NamedTuple):
    """Predictions of rows by fits that had not seen them."""

    y: Floats
    mean: Floats
    quantiles: Floats
    """The quantiles at `LEVELS`, on the last axis."""
    baseline: Floats
    """The training mean of each row's fold."""

    def output(self, k: int) -> "HeldOut":
        """Select one of several outputs."""
        return HeldOut(*(values[:, k] for values in self))

    def estimate(self) -> ErrorEstimate:
        """Pool the errors of all the rows. Those of several outputs are then averaged."""
        rmse = np.atleast_1d(np.sqrt(np.mean((self.mean - self.y) ** 2, axis=0)))
        baseline_rmse = np.atleast_1d(np.sqrt(np.mean((self.baseline - self.y) ** 2, axis=0)))
        varies = np.atleast_1d(np.ptp(self.y, axis=0) > 0)
        nrmse = np.mean(rmse[varies] / baseline_rmse[varies]) if varies.any() else 0.0
        is_covered = (self.quantiles[..., 0] <= self.y) & (self.y <= self.quantiles[..., -1])
        return ErrorEstimate(rmse.mean(), nrmse, is_covered.mean())


class HeldOutClasses(NamedTuple):
    """The numbers of some rows' classes, and the probabilities from fits that had not seen them."""

    classes: Integers
    probabilities: Floats


def classify_folds(estimator: Any, data: TrainingData, fold_of_row: Integers) -> HeldOutClasses:
    """Predict each fold's probabilities from the others. A class that those lack gets none."""
    classes = data.y.astype(np.int64)
    probabilities = np.zeros((len(classes), len(data.classes)))
    for fold in np.unique(fold_of_row):
        is_test = fold_of_row == fold
        training = data.take(~is_test)
        seen = np.unique(classes[~is_test])
        predicted = 1.0
        if len(seen) > 1:
            model, new = _fit_to_fold(estimator, training, data.X[is_test])
            predicted = model.predict_proba(new)
        probabilities[np.ix_(is_test, seen)] = predicted
    return HeldOutClasses(classes, probabilities)


def predict_folds(estimator: Any, data: TrainingData, fold_of_row: Integers) -> HeldOut:
    """Predict each fold from the others."""
    by_fold = []
    for fold in np.unique(fold_of_row):
        training = data.take(fold_of_row != fold)
        test = data.take(fold_of_row == fold)
        model, new = _fit_to_fold(estimator, training, test.X)
        baseline = np.broadcast_to(training.y.mean(axis=0), test.y.shape)
        quantiles = model.predict_quantiles(new, LEVELS)
        by_fold.append(HeldOut(test.y, model.predict(new), quantiles, baseline))
    return HeldOut(*map(np.concatenate, zip(*by_fold, strict=True)))


def _fit_to_fold(estimator: Any, training: TrainingData, new: Floats) -> tuple[Any, Floats]:
    """Fit a copy, and fill the missing inputs of the new rows from the training rows alone."""
    means = means_of(training.X)
    model = clone(estimator)
    model.fit(filled(training.X, means), training.y, training.weights, usable_groups(training))
    return model, filled(new, means)


def usable_groups(data: TrainingData) -> Integers | None:
    """Return the groups, unless the rows that count are all of one and none could be held out."""
    if data.groups is None:
        return None
    counting = data.groups if data.weights is None else data.groups[data.weights > 0]
    return data.groups if np.ptp(counting) else None
