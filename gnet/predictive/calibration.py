"""The scale of the intervals, from rows that the weights have not seen.

The paper's loss does not identify the overall variance, and residuals on rows that trained the
weights are too small. So only the shape of equation (7) is kept, and its scale is set here.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from gnet.arrays import Floats

_UPPER_LEVEL = 0.5 + 0.95 / 2
_LEVEL = 0.95
_FEWEST_FOR_A_QUANTILE = 40
_NORMAL_MEDIAN_SIZE = 0.6745
"""The median of |N|, for a standard normal N."""


def variance_scale(residuals: Floats, variances: Floats) -> float:
    """Find the factor on the variances at which normal 95% intervals cover 95% of new rows."""
    sizes = np.abs(residuals) / np.sqrt(variances)
    if not len(sizes):
        return 1.0
    if len(sizes) < _FEWEST_FOR_A_QUANTILE:  # Trust the normal form, which gives Student's t.
        quantile = np.sqrt(np.mean(sizes**2)) * stdtrit(len(sizes), _UPPER_LEVEL)
    else:
        quantile = np.quantile(sizes, _LEVEL, method="median_unbiased")
    return max(float(quantile / ndtri(_UPPER_LEVEL)) ** 2, 1e-30)


def at_unit_weight(residuals: Floats, variances: Floats, noise: Floats, weights: Floats) -> Floats:
    """Rescale residuals to what they would be if each row had the weight of a new observation.

    `variances` are those of such an observation, and `noise` is their part that a weight divides.
    """
    at_own_weight = np.maximum(variances - noise, 0) + noise / weights
    return residuals * np.sqrt(variances / at_own_weight)


def common_scale(residuals: Floats, variances: Floats, shares: Floats) -> Floats:
    """Weigh the networks' variances, (networks, rows), so that each has the residuals' scale."""
    typical = max((np.median(np.abs(residuals)) / _NORMAL_MEDIAN_SIZE) ** 2, 1e-30)
    return shares * typical / np.median(variances, axis=1)
