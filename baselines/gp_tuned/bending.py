"""Bends of the GP's inputs, which even out where the target varies fast and where slowly.

The amounts of their shapes are fitted with the ranges and the nugget, in damped Newton steps with
the average information as the curvature: on exact rows they are too stiff for L-BFGS.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotri

from gnet.arrays import Floats
from gnet.engine.kernels import Kernel
from gnet.errors import ConvergenceError
from gnet.preprocess.scaling import column_ranges

from .process import (
    LOG_NUGGETS,
    LOG_RANGES,
    Mode,
    Process,
    factorised,
    find_mode,
    left_out_error,
    objective,
)
from .shapes import Bends, penalty, worth_bending

EVIDENCE = 2.0
"""What bends must add to the log evidence."""
_ROWS_AN_INPUT = 8
"""With fewer, the rows cannot weigh every input."""
_LARGEST_AMOUNT = 0.5
"""An amount at which a shape all but folds its input over."""
_VAGUE = 0.05
"""The curvature for a parameter that neither the rows nor the prior hold."""
_ROWS_A_PARAMETER, _FOLDS = 5, 5
"""With fewer rows, folds must show how far to widen the intervals."""
_MARGIN = 0.25
"""Of an input's range. Further out its bend stays as it is, so that it does not fold back."""
_STEPS, _TRIES, _ENOUGH = 40, 5, 0.004
_STRIDES = 1.0, 4.0, 0.3
"""How far a step may go in a log β, in the log nugget, and in an amount."""


class Warp(NamedTuple):
    bends: Bends
    amounts: Floats
    ends: Floats
    optimism: float = 1.0
    """Of the squared errors left out, whose rows have shaped the bends."""

    def __call__(self, X: Floats) -> Floats:
        near = X.clip(*self.ends + _MARGIN * np.ptp(self.ends, axis=0) * [[-1], [1]])
        return _moved(X, self.bends, self.bends.at(near), self.amounts)


def _moved(X: Floats, bends: Bends, shapes: Floats, amounts: Floats) -> Floats:
    moved = X.copy()
    moved[:, bends.inputs] += np.einsum("km,kmn->nk", amounts.reshape(len(shapes), -1), shapes)
    return moved


class Search:
    """Over the GP's θ, followed by the amounts."""

    def __init__(self, X: Floats, y: Floats, bends: Bends, kernel: Kernel) -> None:
        self.X, self.y, self.bends, self.kernel = X, y, bends, kernel
        self.shapes, self.first = bends.at(X), X.shape[1] + 1
        self.n_amounts = self.shapes[..., 0].size
        self._work = np.zeros((2, len(y), len(y)))

    def at(self, point: Floats) -> tuple[float, Floats, Floats]:
        """Minus the log posterior, its gradient in θ, and each row's mean given the others."""
        (theta, moved), spans = self._split(point), np.ptp(self.X, axis=0)
        value, *rest = objective(theta, moved, self.y, self.kernel, False, self._work, spans)
        return value + penalty(point[self.first :])[0], rest[0], rest[1]

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient in the amounts, and F, whose FᵀF is the likelihood's curvature in all."""
        (theta, moved), (n, p) = self._split(point), self.X.shape
        s, pulls = factorised(theta, moved, self.y, self.kernel)
        upper, alpha, variance = np.triu(dpotri(s.factor)[0], 1), s.residual, s.squares / (n - 1)
        inverse = upper + upper.T - np.outer(s.ones, s.ones / s.ones.sum())
        traces, images = np.empty(self.shapes.shape[:2]), np.empty((len(point), n))
        images[p], by_amount = np.exp(theta[p]) * alpha, images[p + 1 :].reshape(self.shapes.shape)
        for k, pull in enumerate(pulls):
            images[k] = _image(pull, moved[:, k], alpha)  # A range stretches its input.
            for place in np.flatnonzero(self.bends.inputs == k):
                by_amount[place] = _image(pull, self.shapes[place], alpha)
                traces[place] = 2 * self.shapes[place] @ np.einsum("ij,ij->i", pull, inverse)
        gradient = (traces - by_amount @ alpha / variance).ravel() / 2
        gradient += penalty(point[self.first :])[1]
        block = np.vstack([images, np.ones(n), self.y]).T
        whitened = solve_triangular(s.factor, block, trans="T", check_finite=False)
        # The mean and the overall variance make up for what lies along 1 and y.
        F, known = whitened[:, :-2], np.linalg.qr(whitened[:, -2:])[0]
        return gradient, (F - known @ (known.T @ F)) / np.sqrt(2 * variance)

    def curvature(self, point: Floats) -> Floats:
        """The prior's, with a little for θ."""
        return np.append(np.full(self.first, _VAGUE), penalty(point[self.first :])[2])

    def mode(self, start: Floats) -> tuple[Floats, float, Floats]:
        """Where it lies, how much likelier it is than the start, and the means left out."""
        sizes = [self.first - 1, 1, self.n_amounts]
        bounds = LOG_RANGES, LOG_NUGGETS, (-_LARGEST_AMOUNT, _LARGEST_AMOUNT)
        low, high = np.repeat(bounds, sizes, axis=0).T
        strides, point, damping = np.repeat(_STRIDES, sizes), start, 1.0
        values = [np.inf, np.inf, (here := self.at(point))[0]]
        while len(values) < _STEPS and values[-3] - values[-1] > _ENOUGH * len(self.y):
            by_amount, F = self.derivatives(point)
            gradient = np.append(here[1], by_amount)
            free = np.where(gradient > 0, point > low, point < high)
            resistance, step = np.abs(gradient) / strides + 0.1 / strides**2, np.zeros(len(point))
            information, prior = F.T @ F, self.curvature(point)
            for _ in range(_TRIES):
                matrix = information + np.diag(prior + damping * resistance)
                step[free] = np.linalg.solve(matrix[free][:, free], -gradient[free])
                trial = (point + step / max(1.0, np.abs(step / strides).max() / 2)).clip(low, high)
                with suppress(ConvergenceError):
                    if (there := self.at(trial))[0] < here[0]:
                        point, here, damping = trial, there, max(damping / 2, 0.05)
                        break
                damping *= 8
            else:
                break
            values.append(here[0])
        return point, values[2] - here[0], here[2]

    def occam_factor(self, mode: Floats) -> float:
        """The log of how much narrower the amounts' posterior is than their prior, with θ free
        to make up for them."""
        F, prior = self.derivatives(mode)[1], self.curvature(mode)
        curvatures = np.diagonal(np.linalg.qr(np.vstack([F, np.diag(np.sqrt(prior))]), "r")) ** 2
        return float(np.log(curvatures / prior)[self.first :].sum() / 2)

    def optimism(self, mode: Floats) -> float:
        """How much the squared errors of each fold grow, if the search goes on without it."""
        sums, places = np.zeros(2), np.arange(len(self.y)) % _FOLDS
        for out in (places == fold for fold in range(_FOLDS)):
            again = Search(self.X[~out], self.y[~out], self.bends, self.kernel).mode(mode)[0]
            for k, point in enumerate((again, mode)):
                theta, moved = self._split(point)
                process = Process(moved[~out], self.y[~out], Mode(theta, self.kernel, 0.0, self.y))
                mean, variance = process.moments(moved[out])
                sums[k] += np.sum((mean - self.y[out]) ** 2 / variance)
        return float(sums[0] / sums[1])

    def _split(self, point: Floats) -> tuple[Floats, Floats]:
        """θ, and the bent rows."""
        return point[: self.first], _moved(self.X, self.bends, self.shapes, point[self.first :])


def _image(pull: Floats, shapes: Floats, alpha: Floats) -> Floats:
    """D·α, where D is the correlation's derivative as the input moves by each shape."""
    return shapes * (pull @ alpha) + (shapes * alpha) @ pull


def bent_mode(X: Floats, y: Floats, mode: Mode, search_rows: int) -> tuple[Mode, Warp | None]:
    """With bends, if they add to the evidence of the first rows and lower the error of all."""
    few = X[:search_rows], y[:search_rows]
    inputs = worth_bending(few[0], np.exp(mode.theta[:-1]))
    if len(y) < _ROWS_AN_INPUT * X.shape[1] or not len(inputs):
        return mode, None
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        search = Search(*few, Bends.of(X, inputs), mode.kernel)
        point, gain, left_out = search.mode(np.append(mode.theta, np.zeros(search.n_amounts)))
        if gain > EVIDENCE + search.occam_factor(point):
            theta, amounts = np.split(point, [search.first])
            warp = Warp(search.bends, amounts, column_ranges(X))
            bent = Mode(theta, mode.kernel, mode.loss - gain, left_out)
            if len(y) > search_rows:
                bent = find_mode(warp(X), y, mode.kernel, theta)
            if left_out_error(bent, y) < left_out_error(mode, y):
                overfits = len(left_out) < _ROWS_A_PARAMETER * len(point)
                return bent, warp._replace(optimism=search.optimism(point)) if overfits else warp
    return mode, None
