"""Predictions of a target that cannot leave its bounds, and may lie on them."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError, listed
from gnet.predictive.marginals import Marginals
from gnet.predictive.maths import Array

_NODES = np.linspace(-7.5, 7.5, 101)
"""Censoring leaves a kink, which an even grid integrates better than Gauss's rule does."""
_LONGEST_SHIFT = 1.5
"""A mean on a bound would call for an endless shift, and so for an interval without width."""
_NEWTON_STEPS = 6


class Bounds(NamedTuple):
    """The least and the greatest value that a target can have."""

    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, given: Any) -> "Bounds | None":
        """Read a user's pair of bounds, in which None stands for no bound."""
        if given is None:
            return None
        is_pair = isinstance(given, Sequence | np.ndarray) and len(given) == 2
        if is_pair and all(end is None or isinstance(end, Real) for end in given):
            low = -np.inf if given[0] is None else float(given[0])
            high = np.inf if given[1] is None else float(given[1])
            if low < high:
                return cls(low, high)
        raise GNetError(
            "bounds must be a lower and a greater upper bound, of which either may be None, as in "
            f"(0, None) or (0, 1), not {given!r}."
        )

    def as_given(self) -> list[float | None]:
        """Write the bounds as `of` reads them."""
        return [None if np.isinf(end) else end for end in self]

    def outside(self, Y: Floats, weights: Floats | None) -> np.ndarray:
        """Mark the cells of Y, (n, k), that lie outside. A row of weight 0 may hold anything."""
        is_outside = (self.low > Y) | (self.high < Y)
        return is_outside if weights is None else is_outside & (weights > 0)[:, None]

    def refuse_outside(self, Y: Floats, weights: Floats | None) -> None:
        """Raise an error if any cell lies outside."""
        is_outside = self.outside(Y, weights)
        if is_outside.any():
            outside = np.flatnonzero(is_outside.any(axis=1)).tolist()
            raise GNetError(
                f"In row {listed(outside)} (from 0), y is outside the bounds of {self.low:g} to "
                f"{self.high:g}: {Y[is_outside][0]:g}. Correct those rows, or widen the bounds."
            )


class Censored:
    """Marginals whose values beyond a bound are moved onto it.

    That alone would move the mean inwards. So the standard normal behind each row is first shifted
    outwards by δ, until the mean is what it was. The mean of the `marginals` must lie inside.
    """

    def __init__(self, marginals: Marginals, bounds: Bounds) -> None:
        self.mean = marginals.mean
        self._marginals = marginals
        self._bounds = bounds
        self._maths = maths = marginals.maths
        self._nodes = maths.constant(_NODES)
        self._unit = marginals.std()[:, None]
        values = marginals.from_normal(self._nodes)
        self._deviations = (values.clip(*bounds) - self.mean[:, None]) / self._unit

        # The derivative of the mean in δ is the covariance of the value and the normal.
        self._shift = 0 * self.mean[:, None]
        for _ in range(_NEWTON_STEPS):
            excess = self._expected(self._deviations)
            slope = self._expected((self._nodes - self._shift) * self._deviations).clip(min=1e-9)
            self._shift = (self._shift - excess / slope).clip(-_LONGEST_SHIFT, _LONGEST_SHIFT)

    def from_normal(self, normal: Array) -> Array:
        """Map standard normal values, of shape (q,) or (m, q), to values of y, of shape (m, q)."""
        return self._marginals.from_normal(normal + self._shift).clip(*self._bounds)

    def std(self) -> Array:
        """Return the standard deviation of y at each row."""
        variances = self._expected(self._deviations**2).clip(min=1e-12)
        return (self._unit * self._maths.xp.sqrt(variances))[:, 0]

    def log_density(self, y: Array) -> Array:
        """Evaluate the log density of one y at each row. On a bound, it is the log probability."""
        xp = self._maths.xp
        low, high = self._bounds
        shift = self._shift[:, 0]
        normal = self._marginals.to_normal(y)
        inside = self._marginals.log_density(y) + shift * (normal - shift / 2)
        on_bound = self._maths.log_ndtr(xp.where(y == low, normal - shift, shift - normal))
        logs = xp.where((y == low) | (y == high), on_bound, inside)
        return xp.where((y < low) | (y > high), -np.inf, logs)

    def _expected(self, at_nodes: Array) -> Array:
        masses = self._maths.xp.exp(-((self._nodes - self._shift) ** 2) / 2)
        return ((masses * at_nodes).sum(1) / masses.sum(1))[:, None]
