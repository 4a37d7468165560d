"""The tuned GP's marginal posterior and its predictions.

The model is y = μ + σ·(z(x) + √η·ε), where z has a product kernel with inverse ranges β. Its
parameters are θ = (log β, log η), as μ and σ² are integrated out. Below, R is the correlation
matrix of the rows with the nugget η added to its diagonal.

θ has RobustGaSP's jointly robust prior, s^a·exp(−b·s) for a weighted sum s of β and η, but with a
polynomial tail. The exponential tail costs of the order of p^1.5 nats where all p inputs matter,
and so switches off inputs that the data ask for.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs

from gnet.arrays import Floats
from gnet.engine.kernels import Kernel
from gnet.errors import ConvergenceError

from .correlation import (
    fill_correlation,
    input_slopes,
    range_gradient,
    scaled_points,
    weigh_inverse,
)

_PRIOR_POWER = 0.2
_CHUNK = 1024


class Mode(NamedTuple):
    """A mode of the marginal posterior."""

    theta: Floats
    kernel: Kernel
    loss: float
    """Minus the log marginal posterior."""
    left_out: Floats
    """Each row's mean given all the others."""


class Evaluation(NamedTuple):
    """Minus the log marginal posterior at one θ, with what comes with it at no further cost."""

    value: float
    gradient: Floats
    left_out: Floats


class Solved(NamedTuple):
    """The generalised least squares fit of the mean μ."""

    factor: Floats
    """The upper Cholesky factor of R."""
    ones: Floats
    """R⁻¹1."""
    mean: float
    residual: Floats
    """R⁻¹(y − μ)."""
    squares: float
    """(y − μ)ᵀR⁻¹(y − μ)."""


def _solve(correlation: Floats, nugget: float, y: Floats, matrix: Floats) -> Solved:
    """Factorise R into `matrix`, which is overwritten, and fit the mean."""
    matrix[:] = correlation
    matrix.flat[:: len(y) + 1] += nugget
    factor, failed = dpotrf(matrix.T, overwrite_a=True, clean=False)
    if failed:
        raise ConvergenceError("The GP's correlation matrix is not positive definite.")
    ones, data = dpotrs(factor, np.column_stack([np.ones(len(y)), y]))[0].T
    mean = data.sum() / ones.sum()
    residual = data - mean * ones
    squares = max((y - mean) @ residual, 1e-300)
    return Solved(factor, ones, mean, residual, squares)


def solve_with_slopes(
    theta: Floats, X: Floats, y: Floats, kernel: Kernel
) -> tuple[Solved, Iterator[Floats]]:
    """Fit the mean, and give the matrix ∂R_ij/∂x_i for one input after another."""
    points = scaled_points(X, theta, kernel)
    correlation, matrix = np.zeros((2, len(y), len(y)))
    fill_correlation(points, points, kernel.terms, True, correlation)
    correlation += np.tril(correlation, -1).T
    scales = kernel.rate * np.exp(theta[:-1])
    slopes = (
        scale * input_slopes(values, correlation, kernel.terms, kernel.slope_terms)
        for values, scale in zip(points, scales, strict=True)
    )
    return _solve(correlation, np.exp(theta[-1]), y, matrix), slopes


def objective(
    theta: Floats,
    X: Floats,
    y: Floats,
    kernel: Kernel,
    tied: bool = False,
    work: Floats | None = None,
    spans: Floats | None = None,
) -> Evaluation:
    """Evaluate minus the log marginal posterior of θ.

    `tied` says that the inputs share one range, which the prior then counts once.
    `work`, (2, n, n), is overwritten: fresh memory for each call would take a third of the time.
    `spans` replaces the inputs' own spans in the prior.
    """
    n, p = X.shape
    points = scaled_points(X, theta, kernel)
    nugget = np.exp(theta[-1])
    correlation, matrix = np.zeros((2, n, n)) if work is None else work
    fill_correlation(points, points, kernel.terms, True, correlation)
    solved = _solve(correlation, nugget, y, matrix)

    # 2·value = log det R + log 1ᵀR⁻¹1 + (n − 1)·log squares.
    value = np.log(solved.factor.diagonal()).sum()
    value += (np.log(solved.ones.sum()) + (n - 1) * np.log(solved.squares)) / 2

    # 2·∂value/∂R = R⁻¹ − ones·onesᵀ/1ᵀR⁻¹1 − (n − 1)·residual·residualᵀ/squares.
    slope = dpotri(solved.factor, overwrite_c=True)[0].T
    factors = np.array([1 / solved.ones.sum(), (n - 1) / solved.squares])
    precisions = slope.diagonal() - factors[0] * solved.ones**2
    left_out = y - solved.residual / precisions
    trace = (precisions - factors[1] * solved.residual**2).sum()
    weigh_inverse(slope, correlation, np.array([solved.ones, solved.residual]), factors)
    by_range = range_gradient(points, slope, kernel.terms, kernel.slope_terms)
    gradient = np.append(by_range, nugget * trace / 2)

    # −log prior = tail·log(1 + spacing·s) − a·log s, where s = η + spacing·Σ span·β.
    if spans is None:
        spans = np.ptp(X, axis=0)
    spacing = n ** (-1 / p)
    terms = np.append(spans * spacing, 1) * np.exp(theta)
    total = terms.sum()
    tail = _PRIOR_POWER + (1 if tied else p)
    value += tail * np.log1p(spacing * total) - _PRIOR_POWER * np.log(total)
    by_total = tail * spacing / (1 + spacing * total) - _PRIOR_POWER / total
    return Evaluation(float(value), gradient + by_total * terms, left_out)


def free_rows(n_rows: int, n_parameters: int) -> float:
    """Return what to divide the squared leave-one-out errors by, which each parameter shrinks."""
    return max(n_rows - 2 * n_parameters, n_rows / 2)


class Process:
    """The GP conditioned on all rows, with the variance that fits its leave-one-out errors.

    `optimism` is the factor by which the squares of those errors are too small, where it is known
    to exceed the usual allowance for the parameters.
    """

    def __init__(self, X: Floats, y: Floats, mode: Mode, optimism: float = 1.0) -> None:
        n = len(y)
        self.mode = mode
        self.points = scaled_points(X, mode.theta, mode.kernel)
        correlation = np.zeros((n, n))
        matrix = np.empty((n, n))
        fill_correlation(self.points, self.points, mode.kernel.terms, True, correlation)
        self.nugget = float(np.exp(mode.theta[-1]))
        while True:
            try:
                solved = _solve(correlation, self.nugget, y, matrix)
                break
            except ConvergenceError:  # There are more rows than the nugget was fitted on.
                if self.nugget > 1:
                    raise
                self.nugget *= 10
        self.solved = solved
        precisions = dpotri(solved.factor)[0].diagonal() - solved.ones**2 / solved.ones.sum()
        self.left_out = y - solved.residual / precisions
        n_free = min(free_rows(n, len(mode.theta)), n / optimism)
        self.variance = max(float((solved.residual**2 / precisions).sum() / n_free), 1e-300)

    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        """Predict the mean and the variance of a new observation at each row of X."""
        solved = self.solved
        kernel = self.mode.kernel
        means = []
        variances = []
        for start in range(0, len(X), _CHUNK):
            new = scaled_points(X[start : start + _CHUNK], self.mode.theta, kernel)
            cross = np.empty((new.shape[1], len(solved.ones)))
            fill_correlation(new, self.points, kernel.terms, False, cross)
            whitened = solve_triangular(solved.factor, cross.T, trans="T", check_finite=False)
            unexplained = (1 - (whitened**2).sum(axis=0)).clip(0)
            from_mean = (1 - cross @ solved.ones) ** 2 / solved.ones.sum()
            means.append(solved.mean + cross @ solved.residual)
            variances.append(self.variance * (unexplained + from_mean + self.nugget))
        return np.concatenate(means), np.concatenate(variances)
