"""`gnet check`: what the harness expects of any model, tried on an easy task."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.bench.plugins.classifiers import all_probabilities, is_classifier
from gnet.bench.plugins.models import make_model
from gnet.bench.plugins.prediction import QUANTILES, Prediction
from gnet.bench.plugins.wrapping import mean_and_std, unwrapped, vector
from gnet.errors import GNetError

_TRAINING_ROWS = 200
_NEW_ROWS = 60


class Finding(NamedTuple):
    """The result of one check. Its `problem` is None where the model passes."""

    check: str
    problem: str | None


def check_model(name: Any, **parameters: Any) -> list[Finding]:
    """Test that a model behaves as the harness expects, by fitting it to an easy task.

    This is what `gnet check` runs. It fits the model twice, on 200 rows.

    Parameters
    ----------
    name : str, class, object or callable
        The model, in any form that `make_model` takes.
    **parameters
        Arguments for the model's constructor.

    Returns
    -------
    list of Finding
        One for each check, with the fields `check`, which describes it, and `problem`, which is
        None where the model passes. If the model cannot fit and predict, that is the only finding.

    Examples
    --------
    >>> from gnet.bench import check_model
    >>> findings = check_model("sklearn.linear_model:Ridge", alpha=2.0)
    >>> [finding.problem for finding in findings if finding.problem]
    []
    """
    model = unwrapped(make_model(name, **parameters))
    limits = getattr(model, "limits", None)
    reason = getattr(limits, "missing_library", lambda: None)()
    if reason:
        raise GNetError(f"Cannot check {name}: it {reason}.")
    kind = _ClassifierChecks if is_classifier(model) else _Checks
    findings = []
    for description, check in kind(lambda: make_model(name, **parameters)).listed().items():
        try:
            findings.append(Finding(description, check()))
        except Exception as error:
            findings.append(Finding(description, f"{type(error).__name__}: {error}"))
        if findings[0].problem:  # Nothing else can be judged.
            break
    return findings


class _Checks:
    """The easy task. Each check returns the problem that it finds, or None."""

    def __init__(self, build: Callable[[], Any]) -> None:
        self._build = build
        stream = np.random.RandomState(0)
        X = stream.uniform(-1, 1, (_TRAINING_ROWS + _NEW_ROWS, 3))
        signal = 2 * X[:, 0] + np.sin(2 * X[:, 1])
        y = (signal + 0.1 * stream.normal(size=len(X)))[:_TRAINING_ROWS]
        # The data are standardised here, so that the model gets these very arrays.
        X = (X - X[:_TRAINING_ROWS].mean(0)) / X[:_TRAINING_ROWS].std(0)
        self.X, self.new = np.split(X, [_TRAINING_ROWS])
        self.y: np.ndarray = (y - y.mean()) / y.std()
        self.truth = (signal[_TRAINING_ROWS:] - y.mean()) / y.std()
        self._given_X = self.X.copy()
        self._given_y = self.y.copy()

    def listed(self) -> dict[str, Callable[[], str | None]]:
        return {
            "fits, and predicts finite values of the right shape": self.output,
            "beats the mean on an easy task": self.accuracy,
            **self.of_any_model(),
            "gives a positive std and usable quantiles and densities, if any": self.uncertainty,
        }

    def of_any_model(self) -> dict[str, Callable[[], str | None]]:
        return {
            "repeats at one seed": self.repeats,
            "leaves its input unchanged": self.input_unchanged,
            "predicts the same in any batch": self.batches,
        }

    def predicted(self, model: Any, rows: Floats) -> Prediction:
        return Prediction(*mean_and_std(model, rows))

    @cached_property
    def model(self) -> Any:
        return self._fitted(self._given_X, self._given_y)

    @cached_property
    def prediction(self) -> Prediction:
        return self.predicted(self.model, self.new)

    def output(self) -> str | None:
        std = self.prediction.std  # Its sign has a check of its own.
        return Prediction(self.prediction.mean, None if std is None else abs(std)).fault(_NEW_ROWS)

    def accuracy(self) -> str | None:
        error = np.linalg.norm(self.prediction.mean - self.truth) / np.linalg.norm(self.truth)
        return None if error < 0.9 else f"its NRMSE is {error:.2f}, where the mean has 1"

    def repeats(self) -> str | None:
        second = self._fitted(self.X.copy(), self.y.copy())
        again = self.predicted(second, self.new)
        return _difference(self.prediction, again, "a second fit")

    def input_unchanged(self) -> str | None:
        given_new = self.new.copy()
        self.model.predict(given_new)
        pairs = {
            "X": (self._given_X, self.X),
            "y": (self._given_y, self.y),
            "the test X": (given_new, self.new),
        }
        changed = [name for name, pair in pairs.items() if not np.array_equal(*pair)]
        return f"it changed {' and '.join(changed)}" if changed else None

    def batches(self) -> str | None:
        whole = self.prediction
        for rows in (slice(0, 1), slice(7, 30), slice(None, None, -1)):
            expected = Prediction(whole.mean[rows], None if whole.std is None else whole.std[rows])
            part = self.predicted(self.model, self.new[rows])
            problem = part.fault(len(expected.mean)) or _difference(expected, part, "a batch")
            if problem:
                return problem
        return None

    def uncertainty(self) -> str | None:
        std = self.prediction.std
        if std is not None and not (std > 0).all():
            return f"the smallest std is {std.min():g}"
        arrays = {"mean": self.prediction.mean}
        if hasattr(self.model, "predict_quantiles"):
            quantiles = self.model.predict_quantiles(self.new.copy(), QUANTILES.copy())
            arrays["quantiles"] = np.array(quantiles, float)
        if hasattr(self.model, "log_density"):
            arrays["log_density"] = vector(
                self.model.log_density(self.new.copy(), self.truth.copy())
            )
        return Prediction.of(arrays).fault(_NEW_ROWS)

    def _fitted(self, X: Floats, y: Floats) -> Any:
        model = unwrapped(self._build())
        model.fit(X, y)
        return model


class _ClassifierChecks(_Checks):
    """The same task, with the target's sign as the class. A probability stands for the mean."""

    def __init__(self, build: Callable[[], Any]) -> None:
        super().__init__(build)
        self.y = (self.y > 0).astype(np.int64)
        self._given_y = self.y.copy()

    def listed(self) -> dict[str, Callable[[], str | None]]:
        return {
            "fits, and gives probabilities of the right shape that add up to 1": self.output,
            "beats guessing on an easy task": self.accuracy,
            **self.of_any_model(),
        }

    def predicted(self, model: Any, rows: Floats) -> Prediction:
        classes = getattr(model, "classes_", [0, 1])
        given = model.predict_proba(rows.copy())
        return Prediction(all_probabilities(given, classes, len(rows), 2)[:, 1])

    def accuracy(self) -> str | None:
        share = np.mean((self.prediction.mean > 0.5) == (self.truth > 0))
        return None if share > 0.75 else f"its accuracy is {share:.2f}, where guessing has 0.5"


def _difference(first: Prediction, second: Prediction, what: str) -> str | None:
    gap = np.abs(first.mean - second.mean).max()
    if first.std is not None and second.std is not None:
        gap = max(gap, np.abs(first.std - second.std).max())
    return None if gap <= 1e-6 else f"{what} differs by {gap:.2g}"
