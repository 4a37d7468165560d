"""Bends of the GP's inputs, which even out where the target varies fast and where slowly.

A bend adds a few smooth shapes to an input, each with its own amount. The amounts are fitted with
the ranges and the nugget, in damped Newton steps with the average information as the curvature.
On noise-free rows the problem is too stiff for L-BFGS.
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

from .modes import LOG_NUGGETS, LOG_RANGES, find_mode, left_out_error
from .process import Evaluation, Mode, Process, objective, solve_with_slopes
from .shapes import Bends, penalty, worth_bending

EVIDENCE = 2.0
"""Bends are kept only if they add this much to the log evidence."""
_ROWS_PER_INPUT = 8
"""With fewer, the rows cannot weigh every input."""
_LARGEST_AMOUNT = 0.5
"""At this amount a shape all but folds its input over."""
_VAGUE = 0.05
"""This curvature holds a parameter that neither the rows nor the prior do."""
_ROWS_PER_PARAMETER = 5
"""With fewer, cross-validation must show how far to widen the intervals."""
_FOLDS = 5
_MARGIN = 0.25
"""Beyond this share of an input's range outside the rows, its bend stays as it is."""
_STEPS = 40
_TRIES = 5
_ENOUGH = 0.004
"""The search ends when two steps gain less than this for each row."""
_STRIDES = (1.0, 4.0, 0.3)
"""A step may go this far in a log β, in the log nugget, and in an amount."""


class Bending(NamedTuple):
    """The fitted bends. Call it to bend rows."""

    bends: Bends
    amounts: Floats
    ends: Floats
    """Each input's least and greatest training value, (2, p)."""
    optimism: float = 1.0
    """The factor by which squared leave-one-out errors are too small, as they shaped the bends."""

    def __call__(self, X: Floats) -> Floats:
        # Far out, the shapes would fold an input back on itself.
        low, high = self.ends + _MARGIN * np.ptp(self.ends, axis=0) * [[-1], [1]]
        return _bend(X, self.bends, self.bends.at(X.clip(low, high)), self.amounts)


def _bend(X: Floats, bends: Bends, shapes: Floats, amounts: Floats) -> Floats:
    bent = X.copy()
    bent[:, bends.inputs] += np.einsum("km,kmn->nk", amounts.reshape(len(shapes), -1), shapes)
    return bent


class Found(NamedTuple):
    """Where a search ended."""

    point: Floats
    gain: float
    """How much higher the log posterior is than at the start."""
    left_out: Floats


class Search:
    """The search for bends. A point is the GP's θ, followed by the amounts."""

    def __init__(self, X: Floats, y: Floats, bends: Bends, kernel: Kernel) -> None:
        self.X = X
        self.y = y
        self.bends = bends
        self.kernel = kernel
        self.shapes = bends.at(X)
        self.n_theta = X.shape[1] + 1
        self.n_amounts = self.shapes[..., 0].size
        self._work = np.zeros((2, len(y), len(y)))

    def at(self, point: Floats) -> Evaluation:
        """Evaluate minus the log posterior. The gradient is the one in θ alone."""
        theta, bent = self._theta_and_rows(point)
        spans = np.ptp(self.X, axis=0)
        found = objective(theta, bent, self.y, self.kernel, work=self._work, spans=spans)
        return found._replace(value=found.value + penalty(point[self.n_theta :]).value)

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the gradient in the amounts, and F, whose FᵀF is the likelihood's curvature.

        With P the inverse of R once the mean is integrated out, α = P·y and D a derivative of R,
        the gradient is (tr P·D − αᵀD·α/σ²)/2. The columns of F are the vectors D·α, whitened.
        """
        n, p = self.X.shape
        theta, bent = self._theta_and_rows(point)
        solved, slopes_by_input = solve_with_slopes(theta, bent, self.y, self.kernel)
        alpha = solved.residual
        variance = solved.squares / (n - 1)
        upper = np.triu(dpotri(solved.factor)[0], 1)
        # Moving an input leaves R's diagonal as it is, so P's diagonal is not needed.
        inverse = upper + upper.T - np.outer(solved.ones, solved.ones / solved.ones.sum())

        images = np.empty((len(point), n))
        images[p] = np.exp(theta[p]) * alpha
        amount_images = images[p + 1 :].reshape(self.shapes.shape)
        traces = np.empty(self.shapes.shape[:2])
        for k, slopes in enumerate(slopes_by_input):
            images[k] = _image(slopes, bent[:, k], alpha)  # A range stretches its input.
            for place in np.flatnonzero(self.bends.inputs == k):
                amount_images[place] = _image(slopes, self.shapes[place], alpha)
                traces[place] = 2 * self.shapes[place] @ np.einsum("ij,ij->i", slopes, inverse)
        gradient = (traces - amount_images @ alpha / variance).ravel() / 2
        gradient += penalty(point[self.n_theta :]).gradient

        block = np.vstack([images, np.ones(n), self.y]).T
        whitened = solve_triangular(solved.factor, block, trans="T", check_finite=False)
        F = whitened[:, :-2]
        # The mean and the overall variance make up for what lies along 1 and y.
        absorbed = np.linalg.qr(whitened[:, -2:])[0]
        return gradient, (F - absorbed @ (absorbed.T @ F)) / np.sqrt(2 * variance)

    def prior_curvature(self, point: Floats) -> Floats:
        """Return the diagonal curvature of the amounts' prior, with a little for θ."""
        return np.append(np.full(self.n_theta, _VAGUE), penalty(point[self.n_theta :]).curvature)

    def mode(self, start: Floats) -> Found:
        """Take damped Newton steps from `start` until they gain little."""
        sizes = [self.n_theta - 1, 1, self.n_amounts]
        bounds = [LOG_RANGES, LOG_NUGGETS, (-_LARGEST_AMOUNT, _LARGEST_AMOUNT)]
        low, high = np.repeat(bounds, sizes, axis=0).T
        strides = np.repeat(_STRIDES, sizes)
        point = start
        damping = 1.0
        current = self.at(point)
        first_value = current.value
        values = [np.inf, np.inf, first_value]
        while len(values) < _STEPS and values[-3] - values[-1] > _ENOUGH * len(self.y):
            by_amount, F = self.derivatives(point)
            gradient = np.append(current.gradient, by_amount)
            free = np.where(gradient > 0, point > low, point < high)
            resistance = np.abs(gradient) / strides + 0.1 / strides**2
            information = F.T @ F
            prior = self.prior_curvature(point)
            step = np.zeros(len(point))
            for _ in range(_TRIES):
                matrix = information + np.diag(prior + damping * resistance)
                step[free] = np.linalg.solve(matrix[free][:, free], -gradient[free])
                overshoot = max(1.0, np.abs(step / strides).max() / 2)
                trial_point = (point + step / overshoot).clip(low, high)
                with suppress(ConvergenceError):
                    trial = self.at(trial_point)
                    if trial.value < current.value:
                        point = trial_point
                        current = trial
                        damping = max(damping / 2, 0.05)
                        break
                damping *= 8
            else:
                break
            values.append(current.value)
        return Found(point, first_value - current.value, current.left_out)

    def occam_factor(self, mode: Floats) -> float:
        """Return the log of how much narrower the amounts' posterior is than their prior.

        θ is left free to make up for them.
        """
        F = self.derivatives(mode)[1]
        prior = self.prior_curvature(mode)
        triangle = np.linalg.qr(np.vstack([F, np.diag(np.sqrt(prior))]), "r")
        curvatures = np.diagonal(triangle) ** 2
        return float(np.log(curvatures / prior)[self.n_theta :].sum() / 2)

    def optimism(self, mode: Floats) -> float:
        """Measure how much a fold's squared errors grow if the search goes on without it."""
        folds = np.arange(len(self.y)) % _FOLDS
        honest = 0.0
        optimistic = 0.0
        for fold in range(_FOLDS):
            held_out = folds == fold
            without = Search(self.X[~held_out], self.y[~held_out], self.bends, self.kernel)
            honest += self._standardised_squares(without.mode(mode).point, held_out)
            optimistic += self._standardised_squares(mode, held_out)
        return float(honest / optimistic)

    def _standardised_squares(self, point: Floats, held_out: np.ndarray) -> float:
        theta, bent = self._theta_and_rows(point)
        process = Process(bent[~held_out], self.y[~held_out], Mode(theta, self.kernel, 0.0, self.y))
        mean, variance = process.moments(bent[held_out])
        return np.sum((mean - self.y[held_out]) ** 2 / variance)

    def _theta_and_rows(self, point: Floats) -> tuple[Floats, Floats]:
        """Return a point's θ, and the rows as its amounts bend them."""
        theta, amounts = np.split(point, [self.n_theta])
        return theta, _bend(self.X, self.bends, self.shapes, amounts)


def _image(slopes: Floats, shapes: Floats, alpha: Floats) -> Floats:
    """Compute D·α, where D is the derivative of R as one input moves by each of the shapes."""
    return shapes * (slopes @ alpha) + (shapes * alpha) @ slopes


def bent_mode(X: Floats, y: Floats, mode: Mode, search_rows: int) -> tuple[Mode, Bending | None]:
    """Bend the inputs, if that adds to the first rows' evidence and lowers the error of all."""
    inputs = worth_bending(X[:search_rows], np.exp(mode.theta[:-1]))
    if len(y) < _ROWS_PER_INPUT * X.shape[1] or not len(inputs):
        return mode, None
    with suppress(ConvergenceError, np.linalg.LinAlgError):
        search = Search(X[:search_rows], y[:search_rows], Bends.of(X, inputs), mode.kernel)
        found = search.mode(np.append(mode.theta, np.zeros(search.n_amounts)))
        if found.gain > EVIDENCE + search.occam_factor(found.point):
            theta, amounts = np.split(found.point, [search.n_theta])
            bending = Bending(search.bends, amounts, column_ranges(X))
            bent = Mode(theta, mode.kernel, mode.loss - found.gain, found.left_out)
            if len(y) > search_rows:
                bent = find_mode(bending(X), y, mode.kernel, theta)
            if left_out_error(bent, y) < left_out_error(mode, y):
                if len(found.left_out) < _ROWS_PER_PARAMETER * len(found.point):
                    bending = bending._replace(optimism=search.optimism(found.point))
                return bent, bending
    return mode, None
