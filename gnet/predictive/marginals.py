"""The way back through a link: from a mean and a scale to a distribution in y's own units."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gnet.predictive.maths import NUMPY, Array, Maths
from gnet.preprocess.warps import Warp

# Gauss–Hermite quadrature: E f(N) ≈ Σ weight·f(node), for a standard normal N.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


class Shape(NamedTuple):
    """Johnson's S_U distribution, standardised to the mean 0 and the std 1.

    For a standard normal N, ε = (sinh(tails·N + skew) − its mean) / (its std). With `tails` = 0
    it is the normal distribution.
    """

    tails: float = 0.0
    skew: float = 0.0

    def from_normal(self, normal: Array, maths: Maths = NUMPY) -> Array:
        """Map standard normal values to those of ε at the same quantiles."""
        if not self.tails:
            return normal
        mean, std = self.moments()
        return (maths.xp.sinh(self.tails * normal + self.skew) - mean) / std

    def to_normal(self, errors: Array, maths: Maths = NUMPY) -> Array:
        """Undo `from_normal`."""
        if not self.tails:
            return errors
        mean, std = self.moments()
        return (maths.xp.asinh(mean + std * errors) - self.skew) / self.tails

    def log_density(self, errors: Array, maths: Maths = NUMPY) -> Array:
        """Evaluate the log density of ε: that of the normal behind it, plus the log Jacobian."""
        xp = maths.xp
        log_jacobian = 0.0
        if self.tails:
            mean, std = self.moments()
            sinh = mean + std * errors
            log_jacobian = xp.log(std / self.tails / xp.hypot(maths.constant(1.0), sinh))
        return log_jacobian - (self.to_normal(errors, maths) ** 2 + np.log(2 * np.pi)) / 2

    def size_quantile(self, level: float) -> float:
        """Return a quantile of |ε|."""
        errors = self.from_normal(ndtri(np.arange(0.5, 1000) / 1000))
        return float(np.quantile(np.abs(errors), level))

    def moments(self) -> tuple[float, float]:
        """Return the mean and the std of sinh(tails·N + skew).

        With ω = exp(tails²), the mean is √ω·sinh(skew), and the variance is
        (ω − 1)·(ω·cosh(2·skew) + 1) / 2.
        """
        excess = np.expm1(self.tails**2)
        variance = excess * ((1 + excess) * np.cosh(2 * self.skew) + 1) / 2
        return float(np.sqrt(1 + excess) * np.sinh(self.skew)), float(np.sqrt(variance))


class Marginals(NamedTuple):
    """The predictive distribution of each row, as an increasing function of one standard normal.

    Without a link, y = mean + scale·ε. With one, y = link⁻¹(location + asinh(scale·ε)), where
    link⁻¹(t) = centre + width·sinh(t). The asinh leaves small errors as they are, and keeps the
    exponential of large ones from having no mean. The location is set so that y has the `mean`.
    """

    mean: Array
    scale: Array
    shape: Shape
    link: Warp
    maths: Maths = NUMPY

    def from_normal(self, normal: Array) -> Array:
        """Map standard normal values, of shape (q,) or (m, q), to values of y, of shape (m, q)."""
        errors = self._errors(normal)
        if not self.link.width:
            return self.mean[:, None] + errors
        xp = self.maths.xp
        linked = self._location()[:, None] + xp.asinh(errors)
        return float(self.link.centre) + float(self.link.width) * xp.sinh(linked)

    def to_normal(self, y: Array) -> Array:
        """Map one value of y at each row to the standard normal value at the same quantile."""
        xp = self.maths.xp
        errors = y - self.mean
        if self.link.width:
            errors = xp.sinh(xp.asinh(self._in_widths(y)) - self._location())
        return self.shape.to_normal(errors / self.scale, self.maths)

    def std(self) -> Array:
        """Return the standard deviation of y at each row."""
        if not self.link.width:
            return self.scale
        # In units of this first-order std, squares neither vanish nor overflow.
        unit = self.scale / self._link_slope(self.mean)
        at_nodes = self.from_normal(self.maths.constant(_NODES))
        deviations = (at_nodes - self.mean[:, None]) / unit[:, None]
        return unit * self.maths.xp.sqrt(self._expected(deviations**2))

    def log_density(self, y: Array) -> Array:
        """Evaluate the log density of one value of y at each row."""
        xp = self.maths.xp
        if not self.link.width:
            errors = (y - self.mean) / self.scale
            return self.shape.log_density(errors, self.maths) - xp.log(self.scale)
        offsets = xp.asinh(self._in_widths(y)) - self._location()
        log_jacobian = xp.log(xp.cosh(offsets) * self._link_slope(y) / self.scale)
        return self.shape.log_density(xp.sinh(offsets) / self.scale, self.maths) + log_jacobian

    def _location(self) -> Array:
        """Solve E sinh(location + b) = (mean − centre) / width, where b = asinh(scale·ε).

        With u = E exp(b) and d = E exp(−b), the left side is √(u·d)·sinh(location + log(u/d) / 2).
        """
        xp = self.maths.xp
        offsets = xp.asinh(self._errors(self.maths.constant(_NODES)))
        up = self._expected(xp.exp(offsets))
        down = self._expected(xp.exp(-offsets))
        return xp.asinh(self._in_widths(self.mean) / xp.sqrt(up * down)) + xp.log(down / up) / 2

    def _errors(self, normal: Array) -> Array:
        return self.scale[:, None] * self.shape.from_normal(normal, self.maths)

    def _expected(self, at_nodes: Array) -> Array:
        return at_nodes @ self.maths.constant(_NODE_WEIGHTS)

    def _in_widths(self, y: Array) -> Array:
        return (y - float(self.link.centre)) / float(self.link.width)

    def _link_slope(self, y: Array) -> Array:
        width = self.maths.constant(self.link.width)
        return 1 / self.maths.xp.hypot(y - float(self.link.centre), width)
