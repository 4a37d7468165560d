"""A hidden layer that bends each input on its own, beneath the `tied` candidate's wide layer.

That layer has one range an input. Where y varies fast in one part of an input and slowly in
another, a bend evens it out. Each input has a hidden neuron that passes it on, and one more adds
its bend, which is a sum of a few smooth shapes.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer, LastLayer, Network
from gnet.preprocess.scaling import column_ranges
from gnet.training.candidates.bands import Parameters, Problem
from gnet.training.candidates.base import EVIDENCE, IDLE
from gnet.training.candidates.knots import Basis
from gnet.training.candidates.modes import Point, find_mode, occam_factor
from gnet.training.monitor import Monitor

_SLOPES = 1.4 / 3.0 ** np.arange(4)
"""Each shape's root mean square slope. They are much like the polynomials of degrees 2 to 5, and
share one prior, so this holds the finer ones back: they run away soonest beyond the rows."""
_KNOTS, _INVERSE_RANGE, _FARTHEST = 16, 0.15, 2.0
"""The rows lie well within the knots, and span less than one range. A rougher bend would put fine
detail into a smooth target, and so would one that is made to fade beyond the rows."""
_NARROW = 1e-4
"""A weight at which a neuron is straight for thousands of standard deviations."""
_FAINT = 0.1
"""The variance of a neuron on an input as it was, over that of the neurons on its bend."""
_FEWEST_LEVELS = 4 * len(_SLOPES)
"""With fewer, the shapes could move an input's levels at will."""
MOST_BENT = 24
"""Inputs. Their shapes then cost a step about what the rows do."""


@cache
def _basis(kernel: Kernel) -> Basis:
    return Basis(kernel, _INVERSE_RANGE, _KNOTS)


class Bends(NamedTuple):
    kernel: Kernel
    inputs: Integers
    weights: Floats
    """Of each bent input's neuron."""
    shapes: Floats
    """Whitened knot values, (inputs, shapes, knots)."""
    trends: Floats
    """Each shape's level and slope over the rows, which are taken off, (inputs, shapes, 2)."""

    @classmethod
    def of(cls, X: Floats, inputs: Integers, kernel: Kernel) -> Self:
        """The shapes are the likeliest ways for a neuron to leave a line, across the rows."""
        low, high = column_ranges(X[:, inputs])
        grids, weights = np.linspace(low, high, 50, axis=1), _FARTHEST / np.maximum(high, -low)
        values = _basis(kernel)(weights[:, None] * grids).transpose(1, 0, 2)
        lines = np.stack([np.ones_like(grids), grids], axis=1)
        trends = np.linalg.solve(lines @ lines.mT, lines @ values.mT).mT
        curves = values - trends @ lines
        shapes = np.linalg.svd(curves, full_matrices=False)[0].mT[:, : len(_SLOPES)]
        slopes = np.diff(shapes @ curves) / np.diff(grids)[:, None]
        shapes = shapes * (_SLOPES / np.sqrt(np.mean(slopes**2, axis=2)))[..., None]
        return cls(kernel, inputs, weights, shapes, shapes @ trends)

    def at(self, X: Floats) -> Floats:
        """What each shape adds to its input, (inputs, shapes, rows)."""
        columns = X[:, self.inputs].T
        values = _basis(self.kernel)(self.weights[:, None] * columns).transpose(1, 0, 2)
        lines = self.trends[..., :1] + self.trends[..., 1:] * columns[:, None]
        return self.shapes @ values - lines

    def offered(self, problem: Problem, X: Floats) -> Problem:
        """The problem of the rows X, with these shapes free."""
        return problem._replace(bent=self.inputs, shapes=self.at(X))

    def beneath(self, network: Network, found: Parameters, variance: float) -> Network:
        """The tied layer with these parameters and this overall variance, on the bent inputs.

        They come out shifted, which a last layer cannot tell.
        """
        above, basis = network.last.weights, _basis(self.kernel)
        p, amounts = above.shape[1], found.amounts.reshape(len(self.inputs), 1, -1)
        ramp, slopes = basis.ramp(), np.ones(p)
        slopes[self.inputs] -= (amounts @ self.trends)[:, 0, 1]
        rise = ramp @ basis(np.array([-_NARROW, _NARROW])) @ [-0.5, 0.5]
        weights = np.vstack([_NARROW * np.eye(p), self.weights[:, None] * np.eye(p)[self.inputs]])
        knot_values = np.vstack([np.tile(ramp / rise, (p, 1)), (amounts @ self.shapes)[:, 0]])
        hidden = HiddenLayer(weights, np.full(len(weights), np.log(_INVERSE_RANGE)), knot_values)
        last = network.last._replace(weights=np.hstack([above * slopes, above[:, self.inputs]]))
        return Network((hidden,), self._guarded(last, found, variance))

    def _guarded(self, last: LastLayer, found: Parameters, variance: float) -> LastLayer:
        """With a faint neuron on each bent input as it was. Beyond the rows a bend may fold back
        onto them, and the others would then take a far point for one that they know."""
        scales, ranges, variances = (own[self.inputs] for own in found[:3])
        on_axis = variances * ranges**2 > scales**2
        unbent = np.eye(last.weights.shape[1])[self.inputs]
        weights = np.where(on_axis, ranges, scales)[:, None] * unbent
        logs = np.log(_FAINT * variance * np.where(on_axis, variances, 1.0))
        more = LastLayer(weights, np.zeros(len(logs)), logs, np.empty(0))
        return LastLayer(*map(np.concatenate, zip(last, more, strict=True)))


def bent_if_likelier(
    straight: Point, X: Floats, rows: Integers, monitor: Monitor
) -> tuple[Point, Bends | None]:
    """Goes on from a mode on X[rows]. Bends must add to the evidence, and not only to the fit."""
    found = straight.likelihood
    scales, ranges, variances, *_ = found.parameters
    if not len(inputs := worth_bending(X[rows], np.sqrt(scales**2 + variances * ranges**2))):
        return straight, None
    bends = Bends.of(X, inputs, found.problem.kernel)
    problem = bends.offered(found.problem, X[rows])
    bent = find_mode(problem, monitor, np.append(found.theta, np.zeros(problem.n_amounts)))
    gain = straight.value - bent.value
    return (bent, bends) if gain > EVIDENCE + occam_factor(bent) else (straight, None)


def worth_bending(X: Floats, slopes: Floats) -> Integers:
    """The inputs along which a fit is steepest, of those with enough levels."""
    slopes = slopes * [len(np.unique(column)) >= _FEWEST_LEVELS for column in X.T]
    return np.argsort(-slopes)[: min(MOST_BENT, np.sum(slopes > IDLE * slopes.max()))]
