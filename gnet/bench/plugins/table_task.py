"""A user's table as a cross-validation task."""

import hashlib
from typing import Any, NamedTuple

import numpy as np

from gnet.bench.protocol import Dataset, Task, fold_of_rows
from gnet.errors import GNetError
from gnet.tables.inputs import TrainingData, filled, means_of


def table_task(name: str, data: TrainingData, folds: int = 5) -> Task:
    """Its revision is a hash of the values and folds: saving the file anew reruns nothing."""
    X, y = data.X, data.y
    units = len(y) if data.groups is None else len(np.unique(data.groups))
    if not 2 <= folds <= units:
        kind = "rows" if data.groups is None else "groups"
        raise GNetError(f"--folds must be from 2 to the number of {kind}, {units}, not {folds}.")
    fold = fold_of_rows(len(y), folds)
    if data.groups is not None:
        from sklearn.model_selection import GroupKFold

        for k, (_, test) in enumerate(GroupKFold(folds).split(X, groups=data.groups)):
            fold[test] = k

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


def cross_validate(estimator: Any, task: Task) -> ErrorEstimate:
    """Pooled over the folds, each predicted by a fresh fit that has seen none of its rows."""
    from sklearn.base import clone

    errors, baselines, covered = [], [], []
    for fold in range(task.folds or 1):
        data = task.make(0, fold)
        lower, upper = (
            clone(estimator).fit(data.X_train, data.y_train).predict_interval(data.X_test)
        )
        errors.append((lower + upper) / 2 - data.y_test)
        baselines.append(data.y_train.mean() - data.y_test)
        covered.append((lower <= data.y_test) & (data.y_test <= upper))
    rmse, baseline = (np.sqrt(np.mean(np.concatenate(e) ** 2)) for e in (errors, baselines))
    return ErrorEstimate(rmse, rmse / baseline if baseline else 0.0, np.concatenate(covered).mean())
