"""GPBoost's scaled Vecchia approximation. An extra, because its binary bundles GPL code."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.bench.scaled import ScaledProbabilisticRegressor


@dataclass(eq=False, repr=False)
class GPBoost(ScaledProbabilisticRegressor):
    """GPBoost's scaled Vecchia GP, in random order"""

    neighbours: int = 30
    prediction_neighbours: int = 200
    random_state: int | None = None
    n_threads: int = 1

    limits: ClassVar[Limits] = Limits(max_features=100, requires=("gpboost",))
    warm_up_parameters: ClassVar[dict[str, Any]] = {"neighbours": 3}

    def _fit(self, X: Floats, y: Floats) -> None:
        import gpboost

        self._require_positive("neighbours", "prediction_neighbours", "n_threads")
        self.process_ = gpboost.GPModel(
            gp_coords=X,
            cov_function="matern_ard",
            cov_fct_shape=2.5,
            gp_approx="vecchia",
            num_neighbors=min(self.neighbours, len(y) - 1),
            num_parallel_threads=self.n_threads,
            seed=int(np.random.default_rng(self.random_state).integers(2**31)),
        )
        self.process_.fit(y=y)
        self.process_.set_prediction_data(
            vecchia_pred_type="order_obs_first_cond_obs_only",
            num_neighbors_pred=min(self.prediction_neighbours, len(y)),
        )
        self.n_parameters_ = X.shape[1] + 2

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        result = self.process_.predict(gp_coords_pred=X, predict_var=True, predict_response=True)
        return result["mu"], result["var"]
