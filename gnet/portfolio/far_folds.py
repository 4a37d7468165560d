"""Calibrating the intervals of rows that lie far from the training rows, on held-out clusters."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2, vq

from gnet.arrays import Floats, Integers
from gnet.portfolio.assembly import held_out_moments
from gnet.portfolio.trials import Entry, Resources, Trials, held_out
from gnet.predictive.distribution import effective_count
from gnet.predictive.ensemble import RESOLUTION
from gnet.predictive.predictor import Predictor
from gnet.predictive.remoteness import Metric, Remoteness, distances_between
from gnet.preprocess.folds import Fold, random_folds

_CLUSTERS = 32
_COARSE_CLUSTERS = 8
"""One more fold has so few clusters. Fine ones would split the groups, if those are few."""
_SHARE = 0.25
"""The share of the clusters that one fold holds out."""
_SAMPLE = 10_000
_MOST_HELD_OUT = 3000
"""No more of a fold's held-out rows are predicted."""
_FOLD_ROWS = 2000
"""There are as many folds of fine clusters as train on this many rows in all, from one to four."""
_FARTHER = 2.0
"""Clusters tell something new if their median row is this many times as far from the others as
the median row of a random fold is."""
_NEAR = 0.95
"""The distance of this share of the random folds' rows counts as near."""
_BINS = 4
_LEAST_ROWS = 60
_LEVEL = 0.9
"""An added variance makes this quantile of the errors' sizes agree with that of the near rows."""


class _FarErrors(NamedTuple):
    distances: Floats
    errors: Floats
    """In the units of the standardised targets."""
    scales: Floats
    """What the calibration on random folds would give them."""
    clusters: Integers


def calibrate_far_rows(
    predictor: Predictor,
    shares: dict[Entry, float],
    trials: Trials,
    metric: Metric,
    resources: Resources,
) -> Predictor:
    """Widen the intervals at the distances at which held-out clusters had larger errors.

    The stack's candidates are trained again without some clusters. That is skipped where the rows
    are spread so evenly that a cluster is hardly farther from the others than a single row is.
    """
    entries = list(shares)
    rows = entries[0].rows
    points = metric(rows.X)
    near_folds = [trial.fold for trial in min((entry.trials for entry in entries), key=len)]
    n = len(near_folds[0].kept) + len(near_folds[0].held_out)
    if n < _LEAST_ROWS:
        return predictor
    clusters = _clusters(points[:n], _CLUSTERS, resources.stream)
    if clusters.max() * _SHARE < 1:
        return predictor
    n_folds = int(np.clip(_FOLD_ROWS // n, 1, 1 / _SHARE))
    folds = random_folds(clusters, n_folds, _SHARE, n, resources.stream)
    near_distances = _distances(points, near_folds)
    if np.median(_distances(points, folds)) <= _FARTHER * np.median(near_distances):
        return predictor
    if n_folds > 1:
        coarse = _clusters(points[:n], _COARSE_CLUSTERS, resources.stream)
        folds += random_folds(coarse, 1, _SHARE, n, resources.stream)

    folds, means = trials.on_other_folds(entries, folds)
    if not folds:
        return predictor
    held_out_rows = np.concatenate([fold.held_out for fold in folds])
    mean, scales = held_out_moments(predictor, shares, folds, means, resources.n_threads)
    errors = predictor.calibrated_errors(mean, rows.y[held_out_rows])
    distances = np.concatenate([distances_between(points, *fold[::-1]) for fold in folds])
    far = _FarErrors(distances, errors, scales, clusters[held_out_rows])

    knots, variances = _fit_line(far, np.quantile(near_distances, _NEAR), predictor)
    predictor = replace(predictor, far_rmse=trials.rmse_at(shares, held_out_rows, means))
    if not variances.any():
        return predictor
    near_rows, near_means = held_out(entries)
    near_errors = rows.y[near_rows] - list(shares.values()) @ near_means
    log_variances = np.log(np.mean(near_errors**2) + RESOLUTION**2 + variances)
    return replace(predictor, remoteness=Remoteness(metric, points, knots, log_variances))


def _clusters(points: Floats, count: int, stream: np.random.Generator) -> Integers:
    """Label the rows from 0 by k-means."""
    sample = points[stream.permutation(len(points))[:_SAMPLE]]
    count = min(count, len(np.unique(sample, axis=0)))
    with warnings.catch_warnings(action="ignore"):  # An empty cluster does no harm.
        centres, _ = kmeans2(sample, count, minit="++", seed=stream)
    return np.unique(vq(points, centres)[0], return_inverse=True)[1]


def _distances(points: Floats, folds: Sequence[Fold]) -> Floats:
    """Measure how far some of each fold's held-out rows are from its kept ones."""
    by_fold = [
        distances_between(points, fold.held_out[:_MOST_HELD_OUT], fold.kept) for fold in folds
    ]
    return np.concatenate(by_fold)


def _fit_line(far: _FarErrors, near: float, predictor: Predictor) -> tuple[Floats, Floats]:
    """Find the variance to add in each bin of distance, and let it never fall with the distance.

    The rows come from few clusters, so errors are raised by the standard error that those leave.
    """
    order = np.argsort(far.distances)
    order = order[far.distances[order] > near]
    knots = [near]
    variances = [0.0]
    if len(order):
        count = effective_count(far.errors[order] / far.scales[order], far.clusters[order])
        needed_scales = np.abs(far.errors) / predictor.shape.size_quantile(_LEVEL)
        needed_scales *= 1 + (2 * count) ** -0.5
        lacking = needed_scales**2 - far.scales**2
        for rows in np.array_split(order, np.clip(len(order) // _LEAST_ROWS, 1, _BINS)):
            knot = float(np.quantile(far.distances[rows], 0.25))
            if knot > knots[-1]:
                knots.append(knot)
                variances.append(max(float(np.quantile(lacking[rows], _LEVEL)), variances[-1]))
    return np.array(knots), np.array(variances)
