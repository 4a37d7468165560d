"""The exact GP of RobustGaSP (Gu, Palomo and Berger), on GPyTorch."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from ..base import INSTALL_TORCH, ScaledProbabilisticRegressor
from ..neural import torch_threads


@dataclass(eq=False, repr=False)
class ExactGP(ScaledProbabilisticRegressor):
    """Exact GP with a product Matérn 5/2 kernel and RobustGaSP's prior

    The first two of the `n_starts` starting points are fixed; the seed draws any others.
    `prior_power` is the exponent a of the jointly robust prior. `bound_ranges` keeps the
    ranges below RobustGaSP's default upper bound.
    """

    n_starts: int = 2
    max_iterations: int = 200
    prior_power: float = 0.2
    bound_ranges: bool = True
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "paper"
    limits: ClassVar[Limits] = Limits(
        max_rows=2000, requires=("torch", "gpytorch"), install=INSTALL_TORCH
    )
    warm_up_parameters: ClassVar[dict[str, Any]] = {"n_starts": 1}

    def _fit(self, X: Floats, y: Floats) -> None:
        from .process import RobustProcess

        self._require_positive("n_starts", "max_iterations", "prior_power", "n_threads")
        with torch_threads(self.n_threads):
            self.process_ = RobustProcess(X, y, self.prior_power)
            self.process_.find_mode(
                self.n_starts, self.max_iterations, self.bound_ranges, self.random_state
            )
        self.n_parameters_ = X.shape[1] + 3

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        with torch_threads(self.n_threads):
            return self.process_.moments(X)
