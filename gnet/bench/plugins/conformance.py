"""`gnet check`: what the harness expects of any model, tried on an easy task."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gnet.bench.plugins.models import make_model
from gnet.bench.plugins.prediction import QUANTILES, Prediction
from gnet.bench.plugins.wrapping import mean_and_std, unwrapped
from gnet.errors import GNetError


class Finding(NamedTuple):
    check: str
    problem: str | None
    """None where the model passes."""


def check_model(name: Any, **parameters: Any) -> list[Finding]:
    """Fit the model twice on 200 rows, and return one finding for each check.

    `name` is anything that `make_model` takes.
    """
    limits = getattr(unwrapped(make_model(name, **parameters)), "limits", None)
    if reason := getattr(limits, "missing_library", lambda: None)():
        raise GNetError(f"Cannot check {name}: it {reason}.")
    trial = _Trial(lambda: make_model(name, **parameters))
    findings = []
    for check, method in {
        "fits, and predicts finite values of the right shape": trial.output,
        "beats the mean on an easy task": trial.accuracy,
        "repeats at one seed": trial.repeats,
        "leaves its input unchanged": trial.input_unchanged,
        "predicts the same in any batch": trial.batches,
        "gives a positive std and usable quantiles and densities, if any": trial.std,
    }.items():
        try:
            findings.append(Finding(check, method()))
        except Exception as error:
            findings.append(Finding(check, f"{type(error).__name__}: {error}"))
        if findings[0].problem:  # Nothing else can be judged.
            break
    return findings


class _Trial:
    def __init__(self, build: Callable[[], Any]) -> None:
        self._build = build
        stream = np.random.RandomState(0)
        X = stream.uniform(-1, 1, (260, 3))
        signal = 2 * X[:, 0] + np.sin(2 * X[:, 1])
        y = signal + 0.1 * stream.normal(size=len(X))
        # Standardised here, so that the model gets these very arrays and changes to them show.
        self.X, self.new = np.split((X - X[:200].mean(0)) / X[:200].std(0), [200])
        self.y, self.truth = ((v - y[:200].mean()) / y[:200].std() for v in (y[:200], signal[200:]))
        self.given = [self.X.copy(), self.y.copy(), self.new.copy()]

    @cached_property
    def model(self) -> Any:
        return self._fitted(*self.given[:2])

    @cached_property
    def prediction(self) -> Prediction:
        return _predict(self.model, self.given[2])

    def output(self) -> str | None:
        std = self.prediction.std
        return Prediction(self.prediction.mean, None if std is None else abs(std)).fault(
            len(self.new)
        )

    def accuracy(self) -> str | None:
        error = np.linalg.norm(self.prediction.mean - self.truth) / np.linalg.norm(self.truth)
        return None if error < 0.9 else f"its NRMSE is {error:.2f}, where the mean has 1"

    def repeats(self) -> str | None:
        again = _predict(self._fitted(self.X.copy(), self.y.copy()), self.new.copy())
        return _difference(self.prediction, again, "a second fit")

    def input_unchanged(self) -> str | None:
        pairs = zip(("X", "y", "the test X"), self.given, (self.X, self.y, self.new), strict=True)
        changed = [name for name, given, kept in pairs if not np.array_equal(given, kept)]
        return f"it changed {' and '.join(changed)}" if changed else None

    def batches(self) -> str | None:
        whole = self.prediction
        for rows in (slice(0, 1), slice(7, 30), slice(None, None, -1)):
            expected = Prediction(whole.mean[rows], None if whole.std is None else whole.std[rows])
            part = _predict(self.model, self.new[rows].copy())
            if problem := part.fault(len(expected.mean)) or _difference(expected, part, "a batch"):
                return problem
        return None

    def std(self) -> str | None:
        std = self.prediction.std
        if std is not None and not (std > 0).all():
            return f"the smallest std is {std.min():g}"
        own = {"mean": self.prediction.mean}
        if hasattr(self.model, "predict_quantiles"):
            own["quantiles"] = self.model.predict_quantiles(self.new.copy(), QUANTILES.copy())
        if hasattr(self.model, "log_density"):
            own["log_density"] = self.model.log_density(self.new.copy(), self.truth.copy())
        return Prediction.of({k: np.asarray(v, float) for k, v in own.items()}).fault(len(self.new))

    def _fitted(self, X: Any, y: Any) -> Any:
        model = unwrapped(self._build())
        model.fit(X, y)
        return model


def _predict(model: Any, X: Any) -> Prediction:
    mean, std = mean_and_std(model, X)
    return Prediction(np.array(mean, float), None if std is None else np.array(std, float))


def _difference(first: Prediction, second: Prediction, what: str) -> str | None:
    gap = np.abs(first.mean - second.mean).max()
    if first.std is not None and second.std is not None:
        gap = max(gap, np.abs(first.std - second.std).max())
    return None if gap <= 1e-6 else f"{what} differs by {gap:.2g}"
