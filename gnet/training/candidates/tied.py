"""One wide layer whose directions are fixed, but for one scale an input. It suits few rows.

One neuron lies on each axis, which gives an additive part. A few hundred more have the weights
θ ∘ u_j, with normal draws u_j, and together approach a stationary GP in all the inputs (the turning
bands construction). The parameters are fitted by the marginal likelihood in the limit of endless
draws, which costs one radial kernel in place of hundreds of neurons.

They are three logarithms for each input: θ, its axis neuron's inverse range β, and that neuron's
σ²·β², which is the variance of its slope. Last comes the log noise. Variances are relative to that
of all the draws together.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.optimize import minimize
from scipy.special import logsumexp, ndtri, softmax

from gnet.arrays import Floats, Integers, Terms
from gnet.compiled import decay, jit, jit_sums, polynomial, scaled
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import LastLayer, Network
from gnet.engine.posterior import noise_floor
from gnet.errors import ConvergenceError
from gnet.training.candidates.base import Candidate, Ladder
from gnet.training.monitor import Monitor, Step

_NODES, _NODE_WEIGHTS = (part[3:] for part in np.polynomial.hermite_e.hermegauss(6))
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()
"""u·(θ ∘ Δ) is normal, so the limit is a mean of the kernel over one normal variable."""
_MAX_ROWS = 2500
"""With more, conditioning hundreds of neurons is dear, and free directions can be learned."""
_NEGLIGIBLE = 1e-3
"""Under the sparse prior, an input with less than this share counts as off."""


@dataclass(frozen=True)
class Tied:
    draws: int = 512
    kernel: Kernel = KERNELS["matern72"]
    fit_rows: int = 400
    """The likelihood costs n³, and a few parameters need no more rows."""
    sparsity: float = 0.0
    spreads: tuple[float, float, float] = (1.5, 0.7, 2.0)
    pooling: float = 0.7
    iterations: int = 40

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)


def ladders(X: Floats, error: float) -> list[Ladder]:
    n, p = X.shape
    if n > _MAX_ROWS:
        return []
    offered = [[Candidate("tied", Tied(), unique=True)]]
    if n < 10 * p:  # Too few rows to weigh every input, so it may pay to bet on few.
        offered.append([Candidate("sparse tied", Tied(sparsity=1.0, pooling=0.0), unique=True)])
    return offered


class Evaluated(NamedTuple):
    loss: float
    gradient: Floats
    variance: float
    left_out: Floats
    """Each row's mean given the others."""


def _unpacked(theta: Floats) -> tuple[Floats, Floats, Floats]:
    """θ, and the axis neurons' inverse ranges and variances."""
    scales, ranges, slopes = np.exp(theta[:-1]).reshape(3, -1)
    return scales, ranges, slopes / ranges**2


def evaluate(theta: Floats, X: Floats, y: Floats, weights: Floats, kernel: Kernel) -> Evaluated:
    """Minus the log likelihood, with the overall variance profiled out. X is (p, n)."""
    n, (scales, ranges, variances) = len(y), _unpacked(theta)
    floor = noise_floor(n)
    noise = np.exp(theta[-1]) + floor * (1 + variances.sum())
    points, lines = (
        np.ascontiguousarray(kernel.rate * own[:, None] * X) for own in (scales, ranges)
    )
    matrix, radial = _covariance(points, lines, variances, kernel.terms, kernel.slope_terms)
    matrix.flat[:: n + 1] += noise / weights
    factor, failed = dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise ConvergenceError("The tied layer's covariance is not positive definite.")
    alpha = dpotrs(factor, y)[0]
    variance = max(float(y @ alpha) / n, 1e-300)
    loss = np.log(factor.diagonal()).sum() + n / 2 * np.log(variance)
    inverse = dpotri(factor, overwrite_c=True)[0].T
    left_out = y - alpha / inverse.diagonal()
    inverse -= np.outer(alpha, alpha / variance)
    by_scale, by_range, by_variance = _gradient(
        points, lines, inverse, radial, kernel.terms, kernel.slope_terms
    )
    by_noise = (inverse.diagonal() / weights).sum() / 2
    by_variance = variances * (by_variance + np.trace(inverse) / 2 + floor * by_noise)
    by_noise *= np.exp(theta[-1])
    gradient = np.hstack([by_scale, variances * by_range - 2 * by_variance, by_variance, by_noise])
    return Evaluated(float(loss), gradient, variance, left_out)


@jit
def _exponentials(lines: Floats) -> tuple[Floats, Floats]:
    """e^t and e^(−t), whose products give e^(−|t − t′|). The bounds on β keep |t| within reach."""
    down = np.empty_like(lines)
    for k in range(len(lines)):
        for i in range(lines.shape[1]):
            down[k, i] = decay(lines[k, i])
    return 1.0 / down, down


@jit
def _covariance(
    points: Floats, lines: Floats, variances: Floats, terms: Terms, slope_terms: Terms
) -> tuple[Floats, Floats]:
    """The lower triangle, and that of the radial part's derivative in r, over r."""
    p, n = points.shape
    matrix, radial, squares = np.zeros((n, n)), np.zeros((n, n)), np.empty(n)
    up, down = _exponentials(lines)
    for i in range(n):
        row, slopes = matrix[i, : i + 1], radial[i, : i + 1]
        squares[:] = 1e-200
        for k in range(p):
            point, line, rise, fall, own = (
                points[k],
                lines[k],
                up[k],
                down[k],
                scaled(terms, variances[k]),
            )
            here, there, above, below = point[i], line[i], rise[i], fall[i]
            for j in range(i + 1):
                squares[j] += (here - point[j]) ** 2
            for j in range(i + 1):
                a, b = rise[j] * below, fall[j] * above
                row[j] += polynomial(own, abs(there - line[j])) * (a if a < b else b)
        for q in range(len(_NODES)):
            node, weight = _NODES[q], _NODE_WEIGHTS[q]
            for j in range(i + 1):
                r = np.sqrt(squares[j])
                e = weight * decay(min(node * r, 200.0))
                row[j] += polynomial(terms, node * r) * e
                slopes[j] += node * polynomial(slope_terms, node * r) * e / r
    return matrix, radial


@jit_sums
def _gradient(
    points: Floats, lines: Floats, outer: Floats, radial: Floats, terms: Terms, slope_terms: Terms
) -> Floats:
    """Sums below the diagonal of `outer` times the derivatives in log θ, log β and σ², (3, p)."""
    p, n = points.shape
    sums, (up, down) = np.zeros((3, p)), _exponentials(lines)
    for i in range(n):
        row, slopes = outer[i], outer[i, :i] * radial[i, :i]
        for k in range(p):
            point, line, rise, fall = points[k], lines[k], up[k], down[k]
            here, there, above, below = point[i], line[i], rise[i], fall[i]
            by_scale = by_range = by_variance = 0.0
            for j in range(i):
                h, a, b = abs(there - line[j]), rise[j] * below, fall[j] * above
                e = row[j] * (a if a < b else b)
                by_scale += slopes[j] * (here - point[j]) ** 2
                by_range += h * polynomial(slope_terms, h) * e
                by_variance += polynomial(terms, h) * e
            sums[0, k] += by_scale
            sums[1, k] += by_range
            sums[2, k] += by_variance
    return sums


def penalty(theta: Floats, recipe: Tied) -> tuple[float, Floats]:
    """Minus the log prior. Each kind of parameter lies about its own mean, with heavy tails."""
    logs, value, gradient = theta[:-1].reshape(3, -1), 0.0, np.zeros(len(theta))
    for own, slopes, spread in zip(logs, gradient[:-1].reshape(3, -1), recipe.spreads, strict=True):
        apart = (own - own.mean()) / spread
        pull = 2 * recipe.pooling * apart / spread / (1 + apart**2)
        value += recipe.pooling * np.log1p(apart**2).sum()
        slopes += pull - pull.mean()
    for k, power, centre, width in ((0, 2, -1.0, 1.5), (2, 1, -2.0, 4.0)):
        shares, slopes = softmax(power * logs[k]), gradient[:-1].reshape(3, -1)[k]
        offset = (logsumexp(power * logs[k]) / power - centre) / width
        pull = recipe.sparsity * shares / (_NEGLIGIBLE + shares)
        value += offset**2 / 2 + recipe.sparsity * np.log(_NEGLIGIBLE + shares).sum() / 2
        slopes += offset / width * shares + (pull - pull.sum() * shares) * power / 2
    offset = (logs[1].mean() + 1.0) / 1.5
    gradient[:-1].reshape(3, -1)[1] += offset / 1.5 / logs.shape[1]
    return float(value + offset**2 / 2), gradient


class Mode(NamedTuple):
    theta: Floats
    loss: float
    found: Evaluated


def find_mode(
    X: Floats, y: Floats, weights: Floats, recipe: Tied, monitor: Monitor, start: Floats | None
) -> Mode:
    (n, p), columns, best = X.shape, np.ascontiguousarray(X.T), list[Mode]()

    def objective(theta: Floats) -> tuple[float, Floats]:
        if best and monitor.time_used() >= 1:
            raise TimeoutError
        try:
            found = evaluate(theta, columns, y, weights, recipe.kernel)
        except ConvergenceError:  # Too little noise for float64: turn the search back.
            if not best:
                raise
            return best[0].loss / n + 10, -np.eye(len(theta))[-1]
        prior, slope = penalty(theta, recipe)
        if not best or found.loss + prior < best[0].loss:
            best[:] = [Mode(theta.copy(), found.loss + prior, found)]
        return (found.loss + prior) / n, (found.gradient + slope) / n

    # A smooth start takes oscillations for noise. In few inputs, the rows can resolve them.
    scales = [0.4, *(scale for scale in (2.0, 8.0, 30.0) if scale < n ** (1 / p) / 10)]
    starts = [
        np.log([*np.repeat([scale / p**0.5, scale, scale**2 / p], p), 0.01]) for scale in scales
    ]
    starts.append(np.append(starts[0][:-1], 1.0))  # From a quiet start, loud noise swallows all.
    steps = recipe.iterations if start is None else recipe.iterations // 2
    options = {"maxiter": steps, "maxfun": steps * 3 // 2, "ftol": 0.02 / n, "gtol": 0.1 / n}
    finest = np.log(300 / recipe.kernel.rate / np.maximum(np.abs(X).max(axis=0), 1))
    bounds = [*[(-12, 6)] * p, *((-6, top) for top in finest), *[(-30, 15)] * p, (-30, 10)]
    with suppress(TimeoutError):
        for theta in starts if start is None else [np.append(start[:-1], max(start[-1], -14))]:
            objective(theta.clip(*np.transpose(bounds)))
        minimize(
            objective, best[0].theta, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    noise = best[0].found.variance * np.exp(best[0].theta[-1])
    monitor.record(Step(best[0].loss / n, noise, 0), 1.0)
    return best[0]


class Scout:
    """Judges views of the same rows. Each fit starts from the first one's mode."""

    def __init__(self, weights: Floats | None, monitor: Monitor) -> None:
        self._weights, self._monitor = weights, monitor
        self._start: Floats | None = None

    def __call__(self, X: Floats, y: Floats) -> tuple[float, Floats]:
        weights = np.ones(len(y)) if self._weights is None else self._weights
        mode = find_mode(X, y, weights, Tied(), self._monitor, self._start)
        if self._start is None:
            self._start = mode.theta
        return mode.loss, mode.found.left_out


class Trainer:
    def __init__(self, recipe: Tied, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        self._weights = np.ones(len(y)) if weights is None else weights
        return self._fit(X, y, self._stream.permutation(rows)[: self._recipe.fit_rows], None)

    def finish(self, X: Floats, y: Floats) -> Network:
        rows = self._stream.permutation(len(y))[: 2 * self._recipe.fit_rows]
        return self._fit(X, y, rows, self._mode.theta)

    def _fit(self, X: Floats, y: Floats, rows: Integers, start: Floats | None) -> Network:
        self._mode: Mode = find_mode(
            X[rows], y[rows], self._weights[rows], self._recipe, self._monitor, start
        )
        return self._network()

    def _network(self) -> Network:
        theta, variance = self._mode.theta, self._mode.found.variance
        scales, ranges, own = _unpacked(theta)
        p, draws = len(scales), self._recipe.draws
        # Each input's draws are the normal's quantiles, in an order of its own.
        strata = np.tile(ndtri((np.arange(draws) + 0.5) / draws), (p, 1))
        weights = np.vstack([np.diag(ranges), self._stream.permuted(strata, axis=1).T * scales])
        variances = variance * np.append(own, np.full(draws, 1 / draws))
        logs = np.zeros(p + draws), np.log(variances), np.log([variance]) + theta[-1]
        return Network((), LastLayer(weights, *logs))
