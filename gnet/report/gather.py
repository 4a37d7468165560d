"""The rows of one report, from one or several result folders."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.bench.protocol import Metric
from gnet.bench.results.reading import completed, load_measurements
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store
from gnet.bench.results.table import as_frame
from gnet.errors import GNetError, unknown
from gnet.report.metrics import ReportMetrics
from gnet.report.names import models_called, short_names
from gnet.report.results import Results, ranking_metric
from gnet.report.tables.pairs import Pairs
from gnet.report.times import with_times

_MOST_FEATURED = 6
"""The paper's figures show the best so many of the new models, of which a sweep has hundreds."""


def gather(
    folders: Sequence[str | Path],
    with_published: bool = False,
    models: Sequence[str] = (),
    tasks: Sequence[str] = (),
    metrics: Sequence[Any] = (),
    focus: Sequence[str] = (),
) -> Results:
    """Read the rows of result folders. The arguments are those of `build_report`."""
    stores = [Store(folder) for folder in folders]
    merged = _merge(stores, with_published)
    of_report = ReportMetrics(stores, metrics)
    rows = with_times(of_report.added.joined_to(as_frame(merged.records.values())))

    all_models = set(rows.model)
    named = models_called(models, all_models)
    focused = models_called(focus, all_models)
    if models:
        rows = rows[rows.model.isin([*named, *focused])]
    if tasks:
        rows = _on_tasks(rows, tasks, merged.records.values())
    if rows.empty and (models or tasks):
        raise GNetError("None of these models has a row on these tasks.")
    rows = rows.assign(ranked_by=of_report.ranked_by(rows)).reset_index(drop=True)
    shown_metrics = of_report.shown(rows)

    newcomers = _best_first(_newcomers(rows), rows, shown_metrics)
    focused = _best_first(focused, rows, shown_metrics) or newcomers
    featured = [*focused[:_MOST_FEATURED], *newcomers[:_MOST_FEATURED]]
    featured += [model for model in named if model not in newcomers]
    short = short_names(all_models)
    measurements = [frame for frame in map(load_measurements, stores) if len(frame)]
    return Results(
        rows=rows.assign(model=rows.model.map(short).astype(rows.model.dtype)),
        measurements=measurements[0] if measurements else load_measurements(stores[0]),
        notes=list(dict.fromkeys(merged.notes.values())),
        homes=merged.homes,
        metrics=shown_metrics,
        focus=tuple(short[model] for model in focused),
        featured=tuple(short[model] for model in dict.fromkeys(featured)),
        full_names={name: model for model, name in short.items()},
        problems=of_report.problems(rows),
        missing=of_report.missing(rows),
        folder=stores[0].folder,
    )


def _merge(stores: list[Store], with_published: bool) -> "_Merged":
    merged = _Merged()
    for position, store in enumerate(stores, 1):
        tag = f"{position}: {store.folder.resolve().name}"
        merged.add(store, completed(store.records(), store), tag)
    if with_published:
        published = Store.published()
        task_with_data = {row.data_fingerprint: row.task for row in merged.records.values()}
        matching = [
            replace(row, origin="published", task=task_with_data[row.data_fingerprint])
            for row in published.records()
            if row.data_fingerprint and row.data_fingerprint in task_with_data
        ]
        merged.add(published, matching, "published")
        if not matching:
            merged.notes["none"] = "No published row is on the same data as these."
    return merged


def _on_tasks(
    rows: pd.DataFrame, asked: Sequence[str], everything: Iterable[Record]
) -> pd.DataFrame:
    """Select the rows of these tasks. A suite, or a part of one, stands for its tasks."""
    chosen = set()
    names_of = {row.task: _names_of_task(row) for row in everything}
    for name in asked:
        matching = {task for task, names in names_of.items() if name in names}
        if not matching:
            valid = {each for names in names_of.values() for each in names[:2]}
            raise unknown("task", name, valid, "these results")
        chosen |= matching
    return rows[rows.task.isin(chosen)]


def _names_of_task(row: Record) -> list[str]:
    parts = (row.half, row.noise, f"{row.half}/{row.noise}")
    return [row.task, row.suite, *(f"{row.suite}/{part}" for part in parts)]


def _newcomers(rows: pd.DataFrame) -> list[str]:
    """List the models that are not in the published run."""
    published = Store.published().index()["models"]
    untagged = rows.model.str.replace(r" \((published|\d+: .*)\)$", "", regex=True)
    is_published = untagged.isin(published) & (untagged == rows.model_source)
    return sorted(set(rows.model[~is_published]))


def _best_first(models: list[str], rows: pd.DataFrame, metrics: Sequence[Metric]) -> list[str]:
    """Order those of the models that have rows, by how they fare against each other."""
    theirs = rows[rows.model.isin(models)]
    present = [model for model in models if model in set(theirs.model)]
    if len(present) < 2:
        return present
    ranked = Pairs.of(theirs, ranking_metric(theirs, metrics)).best_first()
    return list(dict.fromkeys([*ranked, *present]))


class _Merged:
    """Rows of several folders. Those that share a name, but must not be averaged, are renamed."""

    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self.homes: dict[str, Store] = {}
        self.notes: dict[str, str] = {}

    def add(self, store: Store, records: list[Record], tag: str) -> None:
        known = self.records.values()
        fingerprints = {row.case: row.data_fingerprint for row in known if row.data_fingerprint}
        series = {(row.model, row.task): row.series_id for row in known}
        tasks_with_other_data = {
            row.task
            for row in records
            if row.data_fingerprint
            and fingerprints.get(row.case, row.data_fingerprint) != row.data_fingerprint
        }
        models_with_other_settings = {
            row.model
            for row in records
            if row.task not in tasks_with_other_data
            and series.get((row.model, row.task), row.series_id) != row.series_id
        }
        notes = store.index()["notes"]
        for row in records:
            if row.key in self.records:
                continue
            if row.model in models_with_other_settings:
                row = replace(row, model=f"{row.model} ({tag})")
            if row.task in tasks_with_other_data:
                row = replace(row, task=f"{row.task} ({tag})")
            self.records[row.key] = row
            self.homes[row.key] = store
            if row.series_id in notes:
                self.notes[row.series_id] = str(notes[row.series_id])
