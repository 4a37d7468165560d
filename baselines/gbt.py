"""Gradient-boosted trees, which the paper leaves out."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gnet.arrays import Floats

from .base import ScaledRegressor


@dataclass(eq=False, repr=False)
class BoostedTrees(ScaledRegressor):
    """Histogram gradient boosting

    It cannot sample rows, as LightGBM does; smaller trees on half the columns make up for that.
    """

    n_trees: int = 1500
    learning_rate: float = 0.05
    max_leaves: int = 24
    min_leaf_rows: int = 5
    column_share: float = 0.5
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "tuned"
    revision: ClassVar[int] = 3
    warm_up_parameters: ClassVar[dict[str, Any]] = {"n_trees": 2}

    def _fit(self, X: Floats, y: Floats) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        self.trees_ = HistGradientBoostingRegressor(
            max_iter=self.n_trees,
            learning_rate=self.learning_rate,
            max_leaf_nodes=self.max_leaves,
            min_samples_leaf=self.min_leaf_rows,
            max_features=self.column_share,
            # Early stopping is used above 10,000 rows, where a tenth of them can be spared.
            early_stopping="auto",
            n_iter_no_change=50,
            random_state=self._seed(),
        ).fit(X, y)

    def _mean(self, X: Floats) -> Floats:
        return self.trees_.predict(X)
