"""The compiled steps of the `deep` candidate.

Each step tabulates the neurons on a grid and interpolates, in single precision. A row then costs
a few operations a neuron, whatever the number of knots.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import jit_sums
from gnet.engine.hidden import KNOT_REACH
from gnet.training.candidates.knots import Parts

_REACH, _CELLS = 5.0, 127
GRID = np.linspace(-_REACH, _REACH, _CELLS + 1)
"""Where the neurons are tabulated: to two units beyond the knots."""
_WARMING = 50
"""Steps over which the rate rises, while Adam's moments are still unreliable."""
_QUIET = 0.03
"""The RMSE below which regularisation fades in proportion, or it would be most of the error."""


class Settings(NamedTuple):
    """The arrays have one entry for each of the `Parts`, in units of the learning rate."""

    batch: int
    paces: Floats
    decays: Floats
    pulls: Floats
    """How far each step moves a parameter towards 0."""


@jit_sums
def _look_up(t: Any, table: Any, cells: Any, slopes: Any, values: Any) -> None:
    """Interpolates row j of `table` at row j of t, which becomes the fraction of a cell."""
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
def _rein_in(cells: Any, by_input: Any, strength: Any) -> None:
    """Adds the slope of a penalty on inputs beyond the knots. There a neuron is flat, so that
    noisy steps could otherwise carry it off for good."""
    middle, reach = np.float32(_CELLS / 2 - 0.5), np.float32(_CELLS * KNOT_REACH / (2 * _REACH))
    for j in range(len(cells)):
        cell, own = cells[j], by_input[j]
        for i in range(len(cell)):
            place = (np.float32(np.int32(cell[i])) - middle) / reach
            own[i] += strength * (place - min(max(place, np.float32(-1)), np.float32(1)))


@jit_sums
def batch_gradient(
    parts: Parts, out: Parts, tables: Any, X: Any, y: Any, weights: Any, kept: Any, rein: float
) -> float:
    """The batch's mean squared error. Half its gradient goes to `out`, with the penalty's.

    `kept` scales each hidden neuron on each row, and `rein` the penalty.
    """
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
        for i in range(len(y)):
            top[j, i] = pull[i]
            slopes2[j, i] *= pull[i]
    _rein_in(cells2, slopes2, np.float32(rein / slopes2.size))
    for j in range(len(top)):
        out.offsets[j] = slopes2[j].sum()
    _spread(t2, cells2, top, table2)
    np.dot(table2, tables[1].T, out.last)
    np.dot(slopes2, hidden.T, out.second)
    np.dot(parts.second.T, slopes2, hidden)
    hidden *= kept
    _spread(t1, cells1, hidden, table1)
    np.dot(table1, tables[0].T, out.hidden)
    slopes1 *= hidden
    _rein_in(cells1, slopes1, np.float32(rein / slopes1.size))
    np.dot(slopes1, X, out.first)
    return float(np.dot(pull, errors))


@jit_sums
def descend(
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
    dropout: Any,
) -> float:
    """Adam on the logarithm of the loss, whose recent mean is returned.

    `state` holds the parameters, their gradient, and its two moments. `dropout` is a long mask,
    and for each step the place in it from which to read.
    """
    theta, slope, mean, square = state[0], state[1], state[2], state[3]
    (X, y, weights), (mask, places), size = data, dropout, settings.batch
    inputs, d1 = np.empty((size, X.shape[1]), np.float32), len(parts.first)
    first, hidden, second, offsets, last = parts
    ends = np.cumsum(np.array([0, first.size, hidden.size, second.size, offsets.size, last.size]))
    for step in range(len(rates)):
        rows = batches[step * size : (step + 1) * size]
        for i in range(size):
            for k in range(X.shape[1]):
                inputs[i, k] = X[rows[i], k]
        kept = mask[places[step] : places[step] + d1 * size].reshape(d1, size)
        now = batch_gradient(parts, gradient, tables, inputs, y[rows], weights[rows], kept, loss)
        loss += 0.05 * (now - loss)
        count = done + step + 1
        rate = rates[step] * min(1.0, count / _WARMING)
        unbiased = rate * math.sqrt(1 - 0.99**count) / (1 - 0.9**count)
        fade = rate * min(1.0, math.sqrt(loss) / _QUIET)
        for part in range(5):
            own = slice(ends[part], ends[part + 1])
            _update(
                theta[own],
                slope[own],
                mean[own],
                square[own],
                np.float32(1 / max(loss, 1e-10)),
                np.float32(unbiased * settings.paces[part]),
                np.float32(1 - fade * settings.decays[part]),
                np.float32(fade * settings.pulls[part]),
            )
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
