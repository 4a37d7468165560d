"""A user's table as a cross-validation task."""

import hashlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.bench.protocol import Dataset, Task, fold_of_rows
from gnet.errors import GNetError
from gnet.preprocess.copies import equal_rows
from gnet.tables.frames import categorical_columns, frame_table, without_flags
from gnet.tables.inputs import Roles, TrainingData, filled, means_of, training_data


def folds_of(data: TrainingData, folds: int) -> Integers:
    """The fold in which each row is a test row. Without groups, equal inputs share a fold."""
    units = len(data.y) if data.groups is None else len(np.unique(data.groups))
    if not 2 <= folds <= units:
        kind = "rows" if data.groups is None else "groups"
        raise GNetError(f"--folds must be from 2 to the number of {kind}, {units}, not {folds}.")
    fold, settings = fold_of_rows(len(data.y), folds), equal_rows(data.X)
    if data.groups is not None:
        from sklearn.model_selection import GroupKFold

        for k, (_, test) in enumerate(GroupKFold(folds).split(data.X, groups=data.groups)):
            fold[test] = k
    elif folds <= (distinct := settings.max() + 1) < len(fold):
        fold = fold_of_rows(distinct, folds)[settings]
    return fold


def replicates_note(data: TrainingData, folds: int) -> str | None:
    """What `folds_of` does with rows whose inputs are equal, if there are any."""
    distinct = equal_rows(data.X).max() + 1
    if data.groups is not None or distinct == len(data.y):
        return None
    start = f"Inputs repeat: the {len(data.y):,} rows have {distinct:,} distinct settings."
    if distinct < folds:
        return f"{start} The error is that at these settings, and says nothing of new ones."
    return f"{start} Each is held out whole, so the error is that at new settings."


def frame_task(frame: Any, target: Any, folds: int, group: Any) -> Task:
    """A DataFrame, encoded as `gnet run --data` encodes a file."""
    with without_flags():
        table = frame_table(frame)
        categorical = tuple(name for name in categorical_columns(frame) if name != str(target))
        roles = Roles(
            str(target), categorical=categorical, group=None if group is None else str(group)
        )
        data = training_data(table, roles)
    for note in data.notes:
        if note.startswith("Left out"):
            warnings.warn(note, stacklevel=3)
    return table_task(data.encoding.target, data, folds)


def table_task(name: str, data: TrainingData, folds: int = 5) -> Task:
    """Its revision is a hash of the values and folds: saving the file anew reruns nothing."""
    if data.y.ndim > 1:
        raise GNetError(f"A comparison takes one target, not {', '.join(data.encoding.targets)}.")
    X, y, fold = data.X, data.y, folds_of(data, folds)

    def make(size: int, repeat: int) -> Dataset:
        is_test = fold == repeat
        return Dataset.split(filled(X, means_of(X[~is_test])), y, is_test)

    content = hashlib.sha256(np.column_stack([X, y, fold]).tobytes() + repr(X.shape).encode())
    description = f"{data.encoding.target}, {len(y):,} rows"
    return Task(name, make, "user", description, folds=folds, revision=content.hexdigest()[:16])


class ErrorEstimate(NamedTuple):
    rmse: float
    nrmse: float
    coverage: float


class HeldOut(NamedTuple):
    """Predictions of rows by fits that had not seen them."""

    y: Floats
    mean: Floats
    quantiles: Floats
    """At `LEVELS`, on the last axis."""
    baseline: Floats
    """The training mean of each row's fold."""

    def output(self, k: int) -> "HeldOut":
        return HeldOut(*(values[:, k] for values in self))

    def estimate(self) -> ErrorEstimate:
        rmse, baseline = (np.sqrt(np.mean((m - self.y) ** 2)) for m in (self.mean, self.baseline))
        covered = (self.quantiles[..., 0] <= self.y) & (self.y <= self.quantiles[..., -1])
        return ErrorEstimate(rmse, rmse / baseline if baseline else 0.0, covered.mean())


LEVELS = np.arange(1, 40) / 40


def predict_folds(estimator: Any, splits: Iterable[tuple[Any, ...]]) -> HeldOut:
    """Each split is training inputs, targets and more arguments of `fit`, then the test rows."""
    from sklearn.base import clone

    parts = []
    for X, y, more, X_test, y_test in splits:
        model = clone(estimator).fit(X, y, **{k: v for k, v in more.items() if v is not None})
        weights = more.get("sample_weight")
        quantiles, mean = model.predict_quantiles(X_test, LEVELS), model.predict(X_test)
        baseline = (y if weights is None else y[weights > 0]).mean(axis=0)
        parts.append((y_test, mean, quantiles, np.broadcast_to(baseline, y_test.shape)))
    return HeldOut(*map(np.concatenate, zip(*parts, strict=True)))


def splits_of(data: TrainingData, fold: Integers) -> Iterator[tuple[Any, ...]]:
    for k in np.unique(fold):
        test = fold == k
        X = filled(data.X, means_of(data.X[~test]))
        weights = None if data.weights is None else data.weights[~test]
        counted = test if data.weights is None else test & (data.weights > 0)
        if counted.any():
            groups = usable_groups(None if data.groups is None else data.groups[~test], weights)
            more = {"sample_weight": weights, "groups": groups}
            yield X[~test], data.y[~test], more, X[counted], data.y[counted]


def usable_groups(groups: Integers | None, weights: Floats | None) -> Integers | None:
    """None where the rows that count are all of one group, so that a fit can hold none out."""
    counting = groups if groups is None or weights is None else groups[weights > 0]
    return groups if counting is not None and np.ptp(counting) else None


def cross_validate(estimator: Any, task: Task) -> ErrorEstimate:
    """Pooled over the folds, each predicted by a fresh fit that has seen none of its rows."""
    folds = (task.make(0, fold) for fold in range(task.folds or 1))
    splits: Any = ((d.X_train, d.y_train, {}, d.X_test, d.y_test) for d in folds)
    return predict_folds(estimator, splits).estimate()
