"""Two narrow layers, by steps of Gauss and Newton, for kinks and steps in rows with little noise.

Each parameter has a normal prior. The priors' variances and the noise follow MacKay's evidence rule
for the linearised network, which switches off the inputs and neurons that the rows do not need.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine import dense
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.trainers.base import Monitor, Rows, Trained
from gnet.trainers.two_layer.knots import Basis, Parts, starting_parts

_N_KNOTS = 8
_INVERSE_RANGE = 0.5
_TRIES = 6
_SOLVES_PER_TRY = 3
"""The loss has curved valleys, which a straight step leaves. Further solves with the same factor
bring it back, for a small part of the cost of a new one."""
_PATIENCE = 12
_PROGRESS = 0.85
"""Training ends when that many steps leave more than this share of the squared error."""
_ROWS_PER_PARAMETER = 2.0
"""Each fitted parameter is taken to use up so many rows. The linearised count is too low."""


@dataclass(frozen=True)
class Smooth:
    """Two narrow layers of smooth neurons, trained to convergence by Gauss and Newton's method.

    A step costs the rows times the square of the parameters, so it suits up to a few thousand rows
    of few inputs. Its layers can make a kink or a step along a direction that is no axis.

    Parameters
    ----------
    layers : tuple of two ints, default=(12, 6)
        The number of neurons in each layer.
    kernel : Kernel, default=Matérn 7/2
        The kernel of every neuron, from `gnet.engine.KERNELS`.
    steps : int, default=100
        The most steps on a fold. The finish on all the rows takes a quarter as many.

    Examples
    --------
    >>> from gnet.portfolio import Candidate
    >>> from gnet.trainers import Smooth
    >>> candidate = Candidate("narrow", Smooth((6, 3)), rows=(0, 1000))
    """

    layers: tuple[int, ...] = (12, 6)
    kernel: Kernel = KERNELS["matern72"]
    steps: int = 100

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn a network, as `Trainer.train` describes."""
        basis = Basis(self.kernel, _INVERSE_RANGE, _N_KNOTS)
        descent = _Descent(starting_parts(self.layers, rows.X.shape[1], basis, 1.0, stream), basis)
        network = descent.run(rows.take(kept), self.steps, monitor)
        return Trained(network, self.kernel, lambda: descent.run(rows, self.steps // 4, monitor))


class _Sample(NamedTuple):
    X: Floats  # (p, n)
    y: Floats
    roots: Floats
    """The square roots of the rows' weights."""


def outputs(parts: Parts, basis: Basis, X: Floats) -> Floats:
    """Evaluate the network at the columns of X."""
    hidden = basis.activate(parts.first @ X, parts.hidden)
    return basis.activate(parts.second @ hidden + parts.offsets[:, None], parts.last).sum(axis=0)


def jacobian(parts: Parts, basis: Basis, X: Floats) -> Floats:
    """Differentiate the `outputs` in the flattened parameters, as (parameters, n)."""
    hidden = basis.linearise(parts.first @ X, parts.hidden)
    last = basis.linearise(parts.second @ hidden.values + parts.offsets[:, None], parts.last)
    by_hidden = parts.second.T @ last.slopes
    by_part = Parts(
        first=(by_hidden * hidden.slopes)[:, None] * X,
        hidden=by_hidden[:, None] * hidden.features,
        second=last.slopes[:, None] * hidden.values,
        offsets=last.slopes,
        last=last.features,
    )
    return np.vstack([part.reshape(-1, X.shape[1]) for part in by_part])


class _Linearised:
    """Ridge solves with a Jacobian J. It factors J·Jᵀ or JᵀJ, whichever is smaller."""

    def __init__(self, J: Floats) -> None:
        self.J = J
        self._by_rows = J.shape[1] < len(J)
        self._gram = J.T @ J if self._by_rows else J @ J.T

    def solver(self, ridge: float) -> Callable[[Floats], Floats]:
        """Make the map b ↦ (J·Jᵀ + ridge·I)⁻¹b."""
        factor = self._factor(ridge)
        if not self._by_rows:
            return partial(dense.solve, factor)
        return lambda b: (b - self.J @ dense.solve(factor, b @ self.J)) / ridge

    def informed(self, noise: float) -> Floats:
        """Return the share of each parameter's prior variance that the rows take away."""
        factor = self._factor(noise)
        if self._by_rows:
            return (dense.solve_lower(factor, self.J.T.copy()) ** 2).sum(axis=0)
        return (1 - noise * dense.inverse(factor).diagonal()).clip(0)

    def _factor(self, ridge: float) -> Floats:
        return dense.ridged_cholesky(self._gram, ridge, "Gauss and Newton's matrix")


class _Descent:
    """The parameters and their priors, which last from the run on a fold to the finish."""

    def __init__(self, parts: Parts, basis: Basis) -> None:
        self._parts = parts
        self._basis = basis
        d2, d1 = parts.second.shape
        pairs = zip(parts, (0.3, 1.0, 1 / d1, 1.0, 1 / d2), strict=True)
        self._variances = Parts(*(np.full(part.shape, variance) for part, variance in pairs))
        self._noise = 0.1
        self._damping = 10.0

    def run(self, rows: Rows, n_steps: int, monitor: Monitor) -> Network:
        """Take steps until they gain little. Every second one also renews the priors."""
        n = len(rows.y)
        roots = np.ones(n) if rows.weights is None else np.sqrt(rows.weights)
        sample = _Sample(np.ascontiguousarray(rows.X.T), rows.y, roots)
        residuals = self._residuals(self._parts, sample)
        losses = []
        for step in range(n_steps):
            stds = np.sqrt(self._variances.flatten())
            here = _Linearised(stds[:, None] * jacobian(self._parts, self._basis, sample.X) * roots)
            residuals = self._step(here, sample, stds, residuals)
            losses.append(float(residuals @ residuals))
            if step % 2:
                self._renew_priors(here.informed(self._noise), losses[-1], n)
            monitor.record(losses[-1] / n, self._noise, 1, (step + 1) / n_steps)
            has_stalled = step > _PATIENCE and losses[-1] > _PROGRESS * losses[-_PATIENCE]
            if has_stalled or monitor.time_used() >= 1:
                break
        variances = self._variances.last.mean(axis=1)
        return self._parts.network([self._basis] * 2, variances, self._noise)

    def _residuals(self, parts: Parts, sample: _Sample) -> Floats:
        return sample.roots * (sample.y - outputs(parts, self._basis, sample.X))

    def _step(self, here: _Linearised, sample: _Sample, stds: Floats, residuals: Floats) -> Floats:
        """Take one step of Levenberg and Marquardt, and return the new residuals.

        It is taken in z, the parameters over their prior stds.
        """
        start = self._parts.flatten() / stds
        least_loss = start_loss = residuals @ residuals + self._noise * (start @ start)
        for _ in range(_TRIES):
            solve = here.solver(self._noise + self._damping)
            z = start
            left = residuals
            for _ in range(_SOLVES_PER_TRY):
                z = z + solve(here.J @ left - self._noise * z)
                trial = self._parts.viewing(z * stds)
                left = self._residuals(trial, sample)
                loss = left @ left + self._noise * (z @ z)
                if loss < least_loss:
                    least_loss = loss
                    self._parts = trial
                    residuals = left
                elif least_loss < start_loss or not np.isfinite(loss):
                    break
            if least_loss < start_loss:
                self._damping = max(self._damping / 3, self._noise / 100)
                break
            self._damping *= 4
        return residuals

    def _renew_priors(self, informed: Floats, squared_error: float, n: int) -> None:
        """Apply MacKay's rule to the priors' variances and to the noise.

        A first-layer weight has a variance of its own, which leans on that of its input, so that
        both can fall to 0. A neuron's knots share one, which leans on that of its layer.
        """
        values = self._parts
        shares = values.viewing(informed)
        d2, d1 = values.second.shape

        def pooled(
            name: str, axes: tuple[int, ...], towards: Floats | float, count: float
        ) -> Floats:
            """Apply the rule over some axes, with `count` more parameters of variance `towards`."""
            part = getattr(values, name)
            total = (part**2).sum(axes, keepdims=True) + count * towards
            variance = total / (getattr(shares, name).sum(axes, keepdims=True) + count)
            return np.broadcast_to(variance, part.shape).clip(1e-12, 1e4)

        of_inputs = pooled("first", (0,), self._variances.first.mean() / 1000, 0.1)
        self._variances = Parts(
            first=pooled("first", (), of_inputs, 0.3),
            hidden=pooled("hidden", (1,), pooled("hidden", (0, 1), 1.0, 1), 3),
            second=pooled("second", (0, 1), 1 / d1, 1),
            offsets=self._variances.offsets,
            last=pooled("last", (1,), pooled("last", (0, 1), 1 / d2, 1), 3),
        )
        # The noise may at most halve, as a network that is let loose too soon stays rough.
        estimate = squared_error / max(n - _ROWS_PER_PARAMETER * informed.sum(), 0.02 * n)
        self._noise = max(estimate, self._noise / 2, 1e-12)
