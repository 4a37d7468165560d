"""The weights of candidates in the mean, from their held-out errors."""

import numpy as np
from scipy.optimize import nnls

from gnet.arrays import Floats, Integers

_DRAWS = 40


def stack(errors: Floats, importance: Floats, blocks: Integers) -> Floats:
    """Least-squares weights that are non-negative and sum to 1, for errors (candidates, rows).

    They are averaged over a Bayesian bootstrap of the rows, so that where the rows cannot tell
    candidates apart, all keep a share. Rows with one label in `blocks` are drawn as one.
    """
    count, n = errors.shape
    if count == 1:
        return np.ones(1)
    errors = errors * np.sqrt(importance)
    errors = errors / max(np.linalg.norm(errors, axis=1).min(), 1e-300)
    stream, total = np.random.default_rng(0), np.zeros(count)
    labels, blocks = np.unique(blocks, return_inverse=True)
    # Minimising ‖Eᵀw‖² + (Σw − 1)² gives the constrained solution, up to its scale.
    system, target = np.ones((n + 1, count)), np.append(np.zeros(n), 1.0)
    for _ in range(_DRAWS):
        system[:n] = (errors * np.sqrt(stream.exponential(size=len(labels))[blocks])).T
        weights = nnls(system, target, maxiter=100 * count)[0]
        total += weights / weights.sum()
    return total / _DRAWS
