"""CatBoost at its defaults."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from .base import INSTALL_RIVALS, ScaledRegressor


@dataclass(eq=False, repr=False)
class CatBoost(ScaledRegressor):
    """CatBoost's boosted oblivious trees

    `iterations` is the library's own 1,000 unless it is given.
    """

    iterations: int | None = None
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "defaults"
    limits: ClassVar[Limits] = Limits(requires=("catboost",), install=INSTALL_RIVALS)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"iterations": 2}

    def _fit(self, X: Floats, y: Floats) -> None:
        from catboost import CatBoostRegressor

        self.trees_ = CatBoostRegressor(
            iterations=self.iterations,
            random_seed=self._seed(),
            thread_count=self.n_threads,
            allow_writing_files=False,
            verbose=False,
        ).fit(X, y)

    def _mean(self, X: Floats) -> Floats:
        return self.trees_.predict(X, thread_count=self.n_threads)
