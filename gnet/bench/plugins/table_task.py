"""A user's table as a cross-validation task."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from gnet.arrays import Integers, as_pandas, is_frame
from gnet.bench.protocol import Dataset, Task, fold_of_rows
from gnet.errors import GNetError, listed
from gnet.preprocess.outliers import failure_codes
from gnet.preprocess.replicates import equal_rows
from gnet.tables.encoding import filled, means_of
from gnet.tables.frames import categorical_columns, frame_table, warn_of
from gnet.tables.messages import Note, without_advice
from gnet.tables.target_file import matched
from gnet.tables.training import Roles, TrainingData, training_data


def folds_of(data: TrainingData, folds: int) -> Integers:
    """Assign each row the fold in which it is tested. Without groups, equal inputs share one."""
    n_rows = len(data.y)
    n_units = n_rows if data.groups is None else len(np.unique(data.groups))
    if not 2 <= folds <= n_units:
        kind = "rows" if data.groups is None else "groups"
        raise GNetError(f"--folds must be from 2 to the number of {kind}, {n_units}, not {folds}.")
    if data.groups is not None:
        from sklearn.model_selection import GroupKFold

        fold_of_row = np.empty(n_rows, int)
        for fold, (_, test) in enumerate(GroupKFold(folds).split(data.X, groups=data.groups)):
            fold_of_row[test] = fold
        return fold_of_row
    settings = equal_rows(data.X)
    n_settings = settings.max() + 1
    if folds <= n_settings < n_rows:
        return fold_of_rows(n_settings, folds)[settings]
    return fold_of_rows(n_rows, folds)


def replicates_note(data: TrainingData, folds: int) -> str | None:
    """Say what `folds_of` does with rows whose inputs are equal, if there are any."""
    n_settings = equal_rows(data.X).max() + 1
    if data.groups is not None or n_settings == len(data.y):
        return None
    start = f"Inputs repeat: the {len(data.y):,} rows have {n_settings:,} distinct settings."
    if n_settings < folds:
        return f"{start} The error is that at these settings, and says nothing of new ones."
    return f"{start} Each is held out whole, so the error is that at new settings."


def without_failed_runs(data: TrainingData) -> TrainingData:
    """Leave out the rows whose target is a code, and add a note that names them.

    No model can predict a code. As a test row it would decide every model's error, and as a
    training row it would handicap the models that do not look for codes.
    """
    if data.classes:
        return data
    Y = data.y.reshape(len(data.y), -1)
    is_coded = np.zeros(len(Y), bool)
    codes = []
    for suspect in failure_codes(filled(data.X, means_of(data.X)), Y):
        if suspect.is_code:
            is_coded[suspect.rows] = True
            codes.append(Y[suspect.rows[0], suspect.column])
    if not is_coded.any():
        return data
    text = (
        f"Left out {is_coded.sum():,} of {len(Y):,} rows for every model: in row "
        f"{listed(data.lines[is_coded])}, the target holds what looks like a code for a failed "
        f"run or for no value: {codes[0]:g}."
    )
    data.notes.append(Note(text, "--keep-suspects keeps them."))
    return data.take(~is_coded)


def frame_task(
    frame: Any, target: Any, folds: int, group: Any, keep_suspects: bool, classify: bool
) -> Task:
    """Make a task of a DataFrame, which is encoded as `gnet run --data` encodes a file.

    `target` names a column, or is a list of such names, or is a second frame of the targets.
    """
    frame = as_pandas(frame)
    target = as_pandas(target)
    with without_advice():
        table = frame_table(frame)
        target_table = None
        names = [""]
        if is_frame(target):
            target_table = matched(replace(frame_table(target), where="the targets"), table)
        else:
            names = list(map(str, target)) if isinstance(target, list) else [str(target)]
        if not names:
            raise GNetError("target is an empty list. Name at least one column.")
        roles = Roles(
            target=names[0],
            more_targets=tuple(names[1:]),
            categorical=tuple(name for name in categorical_columns(frame) if name not in names),
            group=None if group is None else str(group),
            classify=classify,
        )
        data = training_data(table, roles, target_table)
    if not keep_suspects:
        data = without_failed_runs(data)
    warn_of(data.notes)
    return table_task(targets_name(data), data, folds)


def targets_name(data: TrainingData) -> str:
    """Name a table's targets briefly, for the name of its task."""
    names = data.encoding.targets
    if len(names) <= 3:
        return ", ".join(names)
    return f"{names[0]} to {names[-1]}"


def table_task(name: str, data: TrainingData, folds: int = 5) -> Task:
    """Make a task of a table's rows.

    Its revision is a hash of the values and the folds, so saving the file anew reruns nothing.
    """
    fold_of_row = folds_of(data, folds)

    def make(size: int, repeat: int) -> Dataset:
        is_test = fold_of_row == repeat
        X = filled(data.X, means_of(data.X[~is_test]))
        return Dataset.split(X, data.y, is_test, data.groups, len(data.classes) or None)

    content = np.column_stack([data.X, data.y, fold_of_row]).tobytes() + repr(data.X.shape).encode()
    content += b"classes" if data.classes else b""
    revision = hashlib.sha256(content).hexdigest()[:16]
    description = f"{targets_name(data)}, {len(data.y):,} rows"
    classifies = bool(data.classes)
    return Task(
        name, make, "user", description, folds=folds, revision=revision, classifies=classifies
    )
