"""The warning for a run of Adam that ends far above the error that it had reached."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.exceptions import ConvergenceWarning

_STEPS = 100
"""A mean over this many batches is steady, though one batch's loss is not."""
_RISE = 3.0
"""A rise of the RMSE by this factor is well above what the batches' own scatter gives."""
_NEGLIGIBLE = 0.01
"""A network that interpolates its rows wanders by decades below this RMSE, at little cost."""


def warn_if_diverged(losses: Sequence[float]) -> None:
    """Warn if training ended far above its least error.

    `losses` are the mean squared errors of the steps' batches, on standardised targets.
    """
    if len(losses) < 2 * _STEPS:
        return
    stretches = np.reshape(losses[len(losses) % _STEPS :], (-1, _STEPS))
    errors = np.sqrt(stretches.mean(axis=1))
    if errors[-1] > max(_RISE * errors.min(), _NEGLIGIBLE):
        warnings.warn(
            f"Training ended at an RMSE of {errors[-1]:.3g} standard deviations, after it had "
            f"reached {errors.min():.3g}. Lower the learning_rate.",
            ConvergenceWarning,
            stacklevel=2,
        )
