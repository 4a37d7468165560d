"""The training loop that the FNNs and KANs share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gnet.arrays import Floats
from gnet.divergence import warn_if_diverged
from gnet.errors import ConvergenceError, GNetError

from .base import ScaledRegressor


@contextmanager
def torch_threads(n_threads: int) -> Iterator[None]:
    """Keep torch to this many threads within the context."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(n_threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def without_subnormals() -> Iterator[None]:
    """Flush subnormal numbers to zero. In saturated units they slow each step severalfold."""
    import torch

    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@dataclass(eq=False, repr=False)
class NeuralRegressor(ScaledRegressor):
    """A network that Adam trains on the squared error, in float32.

    Training lasts for at least `epochs` and at least `min_steps`.
    `averaging` is the last share of the steps whose iterates are averaged; by default none.
    """

    layers: tuple[int, ...] = (30, 30)
    learning_rate: float = 0.02
    epochs: int = 100
    min_steps: int = 3000
    averaging: float = 0.0
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "paper"
    warm_up_parameters: ClassVar[dict[str, Any]] = {"epochs": 1, "min_steps": 3}

    def _network(self, n_features: int, seed: int) -> Any:
        raise NotImplementedError

    def _rows_per_step(self, n_rows: int) -> int:
        raise NotImplementedError

    def _before_step(self, step: int, n_steps: int, inputs: Any) -> None:
        """Do whatever a subclass needs between steps."""

    def _fit(self, X: Floats, y: Floats) -> None:
        import torch

        self._require_positive("layers", "learning_rate", "epochs", "min_steps", "n_threads")
        if not 0 <= self.averaging <= 1:
            raise GNetError(f"averaging must be from 0 to 1, but is {self.averaging!r}.")
        stream = np.random.default_rng(self.random_state)
        with torch_threads(self.n_threads), torch.enable_grad():
            self.network_ = self._network(X.shape[1], int(stream.integers(2**31)))
            trained = [p for p in self.network_.parameters() if p.requires_grad]
            with without_subnormals():
                inputs = torch.from_numpy(X).float()
                targets = torch.from_numpy(y[:, None]).float()
                losses = self._train(trained, inputs, targets, stream)
        if not all(p.isfinite().all() for p in trained):
            raise ConvergenceError("Training diverged to NaN. Lower the learning_rate.")
        warn_if_diverged(losses)
        self.n_parameters_ = sum(p.numel() for p in trained if p.grad is not None)
        self.network_.double()  # So that a prediction does not depend on its batch.

    def _train(
        self, trained: list[Any], inputs: Any, targets: Any, stream: np.random.Generator
    ) -> list[float]:
        """Train the network, and return each step's loss."""
        import torch

        n_rows = len(inputs)
        size = self._rows_per_step(n_rows)
        n_steps = max(self.min_steps, self.epochs * math.ceil(n_rows / size))
        self.n_steps_ = n_steps
        n_averaged = int(self.averaging * n_steps)
        for parameter in trained:  # Fused Adam needs it, and does not check.
            parameter.data = parameter.data.contiguous()
        means = [torch.zeros_like(p) for p in trained] if n_averaged else []
        optimiser = torch.optim.Adam(trained, lr=self.learning_rate, fused=True)
        losses = []
        for step, rows in zip(range(n_steps), _batches(n_rows, size, stream), strict=False):
            self._before_step(step, n_steps, inputs)
            optimiser.zero_grad()
            output = self.network_(inputs.index_select(0, rows))
            loss = torch.nn.functional.mse_loss(output, targets.index_select(0, rows))
            loss.backward()
            losses.append(loss.item())
            optimiser.step()
            if step >= n_steps - n_averaged:
                for mean, p in zip(means, trained, strict=True):
                    mean.add_(p.detach(), alpha=1 / n_averaged)
        for mean, p in zip(means, trained, strict=False):
            p.data = mean
        return losses

    def _mean(self, X: Floats) -> Floats:
        import torch

        with torch_threads(self.n_threads), torch.no_grad():
            chunks = torch.from_numpy(X).split(1024)
            return torch.cat([self.network_(chunk)[:, 0] for chunk in chunks]).numpy()


def _batches(n_rows: int, size: int, stream: np.random.Generator) -> Iterator[Any]:
    """Yield shuffled epochs in batches of nearly equal size, as a small last one is all noise."""
    import torch

    n_batches = math.ceil(n_rows / size)
    while True:
        yield from torch.from_numpy(stream.permutation(n_rows)).tensor_split(n_batches)
