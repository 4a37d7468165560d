"""Two narrow layers of smooth neurons, by Gauss-Newton steps, for data with little noise.

Each parameter has a normal prior. Their variances and the noise follow MacKay's evidence rule
for the linearised network, which switches off the inputs and neurons that the rows do not need.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine import dense
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.training.candidates.base import FINE, USUAL, Candidate, Known, Ladder
from gnet.training.candidates.knots import Basis, Parts, activate, starting_parts
from gnet.training.collinear import principal_basis
from gnet.training.monitor import Monitor, Step

Rows = tuple[Floats, Floats, Floats]
"""X, (p, n), y, and the square roots of the weights."""
_CORRECTIONS = 2
"""Of a step. A third seldom gains what it costs."""
_MAX_COST = 5e8
"""Rows times parameters squared, which is the cost of a step."""
_SETTLED = 5e-4
"""An error so small that the dearest candidate is not worth its time."""
_PATIENCE, _PROGRESS = 12, 0.85
"""Training ends when this many steps leave more than this share of the squared error."""
_STAY, _POOL = 20, 8
"""The steps on one sample, and how many times as many rows it is drawn from."""
_CAUTION = 2.0
"""The rows that each fitted parameter is taken to use up. The linearised count is too low."""


@dataclass(frozen=True)
class Smooth:
    layers: tuple[int, ...] = (12, 6)
    kernel: Kernel = USUAL
    n_knots: int = 8
    inverse_range: float = 0.3
    steps: int = 100
    sample: int | None = None
    """Where the rows are more, a step takes about this many, which are drawn anew at times."""

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Trainer":
        return Trainer(self, stream, monitor)

    def size(self, p: int) -> int:
        d1, d2 = self.layers
        return d1 * (p + self.n_knots) + d2 * (d1 + 1 + self.n_knots)


def ladders(X: Floats, known: Known) -> list[Ladder]:
    n, p = X.shape
    if not affordable(n, p) or known.error < (FINE if 2 * n < Smooth().size(p) else _SETTLED):
        return []
    return [[Candidate("smooth", Smooth())]]


def affordable(n: int, p: int) -> bool:
    size = Smooth().size(p)
    return n * size * min(n, size) <= _MAX_COST


def drawn(residuals: Floats, count: int, stream: np.random.Generator) -> tuple[Integers, Floats]:
    """About `count` places, and weights under which they count as so many typical rows.

    Half are drawn evenly, and half by their residuals: a few rows often hold most of the loss.
    """
    sizes = np.abs(residuals) + 1e-300
    even = count / len(sizes)
    chances = (even * (1 + sizes / sizes.mean()) / 2).clip(max=1)
    places = np.flatnonzero(stream.random(len(sizes)) < chances)
    return places, even / chances[places]


def forward(parts: Parts, bases: list[Basis], X: Floats, jacobian: bool) -> tuple[Floats, Floats]:
    """The outputs at X, (p, n), and on request their derivatives in the parameters, (size, n)."""
    result = np.empty((sum(array.size for array in parts), X.shape[1] if jacobian else 0))
    by = parts.viewing(result)
    hidden, slopes = activate(parts.first @ X, parts.hidden, bases[0].tables, by.hidden)
    inputs = parts.second @ hidden + parts.offsets[:, None]
    top, by_inputs = activate(inputs, parts.last, bases[1].tables, by.last)
    if jacobian:
        by_hidden = parts.second.T @ by_inputs
        np.multiply((by_hidden * slopes)[:, None], X, out=by.first)
        np.multiply(by_hidden[:, None], by.hidden, out=by.hidden)
        np.multiply(by_inputs[:, None], hidden, out=by.second)
        by.offsets[:] = by_inputs
    return top.sum(axis=0), result


class Linearised:
    """Ridge solves with the Jacobian J, in parameters divided by their prior deviations.

    It factors J·Jᵀ or JᵀJ, whichever is smaller.
    """

    def __init__(self, parts: Parts, bases: list[Basis], rows: Rows, scales: Floats) -> None:
        X, y, roots = rows
        self.jacobian, self._dual = forward(parts, bases, X, True)[1], len(y) < len(scales)
        self.jacobian *= scales[:, None]
        self.jacobian *= roots
        side = self.jacobian.T if self._dual else self.jacobian
        self._gram = side @ side.T

    def solver(self, ridge: float) -> Callable[[Floats], Floats]:
        """b ↦ (J·Jᵀ + ridge·I)⁻¹b."""
        factor, ridge = self._factor(ridge)
        if not self._dual:
            return partial(dense.solve, factor)
        return lambda b: (b - self.jacobian @ dense.solve(factor, b @ self.jacobian)) / ridge

    def informed(self, noise: float) -> Floats:
        """For each parameter, the share of its prior variance that the rows take away."""
        factor, noise = self._factor(noise)
        if self._dual:
            return (dense.solve_lower(factor, self.jacobian.T.copy()) ** 2).sum(axis=0)
        inverse = np.tril(dense.invert_factor(factor))
        return (1 - noise * np.einsum("ij,ij->j", inverse, inverse)).clip(0)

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
        if (sample := self._recipe.sample) and len(chosen) > sample:
            self._on_samples(X, y, chosen, sample, n_steps)
        else:
            self._on_all(self._rows(X, y, chosen), n_steps)
        parts = self._parts
        if self._principal is not None:
            parts = parts._replace(first=parts.first @ self._principal.T)
        return parts.network(self._bases, self._variances.last.mean(axis=1), self._noise)

    def _rows(self, X: Floats, y: Floats, chosen: Integers) -> Rows:
        inputs = X[chosen] if self._principal is None else X[chosen] @ self._principal
        return np.ascontiguousarray(inputs.T), y[chosen], self._roots[chosen]

    def _on_all(self, rows: Rows, n_steps: int) -> None:
        residuals, losses = self._residuals(self._parts, rows), []
        for step in range(n_steps):
            residuals = self._step(rows, residuals, step, n_steps)
            losses.append(residuals @ residuals)
            stalled = step > _PATIENCE and losses[-1] > _PROGRESS * losses[-_PATIENCE]
            if stalled or self._monitor.time_used() >= 1:
                return

    def _on_samples(self, X: Floats, y: Floats, chosen: Integers, count: int, n_steps: int) -> None:
        """Progress is judged on the pools, as a sample's own loss falls by more than theirs."""
        losses = []
        for first in range(0, n_steps, _STAY):
            pool = self._stream.choice(chosen, min(len(chosen), _POOL * count), replace=False)
            residuals = self._residuals(self._parts, self._rows(X, y, pool))
            places, weights = drawn(residuals, count, self._stream)
            losses.append(np.mean(residuals**2))
            if min(losses[-2:]) > _PROGRESS * min(losses[:-2], default=np.inf):
                return
            (inputs, targets, roots), more = self._rows(X, y, pool[places]), np.sqrt(weights)
            rows, residuals = (inputs, targets, more * roots), more * residuals[places]
            for step in range(first, n_steps)[:_STAY]:
                residuals = self._step(rows, residuals, step, n_steps)
                if self._monitor.time_used() >= 1:
                    return

    def _step(self, rows: Rows, residuals: Floats, step: int, n_steps: int) -> Floats:
        """Returns the new residuals. Every second step also renews the priors."""
        scales = np.sqrt(self._variances.flatten())
        here = Linearised(self._parts, self._bases, rows, scales)
        residuals, tries = self._descend(here, rows, scales, residuals)
        squares, n = float(residuals @ residuals), len(residuals)
        if step % 2:
            self._reweigh(here.informed(self._noise), squares, n)
        self._monitor.record(Step(squares / n, self._noise, tries), (step + 1) / n_steps)
        return residuals

    def _residuals(self, parts: Parts, rows: Rows) -> Floats:
        X, y, roots = rows
        return roots * (y - forward(parts, self._bases, X, False)[0])

    def _descend(
        self, here: Linearised, rows: Rows, scales: Floats, residuals: Floats
    ) -> tuple[Floats, int]:
        """One step of Levenberg and Marquardt. Returns the residuals, and the steps tried.

        The loss has curved valleys, which a straight step leaves. Further solves with the same
        factor bring it back, for a small part of the cost of a new one.
        """
        z, noise = self._parts.flatten() / scales, self._noise
        for tries in range(1, 7):
            solve, moved, left = here.solver(noise + self._damping), z, residuals
            least, best = residuals @ residuals + noise * (z @ z), None
            for _ in range(1 + _CORRECTIONS):
                moved = moved + solve(here.jacobian @ left - noise * moved)
                left = self._residuals(trial := self._parts.viewing(moved * scales), rows)
                if (loss := left @ left + noise * (moved @ moved)) < least:
                    least, best = loss, (trial, left)
                elif best or not np.isfinite(loss):
                    break
            if best:
                self._parts, self._damping = best[0], max(self._damping / 3, noise / 100)
                return best[1], tries
            self._damping *= 4
        return residuals, tries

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
