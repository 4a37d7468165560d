"""The paper's training scheme (its Section 3): Adam on building and validation batches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.divergence import warn_if_diverged
from gnet.engine.hidden import LOG_INVERSE_RANGE_BOUNDS
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.loss import Loss, SolveSettings, batch_loss
from gnet.engine.network import Network
from gnet.errors import ConvergenceError
from gnet.trainers.base import Monitor, Rows, Trained

_MAX_LOG_RATIO = math.log(1e9)
"""Σσ_j²/σ₀² grows without end on noise-free data. Beyond this a solve has too few digits."""
_TOLERANCE = 1e-7
_FIRST_RANK = 60.0
_ROWS_PER_PARAMETER = 20
"""With this many, the weights shrink the variance of their own rows' residuals by at most a tenth,
so that those rows can stand in for held-out ones."""
_TWIN_STEPS = 0.5
"""The twin's share of the steps. With fewer, two layers are too far from their final error."""


@dataclass(frozen=True)
class Adam:
    """The paper's trainer: Adam on the error with which one batch of rows predicts another.

    The defaults are the paper's. Its network gets all the rows and all the steps. So a second
    network, the twin, is trained without the held-out rows and for half the steps, to predict them.

    Parameters
    ----------
    layers : tuple of int, default=(10,)
        The number of neurons in each layer.
    kernel : Kernel, default=Matérn 5/2
        The kernel of every neuron, from `gnet.engine.KERNELS`.
    n_knots : int, default=10
        The number of points on which a hidden neuron keeps its function.
    learning_rate : float, default=0.02
        Adam's step size.
    epochs : float, default=100
        The least number of passes over the rows.
    min_steps : int, default=3000
        The least number of steps.
    building_batch : int, default=1000
        The most rows on which a step conditions the last layer.
    validation_batch : int, default=1000
        The most rows on which a step measures its loss.
    averaging : float, default=0.0
        The last share of the steps whose parameters are averaged.

    Examples
    --------
    >>> from gnet.portfolio import Candidate
    >>> from gnet.trainers import Adam
    >>> candidate = Candidate("the paper's two layers", Adam((30, 30)))
    """

    layers: tuple[int, ...] = (10,)
    kernel: Kernel = KERNELS["matern52"]
    n_knots: int = 10
    learning_rate: float = 0.02
    epochs: float = 100
    min_steps: int = 3000
    building_batch: int = 1000
    validation_batch: int = 1000
    averaging: float = 0.0

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn a network, as `Trainer.train` describes."""
        n, p = rows.X.shape

        def on_all_rows() -> Network:
            network = self._descend(rows, np.arange(n), self.n_steps(n), stream, monitor)
            warn_if_diverged([loss for loss, _, _ in monitor.history])
            return network

        if len(kept) == n or n >= _ROWS_PER_PARAMETER * self.size(p):
            network = on_all_rows()
            return Trained(network, self.kernel, lambda: network)
        twin_steps = math.ceil(_TWIN_STEPS * self.n_steps(n))
        twin_monitor = Monitor(monitor.seconds / 2)
        twin = self._descend(rows, kept, twin_steps, stream.spawn(1)[0], twin_monitor)
        return Trained(twin, self.kernel, on_all_rows)

    def batch_sizes(self, n_rows: int) -> tuple[int, int]:
        """Return the sizes of the building batch and of the validation batch."""
        building = min(self.building_batch, n_rows // 2)
        return building, min(self.validation_batch, n_rows - building)

    def size(self, n_features: int) -> int:
        """Count the network's parameters."""
        weights = sum(map(math.prod, pairwise((n_features, *self.layers))))
        hidden = (self.n_knots + 1) * sum(self.layers[:-1])  # The knots' values, and β.
        last = 2 * self.layers[-1] + 1  # β and σ² for each neuron, and σ₀².
        return weights + hidden + last

    def n_steps(self, n_rows: int) -> int:
        """Count the steps on so many rows. An epoch counts the rows of both batches."""
        return max(self.min_steps, math.ceil(self.epochs * n_rows / sum(self.batch_sizes(n_rows))))

    def _descend(
        self,
        rows: Rows,
        used: Integers,
        n_steps: int,
        stream: np.random.Generator,
        monitor: Monitor,
    ) -> Network:
        start = self._start(rows.X.shape[1], stream)
        theta = start.flatten()
        network = start.viewing(theta)  # It follows every change to theta.
        moments = _Moments(len(theta))
        rank = _FIRST_RANK
        theta_sum = np.zeros(len(theta))
        n_summed = 0
        n_building, n_validation = self.batch_sizes(len(used))
        for step, batch in enumerate(_batches(used, n_building + n_validation, stream), 1):
            X, y, weights = rows.take(batch)
            settings = SolveSettings(_TOLERANCE, round(rank))
            loss = batch_loss(network, self.kernel, X, y, n_building, settings, weights)
            rank = _next_rank(rank, loss, self.layers[-1])
            gradient = loss.gradient.flatten()
            if not np.isfinite(gradient).all():
                raise ConvergenceError(f"The gradient is not finite at step {step}.")
            theta -= moments.move(gradient, step, self.learning_rate)
            _keep_in_bounds(network)

            done = max(step / n_steps, monitor.time_used())
            monitor.record(loss.value, math.exp(network.last.log_noise[0]), loss.iterations, done)
            if done >= 1 - self.averaging:
                theta_sum += theta
                n_summed += 1
            if done >= 1:
                break
        return network.viewing(theta_sum / n_summed)

    def _start(self, n_features: int, stream: np.random.Generator) -> Network:
        """Draw the first network. With neurons enough, each input starts with one to itself."""
        network = Network.random(n_features, self.layers, self.n_knots, stream)
        d = self.layers[0]
        if network.hidden and n_features <= d:
            weights = network.hidden[0].weights
            weights *= 0.1
            weights[np.arange(d), np.resize(stream.permutation(n_features), d)] = 1
        return network


class _Moments:
    """Adam's running means of the gradient and of its square, with the decays 0.9 and 0.999."""

    def __init__(self, size: int) -> None:
        self._mean = np.zeros(size)
        self._square = np.zeros(size)

    def move(self, gradient: Floats, step: int, learning_rate: float) -> Floats:
        """Take in the gradient of a step, counted from 1, and return the move to subtract."""
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.001 * (gradient * gradient - self._square)
        scale = np.sqrt(self._square / (1 - 0.999**step)) + 1e-8
        return learning_rate / (1 - 0.9**step) * self._mean / scale


def _keep_in_bounds(network: Network) -> None:
    for layer in network.hidden:
        layer.log_inverse_ranges.clip(*LOG_INVERSE_RANGE_BOUNDS, out=layer.log_inverse_ranges)
    lowest = math.log(np.exp(network.last.log_variances).sum()) - _MAX_LOG_RATIO
    network.last.log_noise[0] = max(network.last.log_noise[0], lowest)


def _next_rank(rank: float, loss: Loss, d: int) -> float:
    """Move the preconditioner's rank towards that at which it costs as much as the iterations.

    The costs are counted per row, not timed, so that a seed fixes the result.
    """
    k = loss.rank
    building_cost = k * (0.4 * d + 0.1 * k + 2)
    iterating_cost = max(loss.iterations, 1) * (1.6 * d + 0.3 * k + 8)
    wanted = rank * (iterating_cost / building_cost) ** 0.05
    return min(max(wanted, 8), 1.3 * k + 4, 500)


def _batches(rows: Integers, size: int, stream: np.random.Generator) -> Iterator[Integers]:
    """Yield the batches of shuffled epochs. Rows that do not fill one wait for another shuffle."""
    while True:
        shuffled = stream.permutation(rows)
        yield from shuffled[: len(rows) // size * size].reshape(-1, size)
