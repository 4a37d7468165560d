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
    model is conditioned on all rows with at most `max_rank`. Where `fit_rank` is too low for the
    data, the small sample's ranges are tried too, and the leave-one-out error decides.
    """

    fit_rows: int = 4000
    fit_rank: int = 512
    max_rank: int = 2048
    random_state: int | None = None
    n_threads: int = 1

    revision: ClassVar[int] = 2
    tuning: ClassVar[str] = "tuned"
    warm_up_parameters: ClassVar[dict[str, Any]] = {"fit_rank": 8}

    def _fit(self, X: Floats, y: Floats) -> None:
        from .bound import Conditioned, maximise, unexplained

        self._require_positive("fit_rows", "fit_rank", "max_rank")
        p = X.shape[1]
        order = np.random.default_rng(self.random_state).permutation(len(y))
        X = X[order]
        y = y[order]

        # Start at nearly full rank on few rows: at a low rank the bound calls everything noise.
        n_first = min(max(500, 30 * p), 2 * self.fit_rank, self.fit_rows)
        start = np.log([0.7 / np.sqrt(p)] * p + [0.03])
        by_kernel = [
            maximise(X[:n_first], y[:n_first], start, gaussian, n_first)
            for gaussian in (True, False)
        ]
        first = min(by_kernel, key=lambda fit: fit.loss)
        fits = [first]

        if len(y) > n_first:
            rows = slice(self.fit_rows)
            # The bound counts what the rank misses as noise. From far below that, its slope would
            # throw the search to the limits, where everything is noise.
            log_missed = np.log(max(unexplained(X[rows], first, self.fit_rank), 1e-300))
            theta = first.theta.copy()
            theta[-1] = max(theta[-1], log_missed)
            refit = maximise(X[rows], y[rows], theta, first.gaussian, self.fit_rank)
            fits = [refit, first] if log_missed > first.theta[-1] else [refit]

        processes = (Conditioned(X, y, fit, self.max_rank) for fit in fits)
        self.process_ = min(processes, key=lambda process: process.left_out_error)
        self.rank_ = len(self.process_.points)
        self.n_parameters_ = p + 2

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        return self.process_.moments(X)
