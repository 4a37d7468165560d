"""The search for the posterior mode of a tied layer's parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.errors import ConvergenceError
from gnet.trainers.base import Monitor
from gnet.trainers.tied.likelihood import Likelihood
from gnet.trainers.tied.parameters import Blocks
from gnet.trainers.tied.prior import SIGNS, Penalty, Prior
from gnet.trainers.tied.problem import Problem

_MOST_STEPS = 40
_TRIES_PER_STEP = 5
_ENOUGH = 0.004
"""The search ends at this gain in the log posterior for each row, which is 0.4% of the error."""
_SMALL_ERROR = 1e-3
_ENOUGH_AT_SMALL_ERROR = 0.015
"""Once the typical error is that small, it is not worth many steps to take a few percent off."""
_SOME_NOISE = -14.0
"""A log noise well above float64's floor, yet below that of any measurement."""
_STRIDES = Blocks(
    log_scales=1.0,
    log_inverse_ranges=1.0,
    log_slope_variances=2.0,
    log_trend_variances=2.0,
    log_noise=4.0,
    log_polynomial_variance=4.0,
    link=1.0,
    curvatures=1.0,
    entries=0.3,
    bends=0.3,
    noise_amounts=1.0,
)
"""A stride is how far a parameter may go while the curvature is not trusted. Where the rows show no
curvature, a damping of 1 takes it about that far."""


class Point(NamedTuple):
    """Minus the log posterior at one parameter vector."""

    likelihood: Likelihood
    penalty: Penalty
    steps: int = 0
    """The number of steps of the search that ended here."""

    @property
    def value(self) -> float:
        """The sum of both parts."""
        return self.likelihood.value + self.penalty.value

    @property
    def problem(self) -> Problem:
        """The rows and the model."""
        return self.likelihood.problem

    @property
    def parameters(self) -> Blocks:
        """The parameters, by kind."""
        return self.likelihood.parameters


class Search:
    """Damped Newton steps on one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._prior = Prior(problem)
        self._low, self._high = bounds(problem)
        self._strides = problem.layout.pack(_STRIDES)

    def at(self, parameters: Blocks) -> Point:
        """Evaluate the likelihood and the prior at the nearest parameters within the bounds."""
        return self._at(self.problem.layout.pack(parameters))

    def mode(self, starts: Sequence[Blocks], monitor: Monitor) -> Point:
        """Descend from the best of the starts. Only a failure of the last one is raised."""
        n = len(self.problem.y)
        *others, last = (each for start in starts for each in _with_and_without_noise(start))
        point = self.at(last)
        for start in others:
            with suppress(ConvergenceError):
                point = min(point, self.at(start), key=lambda each: each.value)
        damping = 1.0
        gains = [np.inf]
        while len(gains) <= _MOST_STEPS and monitor.time_used() < 1:
            has_small_error = point.likelihood.value < n * np.log(_SMALL_ERROR)
            if max(gains[-2:]) < n * (_ENOUGH_AT_SMALL_ERROR if has_small_error else _ENOUGH):
                break
            before = point.value
            point, damping = self._step(point, damping)
            gains.append(before - point.value)
            if not gains[-1]:
                break
        return point._replace(steps=len(gains) - 1)

    def _at(self, theta: Floats) -> Point:
        theta = theta.clip(self._low, self._high)
        return Point(Likelihood(theta, self.problem), self._prior.penalty(theta))

    def _step(self, point: Point, damping: float) -> tuple[Point, float]:
        """Take one step of Levenberg and Marquardt, if any gains. Also returns the next damping."""
        theta = point.likelihood.theta
        prior = point.penalty
        gradient, information = point.likelihood.derivatives()
        gradient = gradient + prior.gradient
        is_free = np.where(gradient > 0, theta > self._low, theta < self._high)
        solve = _solver(np.vstack([prior.U, information])[:, is_free], gradient[is_free])

        resistance = np.abs(gradient) / self._strides + 0.1 / self._strides**2
        step = np.zeros(len(theta))
        for _ in range(_TRIES_PER_STEP):
            step[is_free] = solve((prior.diagonal + damping * resistance)[is_free])
            step /= max(1.0, np.abs(step / self._strides).max() / 2)
            with suppress(ConvergenceError):  # Too little noise for float64.
                trial = self._at(theta + step)
                gain = point.value - trial.value
                if gain > 0:
                    was_foreseen = gain > -0.375 * (gradient @ step)  # ¾ of a parabola's.
                    if gain > -2 / 3 * (gradient @ step):  # A parabola would fall on at twice this.
                        with suppress(ConvergenceError):
                            trial = min(trial, self._at(theta + 2 * step), key=lambda e: e.value)
                    return trial, max(damping / 2, 0.05) if was_foreseen else damping
            damping *= 8
        return point, damping


def occam_factor(mode: Point, kinds: Blocks) -> float:
    """Return the log of how much narrower the posterior of some parameters is than their prior.

    Those are the `kinds` that are set to 1. The others are left free to make up for them.
    """
    is_counted = mode.problem.layout.pack(kinds) > 0
    order = np.argsort(is_counted, kind="stable")
    prior = (mode.penalty.diagonal + 0.05)[order]
    information = mode.likelihood.derivatives().information[:, order]
    triangle = np.asarray(np.linalg.qr(np.vstack([information, np.diag(np.sqrt(prior))]), "r"))
    return float(np.log(triangle.diagonal() ** 2 / prior)[is_counted[order]].sum() / 2)


def _with_and_without_noise(start: Blocks) -> list[Blocks]:
    """Add a start with some noise to one that has next to none.

    Other rows may hold more noise, and far below its floor the noise has no slope to climb.
    """
    if start.log_noise >= _SOME_NOISE:
        return [start]
    return [start, start._replace(log_noise=_SOME_NOISE)]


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


def bounds(problem: Problem) -> tuple[Floats, Floats]:
    """Return the least and the greatest parameter vector. They agree in a parameter without effect.

    Where an input has few levels, the rows cannot tell a smooth neuron from a rough one that agrees
    with it on them. So its axis neuron's range spans three gaps between levels. On a grid, where no
    row lies between them in any input, every range spans ten, and the warps only remove skew.
    """
    n, p = problem.X.shape
    curving = problem.curving
    X = problem.warps(curving.centres)(problem.X)
    levels = [np.unique(column) for column in X.T]
    gaps = np.array([np.median(np.diff(each)) if len(each) > 1 else 1.0 for each in levels])
    on_grid = p > 1 and sum(np.log(len(each)) for each in levels) < np.log(1.3 * n)
    keeps_exp_finite = 300 / problem.kernel.rate / np.maximum(np.abs(X).max(axis=0), 1)
    roughest = np.log(np.minimum(keeps_exp_finite, (0.1 if on_grid else 0.3) / gaps)).clip(-5)
    links = problem.links.curving.limits if problem.links else (0.0, 0.0)
    polynomial = (-10.0, 30.0) if problem.polynomial else (0.0, 0.0)
    ranges = Blocks(
        log_scales=(-12.0, roughest if on_grid else 6.0),
        log_inverse_ranges=(-6.0, roughest),
        log_slope_variances=(-30.0, 15.0),
        log_trend_variances=(-30.0, 20.0),
        log_noise=(-34.0, 10.0),
        log_polynomial_variance=polynomial,
        link=links,
        curvatures=(curving.frozen() if on_grid else curving).limits,
        entries=(-10.0, 10.0),
        bends=(-0.5, 0.5),
        noise_amounts=(-10.0, 10.0),
    )
    low, high = zip(*ranges, strict=True)
    return problem.layout.pack(Blocks(*low)), problem.layout.pack(Blocks(*high))
