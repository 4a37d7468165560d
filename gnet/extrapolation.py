"""New rows that lie far outside the training rows. Nothing has tested the mean there."""

from collections.abc import Sequence

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import ExtrapolationWarning, listed
from gnet.preprocess.scaling import column_ranges, held_back
from gnet.training.outputs import Outputs

_MARGIN = 0.2
"""Of an input's range. A value no further outside is much like the training rows."""


def far_cells(outputs: Outputs, X: Floats) -> np.ndarray:
    """A mask of X. Far means outside the training range by more than that range is wide.

    It is judged as the networks see it: under a logarithm ten times the largest value may be near.
    A logarithm also stretches the low end, so there a value must be well outside as it is too, or
    have another sign. Any other value of an input that was constant is far.
    """
    far = np.zeros(X.shape, bool)
    if outputs.x_range is None:
        return far
    (low, high), new = outputs.x_range, column_ranges(X)
    margin = np.maximum(_MARGIN * (high - low), 1e-6 * np.abs(low))  # Single precision's rounding.
    lowest = np.where(low > 0, np.maximum(low - margin, 0), low - margin)
    highest = np.where(high < 0, np.minimum(high + margin, 0), high + margin)
    if (new[0] >= lowest).all() and (new[1] <= highest).all():
        return far
    for part in outputs.parts:
        inputs = part.standardised(X)
        far |= held_back(inputs, part.standardised(outputs.x_range)) != inputs
        far |= part.x_scaler.scale == 0
    return far & ((lowest > X) | (highest < X))


def far_warning(outputs: Outputs, X: Floats, far: np.ndarray, names: Sequence[object]) -> Warning:
    """One for all the `far` cells. It names the column with the most."""
    assert outputs.x_range is not None
    column, others = int(far.sum(axis=0).argmax()), far.any(axis=0).sum() - 1
    rows, (low, high) = np.flatnonzero(far[:, column]), outputs.x_range[:, column]
    message = (
        f"In row {listed(rows)} (from 0), column {names[column]!r} of X is far outside its "
        f"training range of {low:g} to {high:g}: {X[rows[0], column]:g}. "
    )
    message += f"Other columns with such cells: {others}. " if others else ""
    return ExtrapolationWarning(message + far_advice(outputs), rows.tolist(), column)


def unfitted_warning(
    outputs: Outputs, X: Floats, counting: Integers, names: Sequence[object]
) -> Warning | None:
    """For an update whose rows that count reach well beyond those that shaped a hidden layer.

    Out there a hidden neuron may have turned back onto the old rows.
    """
    beyond = np.zeros(X.shape, bool)
    for part in outputs.parts if outputs.x_range is not None else ():
        if any(posterior.network.hidden for posterior in part.ensemble.posteriors):
            low, high = part.standardised(np.asarray(outputs.x_range))
            inputs, margin = part.standardised(X[counting]), _MARGIN * (high - low)
            beyond[counting] |= (inputs < low - margin) | (inputs > high + margin)
    if not beyond.any():
        return None
    column = int(beyond.sum(axis=0).argmax())
    rows = np.flatnonzero(beyond[:, column])
    message = (
        f"In row {listed(rows)} (from 0), column {names[column]!r} of X is well outside the "
        f"training range: {X[rows[0], column]:g}. An update does not refit the hidden layers, so "
        "predictions and intervals may be poor. Fit anew."
    )
    return ExtrapolationWarning(message, rows.tolist(), column)


def far_advice(outputs: Outputs) -> str:
    """What the model does with far cells, and what the user should."""
    held = [part.ends is not None for part in outputs.parts]
    advice = "Do not trust predictions there."
    subject = "Such cells" if all(held) else "For some outputs, such cells"
    return f"{subject} count as if one range outside. {advice}" if any(held) else advice
