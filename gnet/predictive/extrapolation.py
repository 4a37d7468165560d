"""New rows that lie far from the training rows. Nothing has tested the mean there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import ExtrapolationWarning, listed
from gnet.predictive.outputs import Outputs
from gnet.predictive.predictor import Predictor
from gnet.preprocess.scaling import column_ranges, held_back

_MARGIN = 0.2
"""A value that is outside by no more than this share of the range is much like a training row's."""
_SINGLE_ROUNDING = 1e-6


class Complaint(NamedTuple):
    """What a message says of a far value."""

    finding: str
    """Where the value lies."""
    advice: str
    """What the model does with it, and what the user should do."""


def far_cells(outputs: Outputs, X: Floats) -> np.ndarray:
    """Mark the cells of X that lie outside the training range by more than that range is wide.

    That is judged as the networks see it: under a logarithm, ten times the largest value may be
    near. A logarithm also stretches the low end, so there a value must be well outside in its own
    units too. A value of another sign is always far under a logarithm. So is any other value of
    an input that was constant, and one well between the levels of an input that had only two.
    """
    if outputs.x_range is None:
        return np.zeros(X.shape, bool)
    low, high = outputs.x_range
    margin = np.maximum(_MARGIN * (high - low), _SINGLE_ROUNDING * np.abs(low))
    is_between = np.zeros(X.shape, bool)
    if outputs.two_levels is not None and outputs.two_levels.any():
        is_between = outputs.two_levels & (low + margin < X) & (high - margin > X)

    lowest = np.where(low > 0, np.maximum(low - margin, 0), low - margin)
    highest = np.where(high < 0, np.minimum(high + margin, 0), high + margin)
    new_low, new_high = column_ranges(X)
    if (new_low >= lowest).all() and (new_high <= highest).all():
        return is_between

    is_far = np.zeros(X.shape, bool)
    for part in outputs.parts:
        inputs = _as_seen(part, X)
        is_far |= held_back(inputs, _as_seen(part, outputs.x_range)) != inputs
        is_far |= part.transform.x_scaler.scale == 0
        is_far |= _is_seen_as_logarithm(part, outputs.x_range) & (np.sign(X) != np.sign(low))
    return is_between | (is_far & ((lowest > X) | (highest < X)))


def far_warning(
    outputs: Outputs, X: Floats, is_far: np.ndarray, names: Sequence[object]
) -> ExtrapolationWarning:
    """Make one warning for all the far cells. It names the column that has the most."""
    column, rows = _worst_column(is_far)
    value = X[rows[0], column]
    finding, advice = complaint(outputs, column, value)
    message = f"In row {listed(rows)} (from 0), column {names[column]!r} of X {finding}: {value:g}."
    n_other_columns = is_far.any(axis=0).sum() - 1
    if n_other_columns:
        message += f" Other columns with such cells: {n_other_columns}."
    return ExtrapolationWarning(f"{message} {advice}", rows, column, finding=finding)


def complaint(outputs: Outputs, column: int, value: float) -> Complaint:
    """Describe a far value of one input."""
    low, high = np.asarray(outputs.x_range)[:, column]
    advice = "Do not trust predictions there."
    if low < value < high:
        return Complaint(f"lies between its only two training values, {low:g} and {high:g}", advice)
    row = np.asarray(outputs.x_range)[:1].copy()
    row[0, column] = value
    holds_back = [
        part.network_inputs(row)[0, column] != part.transform.inputs(row)[0, column]
        for part in outputs.parts
    ]
    if any(holds_back):
        subject = "The model" if all(holds_back) else "For some outputs, the model"
        advice = f"{subject} does not follow its trend that far. {advice}"
    return Complaint(f"is far outside its training range of {low:g} to {high:g}", advice)


def unfitted_warning(
    outputs: Outputs, X: Floats, used_rows: Integers, names: Sequence[object]
) -> ExtrapolationWarning | None:
    """Make a warning if an update reaches well beyond the rows that shaped a hidden layer.

    Out there a hidden neuron may have turned back onto the old rows.
    """
    fitted_range = outputs.x_range if outputs.fitted_range is None else outputs.fitted_range
    if fitted_range is None:
        return None
    is_beyond = np.zeros(X.shape, bool)
    for part in outputs.parts:
        if any(posterior.network.hidden for posterior in part.ensemble.posteriors):
            low, high = _as_seen(part, fitted_range)
            margin = _MARGIN * (high - low)
            inputs = _as_seen(part, X[used_rows])
            is_beyond[used_rows] |= (inputs < low - margin) | (inputs > high + margin)
    if not is_beyond.any():
        return None
    column, rows = _worst_column(is_beyond)
    finding = "is well outside the training range"
    message = (
        f"In row {listed(rows)} (from 0), column {names[column]!r} of X {finding}: "
        f"{X[rows[0], column]:g}. An update does not refit the hidden layers, so predictions and "
        "intervals may be poor. Fit anew."
    )
    return ExtrapolationWarning(message, rows, column, finding=finding)


def _as_seen(part: Predictor, X: Floats) -> Floats:
    """Warp the inputs as the network with the most weight does, but for its bends."""
    inputs = part.transform.inputs(X)
    warps = part.ensemble.posteriors[part.ensemble.weights.argmax()].network.warps
    return warps[0].curved(inputs) if warps else inputs


def _is_seen_as_logarithm(part: Predictor, x_range: Floats) -> np.ndarray:
    """Mark the inputs of one sign whose warp is more like a logarithm than like a line.

    A logarithm takes the geometric mean of the range's ends to its middle, and a line their
    arithmetic mean.
    """
    low, high = x_range
    geometric = np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
    seen = _as_seen(part, np.array([low, high, geometric, low / 2 + high / 2]))
    geometric_gap, arithmetic_gap = np.abs(seen[2:] - seen[:2].mean(axis=0))
    return (np.sign(low) * np.sign(high) > 0) & (geometric_gap < arithmetic_gap)


def _worst_column(is_marked: np.ndarray) -> tuple[int, list[int]]:
    """Return the column with the most marked cells, and the rows of those."""
    column = int(is_marked.sum(axis=0).argmax())
    return column, np.flatnonzero(is_marked[:, column]).tolist()
