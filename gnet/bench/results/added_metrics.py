"""Metrics that a user or a task adds to a result folder.

They are computed from the stored predictions, so adding one fits nothing. Their values are kept in
metrics.json beside the rows, and are further columns of results.csv.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gnet.arrays import Floats
from gnet.bench.plugins.objects import digest_of
from gnet.bench.protocol import Metric, Task
from gnet.bench.results.record import Record
from gnet.errors import GNetError
from gnet.files import write_text

_FILE = "metrics.json"
_TAKEN = {column.name for column in fields(Record)} | {"seconds", "elsewhere", "ranked_by"}
"""The names of a row's own columns, and of those that the report adds."""


class Predictions(Protocol):
    """What a metric needs of a result folder."""

    def predictions(self, key: str) -> dict[str, Any] | None: ...

    def truth(self, data_hash: str) -> Any: ...


@dataclass
class Column:
    """The values of one metric, by the `run_id` of each row."""

    title: str
    higher_is_better: bool | None
    code: str
    """A hash of the function. Values of different functions are never mixed."""
    values: dict[str, float] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    """Why the function gave no value for a row."""


@dataclass
class AddedMetrics:
    """The content of a folder's metrics.json."""

    columns: dict[str, Column] = field(default_factory=dict)
    ranked_by: dict[str, str] = field(default_factory=dict)
    """By task, the name of the metric that the task itself asks to be ranked by."""

    @classmethod
    def read(cls, folder: Path) -> "AddedMetrics":
        """Read a folder's added metrics. Most folders have none."""
        path = folder / _FILE
        if not path.is_file():
            return cls()
        try:
            content = json.loads(path.read_bytes())
            columns = {name: Column(**column) for name, column in content["columns"].items()}
            return cls(columns, dict(content["ranked_by"]))
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise GNetError(
                f"{path} is damaged ({error!r}). Delete it, and add its metrics again."
            ) from None

    def write(self, folder: Path) -> None:
        """Write metrics.json, unless there is nothing to say and no such file."""
        if self.columns or self.ranked_by or (folder / _FILE).exists():
            write_text(folder / _FILE, json.dumps(asdict(self), sort_keys=True) + "\n")

    def metrics(self) -> dict[str, Metric]:
        """Return each stored metric by its name, with its direction and without its function."""
        return {
            name: Metric(name, None, column.higher_is_better, column.title)
            for name, column in self.columns.items()
        }

    def merge(self, newer: "AddedMetrics") -> list[str]:
        """Take in another folder's metrics. Return the names that meant another function there."""
        redefined = []
        for name, column in newer.columns.items():
            older = self.columns.get(name)
            if older and older.code == column.code:
                older.values |= column.values
                older.problems |= column.problems
            else:
                self.columns[name] = column
                redefined += [name] if older else []
        self.ranked_by |= newer.ranked_by
        return redefined

    def joined_to(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Give a table of rows a column for each metric."""
        ids = run_ids(rows)
        added = {name: ids.map(each.values).astype(float) for name, each in self.columns.items()}
        return rows.assign(**added)

    def compute(
        self,
        metrics: Sequence[Metric],
        records: Iterable[Record],
        store: Predictions,
        tasks: Mapping[str, Task],
    ) -> None:
        """Apply metrics to the predictions of these rows.

        Other rows keep their values, unless a metric's function has changed. The `tasks` make the
        true values again for rows of earlier releases, which did not store them.
        """
        functions = {metric.name: metric.function for metric in metrics if metric.function}
        if not functions:
            return
        check_names(metrics)
        for metric in metrics:
            if metric.function:
                column = Column(metric.title, metric.higher_is_better, digest_of(metric.function))
                older = self.columns.get(metric.name)
                if older and older.code == column.code:
                    column.values = older.values
                    column.problems = older.problems
                self.columns[metric.name] = column

        sharing_data = defaultdict(list)
        for record in records:
            if record.status == "ok":
                sharing_data[record.case, record.data_fingerprint, record.data_hash].append(record)
        for group in sharing_data.values():
            predictions = {record.run_id: _whole_mean(record, store) for record in group}
            usable = {run_id: mean for run_id, mean in predictions.items() if mean is not None}
            truth = _truth(group[0], store, tasks) if usable else None
            if truth is None:
                continue
            for run_id, mean in usable.items():
                for name, function in functions.items():
                    _record_value(self.columns[name], run_id, function, truth, mean)


def check_names(metrics: Iterable[Metric]) -> None:
    """Refuse a function whose name is that of one of the harness's own columns."""
    for metric in metrics:
        if metric.function and metric.name in _TAKEN:
            raise GNetError(
                f"results.csv has a column {metric.name!r} of its own. Give the metric another "
                f"name, as in my_{metric.name}=file.py:{metric.name}."
            )


def run_ids(rows: pd.DataFrame) -> pd.Series:
    """Return `Record.run_id` for each row of a table."""
    return rows.key.astype(str) + " " + rows.finished.astype(str)


def describe_problems(added: AddedMetrics, rows: pd.DataFrame) -> list[str]:
    """Say, for each metric that failed on some of these rows, how often it did and why."""
    lines = []
    for name, column in added.columns.items():
        causes = run_ids(rows).map(column.problems).dropna()
        if len(causes):
            first = rows.loc[causes.index[0]]
            lines.append(
                f"The metric {name} has no value for {len(causes):,} of {len(rows):,} jobs, which "
                f"keep their other scores. For {first.model} on {first.task}, {causes.iloc[0]}."
            )
    return lines


def _record_value(column: Column, run_id: str, function: Any, truth: Floats, mean: Floats) -> None:
    """Apply a function to each output, and store the average or else what went wrong."""
    column.values.pop(run_id, None)
    column.problems.pop(run_id, None)
    pairs = zip(truth.reshape(len(truth), -1).T, mean.reshape(len(mean), -1).T, strict=True)
    try:
        by_output = [np.asarray(function(true.copy(), fitted.copy())) for true, fitted in pairs]
        if by_output[0].size != 1 or by_output[0].dtype.kind not in "biuf":
            column.problems[run_id] = "it gave something other than one number"
            return
        value = float(np.mean(by_output))
    except (Exception, SystemExit) as error:
        column.problems[run_id] = " ".join(f"it raised {type(error).__name__}: {error}".split())
        return
    if math.isfinite(value):
        column.values[run_id] = value
    else:
        column.problems[run_id] = f"it gave {value}"


def _whole_mean(record: Record, store: Predictions) -> Floats | None:
    mean = (store.predictions(record.key) or {}).get("mean")
    # An export keeps some predictions only in part, in single precision.
    return mean if mean is not None and mean.dtype == "float64" else None


def _truth(record: Record, store: Predictions, tasks: Mapping[str, Task]) -> Floats | None:
    stored = store.truth(record.data_hash)
    if stored is not None or record.task not in tasks:
        return stored
    try:
        data = tasks[record.task].make(record.size, record.repeat)
    except Exception:  # The rows are then named as missing, with the command that reruns them.
        return None
    return data.truth if data.fingerprint() == record.data_fingerprint else None
