"""The search for the tuned GP's kernel, ranges and nugget."""

import numpy as np
from scipy.optimize import minimize

from gnet.arrays import Floats
from gnet.engine.kernels import KERNELS, Kernel
from gnet.errors import ConvergenceError

from .correlation import GAUSSIAN
from .process import Mode, free_rows, objective

_KERNEL_CHOICES = (KERNELS["matern72"], GAUSSIAN, KERNELS["matern52"], KERNELS["matern32"])
LOG_RANGES = (-12, 7)
LOG_NUGGETS = (np.log(1e-14), np.log(1e4))
"""The nugget may fall until the factorisation fails: a smooth function gains from every digit."""
_IN_REACH = 2.0**2
"""With more than twice the leave-one-out error, one range for all inputs is not worth more fits."""


def find_mode(
    X: Floats, y: Floats, kernel: Kernel, start: Floats | None = None, tied: bool = False
) -> Mode:
    """Maximise the marginal posterior by L-BFGS. With `tied`, all inputs share one range.

    Without a `start`, it tries a smooth one with little noise and a rough one with much.
    """
    n, p = X.shape
    n_ranges = 1 if tied else p
    # The free parameter that each entry of θ takes its value from.
    sources = np.append(np.arange(p) % n_ranges, n_ranges)
    work = np.zeros((2, n, n))
    best: Mode | None = None

    def loss_per_row(free: Floats) -> tuple[float, Floats]:
        nonlocal best
        try:
            value, gradient, left_out = objective(free[sources], X, y, kernel, tied, work)
        except ConvergenceError:  # The nugget is too small for float64: turn the search back.
            return 1e3, -np.eye(len(free))[-1]
        if best is None or value < best.loss:
            best = Mode(free[sources], kernel, value, left_out)
        return value / n, np.bincount(sources, gradient) / n

    if start is None:
        smooth = np.log([0.3 / p**0.5] * p + [1e-3])
        rough = np.log([1.5 / p**0.5] * p + [0.03])
        starts = [smooth, rough]
    else:
        starts = [np.append(start[:-1], max(start[-1], np.log(1e-9)))]
    bounds = [LOG_RANGES] * n_ranges + [LOG_NUGGETS]
    options = {"maxiter": 60 if n <= 500 else 15, "maxcor": 30, "ftol": 0.005 / n, "gtol": 0.05 / n}
    for theta in starts:
        free = theta[-n_ranges - 1 :]
        minimize(loss_per_row, free, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if best is None:
        raise ConvergenceError("The GP's correlation matrix is not positive definite.")
    return best


def best_kernel(X: Floats, y: Floats) -> Mode:
    """Fit each kernel, from the mode of the first, and keep the least leave-one-out error."""
    first = find_mode(X, y, _KERNEL_CHOICES[0])
    others = [find_mode(X, y, kernel, first.theta) for kernel in _KERNEL_CHOICES[1:]]
    return min([first, *others], key=lambda mode: np.mean((mode.left_out - y) ** 2))


def best_mode(X: Floats, y: Floats, search_rows: int) -> Mode:
    """Choose the kernel on the first `search_rows` rows, and fit its parameters on all.

    A range for each of many inputs can overfit those rows, and an input that is switched off
    has no gradient to bring it back. So one range for all competes, and is a second start.
    """
    X_few = X[:search_rows]
    y_few = y[:search_rows]
    has_more_rows = len(y) > search_rows
    separate = best_kernel(X_few, y_few)
    kernel = separate.kernel
    modes = [find_mode(X, y, kernel, separate.theta) if has_more_rows else separate]
    tied = find_mode(X_few, y_few, kernel, tied=True)
    if left_out_error(tied, y_few) < _IN_REACH * left_out_error(separate, y_few):
        if has_more_rows:
            modes.append(find_mode(X, y, kernel, tied.theta))
            tied = find_mode(X, y, kernel, tied.theta, tied=True)
        modes.append(tied)
    return min(modes, key=lambda mode: left_out_error(mode, y))


def left_out_error(mode: Mode, y: Floats) -> float:
    """Return the mean squared leave-one-out error, raised for each distinct fitted parameter."""
    n_parameters = len(set(mode.theta))
    return float(((mode.left_out - y) ** 2).sum() / free_rows(len(y), n_parameters))


def quick_mode(X: Floats, y: Floats, start: Floats | None) -> Mode:
    """Fit the first kernel alone, which is enough to rank transforms."""
    return find_mode(X, y, _KERNEL_CHOICES[0], start)
