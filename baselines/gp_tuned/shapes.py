"""The smooth shapes by which the tuned GP may bend an input, and the prior of their amounts."""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_triangular

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS
from gnet.preprocess.scaling import column_ranges

_SLOPES = 1.4 / 3.0 ** np.arange(4)
"""Each shape's root mean square slope. They are much like the polynomials of degrees 2 to 5, and
share one prior, so this holds the finer ones back: they run away soonest beyond the rows."""
_KERNEL = KERNELS["matern72"]
_INVERSE_RANGE = 0.15
_KNOTS = np.linspace(-3, 3, 16)
_FARTHEST = 2.0
"""The rows lie well within the knots, and span less than one range. A rougher bend would put fine
detail into a smooth target."""
_FEWEST_LEVELS = 4 * len(_SLOPES)
"""With fewer, the shapes could move an input's levels at will."""
_MOST_BENT = 24
_IDLE = 3e-4
"""An input with less than this share of the largest slope has nothing to bend."""
_SCALE = 0.05
_FREEDOM = 2.0
"""An amount has Student's t with this scale and freedom: most inputs are best left straight."""


def _correlations(points: Floats) -> Floats:
    """Correlate the points with the knots, which get a new axis before the last."""
    distances = np.abs(points[..., None, :] - _KNOTS[:, None])
    return _KERNEL.value(_KERNEL.rate * _INVERSE_RANGE * distances)


@cache
def _whitening() -> Floats:
    identity = np.eye(len(_KNOTS))
    factor = np.linalg.cholesky(_correlations(_KNOTS) + 1e-8 * identity)
    return solve_triangular(factor, identity, lower=True)


class Bends(NamedTuple):
    """The shapes by which some of the inputs may bend."""

    inputs: Integers
    weights: Floats
    """The factor that brings each bent input onto the knots."""
    shapes: Floats
    """Whitened knot values, (inputs, shapes, knots)."""
    trends: Floats
    """Each shape's level and slope over the rows, which are taken off, (inputs, shapes, 2)."""

    @classmethod
    def of(cls, X: Floats, inputs: Integers) -> Self:
        """Find the likeliest ways for a smooth GP to leave a straight line, across the rows."""
        low, high = column_ranges(X[:, inputs])
        grids = np.linspace(low, high, 50, axis=1)
        weights = _FARTHEST / np.maximum(high, -low)
        values = _whitening() @ _correlations(weights[:, None] * grids)
        # Take each basis function's least-squares line off, and keep the principal components.
        lines = np.stack([np.ones_like(grids), grids], axis=1)
        trends = np.linalg.solve(lines @ lines.mT, lines @ values.mT).mT
        curves = values - trends @ lines
        shapes = np.linalg.svd(curves, full_matrices=False)[0].mT[:, : len(_SLOPES)]
        slopes = np.diff(shapes @ curves) / np.diff(grids)[:, None]
        shapes = shapes * (_SLOPES / np.sqrt(np.mean(slopes**2, axis=2)))[..., None]
        return cls(inputs, weights, shapes, shapes @ trends)

    def at(self, X: Floats) -> Floats:
        """Evaluate what each shape adds to its input, (inputs, shapes, rows)."""
        columns = X[:, self.inputs].T
        values = self.shapes @ _whitening() @ _correlations(self.weights[:, None] * columns)
        return values - self.trends[..., :1] - self.trends[..., 1:] * columns[:, None]


def worth_bending(X: Floats, slopes: Floats) -> Integers:
    """Choose the inputs along which a fit is steepest, of those with enough levels."""
    has_levels = [len(np.unique(column)) >= _FEWEST_LEVELS for column in X.T]
    slopes = slopes * has_levels
    n_active = np.sum(slopes > _IDLE * slopes.max())
    return np.argsort(-slopes)[: min(_MOST_BENT, n_active)]


class Penalty(NamedTuple):
    """Minus the log prior, its gradient, and a positive stand-in for its curvature."""

    value: float
    gradient: Floats
    curvature: Floats


def penalty(amounts: Floats) -> Penalty:
    """Evaluate the prior of the amounts."""
    squares = (amounts / _SCALE) ** 2
    curvature = (_FREEDOM + 1) / (_FREEDOM + squares) / _SCALE**2
    value = (_FREEDOM + 1) / 2 * np.log1p(squares / _FREEDOM).sum()
    return Penalty(value, curvature * amounts, curvature)
