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
"""Of the weights after the first layer, per unit of learning rate."""
_STRETCH = 200
"""Steps between looks at the clock."""


@dataclass(frozen=True)
class Deep:
    """Two layers on `n_knots` knots, by `steps` steps of Adam on batches of `batch` rows."""

    layers: tuple[int, ...] = (32, 16)
    kernel: Kernel = KERNELS["matern52"]
    n_knots: int = 16
    inverse_ranges: tuple[float, float] = (1.5, 0.7)
    """Of each layer. The first makes features, and may be rough; the last combines them."""
    steps: int = 4000
    batch: int = 64
    rate: float = 0.04
    """On few rows. Noisy steps regularise, so with many the rate falls."""
    shrinkage: float = 0.07
    """The pull of first-layer weights towards 0, per unit of learning rate."""
    dropout: float = 0.0

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        descent, n = _Descent(self, rows, stream, monitor), len(rows.y)
        network = descent.run(kept, np.linspace(2, 0, self.steps).clip(max=1))

        def finish() -> Network:
            """A shorter and slower run."""
            paces = np.linspace(0.5, 0, self.steps // 4 + 2)
            return network if nearly_all(kept, rows) else descent.run(np.arange(n), paces)

        return Trained(network, self.kernel, finish)


class _Descent:
    def __init__(
        self, deep: Deep, rows: Rows, stream: np.random.Generator, monitor: Monitor
    ) -> None:
        self._deep, self._stream, self._monitor, n = deep, stream, monitor, len(rows.y)
        self._loss, self._step, self._principal = 1.0, 0, principal_basis(rows.X)
        self._bases = [Basis(deep.kernel, b, deep.n_knots) for b in deep.inverse_ranges]
        self._rate = deep.rate * min(1.0, max(0.25, math.sqrt(4 * _FEW_ROWS / n)))
        X, on_axes = rows.X, 0.7 if rows.X.shape[1] <= deep.layers[0] else 0.0
        if self._principal is not None:  # The leading ones are long, and a step moves them far.
            X, on_axes, self._rate = X @ self._principal, 0.0, self._rate / 4
        data = X, rows.y, np.ones(n) if rows.weights is None else rows.weights
        self._data = tuple(np.ascontiguousarray(array, np.float32) for array in data)
        parts = flipped(starting_parts(deep.layers, X.shape[1], self._bases[0], on_axes, stream))
        self._state = np.zeros((4, len(parts.flatten())), np.float32)
        self._state[0], self._parts = parts.flatten(), parts.viewing(self._state[0])

    def run(self, rows: Integers, paces: Floats) -> Network:
        """One step for each of the `paces`, which are factors on the rate."""
        deep = self._deep
        stream = self._stream
        settings = self._settings(len(rows))
        queue = rows[:0]
        pairs = zip(self._bases, deep.layers, strict=True)
        layers = tuple(Layer.of(basis(GRID), d, settings.batch) for basis, d in pairs)
        fixed = self._state, self._parts, self._parts.viewing(self._state[1]), layers, self._data
        length, kept = settings.batch * deep.layers[0] if deep.dropout else 0, 1 - deep.dropout
        mask = ((stream.random(4 * length) < kept) / kept).astype(np.float32)
        for start in range(0, len(paces), _STRETCH):
            rates = self._rate * paces[start : start + _STRETCH]
            if (late := self._monitor.time_used() >= 1) and start:  # Cool down at once.
                rates = rates[0] * np.linspace(1, 0, _STRETCH // 4)
            if (short := len(rates) * settings.batch - len(queue)) > 0:
                epochs = np.tile(rows, (math.ceil(short / len(rows)), 1))
                queue = np.append(queue, stream.permuted(epochs, axis=1))
            batches, queue = np.split(queue.astype(np.int64), [len(rates) * settings.batch])
            dropout = mask, stream.integers(3 * length + 1, size=len(rates))
            self._loss = descend(*fixed, batches, rates, settings, self._step, self._loss, dropout)
            self._step += len(rates)
            if not math.isfinite(self._loss):
                raise ConvergenceError(f"The loss is not finite at step {self._step}.")
            self._monitor.record(self._loss, self._loss, 0, (start + _STRETCH) / len(paces))
            if late:
                break
        parts = flipped(self._parts)
        if self._principal is not None:
            parts = parts._replace(first=parts.first @ self._principal.T)
        variances = np.mean(parts.last.astype(np.float64) ** 2, axis=1) + 1e-12
        return parts.network(self._bases, variances, max(self._loss, 1e-12))

    def _settings(self, n_rows: int) -> Settings:
        deep, (d1, d2) = self._deep, self._deep.layers
        strength = min(1.0, math.sqrt(_FEW_ROWS / n_rows))
        # A step moves a sum over many neurons far, so the terms of wide sums take short ones.
        paces = np.array([1.0, 1.0, 32 / d1, 1.0, d2**-0.5])
        decays, pulls = _DECAY * np.array([0, 1, 1, 0, 1]), deep.shrinkage * np.eye(5)[0]
        ends = np.cumsum([0, *(part.size for part in self._parts)])
        return Settings(min(deep.batch, n_rows), ends, paces, strength * decays, strength * pulls)
