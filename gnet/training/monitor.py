"""What a trainer reports as it goes, and when it must stop."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

FIRST_PHASE = 0.75
"""The share of the training without the held-out rows, where a second phase follows."""


class Step(NamedTuple):
    """One entry of the training history."""

    loss: float
    """Adam: the validation batch's squared error. Fast: minus the log posterior per row."""
    noise: float
    """σ₀², on standardised targets."""
    iterations: int
    """Adam: PCG iterations. Fast: evaluations of the likelihood."""


STEP_DTYPE = [("loss", "f8"), ("noise", "f8"), ("iterations", "i8")]


@dataclass
class Monitor:
    """One network's history and time allowance."""

    seconds: float | None = None
    on_progress: Callable[[float], None] = lambda share: None
    history: list[Step] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)
    abandoned: bool = False
    """Set from another thread, when the network is no longer wanted."""

    def time_used(self) -> float:
        """As a share of the allowance; 0 without one."""
        if self.abandoned:
            return 1.0
        if self.seconds is None:
            return 0.0
        return (time.perf_counter() - self.started) / max(self.seconds, 1e-9)

    def restart(self, seconds: float | None) -> None:
        self.seconds, self.started = seconds, time.perf_counter()

    def record(self, step: Step, share_done: float) -> None:
        self.history.append(step)
        self.on_progress(min(share_done, 1.0))


@dataclass(frozen=True)
class Resources:
    """What one fit may draw on."""

    stream: np.random.Generator
    n_threads: int
    seconds: float | None
    on_progress: Callable[[float], None]
    """Called with each increase in the share of the work that is done."""
    started: float = field(default_factory=time.perf_counter)
    memory: float = 1.0
    """Its share of what one model may keep."""

    def seconds_left(self, share: float = 1.0) -> float:
        """Until this share of the budget is used."""
        if self.seconds is None:
            return math.inf
        return share * self.seconds - (time.perf_counter() - self.started)
