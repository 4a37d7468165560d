"""The rivals' base classes, which check and standardise their data."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits

from gnet.arrays import Floats
from gnet.bench.protocol import Limits
from gnet.errors import GNetError
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.validation import query_array, training_arrays

INSTALL_RIVALS = "pip install 'gnet-bench[rivals]'"
INSTALL_TORCH = "pip install torch gpytorch pykan, on a platform that has a recent torch"


@contextmanager
def own_generators() -> Iterator[None]:
    """Restore the global random generators after a library has seeded them or drawn from them."""
    torch = sys.modules.get("torch")
    python_state = random.getstate()
    numpy_state = np.random.get_state()
    torch_state = torch.get_rng_state() if torch else None
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)
        if torch:
            torch.set_rng_state(torch_state)


class ScaledRegressor(RegressorMixin, BaseEstimator):
    """A rival that checks its data, standardises them and keeps to its number of threads.

    A subclass writes `_fit` and `_mean`. They see standardised columns, none of them constant.
    """

    raw_data: ClassVar[bool] = True
    revision: ClassVar[int] = 1
    limits: ClassVar[Limits] = Limits()
    warm_up_parameters: ClassVar[dict[str, Any]] = {}
    tuning: ClassVar[str] = ""
    n_threads: int
    random_state: int | None

    def _fit(self, X: Floats, y: Floats) -> None:
        raise NotImplementedError

    def _mean(self, X: Floats) -> Floats:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        X, y = training_arrays(self, X, y)
        if len(y) < 2:
            raise GNetError(f"{type(self).__name__} needs at least 2 rows, but got 1 sample.")
        reason = self.limits.missing_library() or self.limits.exceeded(*X.shape)
        if reason:
            raise GNetError(f"{type(self).__name__} cannot run: {reason}.")
        self.x_scaler_ = Scaler.fit(X)
        self.y_scaler_ = Scaler.fit(y)
        # With constant inputs or a constant target, there is only the mean to predict.
        self.trivial_ = not (self.x_scaler_.scale.any() and self.y_scaler_.scale)
        if not self.trivial_:
            with threadpool_limits(self.n_threads):
                self._fit(self._scaled(X), self.y_scaler_.transform(y))
        return self

    def predict(self, X: Any) -> Any:
        X = self._query(X)
        with threadpool_limits(self.n_threads):
            mean = np.zeros(len(X)) if self.trivial_ else self._mean(X)
        return self.y_scaler_.restore(mean)

    def warm_up(self, X: Floats, y: Floats) -> None:
        """Do a short fit, so that imports and compilation stay out of the measured time."""
        self.set_params(**self.warm_up_parameters).fit(X, y).predict(X)

    def _query(self, X: Any) -> Floats:
        check_is_fitted(self, "trivial_")
        return self._scaled(query_array(self, X))

    def _scaled(self, X: Floats) -> Floats:
        varying = self.x_scaler_.scale > 0
        scaled = self.x_scaler_.transform(X)
        return scaled if varying.all() else np.ascontiguousarray(scaled[:, varying])

    def _seed(self) -> int:
        return int(np.random.default_rng(self.random_state).integers(2**31))

    def _require_positive(self, *names: str) -> None:
        for name in names:
            values = np.asarray(getattr(self, name))
            if values.dtype.kind not in "iuf" or not values.size or not (values > 0).all():
                raise GNetError(f"{name} must be positive, but is {getattr(self, name)!r}.")


class ScaledProbabilisticRegressor(ScaledRegressor):
    """A `ScaledRegressor` that also gives the standard deviation of a new observation."""

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        """Predict the mean and the variance of a new observation, in standardised units."""
        raise NotImplementedError

    def predict(self, X: Any, return_std: bool = False) -> Any:
        X = self._query(X)
        if self.trivial_:
            mean = np.zeros(len(X))
            variance = np.ones(len(X))
        else:
            with threadpool_limits(self.n_threads):
                mean, variance = self._moments(X)
        mean = self.y_scaler_.restore(mean)
        if return_std:
            return mean, self.y_scaler_.restore_std(np.sqrt(variance))
        return mean
