"""The paper's training scheme (its Section 3): Adam on building and validation batches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnet.arrays import Integers
from gnet.divergence import warn_if_diverged
from gnet.engine.hidden import LOG_INVERSE_RANGE_BOUNDS
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.loss import Loss, SolveSettings, batch_loss
from gnet.engine.network import Network
from gnet.errors import ConvergenceError
from gnet.trainers.base import Monitor, Rows, Trained

_MAX_LOG_RATIO = math.log(1e9)
"""Σσ_j²/σ₀² grows without end on noiseless data; beyond this a solve has too few digits."""
_TOLERANCE = 1e-7
_ROWS_A_PARAMETER = 20
"""With this many, the weights shrink the variance of their own rows' residuals by at most a tenth,
so that those rows can stand in for held-out ones."""
_TWIN = 0.5
"""The twin's share of the steps. With fewer, two layers are too far from their final error."""


@dataclass(frozen=True)
class Adam:
    """The defaults are the paper's. Its network gets all rows and all steps, so a twin with fewer
    of both predicts the held-out rows."""

    layers: tuple[int, ...] = (10,)
    kernel: Kernel = KERNELS["matern52"]
    n_knots: int = 10
    learning_rate: float = 0.02
    epochs: float = 100
    min_steps: int = 3000
    building_batch: int = 1000
    validation_batch: int = 1000
    averaging: float = 0.0
    """The last share of the steps whose iterates are averaged."""

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        n, p = rows.X.shape

        def whole() -> Network:
            network = self._descend(rows, np.arange(n), self.n_steps(n), stream, monitor)
            warn_if_diverged([loss for loss, _, _ in monitor.history])
            return network

        if len(kept) == n or n >= _ROWS_A_PARAMETER * self.size(p):
            network = whole()
            return Trained(network, self.kernel, lambda: network)
        steps, clock = math.ceil(_TWIN * self.n_steps(n)), Monitor(monitor.seconds / 2)
        twin = self._descend(rows, kept, steps, stream.spawn(1)[0], clock)
        return Trained(twin, self.kernel, whole)

    def batch_sizes(self, n_rows: int) -> tuple[int, int]:
        building = min(self.building_batch, n_rows // 2)
        return building, min(self.validation_batch, n_rows - building)

    def size(self, n_features: int) -> int:
        """The number of parameters."""
        weights = sum(map(math.prod, pairwise((n_features, *self.layers))))
        return weights + (self.n_knots + 1) * sum(self.layers[:-1]) + 2 * self.layers[-1] + 1

    def n_steps(self, n_rows: int) -> int:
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
        theta, rank, count = start.flatten(), 60.0, 0
        network, (mean, square, total) = start.viewing(theta), np.zeros((3, len(theta)))
        n_building, n_validation = self.batch_sizes(len(used))
        for step, batch in enumerate(_batches(used, n_building + n_validation, stream), 1):
            X, y, weights = rows.take(batch)
            settings = SolveSettings(_TOLERANCE, round(rank))
            loss = batch_loss(network, self.kernel, X, y, n_building, settings, weights)
            rank, gradient = _next_rank(rank, loss, self.layers[-1]), loss.gradient.flatten()
            if not np.isfinite(gradient).all():
                raise ConvergenceError(f"The gradient is not finite at step {step}.")
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient * gradient - square)
            scale = np.sqrt(square / (1 - 0.999**step)) + 1e-8
            theta -= self.learning_rate / (1 - 0.9**step) * mean / scale
            _keep_in_bounds(network)
            done = max(step / n_steps, monitor.time_used())
            monitor.record(loss.value, math.exp(network.last.log_noise[0]), loss.iterations, done)
            if done >= 1 - self.averaging:
                total += theta
                count += 1
            if done >= 1:
                break
        return network.viewing(total / count)

    def _start(self, n_features: int, stream: np.random.Generator) -> Network:
        """Hidden neurons that are enough for all inputs each start on one."""
        network, d = Network.random(n_features, self.layers, self.n_knots, stream), self.layers[0]
        if network.hidden and n_features <= d:
            weights = network.hidden[0].weights
            weights *= 0.1
            weights[np.arange(d), np.resize(stream.permutation(n_features), d)] = 1
        return network


def _keep_in_bounds(network: Network) -> None:
    for layer in network.hidden:
        layer.log_inverse_ranges.clip(*LOG_INVERSE_RANGE_BOUNDS, out=layer.log_inverse_ranges)
    lowest = math.log(np.exp(network.last.log_variances).sum()) - _MAX_LOG_RATIO
    network.last.log_noise[0] = max(network.last.log_noise[0], lowest)


def _next_rank(rank: float, loss: Loss, d: int) -> float:
    """Towards that at which the preconditioner costs about as much as the iterations.

    The costs are counted per row, not timed, so that a seed fixes the result.
    """
    k = loss.rank
    building = k * (0.4 * d + 0.1 * k + 2)
    iterating = max(loss.iterations, 1) * (1.6 * d + 0.3 * k + 8)
    return min(max(rank * (iterating / building) ** 0.05, 8), 1.3 * k + 4, 500)


def _batches(rows: Integers, size: int, stream: np.random.Generator) -> Iterator[Integers]:
    """Shuffled epochs. The rows that do not fill a batch wait for another shuffle."""
    while True:
        shuffled = stream.permutation(rows)
        yield from shuffled[: len(rows) // size * size].reshape(-1, size)
