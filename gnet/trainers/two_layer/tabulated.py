"""The compiled steps of the `Deep` trainer.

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

_REACH = 5.0
_CELLS = 127
"""It is a power of two less one, so that it also masks a cell from its place in a table."""
GRID = np.linspace(-_REACH, _REACH, _CELLS + 1)
"""The neurons are tabulated here, to two units beyond the knots."""
_WARM_UP_STEPS = 50
"""The rate rises over these, while Adam's moments are still unreliable."""
_SMALL_RMSE = 0.03
"""Below this error the regularisation fades in proportion, or it would be most of the error."""


class Settings(NamedTuple):
    """The settings of a step. The arrays have one entry for each of the `Parts`."""

    batch: int
    ends: Integers
    """Where each part starts and ends in the parameter vector."""
    paces: Floats
    """Factors on the learning rate."""
    decays: Floats
    """The share by which each step shrinks a parameter, per unit of learning rate."""
    pulls: Floats
    """How far each step moves a parameter towards 0, per unit of learning rate."""


class Layer(NamedTuple):
    """One layer's tables, and its memory for a batch."""

    basis: Any  # ψ on the grid, (knots, grid)
    transposed: Any  # The same, (grid, knots)
    table: Any  # Each neuron on the grid, (d, grid)
    inputs: Any  # (batch, d), as are the next two
    values: Any
    slopes: Any
    starts: Any
    """For each input, where its neuron's row starts in the flattened table."""
    cells: Any
    """For each input, its own place in the flattened table."""
    pairs: Any
    """For each input, the table's entries on both its sides."""

    @classmethod
    def of(cls, basis: Floats, d: int, batch: int) -> "Layer":
        """Allocate a layer of d neurons, given ψ on the grid."""
        starts = np.tile(len(GRID) * np.arange(d, dtype=np.int32), batch)
        layer = cls(
            basis=_blank(*basis.shape),
            transposed=_blank(*basis.T.shape),
            table=_blank(d, len(GRID)),
            inputs=_blank(batch, d),
            values=_blank(batch, d),
            slopes=_blank(batch, d),
            starts=starts,
            cells=starts.copy(),
            pairs=_blank(2 * batch * d),
        )
        layer.basis[:] = basis
        layer.transposed[:] = basis.T
        return layer


def _blank(*shape: int) -> Any:
    """Allocate an aligned array in single precision."""
    size = math.prod(shape)
    return aligned_empty(size).view(np.float32)[:size].reshape(shape)


def flipped(parts: Parts) -> Parts:
    """Transpose the weights into the layout of this file, or back."""
    return parts._replace(first=parts.first.T, second=parts.second.T)


@jit_sums
def _forward(layer: Layer, knot_values: Any) -> None:
    """Fill in the values and slopes at the inputs, which are overwritten by fractions of a cell."""
    multiply(knot_values, False, layer.basis, layer.table)
    cells_per_unit = np.float32(_CELLS / (2 * _REACH))
    reach = np.float32(_REACH)
    table = layer.table
    pairs = layer.pairs
    cells = layer.cells
    starts = layer.starts
    inputs = layer.inputs.reshape(-1)
    values = layer.values.reshape(-1)
    slopes = layer.slopes.reshape(-1)
    for i in range(len(inputs)):
        position = (inputs[i] + reach) * cells_per_unit
        position = min(np.float32(_CELLS - 1e-3), max(np.float32(0), position))
        cells[i] = np.int32(position) + starts[i]
        inputs[i] = position - np.float32(np.int32(position))
    for i in range(len(inputs)):
        store(pairs, 2 * i, load_pair(table, cells[i]))
    for i in range(len(inputs)):
        rise = pairs[2 * i + 1] - pairs[2 * i]
        value = pairs[2 * i] + inputs[i] * rise
        slope = rise * cells_per_unit
        values[i] = value
        slopes[i] = slope


@jit_sums
def _backward(layer: Layer, penalty: float, by_knots: Any) -> None:
    """Apply the chain rule to derivatives in the values, which have overwritten those values.

    The derivatives in the knots' values go to `by_knots`, and those in the inputs overwrite the
    slopes. Inputs beyond the knots get a penalty. There a neuron is flat, so that noisy steps could
    otherwise carry it off for good.
    """
    table = layer.table
    pairs = layer.pairs
    cells = layer.cells
    fractions = layer.inputs.reshape(-1)
    by_value = layer.values.reshape(-1)
    slopes = layer.slopes.reshape(-1)
    middle_cell = np.float32(_CELLS / 2 - 0.5)
    cell_width = np.float32(2 * _REACH / (_CELLS * KNOT_REACH))  # The outer knots are at ±1.
    strength = np.float32(penalty / len(slopes))
    for i in range(len(slopes)):
        place = (np.float32(np.int32(cells[i] & _CELLS)) - middle_cell) * cell_width
        beyond = place - min(max(place, np.float32(-1)), np.float32(1))
        slopes[i] = slopes[i] * by_value[i] + strength * beyond

    # Each input shares its derivative between the two table entries on its sides.
    for i in range(len(slopes)):
        to_right = by_value[i] * fractions[i]
        pairs[2 * i] = by_value[i] - to_right
        pairs[2 * i + 1] = to_right
    flat_table = table.reshape(-1)
    for i in range(len(flat_table)):
        flat_table[i] = 0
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
    parts: Parts, out: Parts, layers: Any, X: Any, y: Any, weights: Any, mask: Any, penalty: float
) -> float:
    """Return a batch's mean squared error.

    Half its gradient, plus the penalty's, is written to `out`.
    `mask` scales each hidden neuron on each row, unless it is empty.
    """
    hidden, top = layers
    d1, d2 = parts.second.shape
    multiply(X, False, parts.first, hidden.inputs)
    _forward(hidden, parts.hidden)
    _scale(hidden.values, mask)
    multiply(hidden.values, False, parts.second, top.inputs)
    offsets = parts.offsets
    inputs, values, slopes = top.inputs, top.values, top.slopes
    for i in range(len(y)):
        for j in range(d2):
            inputs[i, j] += offsets[j]
    _forward(top, parts.last)

    loss = 0.0
    for i in range(len(y)):
        error = -y[i]
        for j in range(d2):
            error += values[i, j]
        by_output = weights[i] * error / np.float32(len(y))
        loss += by_output * error
        for j in range(d2):
            values[i, j] = by_output

    _backward(top, penalty, out.last)
    by_offset = out.offsets
    by_offset[:] = 0
    for i in range(len(y)):
        for j in range(d2):
            by_offset[j] += slopes[i, j]
    multiply(hidden.values, True, slopes, out.second)
    second = parts.second
    second_transposed = np.empty((d2, d1), np.float32)
    for j in range(d2):
        for k in range(d1):
            second_transposed[j, k] = second[k, j]
    multiply(slopes, False, second_transposed, hidden.values)
    _scale(hidden.values, mask)
    _backward(hidden, penalty, out.hidden)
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
    steps_done: int,
    loss: float,
    dropout: Any,
) -> float:
    """Take a step of Adam for each rate, on the logarithm of the loss. Returns its recent mean.

    `state` holds the parameters, their gradient, and its two moments. `dropout` is a mask for four
    batches, or an empty one, and for each step the place in it from which to read.
    """
    all_X, all_y, all_weights = data
    masks, mask_places = dropout
    mask_length = len(masks) // 4
    size = settings.batch
    X = np.empty((size, all_X.shape[1]), np.float32)
    y = np.empty(size, np.float32)
    weights = np.empty(size, np.float32)
    for step in range(len(rates)):
        for i in range(size):
            row = batches[step * size + i]
            y[i] = all_y[row]
            weights[i] = all_weights[row]
            for k in range(all_X.shape[1]):
                X[i, k] = all_X[row, k]
        mask = masks[mask_places[step] : mask_places[step] + mask_length]
        batch_loss = batch_gradient(parts, gradient, layers, X, y, weights, mask, loss)
        loss += 0.05 * (batch_loss - loss)

        count = steps_done + step + 1
        rate = rates[step] * min(1.0, count / _WARM_UP_STEPS)
        unbiased_rate = rate * math.sqrt(1 - 0.99**count) / (1 - 0.9**count)
        regularisation = rate * min(1.0, math.sqrt(loss) / _SMALL_RMSE)
        for part in range(5):
            factors = (
                np.float32(1 / max(loss, 1e-10)),
                np.float32(unbiased_rate * settings.paces[part]),
                np.float32(1 - regularisation * settings.decays[part]),
                np.float32(regularisation * settings.pulls[part]),
            )
            _move(state, settings.ends[part], settings.ends[part + 1], factors)
    return loss


@jit_sums
def _move(state: Any, low: int, high: int, factors: Any) -> None:
    """Take Adam's step for these parameters, with their decay and their pull towards 0."""
    to_log_loss, rate, kept_share, pull = factors
    theta = state[0, low:high]
    gradient = state[1, low:high]
    mean = state[2, low:high]
    square = state[3, low:high]
    for i in range(len(gradient)):
        # The small constants keep subnormal numbers out, which would slow every step.
        g = to_log_loss * gradient[i] + np.float32(1e-15)
        mean[i] += np.float32(0.1) * (g - mean[i])
        square[i] += np.float32(0.01) * (g * g - square[i])
        moved = kept_share * theta[i] - rate * mean[i] / (np.sqrt(square[i]) + np.float32(1e-8))
        theta[i] = moved - min(max(moved, -pull), pull)
