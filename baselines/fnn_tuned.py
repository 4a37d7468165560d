"""A deep ensemble of small networks, trained as a practitioner would."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.errors import ConvergenceError

from .base import INSTALL_TORCH, ScaledProbabilisticRegressor
from .neural import torch_threads, without_subnormals

_MAX_HELD_OUT = 2000
_CHECKS = 100
"""The held-out error is measured this many times."""
_UNLEARNED = 0.8
"""Little has been learned if the held-out squared error is above this share of y's variance."""


class _Members(NamedTuple):
    """Each member's best weights, and their held-out squared error."""

    weights: list[Any]
    errors: Any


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
        stream = np.random.default_rng(self.random_state)
        n_held_out = min(max(1, len(y) // max(self.n_members, 5)), _MAX_HELD_OUT)
        order = stream.permutation(len(y))
        rows = np.array([np.roll(order, -k * n_held_out) for k in range(self.n_members)])
        held_out = rows[:, :n_held_out]
        kept = rows[:, n_held_out:]
        with torch_threads(self.n_threads), torch.enable_grad(), without_subnormals():
            inputs = torch.from_numpy(X).float()
            targets = torch.from_numpy(y).float()
            train = partial(self._train, inputs, targets, kept, held_out, stream)
            fits = [train(self.sparsity)]
            if self.sparsity and fits[0].errors.mean() > _UNLEARNED:
                fits.append(train(0.0))
            best = min(fits, key=lambda fit: fit.errors.mean())
        if not best.errors.isfinite().all():
            raise ConvergenceError("Training diverged to NaN. Lower the learning_rate.")
        self.weights_ = [weight.double() for weight in best.weights]
        self.n_parameters_ = sum(weight.numel() for weight in best.weights)
        # A member's squared error is the ensemble's plus the spread. `_moments` adds it again.
        member_error = float(best.errors.mean())
        spread = float(self._members(X[order[:_MAX_HELD_OUT]]).var(axis=0).mean())
        self.noise_ = max(member_error - 2 * spread, member_error / 4, 1e-16)

    def _train(
        self, X: Any, y: Any, kept: Any, held_out: Any, stream: np.random.Generator, sparsity: float
    ) -> _Members:
        """Train all members at once. `kept` and `held_out` have a row of indices for each."""
        import torch

        n_kept = kept.shape[1]
        size = min(self.batch_size, n_kept)
        n_steps = max(self.min_steps, math.ceil(self.epochs * n_kept / size))
        steps_between_checks = max(1, n_steps // _CHECKS)
        weights = self._start(X.shape[1], stream)
        average = [weight.detach().clone() for weight in weights]
        best = [weight.detach().clone() for weight in weights]
        lowest = torch.full((self.n_members,), math.inf)
        groups = [
            {"params": weights[1::2], "weight_decay": self.weight_decay},
            {"params": weights[::2], "weight_decay": 0.0},  # The inputs' scales and the biases.
        ]
        optimiser = torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)
        queue = kept[:, :0]
        for step in range(n_steps):
            if queue.shape[1] < size:
                queue = stream.permuted(kept, axis=1)
            batch = torch.from_numpy(queue[:, :size].copy())
            queue = queue[:, size:]
            # The rate rises for 50 steps, and falls along half a cosine.
            share = min(1.0, (step + 1) / 50) * (1 + math.cos(math.pi * step / n_steps)) / 2
            for group in optimiser.param_groups:
                group["lr"] = self.learning_rate * share
            optimiser.zero_grad()
            errors = ((_forward(weights, X[batch]) - y[batch]) ** 2).mean(dim=1)
            # In logarithms, the penalty keeps its weight against the data at any noise level.
            loss = (errors + 1e-12).log().sum() + sparsity * 10 / n_kept * weights[0].abs().sum()
            loss.backward()
            optimiser.step()
            with torch.no_grad():
                torch._foreach_lerp_(average, weights, max(0.02, 5 / (step + 5)))
                if (n_steps - 1 - step) % steps_between_checks == 0:
                    errors = ((_forward(average, X[held_out]) - y[held_out]) ** 2).mean(dim=1)
                    better = errors < lowest
                    lowest[better] = errors[better]
                    for saved, current in zip(best, average, strict=True):
                        saved[better] = current[better]
        return _Members(best, lowest)

    def _start(self, n_features: int, stream: np.random.Generator) -> list[Any]:
        """Draw the inputs' scales, then each layer's weights and biases. Axis 0 is the member."""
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
