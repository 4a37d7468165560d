"""A low-rank GP on inducing points, fitted by Titsias's bound on the marginal likelihood."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnet.arrays import Floats

from ..base import ScaledProbabilisticRegressor


@dataclass(eq=False, repr=False)
class Nystrom(ScaledProbabilisticRegressor):
    """Low-rank GP with a range for each input, whose rank grows with need

    A small sample chooses between the Gaussian and Matérn 5/2 kernels. The ranges and the noise
    are then fitted on at most `fit_rows` rows with at most `fit_rank` inducing points, and the
    model is conditioned on all rows with at most `max_rank`.
    """

    fit_rows: int = 4000
    fit_rank: int = 512
    max_rank: int = 2048
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "tuned"
    warm_up_parameters: ClassVar[dict[str, Any]] = {"fit_rank": 8}

    def _fit(self, X: Floats, y: Floats) -> None:
        from .bound import Conditioned, maximise

        self._require_positive("fit_rows", "fit_rank", "max_rank")
        order, p = np.random.default_rng(self.random_state).permutation(len(y)), X.shape[1]
        X, y = X[order], y[order]
        # From nearly full rank on few rows: at a low rank the bound calls everything noise.
        first = min(max(500, 30 * p), 2 * self.fit_rank, self.fit_rows)
        start = np.log([*[0.7 / np.sqrt(p)] * p, 0.03])
        fits = [maximise(X[:first], y[:first], start, smooth, first) for smooth in (True, False)]
        best = min(fits, key=lambda fit: fit.loss)
        if len(y) > first:
            rows = slice(self.fit_rows)
            best = maximise(X[rows], y[rows], best.theta, best.gaussian, self.fit_rank)
        self.process_ = Conditioned(X, y, best, self.max_rank)
        self.rank_, self.n_parameters_ = len(self.process_.points), p + 2

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        return self.process_.moments(X)
