"""The compiled steps of the `deep` candidate.

Each step tabulates the neurons on a grid and interpolates, in single precision. A row then costs
a few operations a neuron, whatever the number of knots. Arrays have the neurons on their last
axis, which is the one that vectorises: so the weights `first` and `second` are transposed here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers, aligned_empty
from gnet.engine.compiled import jit_sums
from gnet.engine.hidden import KNOT_REACH
from gnet.engine.products import multiply
from gnet.engine.quad import load_pair, store
from gnet.trainers.two_layer.knots import Parts

_REACH, _CELLS = 5.0, 127  # A power of two less one, so that it also masks a cell from its place.
GRID = np.linspace(-_REACH, _REACH, _CELLS + 1)
"""Where the neurons are tabulated: to two units beyond the knots."""
_WARMING = 50
"""Steps over which the rate rises, while Adam's moments are still unreliable."""
_QUIET = 0.03
"""The RMSE below which regularisation fades in proportion, or it would be most of the error."""


class Settings(NamedTuple):
    """The arrays have one entry for each of the `Parts`, in units of the learning rate."""

    batch: int
    ends: Integers
    """Of each part in the parameter vector, from 0."""
    paces: Floats
    decays: Floats
    pulls: Floats
    """How far each step moves a parameter towards 0."""


class Layer(NamedTuple):
    """One layer's tables, and its memory for a batch."""

    basis: Any  # (knots, grid)
    transposed: Any
    table: Any  # (d, grid)
    inputs: Any  # (batch, d), as are the next two
    values: Any
    slopes: Any
    starts: Any
    """For each input, where its neuron's row starts in the flattened table."""
    cells: Any
    """Its own place there."""
    pairs: Any
    """The table's entries on both its sides."""

    @classmethod
    def of(cls, basis: Floats, d: int, batch: int) -> "Layer":
        def blank(*shape: int) -> Any:
            size = math.prod(shape)
            return aligned_empty(size).view(np.float32)[:size].reshape(shape)

        tables = blank(*basis.shape), blank(*basis.T.shape), blank(d, len(GRID))
        tables[0][:], tables[1][:] = basis, basis.T
        starts = np.tile(len(GRID) * np.arange(d, dtype=np.int32), batch)
        arrays = blank(batch, d), blank(batch, d), blank(batch, d)
        return cls(*tables, *arrays, starts, starts.copy(), blank(2 * batch * d))


def flipped(parts: Parts) -> Parts:
    """To the layout of this file, or back."""
    return parts._replace(first=parts.first.T, second=parts.second.T)


@jit_sums
def _forward(layer: Layer, knot_values: Any) -> None:
    """The values and slopes at the inputs, which become fractions of a cell."""
    multiply(knot_values, False, layer.basis, layer.table)
    scale, reach = np.float32(_CELLS / (2 * _REACH)), np.float32(_REACH)
    table, pairs = layer.table, layer.pairs
    t, cells, starts = layer.inputs.reshape(-1), layer.cells, layer.starts
    values, slopes = layer.values.reshape(-1), layer.slopes.reshape(-1)
    for i in range(len(t)):
        u = min(np.float32(_CELLS - 1e-3), max(np.float32(0), (t[i] + reach) * scale))
        cells[i] = np.int32(u) + starts[i]
        t[i] = u - np.float32(np.int32(u))
    for i in range(len(t)):
        store(pairs, 2 * i, load_pair(table, cells[i]))
    for i in range(len(t)):
        rise = pairs[2 * i + 1] - pairs[2 * i]
        values[i], slopes[i] = pairs[2 * i] + t[i] * rise, rise * scale


@jit_sums
def _backward(layer: Layer, rein: float, by_knots: Any) -> None:
    """From derivatives in the values, which have replaced them, to those in the knots' values
    and in the inputs, which replace the slopes.

    Inputs beyond the knots get a penalty. There a neuron is flat, so that noisy steps could
    otherwise carry it off for good.
    """
    table, pairs = layer.table, layer.pairs
    fractions, cells = layer.inputs.reshape(-1), layer.cells
    above, slopes = layer.values.reshape(-1), layer.slopes.reshape(-1)
    middle, unit = np.float32(_CELLS / 2 - 0.5), np.float32(2 * _REACH / (_CELLS * KNOT_REACH))
    strength = np.float32(rein / len(slopes))
    for i in range(len(slopes)):
        place = (np.float32(np.int32(cells[i] & _CELLS)) - middle) * unit
        beyond = place - min(max(place, np.float32(-1)), np.float32(1))
        slopes[i] = slopes[i] * above[i] + strength * beyond
    for i in range(len(slopes)):
        share = above[i] * fractions[i]
        pairs[2 * i], pairs[2 * i + 1] = above[i] - share, share
    flat = table.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 0
    for i in range(len(slopes)):
        store(table, cells[i], load_pair(table, cells[i]) + load_pair(pairs, 2 * i))
    multiply(table, False, layer.transposed, by_knots)


@jit_sums
def _scale(values: Any, factors: Any) -> None:
    flat = values.reshape(-1)
    for i in range(len(factors)):
        flat[i] *= factors[i]


@jit_sums
def batch_gradient(
    parts: Parts, out: Parts, layers: Any, X: Any, y: Any, weights: Any, kept: Any, rein: float
) -> float:
    """The batch's mean squared error. Half its gradient goes to `out`, with the penalty's.

    `kept` scales each hidden neuron on each row, unless it is empty, and `rein` the penalty.
    """
    (hidden, top), (d1, d2), offsets = layers, parts.second.shape, parts.offsets
    multiply(X, False, parts.first, hidden.inputs)
    _forward(hidden, parts.hidden)
    _scale(hidden.values, kept)
    multiply(hidden.values, False, parts.second, top.inputs)
    inputs, values, slopes, loss = top.inputs, top.values, top.slopes, 0.0
    for i in range(len(y)):
        for j in range(d2):
            inputs[i, j] += offsets[j]
    _forward(top, parts.last)
    for i in range(len(y)):
        error = -y[i]
        for j in range(d2):
            error += values[i, j]
        pull = weights[i] * error / np.float32(len(y))
        loss += pull * error
        for j in range(d2):
            values[i, j] = pull
    _backward(top, rein, out.last)
    offsets, second = out.offsets, parts.second
    offsets[:] = 0
    for i in range(len(y)):
        for j in range(d2):
            offsets[j] += slopes[i, j]
    multiply(hidden.values, True, slopes, out.second)
    back = np.empty((d2, d1), np.float32)
    for j in range(d2):
        for k in range(d1):
            back[j, k] = second[k, j]
    multiply(slopes, False, back, hidden.values)
    _scale(hidden.values, kept)
    _backward(hidden, rein, out.hidden)
    multiply(X, True, hidden.slopes, out.first)
    return loss


@jit_sums
def descend(
    state: Any,
    parts: Parts,
    gradient: Parts,
    layers: Any,
    data: Any,
    batches: Integers,
    rates: Floats,
    settings: Settings,
    done: int,
    loss: float,
    dropout: Any,
) -> float:
    """Adam on the logarithm of the loss, whose recent mean is returned.

    `state` holds the parameters, their gradient, and its two moments. `dropout` is a mask for four
    batches, or an empty one, and for each step the place in it from which to read.
    """
    (X, y, weights), (mask, places), size = data, dropout, settings.batch
    inputs, length = np.empty((size, X.shape[1]), np.float32), len(mask) // 4
    targets, own_weights = np.empty(size, np.float32), np.empty(size, np.float32)
    for step in range(len(rates)):
        for i in range(size):
            row = batches[step * size + i]
            targets[i], own_weights[i] = y[row], weights[row]
            for k in range(X.shape[1]):
                inputs[i, k] = X[row, k]
        kept = mask[places[step] : places[step] + length]
        now = batch_gradient(parts, gradient, layers, inputs, targets, own_weights, kept, loss)
        loss += 0.05 * (now - loss)
        count = done + step + 1
        rate = rates[step] * min(1.0, count / _WARMING)
        unbiased = rate * math.sqrt(1 - 0.99**count) / (1 - 0.9**count)
        fade = rate * min(1.0, math.sqrt(loss) / _QUIET)
        for part in range(5):
            factors = (
                np.float32(1 / max(loss, 1e-10)),
                np.float32(unbiased * settings.paces[part]),
                np.float32(1 - fade * settings.decays[part]),
                np.float32(fade * settings.pulls[part]),
            )
            _move(state, settings.ends[part], settings.ends[part + 1], factors)
    return loss


@jit_sums
def _move(state: Any, low: int, high: int, factors: Any) -> None:
    """Adam's step for these parameters, with their decay and their pull towards 0."""
    theta, slope, (scale, stride, keep, pull) = state[0, low:high], state[1, low:high], factors
    mean, square = state[2, low:high], state[3, low:high]
    for i in range(len(slope)):
        # The small constants keep subnormal numbers out, which would slow every step.
        g = scale * slope[i] + np.float32(1e-15)
        mean[i] += np.float32(0.1) * (g - mean[i])
        square[i] += np.float32(0.01) * (g * g - square[i])
        moved = keep * theta[i] - stride * mean[i] / (np.sqrt(square[i]) + np.float32(1e-8))
        theta[i] = moved - min(max(moved, -pull), pull)
