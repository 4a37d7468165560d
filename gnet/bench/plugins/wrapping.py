"""Calling someone else's model: standardised data in, and a std out if it has one."""

import inspect
from contextlib import suppress
from typing import Any, Self

import numpy as np

from gnet.arrays import Floats, as_pandas, unmasked
from gnet.bench.plugins.classifiers import is_classifier
from gnet.errors import GNetError
from gnet.preprocess.scaling import Scaler


class Standardized:
    """Gives someone else's model the same standardised data that ours get.

    A classifier gets its classes as they are. Each call makes new arrays, which the model is free
    to change.
    """

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Standardise the rows, and fit the model to them. It gets groups if it takes them."""
        X = as_pandas(X)
        self._columns = getattr(X, "columns", None)
        X = np.asarray(unmasked(X), dtype=np.float64)
        self.x_scaler = Scaler.fit(X)
        if is_classifier(self.model):
            fit_model(self.model, self._scaled(X), np.array(y), groups)
            return self
        y = np.asarray(unmasked(y), dtype=np.float64)
        self.y_scaler = Scaler.fit(y)
        fit_model(self.model, self._scaled(X), self.y_scaler.transform(y), groups)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the mean, and on request the std, in y's own units."""
        inputs = self._scaled(X)
        if is_classifier(self.model):
            return self.model.predict(inputs)
        if not return_std:
            return self._restored(self.model.predict(inputs))
        mean, std = self.model.predict(inputs, return_std=True)
        return self._restored(mean), None if std is None else self.y_scaler.restore_std(vector(std))

    def predict_proba(self, X: Any) -> Floats:
        """Predict a classifier's probabilities."""
        return self.model.predict_proba(self._scaled(X))

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        """Predict the model's own interval, in y's own units."""
        lower, upper = self.model.predict_interval(self._scaled(X), level)
        return self._restored(lower), self._restored(upper)

    def predict_quantiles(self, X: Any, levels: Any) -> Floats:
        """Predict the model's own quantiles, in y's own units."""
        quantiles = self.model.predict_quantiles(self._scaled(X), levels)
        # The scaler wants the outputs on the last axis, where the levels are.
        by_level = np.moveaxis(np.asarray(quantiles, dtype=np.float64), -1, 0)
        return np.moveaxis(self.y_scaler.restore(by_level), 0, -1)

    def log_density(self, X: Any, y: Any) -> Floats:
        """Evaluate the model's own log density, per unit of y."""
        inputs = self._scaled(X)
        targets = self.y_scaler.transform(np.asarray(y, dtype=np.float64))
        log_unit = np.log(self.y_scaler.restore_std(np.ones(())))
        return vector(self.model.log_density(inputs, targets)) - log_unit

    def _scaled(self, X: Any) -> Floats:
        if not hasattr(self, "x_scaler"):
            raise GNetError("This model is not fitted yet. Call fit before predict.")
        X = as_pandas(X)
        if self._columns is not None and hasattr(X, "columns"):
            if set(X.columns) != set(self._columns):
                raise GNetError(
                    f"X has the columns {list(X.columns)}, but the model's inputs are "
                    f"{list(self._columns)}."
                )
            X = X[self._columns]
        return self.x_scaler.transform(np.asarray(unmasked(X), dtype=np.float64))

    def _restored(self, values: Any) -> Floats:
        return self.y_scaler.restore(vector(values))


def unwrapped(model: Any) -> Any:
    """Return the user's own model, without any `Standardized` around it."""
    return model.model if isinstance(model, Standardized) else model


def takes_groups(model: Any) -> bool:
    """Say whether a model's `fit` takes `groups`, for itself or for its cross-validation."""
    model = unwrapped(model)
    if hasattr(model, "takes_groups"):  # An R model knows its own function.
        return bool(model.takes_groups)
    if hasattr(getattr(model, "cv", None), "get_metadata_routing"):
        return bool(model.cv.get_metadata_routing().consumes("split", ["groups"]))
    with suppress(TypeError, ValueError):  # A compiled method may have no signature.
        return "groups" in inspect.signature(model.fit).parameters
    return False


def fit_model(model: Any, X: Floats, y: Floats, groups: Any) -> None:
    """Fit a model, with the groups if there are any and it takes them."""
    if groups is not None and takes_groups(model):
        model.fit(X, y, groups=groups)
    else:
        model.fit(X, y)


def vector(values: Any) -> Floats:
    """Copy a model's one value for each row. Keras and GPy give those as a column.

    The copy is safe from a model that writes its next result into the same array.
    """
    array = np.array(unmasked(values), dtype=np.float64)
    return array[:, 0] if array.ndim == 2 and array.shape[1] == 1 else array


def mean_and_std(model: Any, X: Floats) -> tuple[Floats, Floats | None]:
    """Predict the mean, and the std if the model offers one. The model gets copies of X."""
    parameters = inspect.signature(unwrapped(model).predict).parameters
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    if "return_std" in parameters or takes_any:
        try:
            mean, std = model.predict(X.copy(), return_std=True)
        except (TypeError, ValueError):
            # A pipeline takes any keyword, though its last step may not.
            if "return_std" in parameters:
                raise
        else:
            return vector(mean), None if std is None else vector(std)
    return vector(model.predict(X.copy())), None
