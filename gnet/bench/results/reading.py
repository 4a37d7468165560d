"""Reading a folder's rows, with the columns that its release lacked filled in where they can be."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from gnet.bench.plugins.models import find_model, model_names
from gnet.bench.plugins.tasks import registered_tasks
from gnet.bench.protocol import Task
from gnet.bench.results.metrics import Prediction, score
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store
from gnet.bench.results.table import as_frame
from gnet.errors import GNetError

MEASUREMENT_COLUMNS = ["n", "repeat", "quantity", "method", "value", "cpu"]
_SINCE_FORMAT_2 = ("n_test", "rmse", "coverage_50", "interval_score", "calibration")


def load_results(folder: str | Path) -> pd.DataFrame:
    """The current rows of a result folder, one per job, with the columns of results.csv."""
    store = Store(folder)
    return as_frame(completed(store.records(), store))


def completed(records: Iterable[Record], store: Store) -> list[Record]:
    """Scores come from the stored predictions, if the task still makes the same data."""
    tasks = registered_tasks()[0]
    done = {record.key: _with_tuning(record, tasks) for record in records}
    cells, whole = defaultdict(list), not store.index().get("packed")
    for r in done.values():
        old = r.status == "ok" and r.n_test is None and r.task in tasks
        if old and whole and store.predictions_path(r.key).is_file():
            cells[r.task, r.size, r.repeat].append(r)
    absent = set()
    for (name, size, repeat), rows in cells.items():
        if name in absent:
            continue
        try:
            data = tasks[name].make(size, repeat)
        except Exception:  # The new columns stay empty; the folder must still open.
            absent.add(name)
            continue
        fingerprint = data.fingerprint()
        for record in rows:
            try:
                arrays = store.predictions(record.key) or {}
            except GNetError:
                continue
            # An export keeps some predictions only in part, in single precision.
            usable = "mean" in arrays and arrays["mean"].dtype == "float64"
            if usable and fingerprint == record.data_fingerprint:
                scores = score(data, Prediction.of(arrays))
                new = {column: scores[column] for column in _SINCE_FORMAT_2 if column in scores}
                done[record.key] = replace(record, **new)
    return list(done.values())


def _with_tuning(record: Record, tasks: Mapping[str, Task]) -> Record:
    """Format 1 did not say where a model's settings come from."""
    if record.tuning or record.data_hash or record.model not in model_names():
        return record
    prescribed = tasks[record.task].overrides if record.task in tasks else {}
    if record.parameters != prescribed.get(record.model, {}) or record.model != record.model_source:
        return record
    return replace(record, tuning=str(find_model(record.model).declared("tuning", "")))


def load_measurements(store: Store) -> pd.DataFrame:
    rows = []
    for path in sorted((store.folder / "measurements").glob("*.json")):
        try:
            lines = json.loads(path.read_bytes())
            rows += [[line[name] for name in MEASUREMENT_COLUMNS] for line in lines]
        except (ValueError, TypeError, KeyError):
            raise GNetError(f"{path} is damaged. Delete it and repeat the run.") from None
    return pd.DataFrame(rows, columns=MEASUREMENT_COLUMNS)
