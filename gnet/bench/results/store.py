"""The result folder. docs/formats.md describes its files."""

import csv
import json
import sys
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.bench.protocol import Metric, Task
from gnet.bench.results.added_metrics import AddedMetrics
from gnet.bench.results.locks import Lock
from gnet.bench.results.record import Record
from gnet.bench.results.table import as_frame, from_csv
from gnet.errors import GNetError, listed
from gnet.files import read_arrays, write_arrays, write_text
from gnet.tables.text import printable, to_csv

FORMAT = 5


class Store:
    """Finished jobs, one file each. A job's record is written last, and marks it as done.

    A packed folder, as `gnet export` writes it, has its rows in results.csv alone.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._index = self.folder / "folder.json"
        self.say: Callable[[str], None] = lambda line: print(printable(line), file=sys.stderr)

    @classmethod
    def published(cls) -> "Store":
        """Return the published run, which is installed with the package."""
        return cls(str(files("gnet_results")))

    def exists(self) -> bool:
        """Say whether the folder is a result folder yet."""
        return self._index.is_file()

    def index(self) -> dict[str, Any]:
        """Read folder.json, which says which settings of each model and task are current."""
        if not self.exists():
            raise GNetError(f"{self.folder} is not a result folder: it has no folder.json.")
        try:
            index = json.loads(self._index.read_bytes())
            if index["format"] > FORMAT:
                raise GNetError(
                    f"{self.folder} has format {index['format']}, from a newer gnet-bench; "
                    f"this one reads up to {FORMAT}. Upgrade gnet-bench."
                )
            return index | {name: dict(index[name]) for name in ("models", "series", "notes")}
        except GNetError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            advice = "Restore it."
            if (self.folder / "jobs").is_dir():
                advice = "Delete it and repeat the run: finished jobs are kept."
            raise GNetError(f"{self._index} is damaged ({error!r}). {advice}") from None

    def begin(self, jobs: Iterable[Any], note: str = "") -> None:
        """Make these jobs' settings the current ones, so that rows of older ones drop out."""
        models = {}
        notes = {}
        series: dict[str, dict[str, str]] = {}
        for job in jobs:
            models[job.model.label] = job.model_id
            series.setdefault(job.model.label, {})[job.task.name] = job.series_id
            if note:
                notes[job.series_id] = note
        self.make_current(models, series, notes)

    def make_current(
        self,
        models: Mapping[str, str],
        series: Mapping[str, dict[str, str]],
        notes: Mapping[str, str],
    ) -> None:
        """Record these models and series as current. A packed folder is unpacked for the run."""
        index: dict[str, Any] = {"models": {}, "series": {}, "notes": {}}
        self.check_is_ours()
        for name in ("jobs", "predictions", "logs", "locks"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        with self.lock("folder"):
            if self.exists():
                index = self.index()
            index.pop("rows", None)
            if index.pop("packed", False):
                for record in self._packed.values():
                    self.put(record)
            index["models"] |= models
            for label in models:
                index.get("also_current", {}).pop(label, None)
            index["notes"] |= notes
            for label, by_task in series.items():
                index["series"][label] = index["series"].get(label, {}) | by_task
            self._write_index(index)

    def pack(self, records: Iterable[Record], notes: Mapping[str, str]) -> None:
        """Write a folder whose current rows are these, in results.csv alone."""
        records = list(records)
        index: dict[str, Any] = {"models": {}, "series": {}, "notes": {}, "packed": True}
        model_ids: dict[str, set[str]] = {}
        for record in records:
            model_ids.setdefault(record.model, set()).add(record.model_id)
            index["series"].setdefault(record.model, {})[record.task] = record.series_id
            if record.series_id in notes:
                index["notes"][record.series_id] = notes[record.series_id]
        for model, ids in model_ids.items():
            index["models"][model], *others = sorted(ids)
            if others:  # Its rows on some suites are of another revision.
                index.setdefault("also_current", {})[model] = others
        write_text(self.folder / "results.csv", to_csv(self.table(records)))
        self._write_index(index | {"rows": len(records)})

    def check_is_ours(self) -> None:
        """Refuse a folder in which we would overwrite someone else's results.csv."""
        if self.exists():
            self.index()
        elif (self.folder / "results.csv").exists() and not (self.folder / "jobs").is_dir():
            raise GNetError(f"{self.folder} holds a results.csv of its own. Choose another folder.")

    def lock(self, name: str) -> Lock:
        """Return the lock of this name, which all runs in the folder share."""
        (self.folder / "locks").mkdir(exist_ok=True)  # Version control drops empty folders.
        return Lock(self.folder / "locks" / f"{name}.lock", self.say)

    def get(self, key: str) -> Record | None:
        """Read a job's record. A damaged one counts as absent, so its job runs again."""
        try:
            return _read_record(self.folder / "jobs" / f"{key}.json")
        except FileNotFoundError:
            return self._packed.get(key)
        except GNetError:
            return None

    def put(self, record: Record, arrays: Mapping[str, Any] | None = None, log: str = "") -> None:
        """Store a finished job."""
        if log:
            write_text(self.log_path(record.key), log)
        if arrays:
            write_arrays(self.predictions_path(record.key), arrays)
        write_text(self.folder / "jobs" / f"{record.key}.json", json.dumps(asdict(record)) + "\n")

    def set_aside(self, key: str) -> Path:
        """Move a job's files to where nothing reads them, and return that folder."""
        place = self.folder / "set-aside" / f"{key}-{uuid.uuid4().hex[:6]}"
        place.mkdir(parents=True)
        record = self.folder / "jobs" / f"{key}.json"
        for path in (record, self.predictions_path(key), self.log_path(key)):
            with suppress(FileNotFoundError):
                path.rename(place / path.name)
        return place

    def damaged(self) -> list[Path]:
        """List the records that cannot be read."""
        _, damaged = self._read_all()
        return damaged

    def adopt_measurements(self, other: "Store") -> None:
        """Copy the engine measurements that this folder lacks."""
        for path in (other.folder / "measurements").glob("*.json"):
            target = self.folder / "measurements" / path.name
            if not target.exists():
                target.parent.mkdir(exist_ok=True)
                write_text(target, path.read_text(encoding="utf-8"))

    def log_path(self, key: str) -> Path:
        """Return the file of what a job printed."""
        return self.folder / "logs" / f"{key}.log"

    def predictions_path(self, key: str) -> Path:
        """Return the file of a job's predictions."""
        return self.folder / "predictions" / f"{key}.npz"

    def predictions(self, key: str) -> dict[str, Any] | None:
        """Read a job's predictions, if they are stored."""
        path = self.predictions_path(key)
        return read_arrays(path) if path.is_file() else None

    def put_truth(self, data_hash: str, truth: Any) -> None:
        """Store a data set's true test values, so that metrics can be added to its jobs later."""
        path = self._truth_path(data_hash)
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            write_arrays(path, {"truth": truth})

    def truth(self, data_hash: str) -> Any:
        """Read a data set's true test values, or return None if they are not stored."""
        path = self._truth_path(data_hash)
        return read_arrays(path)["truth"] if path.is_file() else None

    def records(self, skip_damaged: bool = False) -> list[Record]:
        """Read the rows of the current settings."""
        index = self.index()
        found, damaged = self._read_all()
        if damaged and not skip_damaged:
            raise GNetError(
                f"{', '.join(map(str, damaged))}: damaged. Repeat the run, which sets such files "
                "aside and does their jobs again, or delete them."
            )
        return [row for _, row in sorted((self._packed | found).items()) if _is_current(row, index)]

    def retire(self, records: Iterable[Record]) -> None:
        """Make these rows' series no longer current, until a run asks for them again."""
        with self.lock("folder"):
            index = self.index()
            for record in records:
                index["series"].get(record.model, {}).pop(record.task, None)
            self._write_index(index)

    def table(self, records: Iterable[Record]) -> pd.DataFrame:
        """Lay records out as results.csv does, with a column for each added metric."""
        return AddedMetrics.read(self.folder).joined_to(as_frame(records))

    def add_metrics(
        self,
        metrics: Sequence[Metric],
        tasks: Mapping[str, Task],
        by_task: Mapping[str, Sequence[Metric]] | None = None,
    ) -> AddedMetrics:
        """Compute metrics for all the current rows, and store them unless the folder is packed.

        `by_task` gives tasks' own metrics, which are computed for their rows alone.
        """
        if self.index().get("packed"):  # It has no whole predictions, and may be read-only.
            added = AddedMetrics.read(self.folder)
            added.compute(metrics, (), self, tasks)
            return added
        with self.lock("metrics"):
            added = AddedMetrics.read(self.folder)
            records = self.records(skip_damaged=True)
            added.compute(metrics, records, self, tasks)
            for task, of_task in (by_task or {}).items():
                added.ranked_by.pop(task, None)
                if of_task:
                    added.ranked_by[task] = of_task[0].name
                    added.compute(of_task, [r for r in records if r.task == task], self, tasks)
            added.write(self.folder)
        self.write_table()
        return added

    def write_table(self) -> None:
        """Bring results.csv up to date with the stored jobs."""
        if not self.index().get("packed"):
            with self.lock("folder"):
                rows = self.table(self.records(skip_damaged=True))
                write_text(self.folder / "results.csv", to_csv(rows))

    def _truth_path(self, data_hash: str) -> Path:
        return self.folder / "truths" / f"{data_hash}.npz"

    def _write_index(self, index: dict[str, Any]) -> None:
        text = json.dumps(index | {"format": FORMAT}, indent=1, sort_keys=True)
        write_text(self._index, text + "\n")
        vars(self).pop("_packed", None)

    def _read_all(self) -> tuple[dict[str, Record], list[Path]]:
        found = {}
        damaged = []
        for path in sorted((self.folder / "jobs").glob("*.json")):
            try:
                found[path.stem] = _read_record(path)
            except GNetError:
                damaged.append(path)
            except FileNotFoundError:  # Another run has just set it aside.
                continue
        return found, damaged

    @cached_property
    def _packed(self) -> dict[str, Record]:
        if not (self.exists() and self.index().get("packed")):
            return {}
        path = self.folder / "results.csv"
        added = AddedMetrics.read(self.folder).columns
        try:
            records = from_csv(path.read_bytes().decode(), added)
        except (ValueError, TypeError, KeyError, AttributeError, csv.Error) as error:
            raise GNetError(
                f"{path} holds this folder's rows, and is damaged or was saved by another "
                f"program ({error!r}). Restore it."
            ) from None
        loss = _lost_rows(records, self.index())
        if loss:
            raise GNetError(f"{path} holds this folder's rows, and has lost {loss}. Restore it.")
        return {record.key: record for record in records}


def _is_current(record: Record, index: dict[str, Any]) -> bool:
    model = record.model
    model_ids = [index["models"].get(model), *index.get("also_current", {}).get(model, ())]
    series_id = index["series"].get(model, {}).get(record.task)
    return record.model_id in model_ids and record.series_id == series_id


def _lost_rows(records: list[Record], index: dict[str, Any]) -> str:
    """Say which rows of a packed folder are missing. Before release 0.2 they were not counted."""
    present = {(record.model, record.task) for record in records}
    expected = {(model, task) for model, tasks in index["series"].items() for task in tasks}
    absent = [f"{model} on {task}" for model, task in sorted(expected - present)]
    losses = []
    if len(records) < index.get("rows", 0):
        losses.append(f"{index['rows'] - len(records):,} of its {index['rows']:,} rows")
    if absent:
        losses.append(f"all rows of {listed(absent)}")
    return ", among them ".join(losses)


def _read_record(path: Path) -> Record:
    try:
        record = Record(**json.loads(path.read_bytes()))
        if record.key != path.stem:
            raise ValueError("it holds another job")
    except (ValueError, TypeError, RecursionError) as error:
        raise GNetError(f"{path} is damaged ({error}).") from None
    return record
