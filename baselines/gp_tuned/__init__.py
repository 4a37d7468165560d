"""The exact GP, with the choices that GNet's default has."""

import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.errors import GNetError
from gnet.predictive.marginals import Marginals, Shape
from gnet.preprocess.rows import check_rows
from gnet.preprocess.scaling import held_back
from gnet.preprocess.transforms import Transform, judged_rows, likeliest_transforms
from gnet.preprocess.validation import query_array, training_arrays

_STEEP = 10.0
"""A link whose slope varies less over the rows weighs all their errors roughly alike."""
_FITTED = 0.01
"""An NRMSE that leaves no doubt of a link: peaks are fitted, and no noise can be distorted."""


@dataclass(eq=False, repr=False)
class TunedGP(RegressorMixin, BaseEstimator):
    """Exact GP that chooses its smoothness, link and input scaling

    It has a product kernel, and RobustGaSP's prior with a heavier tail. Suspect and far cells,
    copies of rows, the link and the input scaling go through the same code as in GNet's default.
    The kernel, from Matérn 3/2 to the Gaussian, is chosen on at most `search_rows` rows by the
    error left out. Its ranges, one for each input or one for all, are then fitted on at most
    `fit_rows`. It may bend its inputs, and is conditioned on all rows.
    A steep link must also beat a whole fit without it.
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
        if reason := self.limits.exceeded(*X.shape):
            raise GNetError(f"TunedGP cannot run: {reason}.")
        checked = check_rows(X, y[:, None], keep_suspects=self.keep_suspects)
        for warning in checked.warnings:
            warnings.warn(warning, stacklevel=2)
        rows = np.random.default_rng(self.random_state).permutation(checked.rows)
        with threadpool_limits(self.n_threads):
            self._fit(X[rows], y[rows])
        return self

    def warm_up(self, X: Floats, y: Floats) -> None:
        """On two inputs, as a few rows of many would not reach the search for bends."""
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
        from .process import judge

        self.transform_, self.process_ = Transform.fit(X, y), None
        spread = self.transform_.y_scaler.scale
        if not (spread and self.transform_.x_scaler.scale.any()):
            return
        ranked = likeliest_transforms(X, y, judged_rows(X, np.arange(len(y))), judge)
        fits, slopes = [self._under(ranked[0], X, y)], ranked[0].link.slope(y)
        # The judged rows may have missed the peaks, which a steep link flattens.
        if slopes.max() > _STEEP * slopes.min() and fits[0][0] > _FITTED * spread:
            fits.append(self._under(next(own for own in ranked if not own.link.width), X, y))
        rmse, self.transform_, self.process_, self.warp_ = min(fits, key=lambda fit: fit[0])
        self.ends_ = self.transform_.ends(X, rmse / spread)
        self.n_parameters_ = X.shape[1] + 3 + (self.warp_.amounts.size if self.warp_ else 0)

    def _under(self, transform: Transform, X: Floats, y: Floats) -> tuple[Any, ...]:
        """The RMSE left out, in y's units, and then the fit."""
        from .bending import bent_mode
        from .process import Process, best_mode

        inputs, targets = transform.inputs(X), transform.targets(y)
        some = inputs[: self.fit_rows], targets[: self.fit_rows]
        mode, warp = bent_mode(*some, best_mode(*some, self.search_rows), self.search_rows)
        process = (
            Process(warp(inputs), targets, mode, warp.optimism)
            if warp
            else Process(inputs, targets, mode)
        )
        rmse = np.hypot.reduce(transform.restore(process.left_out) - y) / np.sqrt(len(y))
        return rmse, transform, process, warp

    def _marginals(self, X: Any) -> Marginals:
        check_is_fitted(self, "transform_")
        transform = self.transform_
        inputs = transform.inputs(query_array(self, X))
        mean, variance = np.zeros(len(inputs)), np.ones(len(inputs))
        if self.process_ is not None:
            with threadpool_limits(self.n_threads):
                inputs = held_back(inputs, self.ends_)
                mean, variance = self.process_.moments(self.warp_(inputs) if self.warp_ else inputs)
        std = transform.y_scaler.restore_std(np.sqrt(variance))
        return Marginals(transform.restore(mean), std, Shape(), transform.link)
