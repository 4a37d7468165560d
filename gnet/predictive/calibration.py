"""The scale of the intervals, from rows that the weights have not seen.

The paper's loss does not identify the overall variance, and residuals on rows that trained
the weights are too small. So only the shape of equation (7) is kept, and its scale is set here.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from gnet.arrays import Floats

_LEVEL = 0.95
_FEW = 40


def variance_scale(residuals: Floats, variances: Floats) -> float:
    """The factor on the variances at which normal 95% intervals cover 95% of new rows."""
    scores = np.abs(residuals) / np.sqrt(variances)
    m = len(scores)
    if m == 0:
        return 1.0
    if m < _FEW:  # Too few for a tail quantile: trust the normal form, as Student's t.
        quantile = np.sqrt(np.mean(scores**2)) * stdtrit(m, 0.5 + _LEVEL / 2)
    else:
        quantile = np.quantile(scores, _LEVEL, method="median_unbiased")
    return max(float(quantile / ndtri(0.5 + _LEVEL / 2)) ** 2, 1e-30)


def at_unit_weight(residuals: Floats, variances: Floats, noise: Floats, weights: Floats) -> Floats:
    """The residuals as they would be if each row had the weight of a new observation.

    `variances` are those of such an observation, and `noise` is their part that a weight divides.
    """
    return residuals * np.sqrt(variances / (np.maximum(variances - noise, 0) + noise / weights))


def common_scale(residuals: Floats, variances: Floats, shares: Floats) -> Floats:
    """Each network's variance has a scale of its own. These weights bring all to the residuals'."""
    typical = max((np.median(np.abs(residuals)) / 0.6745) ** 2, 1e-30)
    return shares * typical / np.median(variances, axis=1)
