"""New rows that lie far outside the training rows. Nothing has tested the mean there."""

from collections.abc import Sequence

import numpy as np

from gnet.arrays import Floats
from gnet.errors import ExtrapolationWarning, listed
from gnet.scaling import column_ranges, held_back
from gnet.training.outputs import Outputs

_MARGIN = 0.2
"""Of an input's range. Further out, a hidden neuron may have turned back onto the old rows."""


def far_cells(outputs: Outputs, X: Floats) -> np.ndarray:
    """A mask of X. Far means outside the training range by more than that range is wide.

    It is judged as the networks see it: under a logarithm twice the largest value is near, and 0
    is not. An input that was constant has no effect, so it is never far.
    """
    far = np.zeros(X.shape, bool)
    if outputs.x_range is None:
        return far
    ends = np.vstack([outputs.x_range, column_ranges(X)])
    for part in outputs.parts:
        trained, new = np.split(part.standardised(ends), 2)
        if (held_back(new, trained) != new).any():
            inputs = part.standardised(X)
            far |= held_back(inputs, trained) != inputs
    return far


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
    outputs: Outputs, X: Floats, counts: np.ndarray, names: Sequence[object]
) -> Warning | None:
    """For an update whose rows that count reach well beyond those that shaped a hidden layer."""
    beyond = np.zeros(X.shape, bool)
    for part in outputs.parts if outputs.x_range is not None else ():
        if any(posterior.network.hidden for posterior in part.ensemble.posteriors):
            low, high = part.standardised(np.asarray(outputs.x_range))
            inputs, margin = part.standardised(X), _MARGIN * (high - low)
            beyond |= counts[:, None] & ((inputs < low - margin) | (inputs > high + margin))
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
