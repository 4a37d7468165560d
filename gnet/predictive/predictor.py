"""A fitted model of one output: from the user's inputs to a distribution in the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.predictive.distribution import Scale
from gnet.predictive.ensemble import Ensemble, Moments
from gnet.predictive.marginals import Marginals, Shape
from gnet.predictive.maths import NUMPY, Array, Maths
from gnet.preprocess.scaling import Scaler, column_ranges, held_back
from gnet.preprocess.transforms import Transform


@dataclass(frozen=True)
class Predictor:
    """An ensemble, with the transform of its data and the distribution around its mean."""

    transform: Transform
    ensemble: Ensemble
    lift: float = 1.0
    """A factor on the mean under a link. Only model files before format 5 have another than 1."""
    scale: Scale = field(default_factory=Scale.plain)
    shape: Shape = field(default_factory=Shape)
    row_weights: Floats | None = None
    """The weights of the rows that the networks are conditioned on, over `weight_unit`."""
    weight_unit: float = 1.0
    """The weight of a new observation, in the user's units."""
    choice: str = ""
    histories: tuple[Any, ...] = ()
    held_out_rmse: float = np.nan
    candidates: tuple[dict[str, Any], ...] = ()
    ends: Floats | None = None
    """The standardised inputs' least and greatest values, (2, p), if far ones are held back."""
    y_ends: Floats | None = None
    """The target's least and greatest values, in its own units, if far means are held back."""

    def network_inputs(self, X: Floats) -> Floats:
        """Turn the user's inputs into those that the networks get."""
        return held_back(self.transform.inputs(X), self.ends)

    def network_input_slopes(self, X: Floats) -> Floats:
        """Differentiate each of `network_inputs` in the user's input that it comes from."""
        inputs = self.transform.inputs(X)
        is_free = held_back(inputs, self.ends) == inputs
        scales = self.transform.x_scaler.scale
        return is_free * self.transform.scaling.slope(X) / np.where(scales > 0, scales, np.inf)

    def mean(self, X: Floats, n_threads: int = 1) -> Floats:
        """Predict the mean at each row of X."""
        return self._restored(self.ensemble.mean(self.network_inputs(X), n_threads))

    def marginals(self, X: Floats, n_threads: int = 1, noise: bool = True) -> Marginals:
        """Predict the distribution of a new observation, or without `noise` of the function."""
        inputs = self.network_inputs(X)
        moments = self.ensemble.moments(inputs, n_threads)
        for values in moments:
            _require_finite(values)
        return self.marginals_from(self._restored(moments.mean), inputs, moments, noise)

    def marginals_from(
        self, mean: Array, inputs: Array, moments: Moments, noise: bool, maths: Maths = NUMPY
    ) -> Marginals:
        """Put the distribution around a mean, from the ensemble's moments at its `inputs`."""
        scale = self.scale(inputs, moments.mean, maths.xp.sqrt(moments.variance), maths)
        if not noise:
            scale = scale * maths.xp.sqrt(moments.function_share)
        unit = float(self.transform.y_scaler.restore_std(np.ones(())))
        return Marginals(mean, scale * unit, self.shape, self.transform.link, maths)

    def correlation(self, X: Floats, noise: bool = True) -> Floats:
        """Predict the correlation between the rows of X, which is that of the ensemble."""
        covariance = self.ensemble.covariance(self.network_inputs(X), noise)
        std = np.sqrt(_require_finite(covariance).diagonal())
        return covariance / np.outer(std, std)

    def gradient(self, X: Floats) -> Floats:
        """Differentiate the mean in each of the user's inputs, by the chain rule."""
        link = self.transform.link
        y_scaler = self.transform.y_scaler
        inputs = self.network_inputs(X)
        slopes = y_scaler.scale * self.ensemble.gradient(inputs)
        if link.width:  # y = centre + lift·width·sinh(t), unless it is held back.
            mean = self.ensemble.mean(inputs)
            is_free = self._restored(mean) == self.transform.restore(mean, self.lift)
            linked = np.where(is_free, y_scaler.restore(mean), 0)
            slopes *= (is_free * self.lift * link.width * np.cosh(linked))[:, None]
        return _require_finite(slopes * self.network_input_slopes(X))

    def targets(self) -> Floats:
        """Return the targets that the networks are conditioned on, in the user's units."""
        return self.transform.restore(self.ensemble.targets(self.row_weights))

    def updated(self, X: Floats, y: Floats, weights: Floats | None, n_threads: int) -> "Predictor":
        """Condition the same networks on these rows too."""
        self._check_transform_suits(X, y)
        all_weights = None
        if self.row_weights is not None or weights is not None:
            old = np.ones(self.ensemble.n_rows) if self.row_weights is None else self.row_weights
            new = np.ones(len(y)) if weights is None else weights / self.weight_unit
            all_weights = np.append(old, new)
        inputs = self.transform.inputs(X)
        targets = self.transform.targets(y)
        ensemble = self.ensemble.extended(inputs, targets, self.row_weights, all_weights, n_threads)
        ends = None if self.ends is None else column_ranges(np.vstack([self.ends, inputs]))
        y_ends = None if self.y_ends is None else column_ranges(np.append(self.y_ends, y))
        return replace(self, ensemble=ensemble, row_weights=all_weights, ends=ends, y_ends=y_ends)

    def _check_transform_suits(self, X: Floats, y: Floats) -> None:
        """Refuse new rows that the fitted transform would distort or ignore."""
        scaling, x_scaler, link, y_scaler, _ = self.transform
        # The link of a target that had one sign is centred on 0, and far narrower than its values.
        is_logarithm = link.width and not link.centre and abs(y_scaler.centre) > 5
        if is_logarithm and (y * np.sign(y_scaler.centre) <= 0).any():
            raise GNetError(
                "The model takes the logarithm of y, and a new y has the other sign. Fit it anew."
            )
        if not y_scaler.scale and (y != y_scaler.centre).any():
            raise GNetError(
                "The model was fitted to a constant, so it cannot learn more. Fit it anew."
            )
        varies_now = Scaler.fit(np.vstack([x_scaler.centre, scaling(X)])).scale > 0
        has_changed = varies_now & (x_scaler.scale == 0)
        if has_changed.any():
            raise GNetError(
                f"Input {has_changed.argmax()} (from 0) was constant in training, and has another "
                "value in the new rows. Fit anew."
            )

    def _restored(self, mean: Floats) -> Floats:
        """Turn the ensemble's mean into the user's units."""
        return _require_finite(held_back(self.transform.restore(mean, self.lift), self.y_ends))


def _require_finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise GNetError("The prediction is not finite: X is far beyond the training rows.")
    return values
