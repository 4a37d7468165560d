"""Two regularised layers, by Adam on small batches, for rough or noisy data and for many rows.

Each step tabulates the neurons on a grid and interpolates, in single precision, within one
compiled loop. A row then costs about a twentieth of what it does in the paper's scheme.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import jit_sums
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.errors import ConvergenceError
from gnet.training.candidates.base import Candidate, Ladder
from gnet.training.candidates.knots import Basis, Parts, starting_weights
from gnet.training.collinear import principal_basis
from gnet.training.monitor import Monitor, Step

_REACH, _CELLS = 5.0, 127
"""The table spans ±5, which is two units beyond the knots."""
_STRETCH = 200
"""Steps between looks at the clock."""


@dataclass(frozen=True)
class Deep:
    layers: tuple[int, ...] = (32, 16)
    kernel: Kernel = KERNELS["matern52"]
    n_knots: int = 16
    inverse_range: float = 1.5
    last_inverse_range: float = 0.7
    steps: int = 2000
    batch: int = 128
    rate: float = 0.02
    shrinkage: float = 0.07
    decay: float = 0.07
    knot_decay: float = 0.07
    dropout: float = 0.0
    on_axes: float = 0.7
    knot_rate: float = 1.0
    quiet: float = 0.1
    ratio: float = 1.0
    rough: float = 0.3

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)


def ladders(X: Floats, error: float) -> list[Ladder]:
    n = len(X)
    if error < 0.3 / math.sqrt(n):  # Finer than noisy steps resolve.
        return []
    cautious = Deep(batch=64, shrinkage=0.4, dropout=0.1, inverse_range=0.7, last_inverse_range=0.5)
    rungs = [Deep(steps=round(2000 * max(n / 1000, 1) ** 0.25))]
    if n >= 1000:
        rungs.append(Deep((64, 24), steps=8000))
    if n >= 10000:
        rungs.append(
            Deep(
                (128, 48) if n < 250_000 else (128, 24),
                steps=20000,
                rate=0.006,
                inverse_range=0.7,
                last_inverse_range=0.5,
            )
        )
    copies = 2 if 100 < n < 2000 else 1
    return [
        [Candidate("deep", rung, copies) for rung in rungs],
        [Candidate("cautious deep", cautious)],
    ]


class Settings(NamedTuple):
    batch: int
    knot_rate: float
    shrinkage: float
    decay: float
    knot_decay: float
    dropout: float
    quiet: float


class Trainer:
    def __init__(self, recipe: Deep, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self._bases = [
            Basis(recipe.kernel, b, recipe.n_knots)
            for b in (recipe.inverse_range, recipe.last_inverse_range)
        ]

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        recipe, stream, (d1, d2) = self._recipe, self._stream, self._recipe.layers
        self._principal = principal_basis(X)
        self._weights = (
            np.ones(len(y), np.float32) if weights is None else weights.astype(np.float32)
        )
        p = (X if self._principal is None else self._principal).shape[1]
        parts = Parts(
            starting_weights(d1, p, recipe.on_axes * (self._principal is None and p <= d1), stream),
            0.5 * self._bases[0].ramp() + recipe.rough * stream.normal(size=(d1, recipe.n_knots)),
            stream.normal(0, d1**-0.5, (d2, d1)),
            np.zeros(d2),
            stream.normal(size=(d2, recipe.n_knots)) * 0.3 / d2**0.5,
        )
        self._state = np.zeros((4, len(parts.flatten())), np.float32)
        self._state[0], self._parts = parts.flatten(), parts.viewing(self._state[0])
        self._loss, self._step = 1.0, 0
        return self._run(
            X, y, rows, recipe.rate * np.minimum(1, 2 * np.linspace(1, 0, recipe.steps))
        )

    def finish(self, X: Floats, y: Floats) -> Network:
        """A shorter and slower run, on all rows."""
        rates = self._recipe.rate / 2 * np.linspace(1, 0, self._recipe.steps // 4 + 2)
        return self._run(X, y, np.arange(len(y)), rates)

    def _run(self, X: Floats, y: Floats, rows: Integers, rates: Floats) -> Network:
        recipe = self._recipe
        inputs = np.ascontiguousarray(
            X if self._principal is None else X @ self._principal, np.float32
        )
        grid = np.linspace(-_REACH, _REACH, _CELLS + 1)
        tables = tuple(basis(grid).astype(np.float32) for basis in self._bases)
        size = min(recipe.batch, len(rows))
        strength = min(1.0, math.sqrt(1000 / len(rows)))
        settings = Settings(
            size,
            recipe.knot_rate,
            strength * recipe.shrinkage,
            strength * recipe.decay,
            strength * recipe.knot_decay,
            recipe.dropout,
            recipe.quiet,
        )
        data, queue = (inputs, y.astype(np.float32), self._weights), rows[:0]
        for start in range(0, len(rates), _STRETCH):
            stretch = rates[start : start + _STRETCH]
            if (late := self._monitor.time_used() >= 1) and start:  # Cool down at once.
                stretch = stretch[0] * np.linspace(1, 0, _STRETCH // 4)
            if (short := len(stretch) * size - len(queue)) > 0:
                epochs = np.tile(rows, (math.ceil(short / len(rows)), 1))
                queue = np.append(queue, self._stream.permuted(epochs, axis=1))
            batches, queue = np.split(queue, [len(stretch) * size])
            gradient = self._parts.viewing(self._state[1])
            self._loss = _descend(
                self._state,
                self._parts,
                gradient,
                tables,
                data,
                batches.astype(np.int64),
                stretch,
                settings,
                self._step,
                self._loss,
                self._stream.integers(1, 2**62),
            )
            self._step += len(stretch)
            if not math.isfinite(self._loss):
                raise ConvergenceError(f"The loss is not finite at step {self._step}.")
            self._monitor.record(Step(self._loss, self._loss, 0), (start + _STRETCH) / len(rates))
            if late:
                break
        parts = self._parts
        if self._principal is not None:
            parts = parts._replace(first=parts.first @ self._principal.T)
        variances = recipe.ratio * (np.mean(parts.last.astype(np.float64) ** 2, axis=1) + 1e-12)
        return parts.network(*self._bases, variances, max(self._loss, 1e-12))


@jit_sums
def _look_up(t: Any, table: Any, cells: Any, slopes: Any, values: Any) -> None:
    """Interpolates neuron j's row of `table` at row j of t, which becomes the fraction of a cell."""
    scale, reach, top = (
        np.float32(_CELLS / (2 * _REACH)),
        np.float32(_REACH),
        np.float32(_CELLS - 1e-3),
    )
    for j in range(len(t)):
        line, cell, own, slope, value = t[j], cells[j], table[j], slopes[j], values[j]
        for i in range(len(line)):
            u = min(top, max(np.float32(0), (line[i] + reach) * scale))
            cell[i] = np.int32(u)
            line[i] = u - np.float32(np.int32(u))
        for i in range(len(line)):
            low = own[cell[i]]
            rise = own[cell[i] + np.uint32(1)] - low
            value[i], slope[i] = low + line[i] * rise, rise * scale


@jit_sums
def _spread(fractions: Any, cells: Any, upstream: Any, by_table: Any) -> None:
    """The transpose of `_look_up`."""
    by_table[:] = 0
    for j in range(len(fractions)):
        line, cell, own, above = fractions[j], cells[j], by_table[j], upstream[j]
        for i in range(len(line)):
            share = above[i] * line[i]
            own[cell[i]] += above[i] - share
            own[cell[i] + np.uint32(1)] += share


@jit_sums
def batch_gradient(
    parts: Parts, out: Parts, tables: Any, X: Any, y: Any, weights: Any, kept: Any
) -> float:
    """The batch's mean squared error; half its gradient goes to `out`. `kept` scales the hidden neurons."""
    t1 = np.dot(parts.first, X.T)
    table1, table2 = np.dot(parts.hidden, tables[0]), np.dot(parts.last, tables[1])
    cells1, slopes1, hidden = np.empty(t1.shape, np.uint32), np.empty_like(t1), np.empty_like(t1)
    _look_up(t1, table1, cells1, slopes1, hidden)
    hidden *= kept
    t2 = np.dot(parts.second, hidden)
    for j in range(len(t2)):
        t2[j] += parts.offsets[j]
    cells2, slopes2, top = np.empty(t2.shape, np.uint32), np.empty_like(t2), np.empty_like(t2)
    _look_up(t2, table2, cells2, slopes2, top)
    errors = -y
    for j in range(len(top)):
        errors += top[j]
    pull = weights * errors / np.float32(len(y))
    for j in range(len(top)):
        total = np.float32(0)
        for i in range(len(y)):
            top[j, i] = pull[i]
            slopes2[j, i] *= pull[i]
            total += slopes2[j, i]
        out.offsets[j] = total
    _spread(t2, cells2, top, table2)
    np.dot(table2, tables[1].T, out.last)
    np.dot(slopes2, hidden.T, out.second)
    np.dot(parts.second.T, slopes2, hidden)
    hidden *= kept
    _spread(t1, cells1, hidden, table1)
    np.dot(table1, tables[0].T, out.hidden)
    slopes1 *= hidden
    np.dot(slopes1, X, out.first)
    return float(np.dot(pull, errors))


@jit_sums
def _descend(
    state: Any,
    parts: Parts,
    gradient: Parts,
    tables: Any,
    data: Any,
    batches: Integers,
    rates: Floats,
    settings: Settings,
    done: int,
    loss: float,
    noise: int,
) -> float:
    """Adam on the logarithm of the loss, whose recent mean is returned. `state` holds the
    parameters, their gradient, and its two moments."""
    theta, slope, mean, square = state[0], state[1], state[2], state[3]
    X, y, weights = data
    size = settings.batch
    inputs = np.empty((size, X.shape[1]), np.float32)
    kept = np.ones((len(parts.first), size), np.float32)
    mask = np.ones(kept.size + 1021, np.float32)
    for i in range(len(mask)):
        noise = noise * 6364136223846793005 + 1442695040888963407
        mask[i] = (((noise >> 33) & 0xFFFF) >= 65536 * settings.dropout) / (1 - settings.dropout)
    ends = np.cumsum(
        np.array(
            [
                0,
                parts.first.size,
                parts.hidden.size,
                parts.second.size,
                parts.offsets.size,
                parts.last.size,
            ]
        )
    )
    for step in range(len(rates)):
        rows = batches[step * size : (step + 1) * size]
        for i in range(size):
            for k in range(X.shape[1]):
                inputs[i, k] = X[rows[i], k]
        noise = noise * 6364136223846793005 + 1442695040888963407
        at = ((noise >> 33) & 0xFFFF) % 1021
        kept = mask[at : at + kept.size].reshape(kept.shape)
        loss += 0.05 * (
            batch_gradient(parts, gradient, tables, inputs, y[rows], weights[rows], kept) - loss
        )
        count = done + step + 1
        rate = rates[step] * min(1.0, count / 50)
        scale = np.float32(1 / max(loss, 1e-10))
        fade = rate * min(1.0, math.sqrt(loss) / settings.quiet)
        for part in range(5):
            own = rate * (
                settings.knot_rate
                if part == 1
                else 1.0 / len(parts.last) ** 0.5
                if part == 4
                else 1.0
            )
            length = np.float32(own * math.sqrt(1 - 0.99**count) / (1 - 0.9**count))
            keep = np.float32(
                1
                - fade
                * (settings.decay if part == 2 else settings.knot_decay if part in (1, 4) else 0.0)
            )
            pull = np.float32(fade * settings.shrinkage * (part == 0))
            a, b = ends[part], ends[part + 1]
            _update(theta[a:b], slope[a:b], mean[a:b], square[a:b], scale, length, keep, pull)
    return loss


@jit_sums
def _update(
    theta: Any, slope: Any, mean: Any, square: Any, scale: Any, length: Any, keep: Any, pull: Any
) -> None:
    for i in range(len(theta)):
        # The small constants keep subnormal numbers out, which would slow every step.
        g = scale * slope[i] + np.float32(1e-15)
        mean[i] += np.float32(0.1) * (g - mean[i])
        square[i] += np.float32(0.01) * (g * g - square[i])
        moved = keep * theta[i] - length * mean[i] / (np.sqrt(square[i]) + np.float32(1e-8))
        theta[i] = moved - min(max(moved, -pull), pull)
