"""When new rows call for a new fit, because conditioning on them would leave the model wrong."""

import numpy as np

from gnet.arrays import Floats
from gnet.predictive.outputs import Outputs

_SURPRISING_SHARE = 0.5
"""New rows surprise if they would add this share to the mean squared error of all the rows, with
each error measured in its own std."""
_LEAST_SURPRISE = 25.0
"""However few the old rows, chance explains an error of up to five stds."""
_BATCH = 8
_TAIL = 2.6
"""A batch of that many rows also surprises if most of it is off by so many stds, which is 1% of
rows if the model is right."""
_MISSED = 16.0
"""Once a model is conditioned on a row, it should not miss it by four times its held-out RMSE."""


def surprise(outputs: Outputs, X: Floats, Y: Floats, weights: Floats | None, n_threads: int) -> str:
    """Describe how new rows contradict the model's uncertainty, or return "" if they do not."""
    marginals = outputs.marginals(X, n_threads)
    pairs = zip(marginals, Y.T, strict=True)
    with np.errstate(over="ignore"):
        sizes = np.column_stack([np.abs(y - output.mean) / output.std() for output, y in pairs])
        if weights is not None:  # A row of little weight may be far off.
            sizes *= np.sqrt(weights / outputs.parts[0].weight_unit).clip(max=1)[:, None]
        excess = (sizes**2 - 1).sum(axis=0)
    if outputs.basis is not None:  # One point of a curve says little.
        excess = excess.mean(keepdims=True)
    n_rows = outputs.parts[0].ensemble.n_rows + len(X)
    is_far_off = excess.max() > max(_SURPRISING_SHARE * n_rows, _LEAST_SURPRISE)
    is_mostly_off = len(X) >= _BATCH and np.median(sizes, axis=0).max() > _TAIL
    if not (is_far_off or is_mostly_off):
        return ""
    row = sizes.max(axis=1).argmax()
    target = Y[row, sizes[row].argmax()]
    return f"A new target, {target:g}, is {sizes.max():.3g} stds from its prediction."


def misfit(updated: Outputs, X: Floats, Y: Floats, weights: Floats | None, n_threads: int) -> str:
    """Describe how a model misses the rows that it was just given, or return "" if it does not.

    A fit takes a lone peak for noise, and then no run there surprises it. This notices the second.
    """
    errors = np.abs(updated.mean(X, n_threads) - Y)
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(errors / updated.held_out_rmse(), nan=0.0, posinf=0.0)
        if weights is not None:
            sizes *= np.sqrt(weights / updated.parts[0].weight_unit).clip(max=1)[:, None]
        excess = (sizes**2 - 1).sum(axis=0)
    if updated.basis is not None:
        excess = excess.mean(keepdims=True)
    if excess.max() <= max(_MISSED, len(X)):
        return ""
    worst = np.unravel_index(sizes.argmax(), sizes.shape)
    return f"Given the new target {Y[worst]:g}, the model is still {errors[worst]:.3g} off."
