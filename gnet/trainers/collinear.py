"""Inputs that are many and collinear, which trainers treat as a whole and not one by one."""

import numpy as np

from gnet.arrays import Floats

_EXPLAINED = 0.98
"""The components that stand in for the inputs explain this share of their variance."""


def principal_basis(X: Floats) -> Floats | None:
    """Find the leading principal components of many collinear inputs, such as a sampled curve.

    Returns None for any other inputs. Each component is scaled by its standard deviation once more,
    so that weights start smooth and stay so.
    """
    n, p = X.shape
    if not 30 <= p <= 5000 or n < 2 * p:
        return None
    sample = X[:: max(1, n // 20_000)]
    variances, components = np.linalg.eigh(sample.T @ sample / len(sample))
    variances = variances[::-1].clip(0)
    components = components[:, ::-1]
    count = int(np.searchsorted(variances.cumsum(), _EXPLAINED * variances.sum())) + 1
    if count > p // 3:
        return None
    return components[:, :count] * np.sqrt(variances[:count] / np.mean(variances[:count] ** 2))
