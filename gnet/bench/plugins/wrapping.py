"""Calling someone else's model: standardised data in, and a std out if it has one."""

import inspect
from typing import Any, Self

import numpy as np

from gnet.arrays import Floats
from gnet.preprocess.scaling import Scaler


class Standardized:
    """Gives someone else's model the same standardised data that ours get."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, X: Any, y: Any) -> Self:
        X, y = np.asarray(X, dtype=np.float64), np.asarray(y, dtype=np.float64)
        self.x_scaler, self.y_scaler = Scaler.fit(X), Scaler.fit(y)
        self.model.fit(self._scaled(X), self.y_scaler.transform(y))
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        if not return_std:
            return self._restored(self.model.predict(self._scaled(X)))
        mean, std = self.model.predict(self._scaled(X), return_std=True)
        std = None if std is None else self.y_scaler.restore_std(np.asarray(std, dtype=np.float64))
        return self._restored(mean), std

    def predict_interval(self, X: Any, level: float = 0.95) -> tuple[Floats, Floats]:
        lower, upper = self.model.predict_interval(self._scaled(X), level)
        return self._restored(lower), self._restored(upper)

    def predict_quantiles(self, X: Any, levels: Any) -> Floats:
        return self._restored(self.model.predict_quantiles(self._scaled(X), levels))

    def log_density(self, X: Any, y: Any) -> Floats:
        scaled = self.y_scaler.transform(np.asarray(y, dtype=np.float64))
        density = np.asarray(self.model.log_density(self._scaled(X), scaled), dtype=np.float64)
        return density - np.log(self.y_scaler.restore_std(np.ones(())))

    def _scaled(self, X: Any) -> Floats:
        return self.x_scaler.transform(np.asarray(X, dtype=np.float64))

    def _restored(self, values: Any) -> Floats:
        return self.y_scaler.restore(np.asarray(values, dtype=np.float64))


def unwrapped(model: Any) -> Any:
    return model.model if isinstance(model, Standardized) else model


def mean_and_std(model: Any, X: Floats) -> tuple[Any, Any]:
    """A model's prediction; the std is None if it offers none."""
    parameters = inspect.signature(unwrapped(model).predict).parameters
    forwards = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    if "return_std" in parameters or forwards:
        try:
            mean, std = model.predict(X, return_std=True)
        except (TypeError, ValueError):
            # A pipeline takes any keyword, though its last step may not.
            if "return_std" in parameters:
                raise
        else:
            return mean, std
    return model.predict(X), None
