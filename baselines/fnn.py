"""Feedforward networks with softplus activations, started as Keras starts them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, ClassVar

from gnet.bench.protocol import Limits, variant

from .base import INSTALL_TORCH
from .neural import NeuralRegressor


@dataclass(eq=False, repr=False)
class FNN(NeuralRegressor):
    """A feedforward network on torch."""

    batch_size: int = 256

    limits: ClassVar[Limits] = Limits(requires=("torch",), install=INSTALL_TORCH)

    def _rows_per_step(self, n_rows: int) -> int:
        self._require_positive("batch_size")
        return self.batch_size

    def _network(self, n_features: int, seed: int) -> Any:
        import torch

        generator = torch.Generator().manual_seed(seed)
        modules = []
        for fan_in, fan_out in pairwise((n_features, *self.layers, 1)):
            linear = torch.nn.utils.skip_init(torch.nn.Linear, fan_in, fan_out)
            torch.nn.init.xavier_uniform_(linear.weight, generator=generator)
            torch.nn.init.zeros_(linear.bias)
            modules += [linear, torch.nn.Softplus()]
        return torch.nn.Sequential(*modules[:-1])


regular = variant(FNN, "Feedforward network, 3 × 512", layers=(512, 512, 512), learning_rate=0.001)
small = variant(FNN, "Feedforward network, 2 × 30", layers=(30, 30), learning_rate=0.02)
