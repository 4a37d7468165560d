"""The paper's training scheme (its Section 3): Adam on building and validation batches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.hidden import LOG_INVERSE_RANGE_BOUNDS
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.loss import Loss, SolveSettings, batch_loss
from gnet.engine.network import Network
from gnet.errors import ConvergenceError
from gnet.training.monitor import FIRST_PHASE, Monitor, Step

_MAX_LOG_RATIO = math.log(1e9)
"""Σσ_j²/σ₀² grows without end on noiseless data; beyond this a solve has too few digits."""
_QUIET = 0.1
"""The validation RMSE below which the regularisation fades in proportion."""


@dataclass(frozen=True)
class AdamRecipe:
    """The defaults are the paper's."""

    layers: tuple[int, ...] = (10,)
    kernel: Kernel = KERNELS["matern52"]
    n_knots: int = 10
    learning_rate: float = 0.02
    epochs: float = 100
    min_steps: int = 3000
    building_batch: int = 1000
    validation_batch: int = 1000
    tolerance: float = 1e-7
    averaging: float = 0.0
    """The last share of the steps whose iterates are averaged."""
    decay: float = 0.0
    """The last share of the steps, over which the learning rate falls."""
    log_loss: bool = False
    """Whether to descend the loss's logarithm. Adam remembers the large gradients of the start
    for a thousand steps, which all but stops a short run once the loss has fallen."""
    first_rate: float = 1.0
    """The first layer's weights move at this share of the learning rate."""
    shrinkage: float = 0.0
    """Each step moves each first-layer weight this many learning rates towards 0."""
    weight_decay: float = 0.0
    """Of the last layer's weights, per learning rate."""
    axis_start: bool | None = None
    """Whether each first-layer neuron starts on one input. By default the neurons of a hidden
    layer do, if they are enough for all inputs."""
    hidden_inverse_range: float = 0.5
    """The hidden layers' β at the start."""

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Adam":
        return Adam(self, stream, monitor)

    def batch_sizes(self, n_rows: int) -> tuple[int, int]:
        building = min(self.building_batch, n_rows // 2)
        return building, min(self.validation_batch, n_rows - building)

    def size(self, n_features: int) -> int:
        """The number of parameters."""
        weights = sum(map(math.prod, pairwise((n_features, *self.layers))))
        return weights + (self.n_knots + 1) * sum(self.layers[:-1]) + 2 * self.layers[-1] + 1

    def n_steps(self, n_rows: int) -> int:
        return max(self.min_steps, math.ceil(self.epochs * n_rows / sum(self.batch_sizes(n_rows))))


class Adam:
    def __init__(self, recipe: AdamRecipe, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self._step, self._done, self._rank, self._recent_loss = 0, 0.0, 60.0, 0.0

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        """Train on `rows`. Unless this phase is the `last`, leave some steps for `finish`."""
        recipe, self._weights = self._recipe, weights
        network = Network.random(X.shape[1], recipe.layers, recipe.n_knots, self._stream)
        self._theta = network.flatten()
        self._network = network.viewing(self._theta)
        self._first_weights = next(self._network.arrays())
        d, p = self._first_weights.shape
        if (network.hidden and p <= d) if recipe.axis_start is None else recipe.axis_start:
            self._first_weights *= 0.1
            self._first_weights[np.arange(d), np.resize(self._stream.permutation(p), d)] = 1
        for layer in self._network.hidden:
            layer.log_inverse_ranges[:] = np.log(recipe.hidden_inverse_range)
        self._moments = np.zeros((2, len(self._theta)))
        self._rates = np.ones_like(self._theta)
        self._rates[: self._first_weights.size] = recipe.first_rate
        self._n_steps = recipe.n_steps(len(y))
        return self._run(X, y, rows, 1.0 if last else FIRST_PHASE)

    def finish(self, X: Floats, y: Floats) -> Network:
        """Take the remaining steps on all rows."""
        return self._run(X, y, np.arange(len(y)), 1.0)

    def _run(self, X: Floats, y: Floats, rows: Integers, until: float) -> Network:
        n_building, n_validation = self._recipe.batch_sizes(len(rows))
        kernel, total, count = self._recipe.kernel, np.zeros_like(self._theta), 0
        for batch in _batches(rows, n_building + n_validation, self._stream):
            settings = SolveSettings(self._recipe.tolerance, round(self._rank))
            weights = None if self._weights is None else self._weights[batch]
            loss = batch_loss(
                self._network,
                kernel,
                X.take(batch, axis=0),
                y[batch],
                n_building,
                settings,
                weights,
            )
            self._adapt_rank(loss)
            self._update(loss)
            self._done = done = max(self._step / self._n_steps, self._monitor.time_used())
            noise = math.exp(self._network.last.log_noise[0])
            self._monitor.record(Step(loss.value, noise, loss.iterations), done)
            if done >= until - self._recipe.averaging:
                total += self._theta
                count += 1
            if done >= until:
                break
        return self._network.viewing(total / count)

    def _update(self, loss: Loss) -> None:
        gradient, rate = loss.gradient.flatten(), self._recipe.learning_rate
        if not np.isfinite(gradient).all():
            raise ConvergenceError(f"The gradient is not finite at step {self._step}.")
        if self._recipe.decay:
            rate *= min(1.0, max(0.02, (1 - self._done) / self._recipe.decay))
        self._recent_loss += (0.1 if self._step else 1.0) * (loss.value - self._recent_loss)
        if self._recipe.log_loss:
            gradient /= max(self._recent_loss, 1e-16)
        self._step += 1
        mean, square = self._moments
        mean += 0.1 * (gradient - mean)
        square += 0.001 * (gradient * gradient - square)
        scale = np.sqrt(square / (1 - 0.999**self._step)) + 1e-8
        self._theta -= rate / (1 - 0.9**self._step) * self._rates * mean / scale
        rate *= min(1.0, math.sqrt(self._recent_loss) / _QUIET)
        if pull := rate * self._recipe.shrinkage:
            self._first_weights -= np.clip(self._first_weights, -pull, pull)
        if self._recipe.weight_decay:
            self._network.last.weights[:] *= 1 - rate * self._recipe.weight_decay
        for layer in self._network.hidden:
            layer.log_inverse_ranges.clip(*LOG_INVERSE_RANGE_BOUNDS, out=layer.log_inverse_ranges)
        last = self._network.last
        lowest = math.log(np.exp(last.log_variances).sum()) - _MAX_LOG_RATIO
        last.log_noise[0] = max(last.log_noise[0], lowest)

    def _adapt_rank(self, loss: Loss) -> None:
        """Move the rank to where the preconditioner costs about as much as the iterations.

        The costs are counted per row, not timed, so that a seed fixes the result.
        """
        d, k = self._recipe.layers[-1], loss.rank
        building = k * (0.4 * d + 0.1 * k + 2)
        iterating = max(loss.iterations, 1) * (1.6 * d + 0.3 * k + 8)
        self._rank = min(max(self._rank * (iterating / building) ** 0.05, 8), 1.3 * k + 4, 500)


def _batches(rows: Integers, size: int, stream: np.random.Generator) -> Iterator[Integers]:
    """Shuffled epochs. The rows that do not fill a batch wait for another shuffle."""
    while True:
        shuffled = stream.permutation(rows)
        yield from shuffled[: len(rows) // size * size].reshape(-1, size)
