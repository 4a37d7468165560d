"""Two narrow layers of smooth neurons, by Gauss-Newton steps, for data with little noise.

Each parameter has a normal prior. Their variances and the noise follow MacKay's evidence rule
for the linearised network, which switches off the inputs and neurons that the rows do not need.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk, dtrsm
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.errors import ConvergenceError
from gnet.training.candidates.base import FINE, Candidate, Ladder
from gnet.training.candidates.knots import Basis, Parts, starting_weights
from gnet.training.collinear import principal_basis
from gnet.training.monitor import Monitor, Step

_CHUNK = 1024


@dataclass(frozen=True)
class Smooth:
    layers: tuple[int, ...] = (12, 6)
    kernel: Kernel = KERNELS["matern72"]
    n_knots: int = 8
    inverse_range: float = 0.3
    last_inverse_range: float = 0.3
    steps: int = 150
    on_axes: float = 1.0
    pooling: float = 0.3
    rough: float = 0.2
    every: int = 2
    start_noise: float = 0.1
    cool: float = 0.5
    pool2: float = 100.0
    poolz: float = 3.0
    caution: float = 2.0
    stall: float = 0.85
    order: float = 1e9
    cap: float = 1e4

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)


def ladders(X: Floats, error: float) -> list[Ladder]:
    n, p = X.shape
    if n > 5000 or p >= 40 or (n < 10 * (p + 8) and error < FINE):
        return []
    return [[Candidate("smooth", Smooth())]]


def forward(parts: Parts, bases: list[Basis], X: Floats, jacobian: bool) -> tuple[Floats, Floats]:
    """The outputs at X, (p, n), and on request their derivatives in the parameters, (size, n)."""
    t1 = parts.first @ X
    features1 = bases[0](t1)
    hidden = np.einsum("jk,kjn->jn", parts.hidden, features1)
    t2 = parts.second @ hidden + parts.offsets[:, None]
    features2 = bases[1](t2)
    values = np.einsum("jk,kjn->n", parts.last, features2)
    if not jacobian:
        return values, np.empty(0)
    by_t2 = np.einsum("jk,kjn->jn", parts.last, bases[1](t2, slope=True))
    by_hidden = parts.second.T @ by_t2
    by_t1 = by_hidden * np.einsum("jk,kjn->jn", parts.hidden, bases[0](t1, slope=True))
    blocks = (
        by_t1[:, None] * X,
        by_hidden[:, None] * features1.transpose(1, 0, 2),
        by_t2[:, None] * hidden,
        by_t2,
        features2.transpose(1, 0, 2),
    )
    return values, np.vstack([block.reshape(-1, len(values)) for block in blocks])


class Linearised:
    """Ridge solves with the Jacobian J, in parameters divided by their prior deviations.

    It factors J·Jᵀ or JᵀJ, whichever is smaller.
    """

    def __init__(
        self, parts: Parts, bases: list[Basis], rows: tuple[Floats, Floats, Floats], scales: Floats
    ) -> None:
        X, y, roots = rows
        self._dual, self.pull = len(y) < len(scales), np.zeros(len(scales))
        size = min(len(y), len(scales))
        self._gram = np.zeros((size, size), order="F")
        length = len(y) if self._dual else _CHUNK
        for start in range(0, len(y), length):
            part = slice(start, start + length)
            values, self._jacobian = forward(parts, bases, X[:, part], True)
            self._jacobian *= scales[:, None]
            self._jacobian *= roots[part]
            self.pull += self._jacobian @ (roots[part] * (y[part] - values))
            self._gram = dsyrk(
                1.0,
                self._jacobian.T,
                1.0,
                self._gram,
                trans=not self._dual,
                lower=True,
                overwrite_c=True,
            )

    def solve(self, ridge: float, b: Floats) -> Floats:
        """(J·Jᵀ + ridge·I)⁻¹b."""
        factor, ridge = self._factor(ridge)
        if not self._dual:
            return dpotrs(factor, b, lower=True)[0]
        return (b - self._jacobian @ dpotrs(factor, b @ self._jacobian, lower=True)[0]) / ridge

    def informed(self, noise: float) -> Floats:
        """For each parameter, the share of its prior variance that the rows take away."""
        factor, noise = self._factor(noise)
        if self._dual:
            return (dtrsm(1.0, factor, self._jacobian.T, lower=True) ** 2).sum(axis=0)
        return (1 - noise * (dtrtri(factor, lower=True)[0] ** 2).sum(axis=0)).clip(0)

    def _factor(self, ridge: float) -> tuple[Floats, float]:
        for _ in range(40):
            matrix = self._gram.copy(order="F")
            matrix[np.diag_indices_from(matrix)] += ridge
            factor, failed = dpotrf(matrix, lower=True, overwrite_a=True)
            if not failed:
                return factor, ridge
            ridge *= 10
        raise ConvergenceError("The Gauss-Newton matrix is not positive definite.")


class Trainer:
    def __init__(self, recipe: Smooth, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self._bases = [
            Basis(recipe.kernel, b, recipe.n_knots, True)
            for b in (recipe.inverse_range, recipe.last_inverse_range)
        ]

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        recipe, stream, (d1, d2) = self._recipe, self._stream, self._recipe.layers
        self._principal = principal_basis(X)
        self._roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
        p = (X if self._principal is None else self._principal).shape[1]
        self._parts = parts = Parts(
            starting_weights(d1, p, recipe.on_axes * (self._principal is None), stream),
            self._bases[0].ramp() * 0.5 + recipe.rough * stream.normal(size=(d1, recipe.n_knots)),
            stream.normal(0, d1**-0.5, (d2, d1)),
            np.zeros(d2),
            stream.normal(size=(d2, recipe.n_knots)) * 0.3 / d2**0.5,
        )
        priors = (0.3, 1.0, 1 / d1, 1.0, 1 / d2)
        self._variances = Parts(*(np.full(a.shape, v) for a, v in zip(parts, priors, strict=True)))
        self._orders = [np.ones(()), np.ones(())]
        self._noise, self._damping = recipe.start_noise, 10.0
        return self._run(X, y, rows, recipe.steps)

    def finish(self, X: Floats, y: Floats) -> Network:
        return self._run(X, y, np.arange(len(y)), self._recipe.steps // 4)

    def _run(self, X: Floats, y: Floats, chosen: Integers, n_steps: int) -> Network:
        inputs = X[chosen] if self._principal is None else X[chosen] @ self._principal
        rows = np.ascontiguousarray(inputs.T), y[chosen], self._roots[chosen]
        squares = self._squares(self._parts, rows)
        losses = []
        for step in range(n_steps):
            scales = np.sqrt(self._variances.flatten())
            here = Linearised(self._parts, self._bases, rows, scales)
            squares, tries = self._descend(here, rows, scales, squares)
            if step % self._recipe.every == self._recipe.every - 1:
                self._reweigh(here.informed(self._noise), squares, len(chosen))
            self._monitor.record(
                Step(squares / len(chosen), self._noise, tries), (step + 1) / n_steps
            )
            losses.append(squares)
            if self._monitor.time_used() >= 1 or (
                step > 15 and squares > self._recipe.stall * losses[-15]
            ):
                break
        parts = self._parts
        if self._principal is not None:
            parts = parts._replace(first=parts.first @ self._principal.T)
        return parts.network(*self._bases, self._variances.last.mean(axis=1), self._noise)

    def _squares(self, parts: Parts, rows: tuple[Floats, Floats, Floats]) -> float:
        X, y, roots = rows
        starts = range(0, len(y), _CHUNK)
        values = [forward(parts, self._bases, X[:, s : s + _CHUNK], False)[0] for s in starts]
        return float(((roots * (y - np.concatenate(values))) ** 2).sum())

    def _descend(
        self, here: Linearised, rows: tuple[Floats, Floats, Floats], scales: Floats, squares: float
    ) -> tuple[float, int]:
        """One step of Levenberg and Marquardt. Returns the squared error, and the steps tried."""
        z, noise = self._parts.flatten() / scales, self._noise
        for tries in range(1, 7):
            moved = z + here.solve(noise + self._damping, here.pull - noise * z)
            trial = self._parts.viewing(moved * scales)
            reached = self._squares(trial, rows)
            if reached + noise * (moved @ moved) < squares + noise * (z @ z):
                self._parts, self._damping = trial, max(self._damping / 3, noise / 100)
                return reached, tries
            self._damping *= 4
        return squares, tries

    def _reweigh(self, informed: Floats, squares: float, n: int) -> None:
        r = self._recipe
        shares, old = self._parts.viewing(informed), self._variances

        def pooled(
            values: Floats, share: Floats, axis: int | None, towards: Floats, count: float
        ) -> Floats:
            total, informed = values**2, share
            if axis != -1:
                total, informed = total.sum(axis, keepdims=True), informed.sum(axis, keepdims=True)
            return np.broadcast_to(
                (total + count * towards) / (informed + count), values.shape
            ).clip(1e-12, r.cap)

        w, s = self._parts, shares
        by_input = pooled(w.first, s.first, 0, old.first.mean() * 1e-3, 0.1)
        self._variances = Parts(
            pooled(w.first, s.first, -1, by_input, r.pooling),
            pooled(
                w.hidden, s.hidden, 1, pooled(w.hidden, s.hidden, None, np.ones(()), 1.0), r.poolz
            ),
            pooled(
                w.second,
                s.second,
                -1,
                pooled(w.second, s.second, None, np.ones(()) / len(w.first), 1.0),
                r.pool2,
            ),
            old.offsets,
            pooled(
                w.last,
                s.last,
                1,
                pooled(w.last, s.last, None, np.ones(()) / len(w.last), 1.0),
                r.poolz,
            ),
        )
        if r.order < 1e8:
            v = self._variances
            new = []
            for k, (values, share, base) in enumerate(
                ((w.hidden, s.hidden, v.hidden), (w.last, s.last, v.last))
            ):
                level = pooled(
                    values / self._orders[k] ** 0.5,
                    share,
                    1,
                    pooled(
                        values / self._orders[k] ** 0.5,
                        share,
                        None,
                        np.ones(()) / (1, len(values))[k],
                        1.0,
                    ),
                    r.poolz,
                )
                self._orders[k] = pooled(values / level**0.5, share, 0, np.ones(()), r.order)
                new.append(level * self._orders[k])
            self._variances = v._replace(hidden=new[0], last=new[1])
        self._noise = max(
            squares / max(n - r.caution * informed.sum(), 0.02 * n), r.cool * self._noise, 1e-12
        )
