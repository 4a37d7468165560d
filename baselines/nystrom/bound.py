"""The low-rank GP y = σ·(z(x) + √η·ε), with θ = (log inverse ranges, log η) and σ² profiled out.

With L·Lᵀ the inducing points' correlation, A = L⁻¹·R(inducing, rows) and B = η·I + A·Aᵀ,

    2·loss = (n − m)·log η + log det B + n·log(yᵀ(AᵀA + η·I)⁻¹y) + (n − tr A·Aᵀ)/η.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import decay, jit

_JITTER = 1e-11
_BOUNDS = (-9.0, 6.0), (np.log(1e-9), np.log(1e3))
_LEFT_OVER = 0.01
"""The rank grows until no row's unexplained variance is above this share of the noise."""
_CANDIDATES = 8000
_CHUNK = 2048


class Fit(NamedTuple):
    theta: Floats
    gaussian: bool
    """Otherwise the kernel is Matérn 5/2."""
    loss: float


@jit
def _profile(squares: Floats, gaussian: bool, slopes: Floats) -> None:
    """Squared distances become correlations; `slopes`, unless empty, their derivatives in them."""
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


def correlation(
    left: Floats, right: Floats, gaussian: bool, slopes: bool = False
) -> tuple[Floats, Floats]:
    values = (-2 * left) @ right.T
    values += (left**2).sum(axis=1)[:, None]
    values += (right**2).sum(axis=1)
    derivatives = np.empty(values.shape if slopes else 0)
    _profile(values.reshape(-1), gaussian, derivatives.reshape(-1))
    return values, derivatives


def inducing_rows(points: Floats, gaussian: bool, tolerance: float, max_rank: int) -> Integers:
    """Each next one is the row that those before it explain least."""
    factor, left = np.empty((min(max_rank, len(points)), len(points))), np.ones(len(points))
    norms, chosen = (points**2).sum(axis=1), list[int]()
    while len(chosen) < len(factor) and (not chosen or left.max() > max(tolerance, 10 * _JITTER)):
        k, pivot = len(chosen), int(left.argmax())
        row = norms + norms[pivot] - 2 * (points @ points[pivot])
        _profile(row, gaussian, np.empty(0))
        factor[k] = (row - factor[:k, pivot] @ factor[:k]) / np.sqrt(left[pivot])
        left -= factor[k] ** 2
        left[pivot] = 0
        chosen.append(pivot)
    return np.array(chosen)


def unexplained(X: Floats, fit: Fit, max_rank: int) -> float:
    """The rows' mean variance given the inducing points, as a share of σ²."""
    points = X * np.exp(fit.theta[:-1])
    inducing = inducing_rows(points, fit.gaussian, _LEFT_OVER * np.exp(fit.theta[-1]), max_rank)
    cross = correlation(points[inducing], points, fit.gaussian)[0]
    return float(1 - ((_whitener(cross[:, inducing]) @ cross) ** 2).sum() / len(X))


def objective(
    theta: Floats, X: Floats, y: Floats, inducing: Integers, gaussian: bool
) -> tuple[float, Floats]:
    """The loss and its gradient."""
    points, noise, n, m = X * np.exp(theta[:-1]), np.exp(theta[-1]), len(y), len(inducing)
    cross, slopes = correlation(points[inducing], points, gaussian, slopes=True)
    whiten = _whitener(cross[:, inducing])
    A = whiten @ cross
    gram = A @ A.T
    factor = cho_factor(gram + noise * np.eye(m), lower=True, check_finite=False)
    inverse, c = cho_solve(factor, np.eye(m), check_finite=False), cho_solve(factor, A @ y)
    alpha = (y - c @ A) / noise
    squares, left = noise * (alpha @ alpha) + c @ c, max(n - np.trace(gram), 0.0)
    value = (n - m) * theta[-1] + 2 * np.log(factor[0].diagonal()).sum()
    value += n * np.log(squares) + left / noise
    by_noise = n - m + noise * (np.trace(inverse) - n / squares * (alpha @ alpha)) - left / noise
    inner, pull = whiten.T @ (inverse - np.eye(m) / noise), n / squares * (c @ whiten)
    by_cross = inner @ A
    by_cross -= np.outer(pull, alpha)
    by_cross[:, inducing] -= (inner @ gram - np.outer(pull, c)) @ whiten / 2
    by_cross *= slopes
    own = points[inducing]
    by_range = by_cross.sum(axis=1) @ own**2 + by_cross.sum(axis=0) @ points**2
    by_range -= 2 * (own * (by_cross @ points)).sum(axis=0)
    return float(value) / 2, np.append(2 * by_range, by_noise / 2)


def maximise(X: Floats, y: Floats, theta: Floats, gaussian: bool, max_rank: int) -> Fit:
    """Rounds of L-BFGS on the bound. Each chooses its inducing points anew."""
    n, best = len(y), Fit(theta, gaussian, np.inf)

    def per_row(theta: Floats, inducing: Integers) -> tuple[float, Floats]:
        value, gradient = objective(theta, X, y, inducing, gaussian)
        return value / n, gradient / n

    for _ in range(6):
        tolerance = _LEFT_OVER * np.exp(best.theta[-1]) / 10  # Room for the noise to fall.
        inducing = inducing_rows(X * np.exp(best.theta[:-1]), gaussian, tolerance, max_rank)
        found = minimize(
            per_row,
            best.theta,
            args=(inducing,),
            jac=True,
            method="L-BFGS-B",
            bounds=[_BOUNDS[0]] * X.shape[1] + [_BOUNDS[1]],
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
        self.scales, self.gaussian = np.exp(fit.theta[:-1]), fit.gaussian
        self.noise, n = float(np.exp(fit.theta[-1])), len(y)
        points = X[:_CANDIDATES] * self.scales
        # More rows resolve finer detail.
        tolerance = _LEFT_OVER * self.noise * min(1.0, 1000 / n)
        self.points = points[inducing_rows(points, self.gaussian, tolerance, max_rank)]
        self.whiten = _whitener(correlation(self.points, self.points, self.gaussian)[0])
        gram, moments = np.eye(len(self.points)), np.zeros(len(self.points))
        for start in range(0, n, _CHUNK):
            A = self._features(X[start : start + _CHUNK]) / np.sqrt(self.noise)
            part = y[start : start + _CHUNK] / np.sqrt(self.noise)
            gram += A @ A.T
            moments += A @ part
        self.factor = np.linalg.cholesky(gram)
        self.weights = cho_solve((self.factor, True), moments)
        # The scale that fits the leave-one-out errors: the bound's own is too large at low rank.
        mean, explained, left = self._parts(X[:_CANDIDATES])
        kept = np.maximum(1 - explained / self.noise, 1e-9)
        squares = ((y[:_CANDIDATES] - mean) / kept) ** 2
        self.left_out_error = float(squares.mean())
        self.variance = max(float(np.mean(squares / (self.noise / kept + left))), 1e-300)

    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        mean, explained, left = self._parts(X)
        return mean, self.variance * (self.noise + explained + left)

    def _parts(self, X: Floats) -> Floats:
        """The mean, its variance within the low-rank model, and what that model leaves out."""
        parts = []
        for start in range(0, len(X), _CHUNK):
            A = self._features(X[start : start + _CHUNK])
            b = solve_triangular(self.factor, A, lower=True, check_finite=False)
            parts.append([self.weights @ A, (b**2).sum(axis=0), (1 - (A**2).sum(axis=0)).clip(0)])
        return np.hstack(parts)

    def _features(self, X: Floats) -> Floats:
        return self.whiten @ correlation(self.points, X * self.scales, self.gaussian)[0]


def _whitener(among: Floats) -> Floats:
    """L⁻¹, with the least jitter that float64 needs."""
    unit, jitter = np.eye(len(among)), _JITTER
    while True:
        try:
            factor = np.linalg.cholesky(among + jitter * unit)
        except np.linalg.LinAlgError:
            if (jitter := 10 * jitter) > 1:
                raise
        else:
            return solve_triangular(factor, unit, lower=True, check_finite=False)
