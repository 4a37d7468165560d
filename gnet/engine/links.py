"""Links on the mean: a last, fixed activation h, with E y = h(f) for the network's output f.

Near a guess f₀, such an observation says as much as the target f₀ + (y − h(f₀))/h′(f₀) would
without a link, if its weight were h′(f₀)². So the engine's weighted solve is one step of Gauss and
Newton, and a few steps give Laplace's approximation.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gnet.arrays import Floats

_DEEPEST = -30.0
"""This far towards the asymptote, the slope is too small to matter and too large to underflow."""
_LEAST_VARIANCE = 1e-4
"""A Bernoulli variance is raised to this. The steps then stay finite, and end at the same mode."""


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


class LogisticLink(NamedTuple):
    """The link h(f) = 1/(1 + e^−(offset + gain·f)), for observations that are 0 or 1."""

    offset: float
    gain: float
    noise: float
    """The network's σ₀². A row's precision in f is its weight over this, so any value would do."""

    def mean(self, f: Floats) -> Floats:
        """Evaluate h, the probability of a 1."""
        return expit(self.offset + self.gain * f)

    def slope(self, f: Floats) -> Floats:
        """Evaluate h′."""
        p = self.mean(f)
        return self.gain * p * (1 - p)

    def log_slope_change(self, f: Floats) -> Floats:
        """Evaluate h″/h′."""
        return self.gain * (1 - 2 * self.mean(f))

    def linearised(self, f: Floats, y: Floats) -> Linearised:
        """Make the stand-ins for observations y, near the guess f. Their variance is h′/gain."""
        slope = np.maximum(self.slope(f), self.gain * _LEAST_VARIANCE)
        return Linearised(f + (y - self.mean(f)) / slope, self.noise * self.gain * slope)

    def losses(self, f: Floats, y: Floats) -> Floats:
        """Evaluate minus the log likelihood of each observation."""
        return np.logaddexp(0, (1 - 2 * y) * (self.offset + self.gain * f))


Link = ExponentialLink | LogisticLink
