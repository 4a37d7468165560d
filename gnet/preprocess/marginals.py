"""The way back through a link: from a mean and a scale to a distribution in y's own units."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.preprocess.warps import Warp

NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
NODE_WEIGHTS = NODE_WEIGHTS / NODE_WEIGHTS.sum()


class Shape(NamedTuple):
    """ε = (sinh(tails·N + skew) − its mean)/(its std), for a standard normal N."""

    tails: float = 0.0
    skew: float = 0.0

    def from_normal(self, normal: Floats) -> Floats:
        if not self.tails:
            return normal
        mean, std = self.moments()
        return (np.sinh(self.tails * normal + self.skew) - mean) / std

    def log_density(self, errors: Floats) -> Floats:
        normal, stretch = errors, np.zeros(())
        if self.tails:
            mean, std = self.moments()
            raw = mean + std * errors
            normal = (np.arcsinh(raw) - self.skew) / self.tails
            stretch = np.log(std / self.tails / np.hypot(1, raw))
        return stretch - (normal**2 + np.log(2 * np.pi)) / 2

    def moments(self) -> tuple[float, float]:
        """The mean and std of the sinh."""
        excess = np.expm1(self.tails**2)
        variance = excess * ((1 + excess) * np.cosh(2 * self.skew) + 1) / 2
        return np.sqrt(1 + excess) * np.sinh(self.skew), np.sqrt(variance)


class Marginals(NamedTuple):
    """Each row's distribution, as an increasing function of one standard normal.

    Under a link, y = link⁻¹(location + asinh(scale·ε)). The asinh leaves small errors as they
    are, and keeps the exponential of large ones from having no mean. The location is set so that
    the mean is the model's prediction.
    """

    mean: Floats
    scale: Floats
    shape: Shape
    link: Warp

    def from_normal(self, normal: Floats) -> Floats:
        """`normal` is (k,) or (m, k), and the result (m, k)."""
        errors = self.scale[:, None] * self.shape.from_normal(normal)
        if not self.link.width:
            return self.mean[:, None] + errors
        return self.link.inverse(self._location()[:, None] + np.arcsinh(errors))

    def std(self) -> Floats:
        if not self.link.width:
            return self.scale
        # In these units squares neither vanish nor overflow.
        size = self.scale / self.link.slope(self.mean)
        apart = (self.from_normal(NODES) - self.mean[:, None]) / size[:, None]
        return size * np.sqrt(apart**2 @ NODE_WEIGHTS)

    def log_density(self, y: Floats) -> Floats:
        if not self.link.width:
            return self.shape.log_density((y - self.mean) / self.scale) - np.log(self.scale)
        bent = self.link(y) - self._location()
        stretch = np.log(np.cosh(bent) * self.link.slope(y) / self.scale)
        return self.shape.log_density(np.sinh(bent) / self.scale) + stretch

    def _location(self) -> Floats:
        bent = np.arcsinh(self.scale[:, None] * self.shape.from_normal(NODES))
        up, down = np.exp(bent) @ NODE_WEIGHTS, np.exp(-bent) @ NODE_WEIGHTS
        mean = (self.mean - self.link.centre) / self.link.width
        return np.arcsinh(mean / np.sqrt(up * down)) + np.log(down / up) / 2
