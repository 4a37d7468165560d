"""A fitted model of one output: from the user's inputs to a distribution in the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.predictive.distribution import Scale
from gnet.predictive.ensemble import Ensemble
from gnet.preprocess.marginals import Marginals, Shape
from gnet.preprocess.scaling import Scaler, column_ranges, held_back
from gnet.preprocess.transforms import Transform


@dataclass(frozen=True)
class Predictor:
    transform: Transform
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
    y_ends: Floats | None = None
    """The same for the target, in its own units."""

    def seen(self, X: Floats) -> Floats:
        """The inputs that the networks get."""
        return held_back(self.transform.inputs(X), self.ends)

    def seen_slopes(self, X: Floats) -> Floats:
        scaling, x_scaler, *_ = self.transform
        inputs = self.transform.inputs(X)
        moving = held_back(inputs, self.ends) == inputs
        return moving * scaling.slope(X) / np.where(x_scaler.scale > 0, x_scaler.scale, np.inf)

    def mean(self, X: Floats, n_threads: int = 1) -> Floats:
        return self._restored(self.ensemble.predict(self.seen(X), False, n_threads)[0])

    def marginals(self, X: Floats, n_threads: int = 1, noise: bool = True) -> Marginals:
        """Of new observations, or without `noise` of the function."""
        inputs, (_, _, link, y_scaler, _) = self.seen(X), self.transform
        mean, variance, share = _finite(self.ensemble.moments(inputs, True, n_threads))
        scale = self.scale(inputs, mean, np.sqrt(variance)) * (1 if noise else np.sqrt(share))
        return Marginals(self._restored(mean), y_scaler.restore_std(scale), self.shape, link)

    def correlation(self, X: Floats, noise: bool = True) -> Floats:
        """Between the rows of X: that of the networks' posteriors."""
        covariance = self.ensemble.covariance(self.seen(X), noise)
        std = np.sqrt(_finite(covariance).diagonal())
        return covariance / np.outer(std, std)

    def gradient(self, X: Floats) -> Floats:
        inputs, (_, _, link, y_scaler, _) = self.seen(X), self.transform
        slopes = y_scaler.scale * self.ensemble.gradient(inputs)
        if link.width:
            mean = self.ensemble.predict(inputs, False)[0]
            free = self._restored(mean) == self.transform.restore(mean, self.lift)
            bent = np.where(free, y_scaler.restore(mean), 0)
            slopes *= (free * self.lift * link.width * np.cosh(bent))[:, None]
        return _finite(slopes * self.seen_slopes(X))

    def targets(self) -> Floats:
        return self.transform.restore(self.ensemble.targets(self.row_weights))

    def updated(self, X: Floats, y: Floats, weights: Floats | None, n_threads: int) -> "Predictor":
        """The same networks, conditioned on these rows too."""
        scaling, x_scaler, link, y_scaler, _ = self.transform
        is_log = link.width and not link.centre
        if is_log and abs(y_scaler.centre) > 5 and (y * np.sign(y_scaler.centre) <= 0).any():
            raise GNetError(
                "The model takes the logarithm of y, and a new y has the other sign. Fit it anew."
            )
        if not y_scaler.scale and (y != y_scaler.centre).any():
            raise GNetError(
                "The model was fitted to a constant, so it cannot learn more. Fit it anew."
            )
        with_centre = Scaler.fit(np.vstack([x_scaler.centre, scaling(X)]))
        if (changed := (x_scaler.scale == 0) & (with_centre.scale > 0)).any():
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
        rows = self.transform.inputs(X), self.transform.targets(y)
        ensemble = self.ensemble.extended(*rows, before, after, n_threads)
        ends = None if self.ends is None else column_ranges(np.vstack([self.ends, rows[0]]))
        y_ends = None if self.y_ends is None else column_ranges(np.append(self.y_ends, y))
        return replace(self, ensemble=ensemble, row_weights=after, ends=ends, y_ends=y_ends)

    def _restored(self, mean: Floats) -> Floats:
        return _finite(held_back(self.transform.restore(mean, self.lift), self.y_ends))


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise GNetError("The prediction is not finite: X is far beyond the training rows.")
    return values
