"""Two narrow layers of smooth neurons, by Gauss-Newton steps, for data with little noise.

Each parameter has a normal prior. Their variances and the noise follow MacKay's evidence rule
for the linearised network, which switches off the inputs and neurons that the rows do not need.
"""

from dataclasses import dataclass

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine import dense
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.training.candidates.base import FINE, USUAL, Candidate, Known, Ladder
from gnet.training.candidates.knots import Basis, Parts, starting_parts
from gnet.training.collinear import principal_basis
from gnet.training.monitor import Monitor, Step

_CHUNK = 1024
_MAX_COST = 5e8
"""Rows times parameters squared, which is the cost of a step."""
_SETTLED = 5e-4
"""An error so small that the dearest candidate is not worth its time."""
_PATIENCE, _PROGRESS = 15, 0.85
"""Training ends when this many steps leave more than this share of the squared error."""
_CAUTION = 2.0
"""The rows that each fitted parameter is taken to use up. The linearised count is too low."""


@dataclass(frozen=True)
class Smooth:
    layers: tuple[int, ...] = (12, 6)
    kernel: Kernel = USUAL
    n_knots: int = 8
    inverse_range: float = 0.3
    steps: int = 150

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)

    def size(self, p: int) -> int:
        d1, d2 = self.layers
        return d1 * (p + self.n_knots) + d2 * (d1 + 1 + self.n_knots)


def ladders(X: Floats, known: Known) -> list[Ladder]:
    n, size = len(X), Smooth().size(X.shape[1])
    if n * size * min(n, size) > _MAX_COST or known.error < (FINE if 2 * n < size else _SETTLED):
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
        self._gram = np.zeros((size, size))
        length = len(y) if self._dual else _CHUNK
        for start in range(0, len(y), length):
            part = slice(start, start + length)
            values, self._jacobian = forward(parts, bases, X[:, part], True)
            self._jacobian *= scales[:, None]
            self._jacobian *= roots[part]
            self.pull += self._jacobian @ (roots[part] * (y[part] - values))
            side = self._jacobian.T if self._dual else self._jacobian
            self._gram += side @ side.T

    def solve(self, ridge: float, b: Floats) -> Floats:
        """(J·Jᵀ + ridge·I)⁻¹b."""
        factor, ridge = self._factor(ridge)
        if not self._dual:
            return dense.solve(factor, b)
        return (b - self._jacobian @ dense.solve(factor, b @ self._jacobian)) / ridge

    def informed(self, noise: float) -> Floats:
        """For each parameter, the share of its prior variance that the rows take away."""
        factor, noise = self._factor(noise)
        if self._dual:
            return (dense.solve_lower(factor, self._jacobian.T.copy()) ** 2).sum(axis=0)
        return (1 - noise * (np.tril(dense.invert_factor(factor)) ** 2).sum(axis=0)).clip(0)

    def _factor(self, ridge: float) -> tuple[Floats, float]:
        return dense.ridged_cholesky(self._gram, ridge, "The Gauss-Newton matrix")


class Trainer:
    def __init__(self, recipe: Smooth, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self.kernel = recipe.kernel
        self._bases = [Basis(recipe.kernel, recipe.inverse_range, recipe.n_knots)] * 2

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        recipe, stream, (d1, d2) = self._recipe, self._stream, self._recipe.layers
        self._principal = principal_basis(X)
        self._roots = np.ones(len(y)) if weights is None else np.sqrt(weights)
        p = (X if self._principal is None else self._principal).shape[1]
        on_axes = float(self._principal is None)
        self._parts = parts = starting_parts(recipe.layers, p, self._bases[0], on_axes, 0.2, stream)
        priors = (0.3, 1.0, 1 / d1, 1.0, 1 / d2)
        self._variances = Parts(*(np.full(a.shape, v) for a, v in zip(parts, priors, strict=True)))
        self._noise, self._damping = 0.1, 10.0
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
            if step % 2:
                self._reweigh(here.informed(self._noise), squares, len(chosen))
            self._monitor.record(
                Step(squares / len(chosen), self._noise, tries), (step + 1) / n_steps
            )
            losses.append(squares)
            stalled = step > _PATIENCE and squares > _PROGRESS * losses[-_PATIENCE]
            if stalled or self._monitor.time_used() >= 1:
                break
        parts = self._parts
        if self._principal is not None:
            parts = parts._replace(first=parts.first @ self._principal.T)
        return parts.network(self._bases, self._variances.last.mean(axis=1), self._noise)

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
        """A first-layer weight has a variance of its own, which leans on its input's, so that
        both can fall to 0. A neuron's knots share one, which leans on its layer's."""
        values, shares, old = self._parts, self._parts.viewing(informed), self._variances

        def pooled(
            part: int, axes: tuple[int, ...], towards: Floats | float, count: float
        ) -> Floats:
            """MacKay's rule over `axes`, with `count` more parameters of variance `towards`."""
            total = (values[part] ** 2).sum(axes, keepdims=True) + count * towards
            variance = total / (shares[part].sum(axes, keepdims=True) + count)
            return np.broadcast_to(variance, values[part].shape).clip(1e-12, 1e4)

        (d1, d2), layer = self._recipe.layers, (0, 1)
        self._variances = Parts(
            pooled(0, (), pooled(0, (0,), old.first.mean() / 1000, 0.1), 0.3),
            pooled(1, (1,), pooled(1, layer, 1.0, 1), 3),
            pooled(2, layer, 1 / d1, 1),
            old.offsets,
            pooled(4, (1,), pooled(4, layer, 1 / d2, 1), 3),
        )
        # The noise may at most halve: a network that is let loose too soon stays rough.
        estimate = squares / max(n - _CAUTION * informed.sum(), 0.02 * n)
        self._noise = max(estimate, self._noise / 2, 1e-12)
