"""A product of Matérn 5/2 kernels for GPyTorch, whose own ARD Matérn is radial.

It is compiled, with a backward pass in closed form, as autograd would keep p matrices of n × n.
"""

from typing import Any

import gpytorch
import numpy as np
import torch

from gnet.arrays import Floats
from gnet.engine.compiled import decay, jit, jit_sums


@jit
def _correlation(left: Floats, right: Floats) -> Floats:
    """Compute Π_l (1 + h + h²/3)·e^(−h), for scaled points in columns."""
    result = np.ones((left.shape[1], right.shape[1]))
    total = np.empty(right.shape[1])
    for i in range(left.shape[1]):
        row = result[i]
        total[:] = 0.0
        for k in range(len(left)):
            here = left[k, i]
            there = right[k]
            for j in range(len(row)):
                h = abs(here - there[j])
                row[j] *= 1.0 + h * (1.0 + h * (1.0 / 3.0))
                total[j] += h
        for j in range(len(row)):
            # The cut keeps subnormal numbers out of the Cholesky factorisation.
            value = row[j] * decay(total[j])
            row[j] = value if value > 1e-60 else 0.0
    return result


@jit_sums
def _log_scale_gradient(left: Floats, right: Floats, weights: Floats) -> Floats:
    """Compute Σ_ij weights_ij · ∂ log k_ij / ∂ log β_l, for each input l."""
    gradient = np.zeros(len(left))
    for i in range(left.shape[1]):
        row = weights[i]
        for k in range(len(left)):
            here = left[k, i]
            there = right[k]
            total = 0.0
            for j in range(len(row)):
                h = abs(here - there[j])
                total += row[j] * h * h * (1.0 + h) / (3.0 + h * (3.0 + h))
            gradient[k] -= total
    return gradient


class _Correlation(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, log_inverse_ranges: Any, x1: Any, x2: Any) -> Any:
        scales = 5**0.5 * log_inverse_ranges.exp()
        context.points = [np.ascontiguousarray((x * scales).numpy().T) for x in (x1, x2)]
        result = torch.from_numpy(_correlation(*context.points))
        context.save_for_backward(result)
        return result

    @staticmethod
    def backward(context: Any, upstream: Any) -> tuple[Any, None, None]:
        weights = (context.saved_tensors[0] * upstream).contiguous().numpy()
        left, right = context.points
        return torch.from_numpy(_log_scale_gradient(left, right, weights)), None, None


class ProductMatern(gpytorch.kernels.Kernel):
    """The product of a Matérn 5/2 kernel in each input, each with its own inverse range."""

    def __init__(self, n_features: int) -> None:
        super().__init__()
        start = torch.nn.Parameter(torch.zeros(n_features, dtype=torch.float64))
        self.register_parameter("log_inverse_ranges", start)

    def forward(self, x1: Any, x2: Any, diag: bool = False, **_: Any) -> Any:
        if diag:
            h = (x1 - x2).abs() * 5**0.5 * self.log_inverse_ranges.exp()
            return ((1 + h + h * h / 3) * (-h).exp()).prod(dim=-1)
        return _Correlation.apply(self.log_inverse_ranges, x1, x2)
