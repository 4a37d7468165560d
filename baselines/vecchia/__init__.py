"""Vecchia's approximate GP as in GpGp (Guinness), and its scaled form (Katzfuss et al.).

The model is y = μ + σ·(z(x) + √η·ε), where z has a Matérn 5/2 kernel in the distance
‖x / ranges‖. The parameters are θ = (log ranges, log η).
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from gnet.arrays import Floats
from gnet.bench.protocol import Limits, variant

from ..base import ScaledProbabilisticRegressor


@dataclass(eq=False, repr=False)
class Vecchia(ScaledProbabilisticRegressor):
    """Vecchia GP, with order and neighbours in the standardised inputs

    It is fitted with each count in `neighbours` in turn, on at most `max_fit_rows` rows, and
    predicts from all rows. With `scaled`, distances are taken in the inputs over their ranges.
    """

    neighbours: tuple[int, ...] = (60, 120)
    prediction_neighbours: int = 200
    scaled: bool = False
    max_fit_rows: int | None = None
    max_iterations: int = 100
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "paper"
    limits: ClassVar[Limits] = Limits(max_features=100)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"neighbours": (5,)}

    def _fit(self, X: Floats, y: Floats) -> None:
        from .scoring import fit_parameters, starting_point

        self._require_positive("neighbours", "prediction_neighbours", "max_iterations", "n_threads")
        if self.max_fit_rows is not None:
            self._require_positive("max_fit_rows")
        rows = np.random.default_rng(self.random_state).permutation(len(y))[: self.max_fit_rows]
        theta = starting_point(X)
        counts = list(np.atleast_1d(self.neighbours))
        # A first pass with few neighbours costs little, and saves steps with many.
        for stage, count in enumerate([min(20, counts[0]), *counts]):
            self.estimate_ = fit_parameters(
                X[rows],
                y[rows],
                theta,
                n_neighbours=int(count),
                scaled=self.scaled,
                max_iterations=self.max_iterations,
                n_threads=self.n_threads,
                final=stage == len(counts),
            )
            theta = self.estimate_.theta
        self.X_ = X
        self.y_ = y
        self.tree_ = KDTree(self._search_space(X))
        self.n_parameters_ = X.shape[1] + 3

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        from gnet.engine.compiled import thread_map

        from .conditionals import kriging

        fitted = self.estimate_
        ranges = np.exp(fitted.theta[:-1])
        nugget = float(np.exp(fitted.theta[-1]))
        points = self.X_ / ranges
        centred = self.y_ - fitted.mean
        count = min(self.prediction_neighbours, len(points))

        def predict(start: int) -> Floats:
            chunk = X[start : start + 256]
            nearest = self.tree_.query(self._search_space(chunk), count)[1].reshape(-1, count)
            return kriging(points, centred, nugget, chunk / ranges, nearest)

        mean, variance = np.vstack(thread_map(predict, range(0, len(X), 256), self.n_threads)).T
        return fitted.mean + mean, fitted.variance * variance

    def _search_space(self, X: Floats) -> Floats:
        return X / np.exp(self.estimate_.theta[:-1]) if self.scaled else X


scaled = variant(
    Vecchia,
    "Scaled Vecchia GP, with order and neighbours in the inputs over their ranges",
    neighbours=(120,),
    scaled=True,
    max_fit_rows=5000,
)
