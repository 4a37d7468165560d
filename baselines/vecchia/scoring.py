"""Maximum Vecchia likelihood by damped Fisher scoring, with μ and σ² profiled out."""

import warnings
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import thread_map
from gnet.errors import ConvergenceError

from .conditionals import likelihood_terms
from .ordering import maxmin_order, ordered_neighbours

_RANGE_BOUNDS = (np.log(1e-4), np.log(1e5))
_NUGGET_BOUNDS = (np.log(1e-11), np.log(1e4))
_TOLERANCE = 0.02
"""This gain in log likelihood is worth a fifth of a standard error in any parameter."""
_CHUNK = 512


class Estimate(NamedTuple):
    """The likelihood at θ, with the mean μ and the variance σ² that maximise it there."""

    theta: Floats
    mean: float
    variance: float
    loss: float
    """Minus the log likelihood."""
    gradient: Floats
    information: Floats


def starting_point(X: Floats) -> Floats:
    return np.log(np.append(np.ptp(X, axis=0) * np.sqrt(X.shape[1]) / 4, 0.01))


def evaluate(
    X: Floats, y: Floats, neighbours: Integers, theta: Floats, n_threads: int = 1
) -> Estimate:
    """Evaluate the likelihood of ordered rows, each given its earlier neighbours."""
    n = len(y)
    points = X / np.exp(theta[:-1])
    nugget = float(np.exp(theta[-1]))

    def terms_from(start: int) -> tuple[float, Floats, Floats, Floats, Floats]:
        return likelihood_terms(points, y, nugget, neighbours, start, min(n, start + _CHUNK))

    parts = thread_map(terms_from, range(0, n, _CHUNK), n_threads)
    determinant, quadratic, d_determinant, d_quadratic, information = (
        np.sum(terms, axis=0) for terms in zip(*parts, strict=True)
    )
    mean = quadratic[0, 1] / quadratic[1, 1]
    contrast = np.array([1.0, -mean])
    variance = max(contrast @ quadratic @ contrast / n, 1e-300)
    loss = (determinant + n * np.log(2 * np.pi * variance) + n) / 2
    if not np.isfinite(loss):
        raise ConvergenceError("The Vecchia likelihood is not finite.")
    gradient = (d_determinant + d_quadratic @ contrast @ contrast / variance) / 2
    # The Schur complement takes out what re-estimating σ² makes up for.
    information = information - np.outer(d_determinant, d_determinant) / (2 * n)
    return Estimate(theta, mean, variance, loss, gradient, information)


def fit_parameters(
    X: Floats,
    y: Floats,
    theta: Floats,
    *,
    n_neighbours: int,
    scaled: bool,
    max_iterations: int,
    n_threads: int,
    final: bool,
) -> Estimate:
    """Maximise the likelihood from θ.

    With `scaled`, the order and the neighbours follow the ranges at steps 0, 2, 4, 8 and so on.
    """
    damping = 1e-3
    arranged_for = theta
    for step in range(max_iterations):
        has_moved = np.ptp(theta[:-1] - arranged_for[:-1]) > 0.1
        is_power_of_two = step > 1 and step.bit_count() == 1
        if step == 0 or (scaled and has_moved and is_power_of_two):
            arranged_for = theta
            space = X / np.exp(theta[:-1]) if scaled else X
            order = maxmin_order(space)
            problem = X[order], y[order], ordered_neighbours(space[order], n_neighbours)
            current = evaluate(*problem, theta, n_threads)
        proposal = _proposal(current, damping)
        if -current.gradient @ (proposal - theta) / 2 < _TOLERANCE * (1 if final else 5):
            return current
        trial = evaluate(*problem, proposal, n_threads)
        if trial.loss < current.loss:
            change = proposal - theta
            expected = -current.gradient @ change - change @ current.information @ change / 2
            # Fisher's information is the curvature only where the model is right.
            damping *= 0.3 if current.loss - trial.loss > expected / 2 else 3.0
            current = trial
            theta = proposal
        else:
            damping = max(8 * damping, 0.5)
    if final:
        message = f"vecchia stopped at max_iterations={max_iterations}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return current


def _proposal(current: Estimate, damping: float) -> Floats:
    """Take a scoring step within the bounds. No parameter changes by a factor above e^1.5."""
    theta = current.theta
    gradient = current.gradient
    low, high = np.transpose([_RANGE_BOUNDS] * (len(theta) - 1) + [_NUGGET_BOUNDS])
    free = ~(((theta <= low) & (gradient > 0)) | ((theta >= high) & (gradient < 0)))
    step = np.zeros_like(theta)
    ridge = np.full(free.sum(), damping + 1e-8)
    for _ in range(100):
        matrix = current.information[np.ix_(free, free)] + np.diag(ridge)
        step[free] = -np.linalg.solve(matrix, gradient[free])
        too_far = np.abs(step[free]) > 1.5
        if not too_far.any():
            break
        ridge[too_far] *= 2
    return np.clip(theta + step, low, high)
