"""Inputs that are many and collinear. Both trainers treat them as a whole, not one by one."""

import numpy as np

from gnet.arrays import Floats


def principal_basis(X: Floats) -> Floats | None:
    """For many collinear inputs, such as a sampled curve, their leading principal components.

    Each is scaled by its standard deviation once more, so that weights start and stay smooth.
    """
    n, p = X.shape
    if not 30 <= p <= 5000 or n < 2 * p:
        return None
    sample = X[:: max(1, n // 20_000)]
    variances, vectors = np.linalg.eigh(sample.T @ sample / len(sample))
    variances, vectors = variances[::-1].clip(0), vectors[:, ::-1]
    count = int(np.searchsorted(variances.cumsum(), 0.98 * variances.sum())) + 1
    if count > p // 3:
        return None
    return vectors[:, :count] * np.sqrt(variances[:count] / np.mean(variances[:count] ** 2))
