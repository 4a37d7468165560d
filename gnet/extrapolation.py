"""New rows that lie far from the training rows. Nothing has tested the mean there."""

from collections.abc import Sequence

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import ExtrapolationWarning, listed
from gnet.predictive.outputs import Outputs
from gnet.preprocess.scaling import column_ranges, held_back

_MARGIN = 0.2
"""Of an input's range. A value no further outside is much like the training rows."""


def far_cells(outputs: Outputs, X: Floats) -> np.ndarray:
    """A mask of X. Far means outside the training range by more than that range is wide.

    It is judged as the networks see it: under a logarithm ten times the largest value may be near.
    A logarithm also stretches the low end, so there a value must be well outside as it is too, or
    have another sign. Any other value of an input that was constant is far, and so is one well
    between the levels of an input that had only two.
    """
    far = np.zeros(X.shape, bool)
    if outputs.x_range is None:
        return far
    (low, high), new = outputs.x_range, column_ranges(X)
    margin = np.maximum(_MARGIN * (high - low), 1e-6 * np.abs(low))  # Single precision's rounding.
    lowest = np.where(low > 0, np.maximum(low - margin, 0), low - margin)
    highest = np.where(high < 0, np.minimum(high + margin, 0), high + margin)
    between = far.copy()
    if outputs.two_levels is not None and outputs.two_levels.any():
        between = outputs.two_levels & (low + margin < X) & (high - margin > X)
    if (new[0] >= lowest).all() and (new[1] <= highest).all():
        return between
    for part in outputs.parts:
        inputs = part.transform.inputs(X)
        far |= held_back(inputs, part.transform.inputs(outputs.x_range)) != inputs
        far |= part.transform.x_scaler.scale == 0
    return between | (far & ((lowest > X) | (highest < X)))


def far_warning(outputs: Outputs, X: Floats, far: np.ndarray, names: Sequence[object]) -> Warning:
    """One for all the `far` cells. It names the column with the most."""
    column, others = int(far.sum(axis=0).argmax()), far.any(axis=0).sum() - 1
    rows = np.flatnonzero(far[:, column])
    where, advice = complaint(outputs, column, value := X[rows[0], column])
    message = f"In row {listed(rows)} (from 0), column {names[column]!r} of X {where}: {value:g}. "
    message += f"Other columns with such cells: {others}. " if others else ""
    return ExtrapolationWarning(message + advice, rows.tolist(), column)


def complaint(outputs: Outputs, column: int, value: float) -> tuple[str, str]:
    """Where a far value lies; and what the model does with it, and what the user should."""
    low, high = np.asarray(outputs.x_range)[:, column]
    advice, held = "Do not trust predictions there.", [p.ends is not None for p in outputs.parts]
    if low < value < high:
        return f"lies between its only two training values, {low:g} and {high:g}", advice
    if any(held):
        subject = "Such cells" if all(held) else "For some outputs, such cells"
        advice = f"{subject} count as if one range outside. {advice}"
    return f"is far outside its training range of {low:g} to {high:g}", advice


def unfitted_warning(
    outputs: Outputs, X: Floats, counting: Integers, names: Sequence[object]
) -> Warning | None:
    """For an update whose rows that count reach well beyond those that shaped a hidden layer.

    Out there a hidden neuron may have turned back onto the old rows.
    """
    beyond = np.zeros(X.shape, bool)
    fitted = outputs.x_range if outputs.fitted_range is None else outputs.fitted_range
    for part in outputs.parts if fitted is not None else ():
        if any(posterior.network.hidden for posterior in part.ensemble.posteriors):
            low, high = part.transform.inputs(np.asarray(fitted))
            inputs, margin = part.transform.inputs(X[counting]), _MARGIN * (high - low)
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
