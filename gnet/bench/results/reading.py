"""Reading a folder's rows, with the columns that its release lacked filled in where they can be."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from gnet.bench.plugins.models import find_model, model_names
from gnet.bench.plugins.prediction import Prediction
from gnet.bench.plugins.tasks import registered_tasks
from gnet.bench.protocol import Dataset, Task
from gnet.bench.results.metrics import score
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store
from gnet.errors import GNetError

MEASUREMENT_COLUMNS = ["n", "repeat", "quantity", "method", "value", "cpu"]
_SINCE_FORMAT_2 = ("n_test", "rmse", "coverage_50", "interval_score", "calibration")


def load_results(folder: str | Path) -> pd.DataFrame:
    """Read the current rows of a result folder.

    Parameters
    ----------
    folder : str or Path
        A folder that `gnet run`, `run` or `gnet export` wrote, in this or any earlier release.

    Returns
    -------
    DataFrame
        One row for each job, with the columns of results.csv.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from gnet.bench import load_results
    >>> published = load_results(str(files("gnet_results")))
    >>> sorted(published.query("suite == 'simulated'").task.unique())
    ['branin', 'detpep', 'park']
    """
    store = Store(folder)
    return store.table(completed(store.records(), store))


def completed(records: Iterable[Record], store: Store) -> list[Record]:
    """Fill in what rows of format 1 lack.

    Their scores come from the stored predictions, if the task still makes the same data.
    """
    tasks, _ = registered_tasks()
    by_key = {record.key: _with_tuning(record, tasks) for record in records}
    if store.index().get("packed"):
        return list(by_key.values())

    lacking = defaultdict(list)
    for record in by_key.values():
        is_old = record.status == "ok" and record.n_test is None and record.task in tasks
        if is_old and store.predictions_path(record.key).is_file():
            lacking[record.case].append(record)
    unavailable = set()
    for (task, size, repeat), rows in lacking.items():
        if task in unavailable:
            continue
        try:
            data = tasks[task].make(size, repeat)
        except Exception:  # The new columns stay empty. The folder must still open.
            unavailable.add(task)
            continue
        fingerprint = data.fingerprint()
        for record in rows:
            if record.data_fingerprint == fingerprint:
                by_key[record.key] = _rescored(record, data, store)
    return list(by_key.values())


def load_measurements(store: Store) -> pd.DataFrame:
    """Read the engine's timings in a result folder."""
    rows = []
    for path in sorted((store.folder / "measurements").glob("*.json")):
        try:
            lines = json.loads(path.read_bytes())
            rows += [[line[name] for name in MEASUREMENT_COLUMNS] for line in lines]
        except (ValueError, TypeError, KeyError):
            raise GNetError(f"{path} is damaged. Delete it and repeat the run.") from None
    return pd.DataFrame(rows, columns=MEASUREMENT_COLUMNS)


def _rescored(record: Record, data: Dataset, store: Store) -> Record:
    try:
        arrays = store.predictions(record.key) or {}
    except GNetError:
        return record
    # An export keeps some predictions only in part, in single precision.
    if "mean" not in arrays or arrays["mean"].dtype != "float64":
        return record
    scores = score(data, Prediction.of(arrays))
    return replace(record, **{name: scores[name] for name in _SINCE_FORMAT_2 if name in scores})


def _with_tuning(record: Record, tasks: Mapping[str, Task]) -> Record:
    """Say where a model's settings come from, which format 1 did not record."""
    if record.tuning or record.data_hash or record.model not in model_names():
        return record
    prescribed = tasks[record.task].overrides if record.task in tasks else {}
    if record.parameters != prescribed.get(record.model, {}) or record.model != record.model_source:
        return record
    return replace(record, tuning=str(find_model(record.model).declared("tuning", "")))
