"""The map from the user's inputs and target to standardised ones, and the way back."""

from typing import NamedTuple, Self

import numpy as np

from gnet.arrays import Floats
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.warps import Warp


class Transform(NamedTuple):
    """A fixed scaling of the inputs and a link on y, each followed by standardising."""

    scaling: Warp
    x_scaler: Scaler
    link: Warp
    y_scaler: Scaler
    name: str = ""
    lift: float = 1.0
    """The mean of y over its median, both measured from the link's centre. Where the noise variance
    is c times the usual one, it is raised to the power c."""
    ceiling: float = np.inf
    """The size of a linked value beyond which the way back goes on along its tangent. The inverse
    of a link could otherwise turn a modest error into one of many orders of magnitude."""

    @classmethod
    def fit(
        cls,
        X: Floats,
        y: Floats,
        scaling: Warp | None = None,
        link: Warp | None = None,
        name: str = "",
    ) -> Self:
        """Standardise these rows, after any scaling and any link."""
        scaling = scaling or Warp.none(X.shape[1])
        link = link or Warp.none()
        return cls(scaling, Scaler.fit(scaling(X)), link, Scaler.fit(link(y)), name)

    def inputs(self, X: Floats) -> Floats:
        """Turn the user's inputs into standardised ones."""
        return self.x_scaler.transform(self.scaling(X))

    def input_slopes(self, X: Floats) -> Floats:
        """Differentiate each of the `inputs` in the user's input that it comes from."""
        scales = self.x_scaler.scale
        return self.scaling.slope(X) / np.where(scales > 0, scales, np.inf)

    def targets(self, y: Floats) -> Floats:
        """Turn the user's targets into standardised ones."""
        return self.y_scaler.transform(self.link(y))

    def observations(self, targets: Floats) -> Floats:
        """Undo `targets`."""
        return self.link.inverse(self.y_scaler.restore(targets))

    def restore(self, means: Floats, noise_factors: Floats | float = 1.0) -> Floats:
        """Turn means of the standardised targets into means of y."""
        linked = self.y_scaler.restore(means)
        if not self.link.width:
            return linked
        within = linked.clip(-self.ceiling, self.ceiling)
        with np.errstate(over="ignore", invalid="ignore"):
            in_widths = np.sinh(within) + np.cosh(within) * (linked - within)
            return self.link.centre + self.lift**noise_factors * self.link.width * in_widths

    def restore_slope(self, means: Floats, noise_factors: Floats | float = 1.0) -> Floats:
        """Differentiate `restore` in the means."""
        if not self.link.width:
            return np.full(len(means), self.y_scaler.scale)
        within = self.y_scaler.restore(means).clip(-self.ceiling, self.ceiling)
        with np.errstate(over="ignore"):
            return (
                self.y_scaler.scale * self.lift**noise_factors * self.link.width * np.cosh(within)
            )

    def lifted(self, fitted: Floats, targets: Floats, noise_factor: float = 1.0) -> "Transform":
        """Set the lift from the standardised targets of training rows, and their fitted means.

        It is Duan's smearing estimate, so a fit that interpolates gets none. Where the largest
        targets have the least noise, that would lift them too far. So it is also computed with each
        row counting by its size, and the smaller of the two is taken. `noise_factor` is the rows'
        mean one.
        """
        if not self.link.width:
            return self
        away_from_centre = np.sign(self.y_scaler.centre) * self.y_scaler.scale
        log_ratios = away_from_centre * (targets - fitted)
        log_sizes = away_from_centre * fitted.clip(targets.min(), targets.max())
        ratios = np.exp((log_ratios - log_ratios.mean()).clip(max=50))
        by_size = np.average(ratios, weights=np.exp(log_sizes - log_sizes.max()))
        return self._replace(lift=float(np.clip(by_size, 1, ratios.mean()) ** (1 / noise_factor)))
