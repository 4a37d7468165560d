"""When new rows call for a new fit, because conditioning on them would leave the model wrong."""

import numpy as np

from gnet.arrays import Floats
from gnet.predictive.outputs import Outputs
from gnet.preprocess.scaling import Scaler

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
_ROUNDING = 1e-4
"""A miss of less than this share of the targets' std may be rounding, and calls for nothing."""


def surprise(outputs: Outputs, X: Floats, Y: Floats, weights: Floats | None, n_threads: int) -> str:
    """Describe how new rows contradict the model's uncertainty, or return "" if they do not."""
    marginals = outputs.marginals(X, n_threads)
    pairs = zip(marginals, Y.T, strict=True)
    with np.errstate(over="ignore"):
        sizes = np.column_stack([np.abs(y - output.mean) / output.std() for output, y in pairs])
    sizes = _by_weight(sizes, weights, outputs)
    n_rows = outputs.parts[0].ensemble.n_rows + len(X)
    is_far_off = _excess(sizes, outputs) > max(_SURPRISING_SHARE * n_rows, _LEAST_SURPRISE)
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
    assert updated.training
    errors = np.abs(updated.mean(X, n_threads) - Y)
    usual = np.maximum(updated.held_out_rmse(), _ROUNDING * Scaler.fit(updated.training.y).scale)
    sizes = _by_weight(errors / np.where(usual > 0, usual, np.inf), weights, updated)
    if _excess(sizes, updated) <= max(_MISSED, len(X)):
        return ""
    worst = np.unravel_index(sizes.argmax(), sizes.shape)
    return f"Given the new target {Y[worst]:g}, the model is still {errors[worst]:.3g} off."


def _by_weight(sizes: Floats, weights: Floats | None, outputs: Outputs) -> Floats:
    """Shrink the errors' sizes, (m, k), at rows of little weight, which may be far off."""
    if weights is None:
        return sizes
    return sizes * np.sqrt(weights / outputs.parts[0].weight_unit).clip(max=1)[:, None]


def _excess(sizes: Floats, outputs: Outputs) -> float:
    """Add up how far the squared sizes exceed 1, for the worst output or for a curve on average."""
    with np.errstate(over="ignore"):
        by_output = (sizes**2 - 1).sum(axis=0)
    return float(by_output.max() if outputs.basis is None else by_output.mean())
