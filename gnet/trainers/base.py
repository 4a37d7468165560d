"""What a trainer is given, and what it gives back."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network


class Rows(NamedTuple):
    """Standardised inputs, (n, p), and targets. A row's noise variance is σ₀² over its weight."""

    X: Floats
    y: Floats
    weights: Floats | None = None

    def take(self, rows: Integers | slice) -> "Rows":
        return Rows(
            self.X[rows], self.y[rows], None if self.weights is None else self.weights[rows]
        )


@dataclass
class Monitor:
    """One network's history, and its allowance of time."""

    seconds: float = math.inf
    on_progress: Callable[[float], None] = lambda share: None
    """Called with each increase in the share that is done."""
    done: float = 0.0
    history: list[tuple[float, float, int]] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    def time_used(self) -> float:
        """As a share of the allowance."""
        return (time.perf_counter() - self.started) / max(self.seconds, 1e-9)

    def restart(self, seconds: float) -> None:
        self.seconds, self.started = seconds, time.perf_counter()

    def record(self, loss: float, noise: float, iterations: int, share_done: float) -> None:
        """The trainer's own loss, σ₀², and the step's PCG iterations or evaluations."""
        self.history.append((loss, noise, iterations))
        self.on_progress(max(min(share_done, 1.0) - self.done, 0.0))
        self.done = max(self.done, share_done)


class Trained(NamedTuple):
    """A network on standardised data, which predicts the held-out rows, and its kernel."""

    network: Network
    kernel: Kernel
    finish: Callable[[], Network]
    """Goes on with all rows, and returns the network for the model."""


class Trainer(Protocol):
    """A frozen dataclass of settings. The user's choice replaces its field `kernel`."""

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn from the rows `kept`, which are in random order."""


def nearly_all(kept: Integers, rows: Rows) -> bool:
    """A few more rows in a hundred are not worth a second run."""
    return len(kept) > 0.95 * len(rows.y)
