"""y = μ + σ·(z(x) + √η·ε) with a product kernel, where θ = (log β, log η).

μ and σ² are integrated out. θ has RobustGaSP's jointly robust prior, s^a·exp(−b·s) for a weighted
sum s of β and η, but with a polynomial tail. The exponential one costs of the order of p^1.5 nats
where all p inputs matter, and so switches off inputs that the data ask for.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.optimize import minimize

from gnet.arrays import Floats, Terms
from gnet.engine.compiled import decay, jit, jit_sums, polynomial
from gnet.engine.kernels import KERNELS, Kernel
from gnet.errors import ConvergenceError

GAUSSIAN = Kernel("gaussian", 1.0, (0.0, 0.0, 0.0, 0.0))
_CHOICES = (KERNELS["matern72"], GAUSSIAN, KERNELS["matern52"], KERNELS["matern32"])
_PRIOR_POWER = 0.2
LOG_RANGES = (-12, 7)
LOG_NUGGETS = (np.log(1e-14), np.log(1e4))
"""Down to where the factorisation fails, as a very smooth function gains from every digit."""
_IN_REACH = 2.0**2
"""With more than twice the error left out, one range for all inputs is not worth more fits."""


class Mode(NamedTuple):
    theta: Floats
    kernel: Kernel
    loss: float
    left_out: Floats


class _Solved(NamedTuple):
    factor: Floats
    ones: Floats  # R⁻¹1
    mean: float
    residual: Floats  # R⁻¹(y − μ)
    squares: float


@jit
def _correlation(left: Floats, right: Floats, terms: Terms, lower: bool, result: Floats) -> None:
    """Between scaled points in columns; with `lower`, one triangle. Terms of 0 are the Gaussian."""
    total = np.empty(right.shape[1])
    for i in range(left.shape[1]):
        row = result[i, : i + 1 if lower else len(total)]
        row[:], total[:] = 1.0, 0.0
        for k in range(len(left)):
            here, there = left[k, i], right[k]
            if terms[0] == 0:
                for j in range(len(row)):
                    total[j] += (here - there[j]) ** 2 / 2
            else:
                for j in range(len(row)):
                    h = abs(here - there[j])
                    row[j] = min(row[j] * polynomial(terms, h), 1e200)
                    total[j] += h
        for j in range(len(row)):
            value = row[j] * decay(total[j])
            row[j] = value if value > 1e-60 else 0.0  # No subnormal numbers in the factorisation.


@jit
def _weigh(inverse: Floats, correlation: Floats, vectors: Floats, factors: Floats) -> None:
    """In the lower triangle, inverse ← (inverse − Σ factor·v·vᵀ) ∘ correlation, for two v."""
    first, second = vectors[0], vectors[1]
    for i in range(len(inverse)):
        row, own, a, b = inverse[i], correlation[i], factors[0] * first[i], factors[1] * second[i]
        for j in range(i):
            row[j] = (row[j] - a * first[j] - b * second[j]) * own[j]


@jit_sums
def _by_range(points: Floats, weights: Floats, terms: Terms, slope_terms: Terms) -> Floats:
    """Σ_{j<i} weights_ij·∂log k_ij/∂log β, for each input."""
    gradient = np.zeros(len(points))
    for i in range(points.shape[1]):
        row = weights[i]
        for k in range(len(points)):
            here, there, total = points[k, i], points[k], 0.0
            if terms[0] == 0:
                for j in range(i):
                    total -= row[j] * (here - there[j]) ** 2
            else:
                for j in range(i):
                    h = abs(here - there[j])
                    total += row[j] * h * polynomial(slope_terms, h) / polynomial(terms, h)
            gradient[k] += total
    return gradient


@jit
def _pull(line: Floats, correlation: Floats, terms: Terms, slope_terms: Terms) -> Floats:
    """∂R_ij/∂line_i, from the whole of R."""
    result = np.empty_like(correlation)
    for i in range(len(line)):
        out, row, here = result[i], correlation[i], line[i]
        if terms[0] == 0:
            for j in range(len(line)):
                out[j] = row[j] * (line[j] - here)
        else:
            for j in range(len(line)):
                h = abs(here - line[j])
                slope = row[j] * polynomial(slope_terms, h) / polynomial(terms, h)
                out[j] = slope if here > line[j] else -slope
    return result


def _points(X: Floats, theta: Floats, kernel: Kernel) -> Floats:
    return np.ascontiguousarray((kernel.rate * np.exp(theta[:-1]) * X).T)


def _solve(correlation: Floats, nugget: float, y: Floats, matrix: Floats) -> _Solved:
    """`matrix` is overwritten by the factor."""
    matrix[:] = correlation
    matrix.flat[:: len(y) + 1] += nugget
    factor, failed = dpotrf(matrix.T, overwrite_a=True, clean=False)
    if failed:
        raise ConvergenceError("The GP's correlation matrix is not positive definite.")
    ones, data = dpotrs(factor, np.column_stack([np.ones(len(y)), y]))[0].T
    mean = data.sum() / ones.sum()
    residual = data - mean * ones
    return _Solved(factor, ones, mean, residual, max((y - mean) @ residual, 1e-300))


def factorised(
    theta: Floats, X: Floats, y: Floats, kernel: Kernel
) -> tuple[_Solved, Iterator[Floats]]:
    """With ∂R_ij/∂x_i for one input after another."""
    points, (correlation, matrix) = _points(X, theta, kernel), np.zeros((2, len(y), len(y)))
    _correlation(points, points, kernel.terms, True, correlation)
    correlation += np.tril(correlation, -1).T
    pairs = zip(points, kernel.rate * np.exp(theta[:-1]), strict=True)
    pulls = (b * _pull(line, correlation, kernel.terms, kernel.slope_terms) for line, b in pairs)
    return _solve(correlation, np.exp(theta[-1]), y, matrix), pulls


def objective(
    theta: Floats,
    X: Floats,
    y: Floats,
    kernel: Kernel,
    tied: bool = False,
    work: Floats | None = None,
    spans: Floats | None = None,
) -> tuple[float, Floats, Floats]:
    """Minus the log marginal posterior, its gradient, and each row's mean given the others.

    `tied` says that the inputs share one range, which the prior then counts once.
    `work`, (2, n, n), is overwritten: fresh memory for each call would take a third of the time.
    `spans` replaces those of the inputs in the prior.
    """
    (n, p), points, nugget = X.shape, _points(X, theta, kernel), np.exp(theta[-1])
    correlation, matrix = np.zeros((2, n, n)) if work is None else work
    _correlation(points, points, kernel.terms, True, correlation)
    s = _solve(correlation, nugget, y, matrix)
    value = (
        np.log(s.factor.diagonal()).sum() + (np.log(s.ones.sum()) + (n - 1) * np.log(s.squares)) / 2
    )
    slope = dpotri(s.factor, overwrite_c=True)[0].T
    factors = np.array([1 / s.ones.sum(), (n - 1) / s.squares])
    precisions = slope.diagonal() - factors[0] * s.ones**2
    left_out, trace = y - s.residual / precisions, (precisions - factors[1] * s.residual**2).sum()
    _weigh(slope, correlation, np.array([s.ones, s.residual]), factors)
    by_range = _by_range(points, slope, kernel.terms, kernel.slope_terms)
    spacing = n ** (-1 / p)
    terms = np.append((np.ptp(X, axis=0) if spans is None else spans) * spacing, 1) * np.exp(theta)
    total, tail = terms.sum(), _PRIOR_POWER + (1 if tied else p)
    value += tail * np.log1p(spacing * total) - _PRIOR_POWER * np.log(total)
    by_total = tail * spacing / (1 + spacing * total) - _PRIOR_POWER / total
    gradient = np.append(by_range, nugget * trace / 2) + by_total * terms
    return float(value), gradient, left_out


def find_mode(
    X: Floats, y: Floats, kernel: Kernel, start: Floats | None = None, tied: bool = False
) -> Mode:
    """From `start`, or else from a smooth and quiet one and from a rough and noisy one.

    With `tied`, all inputs share one range.
    """
    (n, p), found = X.shape, list[Mode]()
    n_ranges = 1 if tied else p
    owners, work = np.append(np.arange(p) % n_ranges, n_ranges), np.zeros((2, n, n))

    def per_row(free: Floats) -> tuple[float, Floats]:
        try:
            value, gradient, left_out = objective(free[owners], X, y, kernel, tied, work)
        except ConvergenceError:  # Too small a nugget for float64: turn the search back.
            return 1e3, -np.eye(len(free))[-1]
        if not found or value < found[0].loss:
            found[:] = [Mode(free[owners], kernel, value, left_out)]
        return value / n, np.bincount(owners, gradient) / n

    if start is None:
        starts = [np.log([*[0.3 / p**0.5] * p, 1e-3]), np.log([*[1.5 / p**0.5] * p, 0.03])]
    else:
        starts = [np.append(start[:-1], max(start[-1], np.log(1e-9)))]
    options = {"maxiter": 60 if n <= 500 else 15, "maxcor": 30, "ftol": 0.005 / n, "gtol": 0.05 / n}
    for theta in starts:
        free, bounds = theta[-n_ranges - 1 :], [LOG_RANGES] * n_ranges + [LOG_NUGGETS]
        minimize(per_row, free, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if not found:
        raise ConvergenceError("The GP's correlation matrix is not positive definite.")
    return found[0]


def best_kernel(X: Floats, y: Floats) -> Mode:
    """The one with the least error left out. Each starts from the mode of the first."""
    first = find_mode(X, y, _CHOICES[0])
    modes = [first, *(find_mode(X, y, kernel, first.theta) for kernel in _CHOICES[1:])]
    return min(modes, key=lambda mode: np.mean((mode.left_out - y) ** 2))


def best_mode(X: Floats, y: Floats, search_rows: int) -> Mode:
    """The kernel is chosen on the first `search_rows` rows, and its parameters fitted on all.

    A range for each of many inputs can overfit those rows, and an input that is switched off
    has no gradient to bring it back. So one range for all competes, and is a second start.
    """
    few = X[:search_rows], y[:search_rows]
    modes = [mode := best_kernel(*few)]
    if len(y) > search_rows:
        modes = [find_mode(X, y, mode.kernel, mode.theta)]
    tied = find_mode(*few, mode.kernel, tied=True)
    if left_out_error(tied, few[1]) < _IN_REACH * left_out_error(mode, few[1]):
        if len(y) > search_rows:
            modes.append(find_mode(X, y, mode.kernel, tied.theta))
            tied = find_mode(X, y, mode.kernel, tied.theta, tied=True)
        modes.append(tied)
    return min(modes, key=lambda mode: left_out_error(mode, y))


def left_out_error(mode: Mode, y: Floats) -> float:
    """The mean square left out, raised for each distinct parameter fitted to these rows."""
    return float(((mode.left_out - y) ** 2).sum() / _free_rows(len(y), len(set(mode.theta))))


def _free_rows(n_rows: int, n_parameters: int) -> float:
    """Each fitted parameter has made the errors left out a little smaller."""
    return max(n_rows - 2 * n_parameters, n_rows / 2)


def judge(X: Floats, y: Floats, start: Floats | None) -> tuple[float, Floats, Floats]:
    """How well it fits these rows, for `likeliest_transforms`."""
    mode = find_mode(X, y, _CHOICES[0], start)
    return mode.loss, mode.left_out, mode.theta


class Process:
    """Conditioned on all rows. Its variance has the scale of the errors left out."""

    def __init__(self, X: Floats, y: Floats, mode: Mode, optimism: float = 1.0) -> None:
        """`optimism` is that of those errors' squares, where it is known to exceed the usual."""
        self.mode, self.points = mode, _points(X, mode.theta, mode.kernel)
        correlation, matrix = np.zeros((len(y), len(y))), np.empty((len(y), len(y)))
        _correlation(self.points, self.points, mode.kernel.terms, True, correlation)
        self.nugget = float(np.exp(mode.theta[-1]))
        while True:
            try:
                self.solved = s = _solve(correlation, self.nugget, y, matrix)
                break
            except ConvergenceError:  # More rows than the nugget was fitted on.
                if self.nugget > 1:
                    raise
                self.nugget *= 10
        precisions = dpotri(s.factor)[0].diagonal() - s.ones**2 / s.ones.sum()
        self.left_out = y - s.residual / precisions
        free = min(_free_rows(len(y), len(mode.theta)), len(y) / optimism)
        self.variance = max(float((s.residual**2 / precisions).sum() / free), 1e-300)

    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        s, parts = self.solved, []
        for start in range(0, len(X), 1024):
            new = _points(X[start : start + 1024], self.mode.theta, self.mode.kernel)
            cross = np.empty((new.shape[1], len(s.ones)))
            _correlation(new, self.points, self.mode.kernel.terms, False, cross)
            whitened = solve_triangular(s.factor, cross.T, trans="T", check_finite=False)
            left = (1 - (whitened**2).sum(axis=0)).clip(0) + (
                1 - cross @ s.ones
            ) ** 2 / s.ones.sum()
            parts.append([s.mean + cross @ s.residual, self.variance * (left + self.nugget)])
        mean, variance = np.hstack(parts)
        return mean, variance
