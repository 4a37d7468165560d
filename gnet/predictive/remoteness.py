"""How far a new row is from the training rows, and how much wider its interval is for that.

Random folds calibrate for rows that lie among the training rows. A new patient, a new curve or a
gap in a map lies farther off. Folds of whole clusters show what the error is at such distances.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from sklearn.metrics.pairwise import euclidean_distances

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import on_demand
from gnet.engine.warps import InputWarps

_MOST_DIMENSIONS = 8
"""A tree finds neighbours quickly in this many principal components."""
_SAMPLE = 2000
_TIED_STRETCH = 9.0


class Metric(NamedTuple):
    """A map of standardised inputs to a space in which distance stands for novelty."""

    warps: InputWarps
    directions: Floats
    """Each coordinate's weights on the warped inputs, (p, coordinates)."""

    @classmethod
    def fit(cls, X: Floats, warps: InputWarps, relevances: Floats) -> "Metric":
        """Stretch each warped input by its relevance, and keep the leading principal components.

        An input in which neighbouring rows agree exactly, as a patient's traits do, is stretched
        more. Random folds have never tested a change in it.
        """
        sample = np.unique(warps(X[:: math.ceil(len(X) / _SAMPLE)]) * relevances, axis=0)
        squares = euclidean_distances(sample, squared=True)
        np.fill_diagonal(squares, np.inf)
        stretches = 1 + _TIED_STRETCH * np.mean(sample == sample[squares.argmin(axis=1)], axis=0)
        sample *= stretches
        relevances = relevances * stretches
        stds, components = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False)[1:]
        unit = max(stds[0] / np.sqrt(len(sample)), 1e-100)
        return cls(warps, relevances[:, None] * components[:_MOST_DIMENSIONS].T / unit)

    def __call__(self, X: Floats) -> Floats:
        return self.warps(X) @ self.directions


def distances_between(points: Floats, rows: Integers, others: Integers) -> Floats:
    """Find the distance from each of some rows to the nearest of some others."""
    return KDTree(points[others]).query(points[rows])[0]


@dataclass(frozen=True)
class Remoteness:
    """A variance whose logarithm is a broken line in the distance. Its rise widens intervals."""

    metric: Metric
    points: Floats
    """The training rows under the metric."""
    knots: Floats
    """The distances at which the line bends. Up to the first, nothing is added."""
    log_variances: Floats

    def variances(self, X: Floats) -> Floats:
        """Evaluate the added variance at each row of X."""
        distances, _ = self._nearest(self.metric(X))
        return self._line(distances) - np.exp(self.log_variances[0])

    def gradient(self, X: Floats) -> Floats:
        """Differentiate that variance in each input, as (m, p)."""
        new = self.metric(X)
        distances, nearest = self._nearest(new)
        slopes = np.concatenate([[0], np.diff(self.log_variances) / np.diff(self.knots), [0]])
        by_distance = self._line(distances) * slopes[np.searchsorted(self.knots, distances)]
        away = (new - self.points[nearest]) / np.maximum(distances, 1e-300)[:, None]
        return (
            by_distance[:, None] * (away @ self.metric.directions.T) * self.metric.warps.slopes(X)
        )

    def extended(self, X: Floats) -> "Remoteness":
        """Count these rows among the training rows too."""
        points = np.vstack([self.points, self.metric(X)])
        return Remoteness(self.metric, points, self.knots, self.log_variances)

    def _line(self, distances: Floats) -> Floats:
        return np.exp(np.interp(distances, self.knots, self.log_variances))

    def _nearest(self, new: Floats) -> tuple[Floats, Integers]:
        return self._tree.query(np.nan_to_num(new).clip(-1e100, 1e100))

    @on_demand
    def _tree(self) -> KDTree:
        return KDTree(self.points)
