"""A fitted model of one output: from the user's inputs to a distribution in the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.preprocess.scaling import Scaler, column_ranges, held_back
from gnet.preprocess.warps import Warp
from gnet.training.distribution import Scale, Shape
from gnet.training.ensemble import Ensemble

_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_NODE_WEIGHTS = _NODE_WEIGHTS / _NODE_WEIGHTS.sum()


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
        size = self.scale / self.link.slope(
            self.mean
        )  # Squares of these neither vanish nor overflow.
        apart = (self.from_normal(_NODES) - self.mean[:, None]) / size[:, None]
        return size * np.sqrt(apart**2 @ _NODE_WEIGHTS)

    def log_density(self, y: Floats) -> Floats:
        if not self.link.width:
            return self.shape.log_density((y - self.mean) / self.scale) - np.log(self.scale)
        bent = self.link(y) - self._location()
        stretch = np.log(np.cosh(bent) * self.link.slope(y) / self.scale)
        return self.shape.log_density(np.sinh(bent) / self.scale) + stretch

    def _location(self) -> Floats:
        bent = np.arcsinh(self.scale[:, None] * self.shape.from_normal(_NODES))
        up, down = np.exp(bent) @ _NODE_WEIGHTS, np.exp(-bent) @ _NODE_WEIGHTS
        mean = (self.mean - self.link.centre) / self.link.width
        return np.arcsinh(mean / np.sqrt(up * down)) + np.log(down / up) / 2


@dataclass(frozen=True)
class Predictor:
    x_warp: Warp
    x_scaler: Scaler
    link: Warp
    y_scaler: Scaler
    ensemble: Ensemble
    lift: float = 1.0
    """A factor on the mean under a link. Only model files before format 5 have another than 1."""
    scale: Scale = field(default_factory=Scale.plain)
    shape: Shape = Shape()  # noqa: RUF009  A tuple.
    row_weights: Floats | None = None
    """Of the rows that the networks are conditioned on, over `weight_unit`."""
    weight_unit: float = 1.0
    """The weight of a new observation, in the user's units."""
    choice: str = ""
    histories: tuple[Any, ...] = ()
    held_out_rmse: float = np.nan
    candidates: tuple[dict[str, Any], ...] = ()
    ends: Floats | None = None
    """The standardised inputs' least and greatest values, (2, p), if far ones are held back."""

    def standardised(self, X: Floats) -> Floats:
        return self.x_scaler.transform(self.x_warp(X))

    def seen(self, X: Floats) -> Floats:
        """The inputs that the networks get."""
        return held_back(self.standardised(X), self.ends)

    def mean(self, X: Floats, n_threads: int = 1) -> Floats:
        return self._restored(self.ensemble.predict(self.seen(X), False, n_threads)[0])

    def marginals(self, X: Floats, n_threads: int = 1) -> Marginals:
        inputs = self.seen(X)
        mean, variance = self.ensemble.predict(inputs, True, n_threads)
        scale = self.y_scaler.restore_std(self.scale(inputs, mean, np.sqrt(_finite(variance))))
        return Marginals(self._restored(mean), scale, self.shape, self.link)

    def correlation(self, X: Floats) -> Floats:
        """Between new observations at the rows of X: that of the networks' posteriors."""
        covariance = self.ensemble.covariance(self.seen(X))
        std = np.sqrt(_finite(covariance).diagonal())
        return covariance / np.outer(std, std)

    def gradient(self, X: Floats) -> Floats:
        inputs = held_back(given := self.standardised(X), self.ends)
        slopes = self.y_scaler.scale * self.ensemble.gradient(inputs)
        slopes[inputs != given] = 0.0
        if self.link.width:
            bent = self.y_scaler.restore(self.ensemble.predict(inputs, False)[0])
            slopes *= self.lift * self.link.width * np.cosh(bent)[:, None]
        scales = np.where(self.x_scaler.scale > 0, self.x_scaler.scale, np.inf)
        return _finite(slopes * self.x_warp.slope(X) / scales)

    def targets(self) -> Floats:
        return self.link.inverse(self.y_scaler.restore(self.ensemble.targets(self.row_weights)))

    def updated(self, X: Floats, y: Floats, weights: Floats | None, n_threads: int) -> "Predictor":
        """The same networks, conditioned on these rows too."""
        is_log = self.link.width and not self.link.centre
        if (
            is_log
            and abs(self.y_scaler.centre) > 5
            and (y * np.sign(self.y_scaler.centre) <= 0).any()
        ):
            raise GNetError(
                "The model takes the logarithm of y, and a new y has the other sign. Fit it anew."
            )
        if not self.y_scaler.scale and (y != self.y_scaler.centre).any():
            raise GNetError(
                "The model was fitted to a constant, so it cannot learn more. Fit it anew."
            )
        with_centre = Scaler.fit(np.vstack([self.x_scaler.centre, self.x_warp(X)]))
        if (changed := (self.x_scaler.scale == 0) & (with_centre.scale > 0)).any():
            raise GNetError(
                f"Input {changed.argmax()} (from 0) was constant in training, and has another "
                "value in the new rows. Fit anew."
            )
        before, after = self.row_weights, None
        if before is not None or weights is not None:
            old = np.ones(self.ensemble.n_rows) if before is None else before
            after = np.append(
                old, np.ones(len(y)) if weights is None else weights / self.weight_unit
            )
        rows = self.standardised(X), self.y_scaler.transform(self.link(y))
        ensemble = self.ensemble.extended(*rows, before, after, n_threads)
        ends = None if self.ends is None else column_ranges(np.vstack([self.ends, rows[0]]))
        return replace(self, ensemble=ensemble, row_weights=after, ends=ends)

    def _restored(self, mean: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return _finite(self.link.inverse(self.y_scaler.restore(mean), self.lift))


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise GNetError("The prediction is not finite: X is far beyond the training rows.")
    return values
