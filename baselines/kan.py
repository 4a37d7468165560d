"""Kolmogorov-Arnold networks with cubic splines, on pykan."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnet.bench.protocol import Limits, variant

from .base import INSTALL_TORCH, own_generators
from .neural import NeuralRegressor

_GRID_UPDATES = 10
_GRID_ROWS = 2000


@dataclass(eq=False, repr=False)
class KAN(NeuralRegressor):
    """A Kolmogorov-Arnold network.

    Each spline has `grid` intervals, which move to the data ten times in the first
    `grid_steps` steps. `grid_eps` blends knots at quantiles (0) with even ones (1).
    These three have pykan's defaults.
    """

    batch_size: int = 1000
    grid: int = 3
    grid_steps: int = 50
    grid_eps: float = 0.02

    limits: ClassVar[Limits] = Limits(requires=("torch", "kan"), install=INSTALL_TORCH)

    def _rows_per_step(self, n_rows: int) -> int:
        return min(self.batch_size, n_rows // 2)

    def _network(self, n_features: int, seed: int) -> Any:
        import kan

        self._require_positive("batch_size", "grid", "grid_steps")
        with own_generators(), _repeatable_least_squares():
            width = [n_features, *map(int, self.layers), 1]
            return kan.KAN(
                width, self.grid, k=3, grid_eps=self.grid_eps, seed=seed, auto_save=False
            ).speed()

    def _before_step(self, step: int, n_steps: int, inputs: Any) -> None:
        import torch

        last = min(self.grid_steps, n_steps // 2 + 1)
        if step < last and step % max(1, last // _GRID_UPDATES) == 0:
            rows = np.random.default_rng(step).permutation(len(inputs))[:_GRID_ROWS]
            values = inputs[rows]
            with torch.no_grad(), _repeatable_least_squares():
                # Layer by layer: the model's own method also computes what only its plots need.
                for layer in self.network_.act_fun:
                    layer.update_grid_from_samples(values)
                    # Fused Adam assumes this layout, and silently mixes entries up without it.
                    layer.coef.data = layer.coef.data.contiguous()
                    values = layer(values)[0]


def _repeatable_least_squares() -> Any:
    """Make lstsq use gelsd within a context, as the default driver varies from run to run."""
    import torch

    class Mode(torch.overrides.TorchFunctionMode):
        def __torch_function__(
            self, function: Any, types: Any, args: Any = (), kwargs: Any = None
        ) -> Any:
            driver = {"driver": "gelsd"} if function is torch.linalg.lstsq else {}
            return function(*args, **((kwargs or {}) | driver))

    return Mode()


one_layer = variant(KAN, "Kolmogorov-Arnold network, widths [p, 10, 1]", layers=(10,))
two_layers = variant(KAN, "Kolmogorov-Arnold network, widths [p, 30, 30, 1]", layers=(30, 30))
