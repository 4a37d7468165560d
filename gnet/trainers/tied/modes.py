"""The prior of the `tied` candidate's parameters, and the search for their posterior mode."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine.compiled import jit
from gnet.errors import ConvergenceError
from gnet.trainers.base import Monitor
from gnet.trainers.tied.likelihood import Likelihood, Problem

_PRIORS = (1.5, 2.0, -1.0, 1.5), (0.7, 0.0, -1.0, 1.5), (2.0, 1.0, -2.0, 4.0)
"""For log θ, log β and the log slope variances: how far the inputs lie from their mean, and a
power whose norm over the inputs (0 for the geometric mean) has a log with this centre and width.
They expect ranges a little longer than the inputs' own."""
_POOLING = 0.7
"""The power of the priors about the mean: flatter than Cauchy's, so that inputs can drop out."""
_MIXING, _FREEDOM = 0.05, 2.0
"""The scale and degrees of freedom of Student's t on an entry of B. Most pairs of inputs hardly
mix, yet some act only through their sum, which is an entry of 1."""
_STRIDES = np.array([1.0, 1.0, 2.0, 4.0, 0.3])
"""How far a step may go in each kind of parameter while the curvature is not trusted."""
_STEPS, _TRIES = 40, 5
_ENOUGH = 0.004
"""A step's gain in log posterior, for each row, that ends the search: 0.4% of the error."""
_SLIGHT, _ENOUGH_IF_SLIGHT = 1e-3, 0.04
"""Once the typical error is this small, it is not worth many steps to take a few percent off."""
_AUDIBLE = -14.0
"""A log noise well above float64's floor, yet below any measurement's."""
_SIGNS = np.repeat([1.0, -1.0], 3)


class Penalty(NamedTuple):
    """Minus the log prior. Its curvature is near diag(diagonal) + Uᵀ·diag(_SIGNS)·U."""

    value: float
    gradient: Floats
    diagonal: Floats
    U: Floats


def penalty(theta: Floats, p: int) -> Penalty:
    """Each kind of logarithm lies about its own mean, with heavy tails."""
    return Penalty(*_penalty(theta, p))


@jit
def _penalty(theta: Floats, p: int) -> tuple[float, Floats, Floats, Floats]:
    value, gradient, diagonal = 0.0, np.zeros(len(theta)), np.zeros(len(theta))
    U = np.zeros((6, len(theta)))
    for kind in range(3):
        (spread, power, centre, width), own = _PRIORS[kind], range(kind * p, kind * p + p)
        mean = norm = stiffness = pull = 0.0
        for k in own:
            mean += theta[k] / p
            norm += np.exp(power * theta[k])
        offset = ((np.log(norm) / power if power else mean) - centre) / width
        value += offset**2 / 2
        for k in own:
            apart = ((theta[k] - mean) / spread) ** 2
            value += _POOLING * np.log1p(apart)
            diagonal[k] = 2 * _POOLING / spread**2 / (1 + apart)
            stiffness += diagonal[k]
            pull += diagonal[k] * (theta[k] - mean)
        for k in own:
            U[kind, k] = share = np.exp(power * theta[k]) / norm / width
            U[kind + 3, k] = diagonal[k] / np.sqrt(stiffness)
            gradient[k] = diagonal[k] * (theta[k] - mean) - pull / p + offset * share
    for k in range(3 * p + 1, len(theta)):
        square = (theta[k] / _MIXING) ** 2
        value += (_FREEDOM + 1) / 2 * np.log1p(square / _FREEDOM)
        diagonal[k] = (_FREEDOM + 1) / (_FREEDOM + square) / _MIXING**2
        gradient[k] = diagonal[k] * theta[k]
    return value, gradient, diagonal, U


class Point(NamedTuple):
    likelihood: Likelihood
    penalty: Penalty
    steps: int = 0
    """Those of the search that ended here."""

    @classmethod
    def at(cls, theta: Floats, problem: Problem) -> "Point":
        return cls(Likelihood(theta, problem), penalty(theta, len(problem.X)))

    @property
    def value(self) -> float:
        return self.likelihood.value + self.penalty.value


def find_mode(problem: Problem, monitor: Monitor, start: Floats | None = None) -> Point:
    """By damped Newton steps, from `start` or else from the best of a few plain values."""
    (p, n), bounds = problem.X.shape, _bounds(problem)
    starts = _starts(p, n) if start is None else _as_is_and_louder(start, p)
    here = _best([theta.clip(*bounds) for theta in starts], problem)
    damping, gains = 1.0, [np.inf]
    while len(gains) <= _STEPS and monitor.time_used() < 1:
        before, slight = here.value, here.likelihood.value < n * np.log(_SLIGHT)
        if max(gains[-2:]) < n * (_ENOUGH_IF_SLIGHT if slight else _ENOUGH):
            break
        here, damping = _step(here, damping, bounds)
        gains.append(before - here.value)
        if not gains[-1]:
            break
    return here._replace(steps=len(gains) - 1)


def _as_is_and_louder(start: Floats, p: int) -> list[Floats]:
    """Other rows may hold more noise, and far below its floor the noise has no slope to climb."""
    louder = start.copy()
    louder[3 * p] = _AUDIBLE
    return [start, louder] if start[3 * p] < _AUDIBLE else [start]


def _best(starts: list[Floats], problem: Problem) -> Point:
    points = []
    for theta in starts[:-1]:
        with suppress(ConvergenceError):
            points.append(Point.at(theta, problem))
    return min([*points, Point.at(starts[-1], problem)], key=lambda point: point.value)


def _step(here: Point, damping: float, bounds: Floats) -> tuple[Point, float]:
    """One step of Levenberg and Marquardt, if any gains, and the damping for the next."""
    (likelihood, prior, _), (low, high) = here, bounds
    theta, problem, (gradient, F) = likelihood.theta, likelihood.problem, likelihood.derivatives()
    p, gradient = len(problem.X), gradient + prior.gradient
    strides = np.repeat(_STRIDES, [p, p, p, 1, len(theta) - 3 * p - 1])
    free = np.where(gradient > 0, theta > low, theta < high)
    solve, step = _solver(np.vstack([prior.U, F])[:, free], gradient[free]), np.zeros(len(theta))
    # Where the rows show no curvature, a damping of 1 then takes a parameter about one stride.
    resistance = np.abs(gradient) / strides + 0.1 / strides**2
    for _ in range(_TRIES):
        step[free] = solve((prior.diagonal + damping * resistance)[free])
        step /= max(1.0, np.abs(step / strides).max() / 2)
        with suppress(ConvergenceError):  # Too little noise for float64.
            trial = Point.at((theta + step).clip(low, high), problem)
            if (gain := here.value - trial.value) > 0:
                foreseen = gain > -0.375 * (gradient @ step)  # Three quarters of a parabola's.
                return trial, max(damping / 2, 0.05) if foreseen else damping
        damping *= 8
    return here, damping


def _solver(rows: Floats, gradient: Floats) -> Callable[[Floats], Floats]:
    """d ↦ −(diag(d) + rowsᵀ·diag(signs)·rows)⁻¹·gradient, by the smaller system."""
    signs = np.append(_SIGNS, np.ones(len(rows) - len(_SIGNS)))
    if len(gradient) <= len(rows):
        matrix = rows.T @ (signs[:, None] * rows)
        return lambda d: np.asarray(np.linalg.solve(matrix + np.diag(d), -gradient), np.float64)

    def by_woodbury(d: Floats) -> Floats:
        scaled = rows / d
        inner = np.linalg.solve(np.diag(signs) + scaled @ rows.T, scaled @ gradient)
        return inner @ scaled - gradient / d

    return by_woodbury


def _starts(p: int, n: int) -> list[Floats]:
    """With little noise and weak axis neurons, so that the draws must explain what they can. Once
    the others have taken that over, no small step gives it back."""
    # A smooth start takes oscillations for noise. In few inputs, the rows can resolve them.
    scales = [0.4, *(scale for scale in (2.0, 8.0, 30.0) if scale < n ** (1 / p) / 10)]
    return [
        np.log([*np.repeat([scale / p**0.5, scale, 0.1 * scale**2 / p], p), 1e-3])
        for scale in scales
    ]


def _bounds(problem: Problem) -> Floats:
    """Where an input has few levels, the rows cannot tell a smooth neuron from a rough one that
    agrees with it on them. So its axis neuron's range spans three gaps between levels. On a grid,
    where no row lies between them in any input, every range spans ten."""
    (p, n), levels = problem.X.shape, [np.unique(column) for column in problem.X]
    gaps = np.array([np.median(np.diff(own)) if own[1:].size else 1.0 for own in levels])
    on_grid = p > 1 and sum(np.log(len(own)) for own in levels) < np.log(1.3 * n)
    # Keeps e^t finite.
    reach = 300 / problem.kernel.rate / np.maximum(np.abs(problem.X).max(axis=1), 1)
    finest = np.log(np.minimum(reach, (0.1 if on_grid else 0.3) / gaps)).clip(-5)
    scales = [(-12.0, top if on_grid else 6.0) for top in finest]
    axes = *((-6.0, top) for top in finest), *[(-30.0, 15.0)] * p
    entries = [(-10.0, 10.0)] * problem.pairs.shape[1]
    return np.transpose([*scales, *axes, (-34.0, 10.0), *entries])
