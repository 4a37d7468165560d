"""The search for the posterior mode of a tied layer's parameters."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.errors import ConvergenceError
from gnet.trainers.base import Monitor
from gnet.trainers.tied.likelihood import Likelihood, Problem
from gnet.trainers.tied.parameters import Layout
from gnet.trainers.tied.prior import SIGNS, Penalty, penalty

_MOST_STEPS = 40
_TRIES_PER_STEP = 5
_ENOUGH = 0.004
"""The search ends at this gain in the log posterior for each row, which is 0.4% of the error."""
_SMALL_ERROR = 1e-3
_ENOUGH_AT_SMALL_ERROR = 0.04
"""Once the typical error is that small, it is not worth many steps to take a few percent off."""
_SOME_NOISE = -14.0
"""A log noise well above float64's floor, yet below that of any measurement."""


class Point(NamedTuple):
    """Minus the log posterior at one parameter vector."""

    likelihood: Likelihood
    penalty: Penalty
    steps: int = 0
    """The number of steps of the search that ended here."""

    @classmethod
    def at(cls, theta: Floats, problem: Problem) -> "Point":
        """Evaluate the likelihood and the prior."""
        return cls(Likelihood(theta, problem), penalty(theta, len(problem.X)))

    @property
    def value(self) -> float:
        """The sum of both parts."""
        return self.likelihood.value + self.penalty.value


class _Bounds(NamedTuple):
    low: Floats
    high: Floats


def find_mode(problem: Problem, monitor: Monitor, start: Floats | None = None) -> Point:
    """Take damped Newton steps, from `start` or else from the best of a few plain values."""
    n = len(problem.y)
    bounds = _bounds(problem)
    layout = problem.layout
    starts = _plain_starts(layout, n) if start is None else _with_and_without_noise(start, layout)
    point = _best([theta.clip(*bounds) for theta in starts], problem)
    damping = 1.0
    gains = [np.inf]
    while len(gains) <= _MOST_STEPS and monitor.time_used() < 1:
        has_small_error = point.likelihood.value < n * np.log(_SMALL_ERROR)
        if max(gains[-2:]) < n * (_ENOUGH_AT_SMALL_ERROR if has_small_error else _ENOUGH):
            break
        before = point.value
        point, damping = _step(point, damping, bounds)
        gains.append(before - point.value)
        if not gains[-1]:
            break
    return point._replace(steps=len(gains) - 1)


def _with_and_without_noise(start: Floats, layout: Layout) -> list[Floats]:
    """Add a start with some noise to one that has next to none.

    Other rows may hold more noise, and far below its floor the noise has no slope to climb.
    """
    if start[layout.noise] >= _SOME_NOISE:
        return [start]
    noisier = start.copy()
    noisier[layout.noise] = _SOME_NOISE
    return [start, noisier]


def _plain_starts(layout: Layout, n: int) -> list[Floats]:
    """List starts with little noise and weak axis neurons, where the draws explain what they can.

    Once the noise or the axes have taken that over, no small step gives it back. A smooth start
    takes oscillations for noise, so rough ones are added where the rows can resolve them.
    """
    p = layout.p
    rough = [scale for scale in (2.0, 8.0, 30.0) if scale < n ** (1 / p) / 10]
    return [
        np.log(layout.pack(scale / p**0.5, scale, 0.1 * scale**2 / p, noise=1e-3))
        for scale in (0.4, *rough)
    ]


def _best(starts: list[Floats], problem: Problem) -> Point:
    """Return the best of the starts. Only a failure of the last one is raised."""
    points = []
    for theta in starts[:-1]:
        with suppress(ConvergenceError):
            points.append(Point.at(theta, problem))
    points.append(Point.at(starts[-1], problem))
    return min(points, key=lambda point: point.value)


def _step(point: Point, damping: float, bounds: _Bounds) -> tuple[Point, float]:
    """Take one step of Levenberg and Marquardt, if any gains. Also returns the next damping."""
    theta = point.likelihood.theta
    problem = point.likelihood.problem
    prior = point.penalty
    gradient, information = point.likelihood.derivatives()
    gradient = gradient + prior.gradient
    is_free = np.where(gradient > 0, theta > bounds.low, theta < bounds.high)
    solve = _solver(np.vstack([prior.U, information])[:, is_free], gradient[is_free])

    # A stride is how far a parameter may go while the curvature is not trusted. Where the rows show
    # no curvature, a damping of 1 takes it about that far.
    strides = problem.layout.pack(1.0, 1.0, 2.0, noise=4.0, entries=0.3)
    resistance = np.abs(gradient) / strides + 0.1 / strides**2
    step = np.zeros(len(theta))
    for _ in range(_TRIES_PER_STEP):
        step[is_free] = solve((prior.diagonal + damping * resistance)[is_free])
        step /= max(1.0, np.abs(step / strides).max() / 2)
        with suppress(ConvergenceError):  # Too little noise for float64.
            trial = Point.at((theta + step).clip(*bounds), problem)
            gain = point.value - trial.value
            if gain > 0:
                was_foreseen = gain > -0.375 * (gradient @ step)  # Three quarters of a parabola's.
                return trial, max(damping / 2, 0.05) if was_foreseen else damping
        damping *= 8
    return point, damping


def _solver(rows: Floats, gradient: Floats) -> Callable[[Floats], Floats]:
    """Make the map d ↦ −(diag(d) + rowsᵀ·diag(signs)·rows)⁻¹·gradient, by the smaller system."""
    signs = np.append(SIGNS, np.ones(len(rows) - len(SIGNS)))
    if len(gradient) <= len(rows):
        matrix = rows.T @ (signs[:, None] * rows)
        return lambda d: np.asarray(np.linalg.solve(matrix + np.diag(d), -gradient), np.float64)

    def by_woodbury(d: Floats) -> Floats:
        scaled = rows / d
        inner = np.linalg.solve(np.diag(signs) + scaled @ rows.T, scaled @ gradient)
        return inner @ scaled - gradient / d

    return by_woodbury


def _bounds(problem: Problem) -> _Bounds:
    """Bound the parameter vector.

    Where an input has few levels, the rows cannot tell a smooth neuron from a rough one that agrees
    with it on them. So its axis neuron's range spans three gaps between levels. On a grid, where no
    row lies between them in any input, every range spans ten.
    """
    p, n = problem.X.shape
    levels = [np.unique(column) for column in problem.X]
    gaps = np.array([np.median(np.diff(each)) if len(each) > 1 else 1.0 for each in levels])
    on_grid = p > 1 and sum(np.log(len(each)) for each in levels) < np.log(1.3 * n)
    keeps_exp_finite = 300 / problem.kernel.rate / np.maximum(np.abs(problem.X).max(axis=1), 1)
    roughest = np.log(np.minimum(keeps_exp_finite, (0.1 if on_grid else 0.3) / gaps)).clip(-5)
    pack = problem.layout.pack
    return _Bounds(
        low=pack(-12.0, -6.0, -30.0, noise=-34.0, entries=-10.0),
        high=pack(roughest if on_grid else 6.0, roughest, 15.0, noise=10.0, entries=10.0),
    )
