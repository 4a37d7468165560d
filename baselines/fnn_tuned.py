"""A deep ensemble of small networks, trained as a practitioner would."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.errors import ConvergenceError

from .base import INSTALL_TORCH, ScaledProbabilisticRegressor
from .neural import torch_threads

_MAX_HELD_OUT = 2000
_CHECKS = 100
"""Times that the held-out error is measured."""
_UNLEARNED = 0.8
"""A held-out squared error, over y's variance, above which little has been learned."""


@dataclass(eq=False, repr=False)
class TunedFNN(ScaledProbabilisticRegressor):
    """Five small networks with a decaying rate, averaged iterates and early stopping

    Each member holds out its own share of the rows, and ends as the moving average of its
    iterates that predicted those best. A learned scale on each input, under an L1 penalty, lets
    it switch inputs off. That can silence them all before an interaction is found, so a fit that
    learns little is tried again without the penalty. The variance is the members' spread plus
    what that leaves of the held-out squared error. The members are trained as batched products.
    """

    layers: tuple[int, ...] = (64, 64)
    n_members: int = 5
    learning_rate: float = 0.02
    weight_decay: float = 0.02
    sparsity: float = 1.0
    batch_size: int = 128
    epochs: int = 100
    min_steps: int = 2500
    random_state: int | None = None
    n_threads: int = 1

    revision: ClassVar[int] = 2
    tuning: ClassVar[str] = "tuned"
    limits: ClassVar[Limits] = Limits(requires=("torch",), install=INSTALL_TORCH)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"epochs": 1, "min_steps": 3}

    def _fit(self, X: Floats, y: Floats) -> None:
        import torch

        self._require_positive("layers", "n_members", "learning_rate", "batch_size", "min_steps")
        stream, n = np.random.default_rng(self.random_state), len(y)
        count = min(max(1, n // max(self.n_members, 5)), _MAX_HELD_OUT)
        order = stream.permutation(n)
        rows = np.array([np.roll(order, -k * count) for k in range(self.n_members)])
        with torch_threads(self.n_threads), torch.enable_grad():
            # Subnormal gradients of saturated units would slow each step severalfold.
            torch.set_flush_denormal(True)
            try:
                data = torch.from_numpy(X).float(), torch.from_numpy(y).float()
                train = partial(self._train, *data, rows[:, count:], rows[:, :count], stream)
                fits = [train(self.sparsity)]
                if self.sparsity and fits[0][1].mean() > _UNLEARNED:
                    fits.append(train(0.0))
                best, errors = min(fits, key=lambda fit: fit[1].mean())
            finally:
                torch.set_flush_denormal(False)
        if not errors.isfinite().all():
            raise ConvergenceError("Training diverged to NaN. Lower the learning_rate.")
        self.weights_ = [weight.double() for weight in best]
        self.n_parameters_ = sum(weight.numel() for weight in best)
        # A member's squared error is the ensemble's plus the spread.
        error, spread = float(errors.mean()), self._members(X[order[:_MAX_HELD_OUT]]).var(axis=0)
        self.noise_ = max(error - 2 * float(spread.mean()), error / 4, 1e-16)

    def _train(
        self, X: Any, y: Any, kept: Any, held_out: Any, stream: np.random.Generator, sparsity: float
    ) -> tuple[list[Any], Any]:
        """Each member's best weights, and their held-out squared error."""
        import torch

        n, size = kept.shape[1], min(self.batch_size, kept.shape[1])
        n_steps = max(self.min_steps, math.ceil(self.epochs * n / size))
        weights = self._start(X.shape[1], stream)
        average, best = ([w.detach().clone() for w in weights] for _ in range(2))
        groups = [
            {"params": weights[1::2], "weight_decay": self.weight_decay},
            {"params": weights[::2], "weight_decay": 0.0},
        ]
        optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)
        lowest, queue = torch.full((self.n_members,), math.inf), kept[:, :0]
        for step in range(n_steps):
            if queue.shape[1] < size:
                queue = stream.permuted(kept, axis=1)
            batch, queue = torch.from_numpy(queue[:, :size].copy()), queue[:, size:]
            share = min(1.0, (step + 1) / 50) * (1 + math.cos(math.pi * step / n_steps)) / 2
            for group in optimiser.param_groups:
                group["lr"] = self.learning_rate * share
            optimiser.zero_grad()
            # In logarithms, the penalty keeps its weight against the data at any noise level.
            errors = ((_forward(weights, X[batch]) - y[batch]) ** 2).mean(dim=1)
            ((errors + 1e-12).log().sum() + sparsity * 10 / n * weights[0].abs().sum()).backward()
            optimiser.step()
            with torch.no_grad():
                torch._foreach_lerp_(average, weights, max(0.02, 5 / (step + 5)))
                if (n_steps - 1 - step) % max(1, n_steps // _CHECKS) == 0:
                    errors = ((_forward(average, X[held_out]) - y[held_out]) ** 2).mean(dim=1)
                    better = errors < lowest
                    lowest[better] = errors[better]
                    for saved, current in zip(best, average, strict=True):
                        saved[better] = current[better]
        return best, lowest

    def _start(self, n_features: int, stream: np.random.Generator) -> list[Any]:
        """The inputs' scales, then each layer's weights and biases, with the member first."""
        import torch

        arrays = [np.ones((self.n_members, 1, n_features))]
        for fan_in, fan_out in pairwise((n_features, *self.layers, 1)):
            for rows in (fan_in, 1):
                arrays.append(stream.uniform(-1, 1, (self.n_members, rows, fan_out)) / fan_in**0.5)
        return [torch.from_numpy(array).float().requires_grad_() for array in arrays]

    def _members(self, X: Floats) -> Floats:
        import torch

        with torch_threads(self.n_threads), torch.no_grad():
            chunks = torch.from_numpy(X).split(1024)
            return torch.cat([_forward(self.weights_, chunk) for chunk in chunks], dim=1).numpy()

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        members = self._members(X)
        return members.mean(axis=0), members.var(axis=0) + self.noise_


def _forward(weights: list[Any], X: Any) -> Any:
    import torch

    values = X * weights[0]
    for k in range(1, len(weights), 2):
        values = torch.baddbmm(weights[k + 1], values, weights[k])
        if k + 2 < len(weights):
            values = torch.nn.functional.silu(values)
    return values[..., 0]
