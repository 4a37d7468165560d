"""A fitted model of one output: from the user's inputs to a distribution in the user's units."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import GNetError
from gnet.predictive.distribution import Scale
from gnet.predictive.ensemble import Ensemble, Moments
from gnet.predictive.marginals import Marginals, Shape
from gnet.predictive.maths import NUMPY, Array, Maths
from gnet.predictive.remoteness import Remoteness
from gnet.predictive.untested import Holding, TwoLevels
from gnet.preprocess.scaling import Scaler, column_ranges, held_back
from gnet.preprocess.transforms import Transform


class UnsuitedRowsError(GNetError):
    """An update brings rows that the fitted transform would distort or ignore."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Fit it anew.")
        self.cause = cause


@dataclass(frozen=True)
class Predictor:
    """An ensemble, with the transform of its data and the distribution around its mean."""

    transform: Transform
    ensemble: Ensemble
    scale: Scale = field(default_factory=Scale.plain)
    shape: Shape = field(default_factory=Shape)
    row_weights: Floats | None = None
    """The weights of the rows that the networks are conditioned on, over `weight_unit`."""
    rows: Integers | None = None
    """Which of the model's training rows those are, if it keeps them."""
    weight_unit: float = 1.0
    """The weight of a new observation, in the user's units."""
    choice: str = ""
    histories: tuple[Any, ...] = ()
    held_out_rmse: float = np.nan
    far_rmse: float = np.nan
    """The error on held-out clusters, if those lay much farther from the other rows."""
    remoteness: Remoteness | None = None
    rounding: float = 0.0
    """A variance of the standardised targets that is added at every row."""
    two_levels: TwoLevels | None = None
    candidates: tuple[dict[str, Any], ...] = ()
    holding: Holding | None = None
    y_ends: Floats | None = None
    """The target's least and greatest values, if far means are held at one range outside those.
    Only models from files before format 7 have them."""

    def network_inputs(self, X: Floats) -> Floats:
        """Turn the user's inputs into those that the networks get."""
        inputs = self.transform.inputs(X)
        return self.holding.held(X, inputs) if self.holding else inputs

    def network_input_slopes(self, X: Floats) -> Floats:
        """Differentiate each of `network_inputs` in the user's input that it comes from."""
        is_free = self.network_inputs(X) == self.transform.inputs(X)
        return is_free * self.transform.input_slopes(X)

    def added_variance(self, X: Floats) -> Floats:
        """Return the variance for rounding, and for rows that are unlike the training rows."""
        inputs = self.transform.inputs(X)
        variances = np.full(len(X), self.rounding)
        if self.holding:
            variances += self.holding.variances(X, inputs)
        if self.two_levels:
            variances += self.two_levels.variances(inputs)
        if self.remoteness:
            variances += self.remoteness.variances(self.network_inputs(X))
        return variances

    def added_variance_gradient(self, X: Floats) -> Floats:
        """Differentiate `added_variance` in each of the user's inputs."""
        inputs = self.transform.inputs(X)
        slopes = self.holding.gradient(X, inputs) if self.holding else np.zeros(X.shape)
        if self.two_levels:
            slopes += self.two_levels.gradient(inputs)
        slopes *= self.transform.input_slopes(X)
        if self.remoteness:
            held = self.network_inputs(X)
            slopes += self.remoteness.gradient(held) * self.network_input_slopes(X)
        return slopes

    def mean(self, X: Floats, n_threads: int = 1) -> Floats:
        """Predict the mean at each row of X."""
        inputs = self.network_inputs(X)
        return self._restored(self.ensemble.mean(inputs, n_threads), inputs)

    def marginals(self, X: Floats, n_threads: int = 1, noise: bool = True) -> Marginals:
        """Predict the distribution of a new observation, or without `noise` of the function."""
        inputs = self.network_inputs(X)
        moments = self.ensemble.moments(inputs, n_threads)
        for values in moments:
            _require_finite(values)
        mean = self._restored(moments.mean, inputs)
        return self.marginals_from(mean, inputs, moments, self.added_variance(X), noise)

    def marginals_from(
        self,
        mean: Array,
        inputs: Array,
        moments: Moments,
        added_variance: Array,
        noise: bool,
        maths: Maths = NUMPY,
    ) -> Marginals:
        """Put the distribution around a mean, from the ensemble's moments at its `inputs`."""
        scale = self.scale(inputs, moments.mean, maths.xp.sqrt(moments.variance), maths)
        # The added variance is all doubt about the function, and none of it noise.
        share = 1.0 if noise else moments.function_share
        scale = scale * maths.xp.sqrt(share + added_variance / scale**2)
        unit = float(self.transform.y_scaler.restore_std(np.ones(())))
        return Marginals(mean, scale * unit, self.shape, self.transform.link, maths)

    def calibrated_errors(self, means: Floats, targets: Floats) -> Floats:
        """Put the errors of standardised targets on the scale on which they have the `shape`."""
        if not self.transform.link.width:
            return targets - means
        unit = self.transform.y_scaler.scale  # `Marginals` takes the asinh of errors under a link.
        return np.sinh((targets - means) * unit) / unit

    def correlation(self, X: Floats, noise: bool = True) -> Floats:
        """Predict the correlation between the rows of X, which is that of the ensemble."""
        covariance = self.ensemble.covariance(self.network_inputs(X), noise)
        std = np.sqrt(_require_finite(covariance).diagonal())
        return covariance / np.outer(std, std)

    def gradient(self, X: Floats) -> Floats:
        """Differentiate the mean in each of the user's inputs, by the chain rule."""
        inputs = self.network_inputs(X)
        slopes = self.ensemble.gradient(inputs)
        transform = self.transform
        if not transform.link.width:
            return _require_finite(transform.y_scaler.scale * slopes * self.network_input_slopes(X))
        mean = self.ensemble.mean(inputs)
        factors = self.ensemble.noise_factors(inputs)
        restored = transform.restore(mean, factors)
        by_factor = (restored - transform.link.centre) * np.log(transform.lift)
        slopes *= transform.restore_slope(mean, factors)[:, None]
        slopes += by_factor[:, None] * self.ensemble.noise_factor_gradient(inputs)
        is_free = self._restored(mean, inputs) == restored
        return _require_finite(np.where(is_free[:, None], slopes, 0) * self.network_input_slopes(X))

    def targets(self) -> Floats:
        """Return the targets that the networks are conditioned on, in the user's units."""
        return self.transform.observations(self.ensemble.targets(self.row_weights))

    def updated(self, X: Floats, y: Floats, weights: Floats | None, n_threads: int) -> "Predictor":
        """Condition the same networks on these rows too."""
        self._check_transform_suits(X, y)
        inputs = self.transform.inputs(X)
        all_weights = None
        if self.row_weights is not None or weights is not None:
            old = np.ones(self.ensemble.n_rows) if self.row_weights is None else self.row_weights
            new = np.ones(len(y)) if weights is None else weights / self.weight_unit
            all_weights = np.append(old, new)
        targets = self.transform.targets(y)
        ensemble = self.ensemble.extended(inputs, targets, self.row_weights, all_weights, n_threads)
        y_ends = None if self.y_ends is None else column_ranges(np.append(self.y_ends, y))
        return replace(
            self,
            ensemble=ensemble,
            row_weights=all_weights,
            remoteness=self.remoteness and self.remoteness.extended(inputs),
            two_levels=self.two_levels and self.two_levels.extended(inputs),
            holding=self.holding and self.holding.extended(inputs),
            y_ends=y_ends,
        )

    def _check_transform_suits(self, X: Floats, y: Floats) -> None:
        """Refuse new rows that the fitted transform would distort or ignore."""
        scaling, x_scaler, link, y_scaler, *_ = self.transform
        # A link far narrower than its values is a logarithm of the distance from its centre.
        is_logarithm = link.width and abs(y_scaler.centre) > 5
        if is_logarithm and ((y - link.centre) * np.sign(y_scaler.centre) <= 0).any():
            raise UnsuitedRowsError(
                f"The model takes the logarithm of y's distance from {link.centre:g}, and a new y "
                "lies on the other side."
            )
        if not y_scaler.scale and (y != y_scaler.centre).any():
            raise UnsuitedRowsError("The model was fitted to a constant, so it cannot learn more.")
        varies_now = Scaler.fit(np.vstack([x_scaler.centre, scaling(X)])).scale > 0
        has_changed = varies_now & (x_scaler.scale == 0)
        if has_changed.any():
            raise UnsuitedRowsError(
                f"Input {has_changed.argmax()} (from 0) was constant in training, and has another "
                "value in the new rows."
            )

    def _restored(self, mean: Floats, inputs: Floats) -> Floats:
        """Turn the ensemble's mean at its `inputs` into the user's units."""
        factors = self.ensemble.noise_factors(inputs) if self.transform.link.width else 1.0
        return _require_finite(held_back(self.transform.restore(mean, factors), self.y_ends))


def _require_finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise GNetError("The prediction is not finite: X is far beyond the training rows.")
    return values
