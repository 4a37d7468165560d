"""GPBoost's scaled Vecchia approximation. It is an extra, as its binary bundles GPL code."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from .base import ScaledProbabilisticRegressor


@dataclass(eq=False, repr=False)
class GPBoost(ScaledProbabilisticRegressor):
    """GPBoost's scaled Vecchia GP, in random order

    Its optimiser has poor local optima, so it runs from the library's start and from a smooth
    one with little noise, and the higher likelihood wins.
    """

    neighbours: int = 30
    prediction_neighbours: int = 200
    random_state: int | None = None
    n_threads: int = 1

    revision: ClassVar[int] = 3
    tuning: ClassVar[str] = "tuned"
    limits: ClassVar[Limits] = Limits(
        max_features=100, requires=("gpboost",), install="pip install 'gnet-bench[gpboost]'"
    )
    warm_up_parameters: ClassVar[dict[str, Any]] = {"neighbours": 3}

    def _fit(self, X: Floats, y: Floats) -> None:
        self._require_positive("neighbours", "prediction_neighbours", "n_threads")
        # The noise variance, the signal's, and a range for each standardised input.
        smooth = np.array([0.01, 1.0, *[2 * np.sqrt(X.shape[1])] * X.shape[1]])
        seed = self._seed()
        fits = [self._fitted(X, y, seed, start) for start in ({}, {"init_cov_pars": smooth})]
        self.process_ = min(fits, key=lambda fit: fit.get_current_neg_log_likelihood())
        self.process_.set_prediction_data(
            vecchia_pred_type="order_obs_first_cond_obs_only",
            num_neighbors_pred=min(self.prediction_neighbours, len(y)),
        )
        self.n_parameters_ = X.shape[1] + 3

    def _fitted(self, X: Floats, y: Floats, seed: int, start: dict[str, Floats]) -> Any:
        import gpboost

        process = gpboost.GPModel(
            gp_coords=X,
            cov_function="matern_ard",
            cov_fct_shape=2.5,
            gp_approx="vecchia",
            num_neighbors=min(self.neighbours, len(y) - 1),
            num_parallel_threads=self.n_threads,
            seed=seed,
        )
        # GPBoost's mean is zero unless it is given an intercept. A smooth process lies far from
        # its own mean, so centring the target does not stand in for one.
        process.fit(y=y, X=np.ones((len(y), 1)), params=start or None)
        return process

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        result = self.process_.predict(
            gp_coords_pred=X, X_pred=np.ones((len(X), 1)), predict_var=True, predict_response=True
        )
        return result["mu"], result["var"]
