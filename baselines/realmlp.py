"""RealMLP (Holzmüller, Grinsztajn and Steinwart), from pytabkit, on the CPU."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from .base import INSTALL_RIVALS, ScaledRegressor, own_generators
from .neural import torch_threads


@dataclass(eq=False, repr=False)
class RealMLP(ScaledRegressor):
    """pytabkit's RealMLP-TD network

    `epochs` is the library's own 256 unless it is given.
    """

    epochs: int | None = None
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "defaults"
    limits: ClassVar[Limits] = Limits(requires=("pytabkit",), install=INSTALL_RIVALS)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"epochs": 1}

    def _fit(self, X: Floats, y: Floats) -> None:
        with torch_threads(self.n_threads), own_generators():
            from pytabkit import RealMLP_TD_Regressor

            self.network_ = RealMLP_TD_Regressor(
                device="cpu",
                n_epochs=self.epochs,
                random_state=self._seed(),
                n_threads=self.n_threads,
            ).fit(X, y)

    def _mean(self, X: Floats) -> Floats:
        with torch_threads(self.n_threads), own_generators():
            return np.asarray(self.network_.predict(X), dtype=np.float64).reshape(-1)
