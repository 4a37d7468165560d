"""What the race asks of a candidate."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.engine.posterior import MAX_RANK
from gnet.training.monitor import Monitor

USUAL, SMOOTHEST = KERNELS["matern72"], KERNELS["matern152"]
FINE = 0.05
"""An error that a network with more parameters than rows has no prospect of beating."""
FINEST = 1e-4
"""An error that neurons on a grid or on knots seldom beat."""
QUIET = 0.01
"""A fitted noise, as a share of the target's std, below which the rows count as exact."""
EVIDENCE = 2.0
"""What a departure from the plain choice must add to the log likelihood."""
IDLE = 3e-4
"""An input with less than this share of the largest slope has nothing to mix or to bend."""
MAX_POINTS = 30_000_000
"""Rows times `width` over all networks. A fitted model keeps 72 bytes for each."""


def width(neurons: int, kernel: Kernel) -> int:
    """Of a last layer. A neuron of the smoothest kernel takes the memory of two."""
    return neurons * len(kernel.terms) // 4


class Known(NamedTuple):
    """The standardised target, and what the race has learned so far."""

    y: Floats
    error: float = 1.0
    """The least held-out NRMSE of the earlier waves."""
    scouted: Floats | None = None
    """The mode of the tied layer that judged this view of the rows, if one did."""
    seconds: float = np.inf
    """What is left of a time budget."""
    points: float = MAX_POINTS
    """The most that one network should keep."""


class Trainer(Protocol):
    kernel: Kernel
    """That of its networks, once it has started."""

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        """Train on `rows`. Unless this phase is the `last`, `finish` may follow."""

    def finish(self, X: Floats, y: Floats) -> Network:
        """Go on with all rows."""


class Recipe(Protocol):
    """A frozen dataclass of settings. The user's choice replaces its field `kernel`."""

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> Trainer: ...


class Candidate(NamedTuple):
    name: str
    recipe: Recipe
    copies: int = 1
    """Networks to train on each fold, where they are cheap and differ much."""
    unique: bool = False
    """Whether all folds aim at the same network, so that the model needs only one."""
    rank: int = MAX_RANK
    """The most pivots for its variance."""
    most_rows: int | None = None
    """Where the rows are more, the model's network is conditioned on a sample of this many."""

    def rows(self, n: int) -> int:
        return min(n, self.most_rows or n)


Ladder = list[Candidate]
"""Candidates of one kind, each larger than the last. The race climbs while that pays."""
Offer = Callable[[Floats, Known], list[Ladder]]
"""A kind's `ladders`."""
