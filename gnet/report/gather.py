"""The rows of one report, from one or several result folders."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.bench.results.reading import completed, load_measurements
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store
from gnet.bench.results.table import as_frame
from gnet.errors import GNetError, unknown


@dataclass(frozen=True)
class Results:
    rows: pd.DataFrame
    measurements: pd.DataFrame
    notes: list[str]
    homes: dict[str, Store]
    """The folder that holds each job."""

    def predictions(self, key: str) -> dict[str, Any]:
        return self.homes[key].predictions(key) or {}

    def only(self, models: Sequence[str] = (), tasks: Sequence[str] = ()) -> "Results":
        """A sweep's name stands for all its settings, and a suite, or its part, for its tasks."""
        rows = self.rows
        parts = [rows.suite + "/" + part for part in (rows.half, rows.noise)]
        names = {
            "model": [rows.model, rows.model.str.replace(r" ?\(.*", "", regex=True)],
            "task": [rows.task, rows.suite, *parts, parts[0] + "/" + rows.noise],
        }
        for kind, asked in ("model", models), ("task", tasks):
            valid = {name for column in names[kind] for name in column}
            for name in set(asked) - valid:
                raise unknown(kind, name, {*names[kind][0], *names[kind][1]}, "these results")
            if asked:
                rows = rows[pd.concat(names[kind], axis=1).isin(asked).any(axis=1)[rows.index]]
        if rows.empty and (models or tasks):
            raise GNetError("None of these models has a row on these tasks.")
        return replace(self, rows=rows.reset_index(drop=True))


def gather(folders: Sequence[str | Path], with_published: bool = False) -> Results:
    """Rows that must not be averaged, though they share a name, are given different names."""
    stores = [Store(folder) for folder in folders]
    merged = _Merged()
    for position, store in enumerate(stores, 1):
        merged.add(
            store, completed(store.records(), store), f"{position}: {store.folder.resolve().name}"
        )
    if with_published:
        published = Store.published()
        ours = {r.data_fingerprint: r for r in merged.records.values() if r.data_fingerprint}
        matching = [
            replace(r, origin="published", task=ours[r.data_fingerprint].task)
            for r in published.records()
            if r.data_fingerprint in ours
        ]
        merged.add(published, matching, "published")
        if not matching:
            merged.notes["none"] = "No published row is on the same data as these."
    measured = [frame for store in stores if len(frame := load_measurements(store))]
    return Results(
        as_frame(merged.records.values()),
        measured[0] if measured else load_measurements(stores[0]),
        list(dict.fromkeys(merged.notes.values())),
        merged.homes,
    )


class _Merged:
    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self.homes: dict[str, Store] = {}
        self.notes: dict[str, str] = {}

    def add(self, store: Store, records: list[Record], tag: str) -> None:
        known = self.records.values()
        data = {(r.task, r.size, r.repeat): r.data_fingerprint for r in known if r.data_fingerprint}
        series = {(r.model, r.task): r.series_id for r in known}
        other_data = {
            r.task
            for r in records
            if r.data_fingerprint
            and data.get((r.task, r.size, r.repeat), r.data_fingerprint) != r.data_fingerprint
        }
        other_models = {
            r.model
            for r in records
            if r.task not in other_data
            and series.get((r.model, r.task), r.series_id) != r.series_id
        }
        notes = store.index()["notes"]
        for record in records:
            if record.key in self.records:
                continue
            self.records[record.key] = replace(
                record,
                model=f"{record.model} ({tag})" if record.model in other_models else record.model,
                task=f"{record.task} ({tag})" if record.task in other_data else record.task,
            )
            self.homes[record.key] = store
            if record.series_id in notes:
                self.notes[record.series_id] = str(notes[record.series_id])
