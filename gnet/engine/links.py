"""Links on the mean: a last, fixed activation h, with E y = h(f) for the network's output f.

Near a guess f₀, such an observation says as much as the target f₀ + (y − h(f₀))/h′(f₀) would
without a link, if its weight were h′(f₀)². So the engine's weighted solve is one step of Gauss and
Newton, and a few steps give Laplace's approximation.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats

_DEEPEST = -30.0
"""This far towards the asymptote, the slope is too small to matter and too large to underflow."""


class Linearised(NamedTuple):
    """The targets and weights that stand in for some observations, near a guess of f."""

    targets: Floats
    weights: Floats


class ExponentialLink(NamedTuple):
    """The link h(f) = level + gain·(e^(k·f) − 1)/k, under normal noise.

    Where k·f passes the `ceiling`, h goes on along its tangent.
    """

    level: float
    gain: float
    curvature: float
    """The k, which is not 0."""
    ceiling: float = np.inf

    @property
    def asymptote(self) -> float:
        """The value that h nears and never reaches."""
        return self.level - self.gain / self.curvature

    @property
    def longest_step(self) -> float:
        """The most that a guess of f should move at once, as the tangent holds no further."""
        return 1 / abs(self.curvature)

    def mean(self, f: Floats) -> Floats:
        """Evaluate h."""
        within = np.minimum(self.curvature * f, self.ceiling)
        rise = np.expm1(within) + np.exp(within) * (self.curvature * f - within)
        return self.level + self.gain * rise / self.curvature

    def slope(self, f: Floats) -> Floats:
        """Evaluate h′."""
        return self.gain * np.exp((self.curvature * f).clip(_DEEPEST, self.ceiling))

    def log_slope_change(self, f: Floats) -> Floats:
        """Evaluate h″/h′."""
        exponent = self.curvature * f
        return np.where((exponent > _DEEPEST) & (exponent < self.ceiling), self.curvature, 0.0)

    def linearised(self, f: Floats, y: Floats) -> Linearised:
        """Make the stand-ins for observations y, near the guess f."""
        slope = self.slope(f)
        return Linearised(f + (y - self.mean(f)) / slope, slope**2)
