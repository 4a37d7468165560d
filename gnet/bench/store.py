"""The result folder. docs/formats.md describes its files."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from gnet.bench.jobs import Job
from gnet.bench.record import STATUSES, Record
from gnet.errors import GNetError
from gnet.files import read_arrays, write_arrays, write_text
from gnet.tables.text import to_csv

FORMAT = 1
_COUNTS = ["n_train", "n_features", "n_parameters"]


class Store:
    """Finished jobs, one file each. A job's record is written last, and marks it as done."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._index = self.folder / "folder.json"

    @classmethod
    def published(cls) -> "Store":
        return cls(str(files("gnet_results")))

    def exists(self) -> bool:
        return self._index.is_file()

    def index(self) -> dict[str, Any]:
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
            raise GNetError(
                f"{self._index} is damaged ({error!r}). Delete it and repeat the run: "
                "finished jobs are kept."
            ) from None

    def begin(self, jobs: Iterable[Job], note: str = "") -> None:
        """Make these jobs' settings the current ones, so that rows of older ones drop out."""
        models, notes, series = {}, {}, defaultdict[str, dict[str, str]](dict)
        for job in jobs:
            models[job.model.label] = job.model_id
            series[job.model.label][job.task.name] = job.series_id
            if note:
                notes[job.series_id] = note
        self.make_current(models, series, notes)

    def make_current(
        self,
        models: Mapping[str, str],
        series: Mapping[str, dict[str, str]],
        notes: Mapping[str, str],
    ) -> None:
        index: dict[str, Any] = {"format": FORMAT, "models": {}, "series": {}, "notes": {}}
        if self.exists():
            self.index()
        elif (self.folder / "results.csv").exists() and not (self.folder / "jobs").is_dir():
            raise GNetError(f"{self.folder} holds a results.csv of its own. Choose another --out.")
        for name in ("jobs", "predictions", "logs", "locks"):
            (self.folder / name).mkdir(parents=True, exist_ok=True)
        with self.lock("folder"):
            if self.exists():
                index = self.index()
            index["models"] |= models
            index["notes"] |= notes
            for label, by_task in series.items():
                index["series"][label] = index["series"].get(label, {}) | by_task
            write_text(self._index, json.dumps(index, indent=1, sort_keys=True) + "\n")

    def lock(self, name: str) -> FileLock:
        """A lock between runs, which the system frees if its holder dies."""
        return FileLock(self.folder / "locks" / f"{name}.lock", thread_local=False)

    def get(self, key: str) -> Record | None:
        """The stored record. A damaged one counts as absent, so its job runs again."""
        try:
            return _read_record(self.folder / "jobs" / f"{key}.json")
        except (FileNotFoundError, GNetError):
            return None

    def put(self, record: Record, arrays: Mapping[str, Any] | None = None, log: str = "") -> None:
        if log:
            write_text(self.log_path(record.key), log)
        if arrays:
            write_arrays(self.folder / "predictions" / f"{record.key}.npz", arrays)
        write_text(self.folder / "jobs" / f"{record.key}.json", json.dumps(asdict(record)) + "\n")

    def adopt_measurements(self, other: "Store") -> None:
        """Copy the engine measurements that this folder lacks."""
        for path in (other.folder / "measurements").glob("*.json"):
            target = self.folder / "measurements" / path.name
            if not target.exists():
                target.parent.mkdir(exist_ok=True)
                write_text(target, path.read_text(encoding="utf-8"))

    def log_path(self, key: str) -> Path:
        return self.folder / "logs" / f"{key}.log"

    def predictions(self, key: str) -> dict[str, Any] | None:
        path = self.folder / "predictions" / f"{key}.npz"
        return read_arrays(path) if path.is_file() else None

    def records(self) -> list[Record]:
        """The rows of the current settings."""
        index = self.index()
        return [
            record
            for record in map(_read_record, sorted((self.folder / "jobs").glob("*.json")))
            if index["models"].get(record.model) == record.model_id
            and index["series"].get(record.model, {}).get(record.task) == record.series_id
        ]

    def write_table(self) -> None:
        with self.lock("folder"):
            write_text(self.folder / "results.csv", to_csv(as_frame(self.records())))


def as_frame(records: Iterable[Record]) -> pd.DataFrame:
    frame = pd.DataFrame([asdict(r) for r in records], columns=[f.name for f in fields(Record)])
    for name in ("parameters", "versions"):
        frame[name] = [json.dumps(value, sort_keys=True) for value in frame[name]]
    measures = [f.name for f in fields(Record) if f.type == float | None]
    frame = frame.astype(dict.fromkeys(measures, "float64") | dict.fromkeys(_COUNTS, "Int64"))
    return frame.sort_values(["suite", "task", "size", "model", "repeat"], ignore_index=True)


def load_results(folder: str | Path) -> pd.DataFrame:
    """The current rows of a result folder, one per job."""
    return as_frame(Store(folder).records())


def _read_record(path: Path) -> Record:
    try:
        record = Record(**json.loads(path.read_bytes()))
        # The key becomes part of paths.
        if record.status not in STATUSES or not re.fullmatch("[0-9a-f]{16}", record.key):
            raise ValueError("unknown status or key")
    except (ValueError, TypeError) as error:
        raise GNetError(
            f"{path} is damaged ({error}). Repeat the run that made it, or delete the file."
        ) from None
    return record
