"""The low-rank GP y = σ·(z(x) + √η·ε), with θ = (log inverse ranges, log η) and σ² profiled out.

There are n rows and m inducing points. With L·Lᵀ the inducing points' correlation,
A = L⁻¹·R(inducing, rows) and B = η·I + A·Aᵀ, minus Titsias's bound is

    2·loss = (n − m)·log η + log det B + n·log(yᵀ(AᵀA + η·I)⁻¹y) + (n − tr A·Aᵀ)/η.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import decay, jit

_JITTER = 1e-11
_LOG_RANGES = (-9.0, 6.0)
_LOG_NUGGETS = (np.log(1e-9), np.log(1e3))
_LEFT_OVER = 0.01
"""The rank grows until no row's unexplained variance is above this share of the noise."""
_CANDIDATES = 8000
"""The final inducing points are chosen among this many rows."""
_CHUNK = 2048


class Fit(NamedTuple):
    """The kernel and its parameters, with the loss that they reach."""

    theta: Floats
    gaussian: bool
    """Whether the kernel is the Gaussian one. Otherwise it is Matérn 5/2."""
    loss: float


@jit
def _apply_kernel(squares: Floats, gaussian: bool, slopes: Floats) -> None:
    """Overwrite squared distances with correlations. `slopes`, unless empty, gets derivatives."""
    if gaussian:
        for i in range(len(squares)):
            squares[i] = decay(min(max(squares[i], 0.0) / 2, 100.0))
        for i in range(len(slopes)):
            slopes[i] = -squares[i] / 2
        return
    for i in range(len(slopes)):
        h = min(np.sqrt(5 * max(squares[i], 0.0)), 100.0)
        slopes[i] = -5 / 6 * (1 + h) * decay(h)
    for i in range(len(squares)):
        h = min(np.sqrt(5 * max(squares[i], 0.0)), 100.0)
        squares[i] = (1 + h * (1 + h / 3)) * decay(h)


def _squared_distances(left: Floats, right: Floats) -> Floats:
    squares = (-2 * left) @ right.T
    squares += (left**2).sum(axis=1)[:, None]
    squares += (right**2).sum(axis=1)
    return squares


def correlation(left: Floats, right: Floats, gaussian: bool) -> Floats:
    """Compute the correlations between two sets of scaled points, which are in rows."""
    values = _squared_distances(left, right)
    _apply_kernel(values.reshape(-1), gaussian, np.empty(0))
    return values


def inducing_rows(points: Floats, gaussian: bool, tolerance: float, max_rank: int) -> Integers:
    """Choose rows by pivoted Cholesky: the next is the one that those before it explain least."""
    max_rank = min(max_rank, len(points))
    tolerance = max(tolerance, 10 * _JITTER)
    factor = np.empty((max_rank, len(points)))
    unexplained_variance = np.ones(len(points))
    norms = (points**2).sum(axis=1)
    chosen = []
    for k in range(max_rank):
        pivot = int(unexplained_variance.argmax())
        if k > 0 and not unexplained_variance[pivot] > tolerance:
            break
        row = norms + norms[pivot] - 2 * (points @ points[pivot])
        _apply_kernel(row, gaussian, np.empty(0))
        factor[k] = (row - factor[:k, pivot] @ factor[:k]) / np.sqrt(unexplained_variance[pivot])
        unexplained_variance -= factor[k] ** 2
        unexplained_variance[pivot] = 0
        chosen.append(pivot)
    return np.array(chosen)


def unexplained(X: Floats, fit: Fit, max_rank: int) -> float:
    """Return the rows' mean variance given the inducing points, as a share of σ²."""
    points = X * np.exp(fit.theta[:-1])
    inducing = inducing_rows(points, fit.gaussian, _LEFT_OVER * np.exp(fit.theta[-1]), max_rank)
    cross = correlation(points[inducing], points, fit.gaussian)
    A = _inverse_factor(cross[:, inducing]) @ cross
    return float(1 - (A**2).sum() / len(X))


def objective(
    theta: Floats, X: Floats, y: Floats, inducing: Integers, gaussian: bool
) -> tuple[float, Floats]:
    """Return the loss of the module's docstring, and its gradient in θ."""
    n = len(y)
    m = len(inducing)
    noise = np.exp(theta[-1])
    points = X * np.exp(theta[:-1])
    inducing_points = points[inducing]
    cross = _squared_distances(inducing_points, points)
    slopes = np.empty(cross.shape)
    _apply_kernel(cross.reshape(-1), gaussian, slopes.reshape(-1))
    whiten = _inverse_factor(cross[:, inducing])
    A = whiten @ cross
    gram = A @ A.T
    B_factor = cho_factor(gram + noise * np.eye(m), lower=True, check_finite=False)
    B_inverse = cho_solve(B_factor, np.eye(m), check_finite=False)

    # With c = B⁻¹A·y, Woodbury's identity gives α = (AᵀA + η·I)⁻¹y = (y − Aᵀc)/η.
    c = cho_solve(B_factor, A @ y)
    alpha = (y - c @ A) / noise
    squares = noise * (alpha @ alpha) + c @ c
    missed = max(n - np.trace(gram), 0.0)
    value = (n - m) * theta[-1] + 2 * np.log(B_factor[0].diagonal()).sum()
    value += n * np.log(squares) + missed / noise
    by_noise = n - m + noise * (np.trace(B_inverse) - n / squares * (alpha @ alpha))
    by_noise -= missed / noise

    # Differentiate in R(inducing, rows). Its columns at the inducing rows also enter through L.
    from_determinant = whiten.T @ (B_inverse - np.eye(m) / noise)
    from_squares = n / squares * (c @ whiten)
    by_cross = from_determinant @ A
    by_cross -= np.outer(from_squares, alpha)
    by_cross[:, inducing] -= (from_determinant @ gram - np.outer(from_squares, c)) @ whiten / 2

    # A squared distance is Σ_k (u_k − x_k)², and each term doubles with its log inverse range.
    by_cross *= slopes
    by_range = by_cross.sum(axis=1) @ inducing_points**2 + by_cross.sum(axis=0) @ points**2
    by_range -= 2 * (inducing_points * (by_cross @ points)).sum(axis=0)
    return float(value) / 2, np.append(2 * by_range, by_noise / 2)


def maximise(X: Floats, y: Floats, theta: Floats, gaussian: bool, max_rank: int) -> Fit:
    """Maximise the bound in rounds of L-BFGS, each of which chooses its inducing points anew."""
    n = len(y)
    best = Fit(theta, gaussian, np.inf)

    def loss_per_row(theta: Floats, inducing: Integers) -> tuple[float, Floats]:
        value, gradient = objective(theta, X, y, inducing, gaussian)
        return value / n, gradient / n

    for _ in range(6):
        tolerance = _LEFT_OVER * np.exp(best.theta[-1]) / 10  # Leave room for the noise to fall.
        inducing = inducing_rows(X * np.exp(best.theta[:-1]), gaussian, tolerance, max_rank)
        found = minimize(
            loss_per_row,
            best.theta,
            args=(inducing,),
            jac=True,
            method="L-BFGS-B",
            bounds=[_LOG_RANGES] * X.shape[1] + [_LOG_NUGGETS],
            options={"maxiter": 15, "maxfun": 22, "ftol": 1e-6, "gtol": 0.3 / n},
        )
        gain = best.loss - n * found.fun
        if gain > 0:
            best = Fit(found.x, gaussian, n * found.fun)
        if gain < max(1.0, 0.002 * n):
            break
    return best


class Conditioned:
    """The posterior given all rows, which come in random order."""

    def __init__(self, X: Floats, y: Floats, fit: Fit, max_rank: int) -> None:
        n = len(y)
        self.scales = np.exp(fit.theta[:-1])
        self.gaussian = fit.gaussian
        self.noise = float(np.exp(fit.theta[-1]))
        candidates = X[:_CANDIDATES] * self.scales
        tolerance = _LEFT_OVER * self.noise * min(1.0, 1000 / n)  # More rows resolve finer detail.
        self.points = candidates[inducing_rows(candidates, self.gaussian, tolerance, max_rank)]
        self.whiten = _inverse_factor(correlation(self.points, self.points, self.gaussian))

        # This is a Bayesian linear regression on the features A, with a standard normal prior.
        precision = np.eye(len(self.points))
        projected = np.zeros(len(self.points))
        for start in range(0, n, _CHUNK):
            A = self._features(X[start : start + _CHUNK]) / np.sqrt(self.noise)
            targets = y[start : start + _CHUNK] / np.sqrt(self.noise)
            precision += A @ A.T
            projected += A @ targets
        self.factor = np.linalg.cholesky(precision)
        self.weights = cho_solve((self.factor, True), projected)

        # σ² is fitted to the leave-one-out errors, as the bound's own is too large at low rank.
        mean, within, missed = self._parts(X[:_CANDIDATES])
        one_minus_leverage = np.maximum(1 - within / self.noise, 1e-9)
        squares = ((y[:_CANDIDATES] - mean) / one_minus_leverage) ** 2
        expected = self.noise / one_minus_leverage + missed
        self.left_out_error = float(squares.mean())
        self.variance = max(float(np.mean(squares / expected)), 1e-300)

    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        """Predict the mean and the variance of a new observation at each row of X."""
        mean, within, missed = self._parts(X)
        return mean, self.variance * (self.noise + within + missed)

    def _parts(self, X: Floats) -> Floats:
        """Return the mean, its variance within the low-rank model, and the variance it misses."""
        parts = []
        for start in range(0, len(X), _CHUNK):
            A = self._features(X[start : start + _CHUNK])
            whitened = solve_triangular(self.factor, A, lower=True, check_finite=False)
            within = (whitened**2).sum(axis=0)
            missed = (1 - (A**2).sum(axis=0)).clip(0)
            parts.append([self.weights @ A, within, missed])
        return np.hstack(parts)

    def _features(self, X: Floats) -> Floats:
        return self.whiten @ correlation(self.points, X * self.scales, self.gaussian)


def _inverse_factor(among_inducing: Floats) -> Floats:
    """Compute L⁻¹, with the least jitter that float64 needs."""
    identity = np.eye(len(among_inducing))
    jitter = _JITTER
    while True:
        try:
            factor = np.linalg.cholesky(among_inducing + jitter * identity)
        except np.linalg.LinAlgError:
            jitter *= 10
            if jitter > 1:
                raise
        else:
            return solve_triangular(factor, identity, lower=True, check_finite=False)
