"""Two regularised layers, by Adam on small batches, for rough or noisy data and for many rows."""

import math
from dataclasses import dataclass

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.errors import ConvergenceError
from gnet.trainers.base import Monitor, Rows, Trained, nearly_all
from gnet.trainers.collinear import principal_basis
from gnet.trainers.two_layer.knots import Basis, starting_parts
from gnet.trainers.two_layer.tabulated import GRID, Layer, Settings, descend, flipped

_FEW_ROWS = 1000
"""Beyond this the regularisation falls as 1/√n, as the noise in a fitted parameter does."""
_DECAY = 0.07
"""The decay of the parameters after the first layer's weights, per unit of learning rate."""
_STRETCH = 200
"""The steps between two looks at the clock."""


@dataclass(frozen=True)
class Deep:
    """Two regularised layers, trained by Adam on small batches.

    While it trains, the last layer too lives on knots, so that a step needs no solve. It suits
    rough data and many rows.

    Parameters
    ----------
    layers : tuple of two ints, default=(32, 16)
        The number of neurons in each layer.
    kernel : Kernel, default=Matérn 5/2
        The kernel of every neuron, from `gnet.engine.KERNELS`.
    n_knots : int, default=16
        The number of points on which a neuron keeps its function.
    inverse_ranges : tuple of two floats, default=(1.5, 0.7)
        The β of each layer. The first makes features, and may be rough. The last combines them.
    steps : int, default=4000
        The number of steps on a fold. The finish on all the rows takes a quarter as many.
    batch : int, default=64
        The rows in each step.
    rate : float, default=0.04
        The learning rate on few rows. Noisy steps regularise, so with many rows it falls.
    shrinkage : float, default=0.07
        The pull of the first layer's weights towards 0, per unit of learning rate.
    dropout : float, default=0.0
        The chance that a hidden neuron is switched off for a row.

    Examples
    --------
    >>> from gnet.portfolio import Candidate
    >>> from gnet.trainers import Deep
    >>> candidate = Candidate("wide", Deep((64, 16), steps=6000))
    """

    layers: tuple[int, ...] = (32, 16)
    kernel: Kernel = KERNELS["matern52"]
    n_knots: int = 16
    inverse_ranges: tuple[float, float] = (1.5, 0.7)
    steps: int = 4000
    batch: int = 64
    rate: float = 0.04
    shrinkage: float = 0.07
    dropout: float = 0.0

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn a network, as `Trainer.train` describes."""
        descent = _Descent(self, rows, stream, monitor)
        # The full rate for half of the steps, and then a straight fall to 0.
        network = descent.run(kept, np.linspace(2, 0, self.steps).clip(max=1))

        def finish() -> Network:
            if nearly_all(kept, rows):
                return network
            return descent.run(np.arange(len(rows.y)), np.linspace(0.5, 0, self.steps // 4 + 2))

        return Trained(network, self.kernel, finish)


class _Descent:
    """Adam's state, which lasts from the run on a fold to the finish."""

    def __init__(
        self, deep: Deep, rows: Rows, stream: np.random.Generator, monitor: Monitor
    ) -> None:
        self._deep = deep
        self._stream = stream
        self._monitor = monitor
        self._loss = 1.0
        self._steps_done = 0
        self._bases = [Basis(deep.kernel, beta, deep.n_knots) for beta in deep.inverse_ranges]
        n, p = rows.X.shape
        self._rate = deep.rate * min(1.0, max(0.25, math.sqrt(4 * _FEW_ROWS / n)))

        X = rows.X
        share_on_axes = 0.7 if p <= deep.layers[0] else 0.0
        self._components = principal_basis(X)
        if self._components is not None:
            X = X @ self._components
            share_on_axes = 0.0
            self._rate /= 4  # The leading components are long, and a step moves them far.
        weights = np.ones(n) if rows.weights is None else rows.weights
        self._data = tuple(np.ascontiguousarray(each, np.float32) for each in (X, rows.y, weights))

        start = starting_parts(deep.layers, X.shape[1], self._bases[0], share_on_axes, stream)
        start = flipped(start)
        # The rows are the parameters, their gradient, and that gradient's two moments.
        self._state = np.zeros((4, len(start.flatten())), np.float32)
        self._state[0] = start.flatten()
        self._parts = start.viewing(self._state[0])
        self._gradient = start.viewing(self._state[1])

    def run(self, rows: Integers, rate_factors: Floats) -> Network:
        """Take one step on these rows for each of the factors on the learning rate."""
        deep = self._deep
        settings = self._settings(len(rows))
        pairs = zip(self._bases, deep.layers, strict=True)
        layers = tuple(Layer.of(basis(GRID), d, settings.batch) for basis, d in pairs)

        # One dropout mask is drawn for four batches, and each step reads from a random place in it.
        mask_per_batch = settings.batch * deep.layers[0] if deep.dropout else 0
        survival = 1 - deep.dropout
        mask = ((self._stream.random(4 * mask_per_batch) < survival) / survival).astype(np.float32)

        waiting = rows[:0]
        for start in range(0, len(rate_factors), _STRETCH):
            rates = self._rate * rate_factors[start : start + _STRETCH]
            is_late = self._monitor.time_used() >= 1
            if is_late and start:  # Cool down at once.
                rates = rates[0] * np.linspace(1, 0, _STRETCH // 4)
            batches, waiting = self._next_rows(waiting, rows, len(rates) * settings.batch)
            mask_places = self._stream.integers(3 * mask_per_batch + 1, size=len(rates))
            self._loss = descend(
                self._state,
                self._parts,
                self._gradient,
                layers,
                self._data,
                batches,
                rates,
                settings,
                self._steps_done,
                self._loss,
                (mask, mask_places),
            )
            self._steps_done += len(rates)
            if not math.isfinite(self._loss):
                raise ConvergenceError(f"The loss is not finite at step {self._steps_done}.")
            self._monitor.record(self._loss, self._loss, 0, (start + _STRETCH) / len(rate_factors))
            if is_late:
                break
        return self._network()

    def _next_rows(self, waiting: Integers, rows: Integers, count: int) -> list[Integers]:
        """Split off the next rows to train on, after adding shuffled epochs if too few wait."""
        if count > len(waiting):
            epochs = np.tile(rows, (math.ceil((count - len(waiting)) / len(rows)), 1))
            waiting = np.append(waiting, self._stream.permuted(epochs, axis=1))
        return np.split(waiting.astype(np.int64), [count])

    def _network(self) -> Network:
        parts = flipped(self._parts)
        if self._components is not None:
            parts = parts._replace(first=parts.first @ self._components.T)
        variances = np.mean(parts.last.astype(np.float64) ** 2, axis=1) + 1e-12
        return parts.network(self._bases, variances, max(self._loss, 1e-12))

    def _settings(self, n_rows: int) -> Settings:
        """Set each of the five `Parts` its pace and its regularisation."""
        deep = self._deep
        d1, d2 = deep.layers
        strength = min(1.0, math.sqrt(_FEW_ROWS / n_rows))
        return Settings(
            batch=min(deep.batch, n_rows),
            ends=np.cumsum([0, *(part.size for part in self._parts)]),
            # A step moves a sum over many neurons far, so the terms of wide sums take short ones.
            paces=np.array([1.0, 1.0, 32 / d1, 1.0, d2**-0.5]),
            decays=strength * np.array([0, _DECAY, _DECAY, 0, _DECAY]),
            pulls=strength * np.array([deep.shrinkage, 0.0, 0.0, 0.0, 0.0]),
        )
