"""Rounds of L-BFGS on the fast trainer's loss, each preconditioned by a Gauss–Newton matrix."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.kernels import Kernel
from gnet.errors import ConvergenceError
from gnet.trainers.spline.likelihood import LOG_RATIO, LOGS, WEIGHTS, Likelihood, Sample
from gnet.trainers.spline.prior import Penalty, penalty

Result = TypeVar("Result")
_MAX_MATRIX = 2500
"""Beyond this many parameters only the diagonal of the curvature is used."""
_LONGEST_STEPS = np.array([1, 3])
"""The most that one step may change a log span, and a log ratio."""


class Point(NamedTuple):
    """Minus the log posterior at one parameter value."""

    likelihood: Likelihood
    penalty: Penalty

    @property
    def value(self) -> float:
        """The sum of both parts."""
        return self.likelihood.value + self.penalty.value

    def gradient(self) -> Floats:
        """Differentiate the value in θ."""
        return self.likelihood.gradient() + self.penalty.gradient


class _Pair(NamedTuple):
    """What L-BFGS remembers of one step."""

    step: Floats
    gradient_change: Floats


class Descent:
    """Minimises the loss on one set of rows."""

    def __init__(
        self, theta: Floats, rows: Sample, kernel: Kernel, cells: int, sparsity: float
    ) -> None:
        self._rows = rows
        self._kernel = kernel
        self._cells = cells
        self._sparsity = sparsity
        self._damping = 10.0
        self.evaluations = 0
        self.restart(theta)

    def restart(self, theta: Floats) -> None:
        """Move to θ, with each neuron's weights scaled to the length 1."""
        theta = theta.copy()
        theta[WEIGHTS] /= np.linalg.norm(theta[WEIGHTS], axis=1, keepdims=True)
        self.point = _lowering_ratios(self._evaluate, theta)
        self._gradient = self.point.gradient()

    def run_round(self, n_steps: int, enough: float) -> float:
        """Take `n_steps`, or stop once two in a row gain less than `enough`. Returns the gain."""
        values = [self.point.value]
        pairs: list[_Pair] = []
        solve = self._preconditioner()
        length = 1.0
        for step in range(n_steps):
            # Where one step had to be cut short, the next seldom goes all the way.
            longest = min(1.0, 2 * length)
            trial, length = self._line_search(_direction(self._gradient, pairs, solve), longest)
            if step == 0:  # The first step shows how far the matrix can be trusted.
                change = 1 / 3 if length == 1 else min(1 / length, 4)
                self._damping = max(self._damping * change, 0.3)
            if trial is None:
                break
            gradient = trial.gradient()
            moved = trial.likelihood.theta - self.point.likelihood.theta
            pair = _Pair(moved, gradient - self._gradient)
            if np.vdot(*pair) > 1e-10:
                pairs.append(pair)
            self.point = trial
            self._gradient = gradient
            values.append(trial.value)
            if step and values[-3] - values[-1] < enough:
                break
        return values[0] - values[-1]

    def _evaluate(self, theta: Floats) -> Point:
        self.evaluations += 1
        likelihood = Likelihood(theta, self._rows, self._kernel, self._cells)
        return Point(likelihood, penalty(theta, self._sparsity, self._cells, len(self._rows.y)))

    def _line_search(self, direction: Floats, longest: float) -> tuple[Point | None, float]:
        """Backtrack until Armijo's condition holds. Returns the point, if any, and the length."""
        theta = self.point.likelihood.theta
        slope = np.vdot(self._gradient, direction)
        turns = np.linalg.norm(direction[WEIGHTS], axis=1) / np.linalg.norm(theta[WEIGHTS], axis=1)
        stretches = np.abs(direction[LOGS]) / _LONGEST_STEPS
        length = 1 / max(1 / longest, 2 * turns.max(), stretches.max())
        for _ in range(6):
            try:
                trial = self._evaluate(theta + length * direction)
            except (ConvergenceError, np.linalg.LinAlgError):  # Too far for float64.
                length /= 10
                continue
            rise = trial.value - self.point.value
            if rise <= 1e-4 * length * slope:
                return trial, length
            to_parabolas_minimum = -slope * length / 2 / (rise - slope * length)
            length *= min(max(0.1, to_parabolas_minimum), 0.5)
        return None, length

    def _preconditioner(self) -> Callable[[Floats], Floats]:
        """Make the solve with the damped curvature at the present point."""
        likelihood = self.point.likelihood
        theta = likelihood.theta
        diagonal = self.point.penalty.curvature.copy()
        diagonal[WEIGHTS] += 10 * self._damping / (theta[WEIGHTS] ** 2).sum(axis=1, keepdims=True)
        diagonal[LOGS] += self._damping
        if theta.size > _MAX_MATRIX:
            return partial(np.multiply, 1 / (diagonal + likelihood.diagonal_curvature()))
        matrix = self._sampled_curvature()
        # The Gauss–Newton block is a difference, which rounding can leave indefinite.
        ridge = diagonal.ravel() + 1e-9 * np.abs(matrix.diagonal())
        factor = dense.ridged_cholesky(matrix, ridge, "The fast trainer's curvature")
        return lambda v: dense.solve(factor, v).reshape(v.shape)

    def _sampled_curvature(self) -> Floats:
        """Estimate the curvature, from a sample of the rows where those are many."""
        likelihood = self.point.likelihood
        n = len(self._rows.y)
        n_sampled = max(2000, 6 * likelihood.theta.size)
        if n_sampled >= n:
            return likelihood.curvature()
        # Raising the ratios gives the sample the same degrees of freedom.
        theta = likelihood.theta.copy()
        theta[LOG_RATIO] += np.log(n / n_sampled)
        rows = self._rows.first(n_sampled)
        on_sample = partial(Likelihood, rows=rows, kernel=self._kernel, cells=self._cells)
        sampled = _lowering_ratios(on_sample, theta)
        scale = np.ones_like(theta)
        scale[WEIGHTS] = np.sqrt(n / n_sampled * sampled.noise / likelihood.noise)
        return sampled.curvature() * np.outer(scale, scale)


def _lowering_ratios(evaluate: Callable[[Floats], Result], theta: Floats) -> Result:
    """Evaluate at θ, or at lower ratios where those that suited other rows are too high."""
    for _ in range(10):
        try:
            return evaluate(theta)
        except ConvergenceError:
            theta = theta.copy()
            theta[LOG_RATIO] -= 2
    return evaluate(theta)


def _direction(gradient: Floats, pairs: list[_Pair], solve: Callable[[Floats], Floats]) -> Floats:
    """Find the search direction, by the two-loop recursion of L-BFGS."""
    direction = -gradient
    weights = []
    for step, change in reversed(pairs):
        weights.append(np.vdot(step, direction) / np.vdot(step, change))
        direction = direction - weights[-1] * change
    direction = solve(direction)
    for (step, change), weight in zip(pairs, reversed(weights), strict=True):
        direction = direction + step * (weight - np.vdot(change, direction) / np.vdot(step, change))
    return direction
