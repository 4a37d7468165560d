"""One run of the race: a network trained without one fold, and its prediction of that fold."""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior
from gnet.errors import ConvergenceError
from gnet.training.candidates.base import Candidate, Trainer, width
from gnet.training.member import floored
from gnet.training.monitor import Monitor

JUDGING_ROWS = 10_000
"""At most this many rows predict the held-out ones."""
_JUDGING_SLACK = 1e-3
"""Of the noise's std: the residual that is left in the solves for them."""


class Data(NamedTuple):
    """Standardised training rows."""

    X: Floats
    y: Floats
    weights: Floats | None
    importance: Floats
    """How much each row's squared error counts when candidates are compared."""

    def take(self, rows: Integers | slice) -> "Data":
        weights = None if self.weights is None else self.weights[rows]
        return Data(self.X[rows], self.y[rows], weights, self.importance[rows])


class Order(NamedTuple):
    """With the data and the folds, all that a run depends on."""

    candidate: Candidate
    seed: tuple[int, ...]
    floor: float
    fold: int
    rescaled: bool = False
    """Whether it is on the inputs' other scaling."""


@dataclass(eq=False)
class Run:
    fold: int
    trainer: Trainer
    monitor: Monitor
    network: Network
    rows: Integers
    """Those that it was conditioned on, to predict the fold."""
    mean: Floats
    variance: Floats
    noise: float
    factor: float
    """On the network's own variance, in those two."""
    seconds: float

    @property
    def width(self) -> int:
        return width(self.network.layers[-1], self.trainer.kernel)


def train(order: Order, data: Data, held_out: Integers, monitor: Monitor) -> Run | str:
    """The run, or why there is none."""
    (candidate, seed, floor, fold, _), (X, y, weights, _) = order, data
    began, stream = time.perf_counter(), np.random.default_rng(seed)
    kept = stream.permutation(np.delete(np.arange(len(y)), held_out))
    rows, trainer = kept[:JUDGING_ROWS], candidate.recipe.trainer(stream, monitor)
    try:
        network = floored(trainer.start(X, y, kept, False, weights), candidate.rows(len(y)), 0.0)
        if monitor.abandoned:
            return "It was abandoned."
        posterior = judging_posterior(candidate, trainer.kernel, network, data, rows)
    except (ConvergenceError, np.linalg.LinAlgError) as error:
        return str(error)
    points, noise = posterior.project(X[held_out]), float(posterior.state.noise[0])
    mean, variance = posterior.mean(points), posterior.variance(points)
    if not np.isfinite(mean + variance).all():
        return "Its held-out predictions are not finite."
    factor = variance_factor(floor, variance)
    variance, noise = floor + factor * variance, floor + factor * noise
    fit, seconds = (trainer, monitor, network, rows), time.perf_counter() - began
    return Run(fold, *fit, mean, variance, noise, factor, seconds)


def judging_posterior(
    candidate: Candidate, kernel: Kernel, network: Network, data: Data, rows: Integers
) -> Posterior:
    X, y, weights, _ = data.take(rows)
    return Posterior.fit(network, kernel, X, y, 1, candidate.rank, weights, _JUDGING_SLACK)


def variance_factor(floor: float, variance: Floats) -> float:
    """What makes a typical variance as large as the floor, if there is one."""
    return float(floor / np.exp(np.log(variance).mean())) if floor else 1.0
