"""The exact GP, with the choices that GNet's default has."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.errors import GNetError
from gnet.predictive.marginals import Marginals, Shape
from gnet.preprocess.rows import check_rows
from gnet.preprocess.scaling import column_ranges, held_back
from gnet.preprocess.transforms import Transform
from gnet.preprocess.validation import query_array, training_arrays

if TYPE_CHECKING:  # These load the compiled engine, which listing the models must not do.
    from .bending import Bending
    from .process import Process

_STEEP = 10.0
"""A link whose slope varies less over the rows weighs all their errors roughly alike."""
_FITTED = 0.01
"""This NRMSE leaves no doubt of a link: peaks are fitted, and no noise can be distorted."""
_NOISY = 0.1
"""At this NRMSE, a slope's own error matters within a range or two beyond the rows."""


class _Fit(NamedTuple):
    rmse: float
    """The leave-one-out RMSE, in y's units."""
    transform: Transform
    process: "Process"
    bending: "Bending | None"


@dataclass(eq=False, repr=False)
class TunedGP(RegressorMixin, BaseEstimator):
    """Exact GP that chooses its smoothness, link and input scaling

    It has a product kernel, and RobustGaSP's prior with a heavier tail. Missing-value codes,
    outliers and duplicated rows go through the same code as in GNet's default. A link and an input
    scaling are chosen by its likelihood. The kernel, from Matérn 3/2 to the Gaussian, is chosen on
    at most `search_rows` rows by the leave-one-out error.

    Its ranges, one for each input or one for all, are then fitted on at most `fit_rows`. It may
    bend its inputs, and is conditioned on all rows. A steep link must also beat a whole fit without
    it.
    """

    search_rows: int = 500
    fit_rows: int = 1500
    random_state: int | None = None
    n_threads: int = 1
    keep_suspects: bool = False

    raw_data: ClassVar[bool] = True
    revision: ClassVar[int] = 9
    tuning: ClassVar[str] = "tuned"
    limits: ClassVar[Limits] = Limits(max_rows=5000)

    def fit(self, X: Any, y: Any) -> Self:
        X, y = training_arrays(self, X, y)
        if len(y) < 2:
            raise GNetError("TunedGP needs at least 2 rows, but got 1 sample.")
        reason = self.limits.exceeded(*X.shape)
        if reason:
            raise GNetError(f"TunedGP cannot run: {reason}.")
        checked = check_rows(X, y[:, None], keep_suspects=self.keep_suspects)
        for warning in checked.warnings:
            warnings.warn(warning, stacklevel=2)
        rows = np.random.default_rng(self.random_state).permutation(checked.rows)
        with threadpool_limits(self.n_threads):
            self._fit(X[rows], y[rows])
        return self

    def warm_up(self, X: Floats, y: Floats) -> None:
        """Fit two inputs only, as a few rows of many would not reach the search for bends."""
        self.fit(X[:, :2], y).predict_quantiles(X[:, :2], [0.5])

    def predict(self, X: Any, return_std: bool = False) -> Any:
        marginals = self._marginals(X)
        return (marginals.mean, marginals.std()) if return_std else marginals.mean

    def predict_quantiles(self, X: Any, levels: Any) -> Floats:
        from scipy.special import ndtri

        return self._marginals(X).from_normal(ndtri(np.asarray(levels, dtype=np.float64)))

    def log_density(self, X: Any, y: Any) -> Floats:
        return self._marginals(X).log_density(np.asarray(y, dtype=np.float64))

    def _fit(self, X: Floats, y: Floats) -> None:
        from .transforms import likeliest_transforms

        self.transform_ = Transform.fit(X, y)
        self.process_: Process | None = None
        spread = self.transform_.y_scaler.scale
        if not (spread and self.transform_.x_scaler.scale.any()):
            return
        ranked = likeliest_transforms(X, y)
        fits = [self._fit_under(ranked[0], X, y)]
        # The rows that the transforms were judged on may have missed peaks that the link flattens.
        slopes = ranked[0].link.slope(y)
        if slopes.max() > _STEEP * slopes.min() and fits[0].rmse > _FITTED * spread:
            without_link = next(transform for transform in ranked if not transform.link.width)
            fits.append(self._fit_under(without_link, X, y))
        best = min(fits, key=lambda fit: fit.rmse)
        self.transform_ = best.transform
        self.process_ = best.process
        self.bending_ = best.bending
        # A trend that is fitted to noise runs away outside the rows. A precise one may well go on.
        is_noisy = best.rmse / spread > _NOISY
        self.ends_ = self.transform_.inputs(column_ranges(X)) if is_noisy else None
        self.n_parameters_ = X.shape[1] + 3 + (best.bending.amounts.size if best.bending else 0)

    def _fit_under(self, transform: Transform, X: Floats, y: Floats) -> _Fit:
        """Fit the GP to the rows as this transform shows them."""
        from .bending import bent_mode
        from .modes import best_mode
        from .process import Process

        inputs = transform.inputs(X)
        targets = transform.targets(y)
        fit_inputs = inputs[: self.fit_rows]
        fit_targets = targets[: self.fit_rows]
        mode = best_mode(fit_inputs, fit_targets, self.search_rows)
        mode, bending = bent_mode(fit_inputs, fit_targets, mode, self.search_rows)
        if bending:
            process = Process(bending(inputs), targets, mode, bending.optimism)
        else:
            process = Process(inputs, targets, mode)
        rmse = np.hypot.reduce(transform.restore(process.left_out) - y) / np.sqrt(len(y))
        return _Fit(rmse, transform, process, bending)

    def _marginals(self, X: Any) -> Marginals:
        check_is_fitted(self, "transform_")
        transform = self.transform_
        inputs = transform.inputs(query_array(self, X))
        if self.process_ is None:
            mean = np.zeros(len(inputs))
            variance = np.ones(len(inputs))
        else:
            with threadpool_limits(self.n_threads):
                inputs = held_back(inputs, self.ends_)
                if self.bending_:
                    inputs = self.bending_(inputs)
                mean, variance = self.process_.moments(inputs)
        std = transform.y_scaler.restore_std(np.sqrt(variance))
        return Marginals(transform.restore(mean), std, Shape(), transform.link)
