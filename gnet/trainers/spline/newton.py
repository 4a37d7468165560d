"""Rounds of L-BFGS on the fast trainer's loss, each preconditioned by a Gauss-Newton matrix."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.kernels import Kernel
from gnet.errors import ConvergenceError
from gnet.trainers.spline.likelihood import Likelihood, Sample
from gnet.trainers.spline.prior import Penalty, penalty

Result = TypeVar("Result")
_MAX_MATRIX = 2500
"""Beyond this many parameters only the diagonal of the curvature is used."""


class Point(NamedTuple):
    likelihood: Likelihood
    penalty: Penalty

    @property
    def value(self) -> float:
        return self.likelihood.value + self.penalty.value

    def gradient(self) -> Floats:
        return self.likelihood.gradient() + self.penalty.gradient


class Descent:
    """Minimises the loss on one set of rows."""

    def __init__(
        self, theta: Floats, rows: Sample, kernel: Kernel, cells: int, sparsity: float
    ) -> None:
        self._rows, self._kernel, self._cells, self._sparsity = rows, kernel, cells, sparsity
        self.evaluations, self._damping = 0, 10.0
        self.restart(theta)

    def restart(self, theta: Floats) -> None:
        theta = theta.copy()
        theta[:, :-2] /= np.linalg.norm(theta[:, :-2], axis=1, keepdims=True)
        self.point = _within_reach(self._evaluate, theta)
        self._gradient = self.point.gradient()

    def run_round(self, n_steps: int, enough: float) -> float:
        """Take up to `n_steps`, or until two in a row gain less than `enough`. Returns the gain."""
        values, pairs = [self.point.value], list[tuple[Floats, Floats]]()
        solve, length = self._preconditioner(), 1.0
        for step in range(n_steps):
            # Where one step had to be cut short, the next seldom goes all the way.
            longest = min(1.0, 2 * length)
            trial, length = self._line_search(_direction(self._gradient, pairs, solve), longest)
            if step == 0:
                change = 1 / 3 if length == 1 else min(1 / length, 4)
                self._damping = max(self._damping * change, 0.3)
            if trial is None:
                break
            gradient = trial.gradient()
            pair = trial.likelihood.theta - self.point.likelihood.theta, gradient - self._gradient
            if np.vdot(*pair) > 1e-10:
                pairs.append(pair)
            self.point, self._gradient = trial, gradient
            values.append(trial.value)
            if step and values[-3] - values[-1] < enough:
                break
        return values[0] - values[-1]

    def _evaluate(self, theta: Floats) -> Point:
        self.evaluations += 1
        likelihood = Likelihood(theta, self._rows, self._kernel, self._cells)
        return Point(likelihood, penalty(theta, self._sparsity, self._cells, len(self._rows.y)))

    def _line_search(self, direction: Floats, longest: float) -> tuple[Point | None, float]:
        theta, slope = self.point.likelihood.theta, np.vdot(self._gradient, direction)
        turns = np.linalg.norm(direction[:, :-2], axis=1) / np.linalg.norm(theta[:, :-2], axis=1)
        length = 1 / max(1 / longest, 2 * turns.max(), (np.abs(direction[:, -2:]) / [1, 3]).max())
        for _ in range(6):
            try:
                trial = self._evaluate(theta + length * direction)
            except (ConvergenceError, np.linalg.LinAlgError):  # Too far for float64.
                length /= 10
                continue
            rise = trial.value - self.point.value
            if rise <= 1e-4 * length * slope:
                return trial, length
            length *= min(max(0.1, -slope * length / 2 / (rise - slope * length)), 0.5)
        return None, length

    def _preconditioner(self) -> Callable[[Floats], Floats]:
        here = self.point.likelihood
        theta, n = here.theta, len(self._rows.y)
        diagonal = self.point.penalty.curvature.copy()
        diagonal[:, :-2] += 10 * self._damping / (theta[:, :-2] ** 2).sum(axis=1, keepdims=True)
        diagonal[:, -2:] += self._damping
        if theta.size > _MAX_MATRIX:
            return partial(np.multiply, 1 / (diagonal + here.diagonal_curvature()))
        count, scale = max(2000, 6 * theta.size), np.ones_like(theta)
        if count < n:  # A sample, with the ratios raised to keep the same degrees of freedom.
            raised = theta.copy()
            raised[:, -1] += np.log(n / count)
            rows = self._rows.first(count)
            sample = _within_reach(lambda t: Likelihood(t, rows, self._kernel, self._cells), raised)
            scale[:, :-2] = np.sqrt(n / count * sample.noise / here.noise)
            here = sample
        matrix = here.curvature() * np.outer(scale, scale)
        # The Gauss-Newton block is a difference, which rounding can leave indefinite.
        ridge = diagonal.ravel() + 1e-9 * np.abs(matrix.diagonal())
        factor, _ = dense.ridged_cholesky(matrix, ridge, "The fast trainer's curvature")
        return lambda v: dense.solve(factor, v).reshape(v.shape)


def _within_reach(evaluate: Callable[[Floats], Result], theta: Floats) -> Result:
    """Evaluate at theta, or at lower ratios where those of other rows are too high for these."""
    for _ in range(10):
        try:
            return evaluate(theta)
        except ConvergenceError:
            theta = np.column_stack([theta[:, :-1], theta[:, -1] - 2])
    return evaluate(theta)


def _direction(
    gradient: Floats, pairs: list[tuple[Floats, Floats]], solve: Callable[[Floats], Floats]
) -> Floats:
    """The two-loop recursion of L-BFGS over pairs of a step and its change of gradient."""
    q, weights = -gradient, []
    for step, change in reversed(pairs):
        weights.append(np.vdot(step, q) / np.vdot(step, change))
        q = q - weights[-1] * change
    q = solve(q)
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        q = q + step * (weight - np.vdot(change, q) / np.vdot(step, change))
    return q
