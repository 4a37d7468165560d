"""The exact GP, with the choices that GNet's default has."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.errors import GNetError
from gnet.preprocess.copies import without_copies
from gnet.preprocess.scaling import Scaler, held_back
from gnet.preprocess.suspects import find_suspects
from gnet.preprocess.validation import query_array, training_arrays


@dataclass(eq=False, repr=False)
class TunedGP(RegressorMixin, BaseEstimator):
    """Exact GP that chooses its smoothness, link and input scaling

    It has a product kernel, and RobustGaSP's prior with a heavier tail. Suspect and far cells,
    copies of rows, the link and the input scaling go through the same code as in GNet's default.
    The kernel, from Matérn 3/2 to the Gaussian, is chosen on at most `search_rows` rows by the
    error left out. Its ranges, one for each input or one for all, are then fitted on at most
    `fit_rows`. It may bend its inputs as the default's tied layer does. It is conditioned on all
    rows. A steep link must also beat a whole fit without it.
    """

    search_rows: int = 500
    fit_rows: int = 1500
    random_state: int | None = None
    n_threads: int = 1

    raw_data: ClassVar[bool] = True
    revision: ClassVar[int] = 8
    tuning: ClassVar[str] = "tuned"
    limits: ClassVar[Limits] = Limits(max_rows=5000)

    def fit(self, X: Any, y: Any) -> Self:
        X, y = training_arrays(self, X, y)
        if len(y) < 2:
            raise GNetError("TunedGP needs at least 2 rows, but got 1 sample.")
        if reason := self.limits.exceeded(*X.shape):
            raise GNetError(f"TunedGP cannot run: {reason}.")
        rows = without_copies(X, y)[0]
        slips = [row for s in find_suspects(X[rows], y[rows]) if s.left_out for row in s.rows]
        rows = np.random.default_rng(self.random_state).permutation(np.delete(rows, slips))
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
        from gnet.training.auto.folds import scouted_rows
        from gnet.training.auto.views import choose_views, is_in_doubt, plain_view

        from .process import scout

        self.view_, self.process_ = plain_view(X.shape[1]), None
        self.x_scaler_, self.y_scaler_ = Scaler.fit(X), Scaler.fit(y)
        if not (self.y_scaler_.scale and self.x_scaler_.scale.any()):
            return
        views = choose_views(X, y, scouted_rows(X, np.arange(len(y))), scout)
        fits = [self._under(views[0], X, y)]
        if is_in_doubt(views[0].link, y, fits[0][0]):
            fits.append(self._under(views[1], X, y))
        rmse, viewed, self.process_, self.warp_ = min(fits, key=lambda fit: fit[0])
        self.ends_ = viewed.ends(rmse)
        self.view_, self.x_scaler_, self.y_scaler_ = viewed.view, viewed.x_scaler, viewed.y_scaler
        self.n_parameters_ = X.shape[1] + 3 + (self.warp_.amounts.size if self.warp_ else 0)

    def _under(self, view: Any, X: Floats, y: Floats) -> tuple[Any, ...]:
        """The RMSE left out, in y's units, and then the fit."""
        from gnet.training.auto.attempts import Viewed

        from .bending import bent_mode
        from .process import Process, best_mode

        viewed = Viewed.of(X, y, None, view)
        inputs, bent = viewed.data[:2]
        some = inputs[: self.fit_rows], bent[: self.fit_rows]
        mode, warp = bent_mode(*some, best_mode(*some, self.search_rows), self.search_rows)
        process = (
            Process(warp(inputs), bent, mode, warp.optimism)
            if warp
            else Process(inputs, bent, mode)
        )
        rmse = viewed.rmse(np.arange(len(y)), process.left_out)
        return rmse, viewed, process, warp

    def _marginals(self, X: Any) -> Any:
        from gnet.training.distribution import Shape
        from gnet.training.predictor import Marginals

        check_is_fitted(self, "y_scaler_")
        inputs, link = (
            self.x_scaler_.transform(self.view_.inputs(query_array(self, X))),
            self.view_.link,
        )
        mean, variance = np.zeros(len(inputs)), np.ones(len(inputs))
        if self.process_ is not None:
            with threadpool_limits(self.n_threads):
                inputs = held_back(inputs, self.ends_)
                mean, variance = self.process_.moments(self.warp_(inputs) if self.warp_ else inputs)
        mean = link.inverse(self.y_scaler_.restore(mean))
        return Marginals(mean, self.y_scaler_.restore_std(np.sqrt(variance)), Shape(), link)
