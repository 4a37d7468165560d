"""Two regularised layers, by Adam on small batches, for rough or noisy data and for many rows."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.engine.posterior import MEAN_RANK
from gnet.errors import ConvergenceError
from gnet.training.candidates.base import Candidate, Known, Ladder
from gnet.training.candidates.knots import Basis, starting_parts
from gnet.training.candidates.tabulated import GRID, Layer, Settings, descend, flipped
from gnet.training.candidates.turning import Axes
from gnet.training.collinear import principal_basis
from gnet.training.monitor import Monitor, Step

_FEW_ROWS = 1000
"""Beyond this the regularisation falls as 1/√n, as the noise in a fitted parameter does."""
_DECAY = 0.07
"""Of the weights after the first layer, per unit of learning rate."""


@dataclass(frozen=True)
class Deep:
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
    restraint: float = 1.0
    """A factor on the shrinkage and on the other weights' decay."""
    turned: bool = False
    """Whether Adam works in the gradients' principal axes, which it renews after each stretch."""
    stretch: int = 200
    """Steps between looks at the clock."""

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)


def ladders(X: Floats, known: Known) -> list[Ladder]:
    n, smoother = len(X), (0.7, 0.5)
    if known.error < 0.3 / math.sqrt(n):  # Finer than noisy steps resolve.
        return []
    # Its variance gives only a rough shape, which more pivots leave as it is.
    offer = partial(Candidate, rank=MEAN_RANK)
    rungs = [offer("deep", Deep(steps=min(max(1000, 8 * n), 5000)), 2 if n < 2000 else 1)]
    if n >= 500:
        # Finer too: what the first rung leaves is often steps and kinks, as of coded categories.
        batch = 64 if n < 5000 else 128
        finer = Deep((64, 24), n_knots=32, inverse_ranges=(3.0, 1.2), steps=12_000, batch=batch)
        rungs.append(offer("deep", finer))
    if layers := widest(n):
        rungs.append(offer("deep", Deep(layers, inverse_ranges=smoother, steps=16_000, batch=128)))
    cautious = Deep(inverse_ranges=smoother, steps=2000, rate=0.02, shrinkage=0.4, dropout=0.1)
    return [rungs, [offer("cautious deep", cautious)]]


def widest(n_rows: int) -> tuple[int, ...]:
    """The largest layers, if the rows can fill them. The last one's memory grows with the rows."""
    return () if n_rows < 10_000 else (128, 48 if n_rows < 250_000 else 24)


class Trainer:
    def __init__(self, recipe: Deep, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self.kernel = recipe.kernel
        self._loss, self._step = 1.0, 0
        self._bases = [Basis(recipe.kernel, b, recipe.n_knots) for b in recipe.inverse_ranges]

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        recipe, self._principal = self._recipe, principal_basis(X)
        self._weights = (np.ones(len(y)) if weights is None else weights).astype(np.float32)
        p = (X if self._principal is None else self._principal).shape[1]
        on_axes = 0.7 if self._principal is None and p <= recipe.layers[0] else 0.0
        parts = starting_parts(recipe.layers, p, self._bases[0], on_axes, 0.3, self._stream)
        parts = flipped(parts)
        self._state = np.zeros((4, len(parts.flatten())), np.float32)
        self._state[0], self._parts = parts.flatten(), parts.viewing(self._state[0])
        self._axes = tuple(
            Axes.plain(*np.atleast_2d(part).shape if recipe.turned else (0, 0)) for part in parts
        )
        self._rate = recipe.rate * min(1.0, max(0.25, math.sqrt(4 * _FEW_ROWS / len(y))))
        if self._principal is not None:  # The leading ones are long, and a step moves them far.
            self._rate /= 4
        return self._run(X, y, rows, self._rate * np.linspace(2, 0, recipe.steps).clip(max=1))

    def finish(self, X: Floats, y: Floats) -> Network:
        """A shorter and slower run, on all rows."""
        rates = self._rate / 2 * np.linspace(1, 0, self._recipe.steps // 4 + 2)
        return self._run(X, y, np.arange(len(y)), rates)

    def _run(self, X: Floats, y: Floats, rows: Integers, rates: Floats) -> Network:
        inputs = X if self._principal is None else X @ self._principal
        data = np.ascontiguousarray(inputs, np.float32), y.astype(np.float32), self._weights
        settings, queue, stream = self._settings(len(rows)), rows[:0], self._stream
        views = self._parts, self._parts.viewing(self._state[1])
        widths, kept, count = self._recipe.layers, 1 - self._recipe.dropout, self._recipe.stretch
        layers = tuple(
            Layer.of(basis(GRID), d, settings.batch)
            for basis, d in zip(self._bases, widths, strict=True)
        )
        length = settings.batch * widths[0] if kept < 1 else 0
        mask = ((stream.random(4 * length) < kept) / kept).astype(np.float32)
        for start in range(0, len(rates), count):
            stretch = rates[start : start + count]
            if (late := self._monitor.time_used() >= 1) and start:  # Cool down at once.
                stretch = stretch[0] * np.linspace(1, 0, count // 4)
            if (short := len(stretch) * settings.batch - len(queue)) > 0:
                epochs = np.tile(rows, (math.ceil(short / len(rows)), 1))
                queue = np.append(queue, stream.permuted(epochs, axis=1))
            batches, queue = np.split(queue.astype(np.int64), [len(stretch) * settings.batch])
            dropout = mask, stream.integers(3 * length + 1, size=len(stretch))
            self._loss = descend(
                self._state,
                *views,
                layers,
                data,
                batches,
                stretch,
                settings,
                self._step,
                self._loss,
                dropout,
                self._axes,
            )
            self._step += len(stretch)
            if not math.isfinite(self._loss):
                raise ConvergenceError(f"The loss is not finite at step {self._step}.")
            self._monitor.record(Step(self._loss, self._loss, 0), (start + count) / len(rates))
            if late:
                break
            if self._recipe.turned:
                for axes, mean in zip(self._axes, self._parts.viewing(self._state[2]), strict=True):
                    axes.renew(mean)
        parts = flipped(self._parts)
        if self._principal is not None:
            parts = parts._replace(first=parts.first @ self._principal.T)
        variances = np.mean(parts.last.astype(np.float64) ** 2, axis=1) + 1e-12
        return parts.network(self._bases, variances, max(self._loss, 1e-12))

    def _settings(self, n_rows: int) -> Settings:
        recipe = self._recipe
        strength = recipe.restraint * min(1.0, math.sqrt(_FEW_ROWS / n_rows))
        d1, d2 = recipe.layers
        # A step moves a sum over many neurons far, so the terms of wide sums take short ones.
        paces = np.array([1.0, 1.0, 32 / d1, 1.0, d2**-0.5])
        decays, pulls = _DECAY * np.array([0, 1, 1, 0, 1]), recipe.shrinkage * np.eye(5)[0]
        return Settings(min(recipe.batch, n_rows), paces, strength * decays, strength * pulls)
