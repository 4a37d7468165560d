"""A classifier's fit: each class against the rest, and then one calibration of them all."""

from copy import deepcopy
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.portfolio.assembly import assemble
from gnet.portfolio.pipeline import Recipe, choose, prepare, with_record
from gnet.portfolio.selection import Rules
from gnet.portfolio.trials import Resources, held_out
from gnet.predictive.classes import Classes, Sharpening, log_scores
from gnet.predictive.outputs import Outputs
from gnet.predictive.predictor import Predictor
from gnet.preprocess.data import Data
from gnet.preprocess.scaling import column_ranges

_RULES = Rules(first_rows=400, shrinkage=12.0, large_error=np.inf, calibrating_rows=1000)
"""A class says less than a measurement does, so a verdict waits for more rows and trusts them less.
No error of a probability is wild."""


class _OneClass(NamedTuple):
    predictor: Predictor
    held_out: Floats
    """The probability of the class at each row that was held out, and NaN at the others."""


def fit_classes(
    data: Data, n_classes: int, recipe: Recipe, resources: Resources
) -> tuple[Outputs, Classes]:
    """Fit a classifier. The targets are the numbers of the classes, of shape (n,)."""
    if data.weights is not None:
        data = data._replace(weights=data.weights / data.weights.mean())
    fitted_classes = [1] if n_classes == 2 else list(range(n_classes))
    fits: list[_OneClass] = []
    for k in fitted_classes:
        time_share = 1 / (len(fitted_classes) - len(fits))
        allowance = resources.for_one_output(time_share, len(fitted_classes))
        # The same random numbers give every class the same folds.
        allowance = replace(allowance, stream=deepcopy(resources.stream))
        fits.append(_fit_class(data._replace(y=1.0 * (data.y == k)), recipe, allowance))
    outputs = Outputs(
        tuple(fit.predictor for fit in fits),
        x_range=column_ranges(data.X),
        training=Data(data.X, data.y[:, None]),
    )

    rows = reduce(np.intersect1d, [np.flatnonzero(~np.isnan(fit.held_out)) for fit in fits])
    scores = log_scores(np.column_stack([fit.held_out[rows] for fit in fits]))
    classes: Integers = data.y[rows].astype(np.int64)
    weights = np.ones(len(rows)) if data.weights is None else data.weights[rows]
    sharpening = Sharpening.fit(scores, classes, weights)
    return outputs, Classes(sharpening, sharpening.log_loss(scores, classes, weights))


def _fit_class(data: Data, recipe: Recipe, resources: Resources) -> _OneClass:
    """Fit the probability that a target is 1, and not 0."""
    prepared = prepare(data, recipe, resources)
    winners = choose(prepared, _RULES)
    predictor = assemble(winners, prepared.order, resources)
    predictor = with_record(predictor, winners, prepared.trials, data.X)
    rows, means = held_out(list(winners))
    probabilities = np.full(len(data.y), np.nan)
    probabilities[prepared.order[rows]] = list(winners.values()) @ means
    return _OneClass(predictor, probabilities)
