"""A small copy of a result folder, fit for version control."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnet.bench.plugins.models import OUR_CODE
from gnet.bench.results.added_metrics import AddedMetrics
from gnet.bench.results.reading import completed
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store
from gnet.bench.results.table import as_frame
from gnet.errors import GNetError
from gnet.files import write_arrays

Arrays = dict[str, Any]
Needed = Callable[[pd.DataFrame], Iterable[tuple[str, Callable[[Arrays], Arrays]]]]
"""Given all the rows, it yields the key of each job that a figure shows, with a function that cuts
that job's predictions down to what the figure needs."""


def export_folder(source: Path, destination: Path, needed: Needed, replace: bool = False) -> None:
    """Add the source's current rows to the destination, which is new or an export itself.

    The destination's rows of the same jobs are given up only with `replace`.
    """
    if source.resolve() == destination.resolve():
        raise GNetError("Export to another folder: the copy leaves most predictions out.")
    origin = Store(source)
    target = Store(destination)
    new = completed(origin.records(), origin)
    for record in new:  # An export outlives edits that change no result, and so no revision.
        record.versions.pop(OUR_CODE, None)
    notes = origin.index()["notes"]

    old = []
    target.check_is_ours()
    if target.exists():
        if not target.index().get("packed"):
            raise GNetError(
                f"{destination} holds a run of its own, whose predictions an export would cut "
                f"down. Export both to a new folder, or use `gnet report {source} {destination}`."
            )
        old = target.records()
        notes = target.index()["notes"] | notes
    displaced = _displaced(old, new)
    if displaced and not replace:
        cases = sorted({f"{record.model} on {record.task}" for record in displaced})
        raise GNetError(
            f"{destination} has {len(displaced)} rows from other runs or settings of the same "
            f"jobs ({', '.join(cases[:10])}). --replace gives them up."
        )

    displaced_keys = {record.key for record in displaced}
    new_keys = {record.key for record in new}
    merged = {record.key: record for record in old if record.key not in displaced_keys}
    merged |= {record.key: record for record in new}
    (destination / "predictions").mkdir(parents=True, exist_ok=True)
    written = set()
    for key, cut_down in needed(as_frame(merged.values())):
        predictions = origin.predictions(key) if key in new_keys else None
        arrays = cut_down(predictions) if predictions else {}
        if arrays:
            single = {name: values.astype(np.float32) for name, values in arrays.items()}
            write_arrays(target.predictions_path(key), single)
            written.add(key)
    target.adopt_measurements(origin)
    added = AddedMetrics.read(destination)
    added.merge(AddedMetrics.read(source))
    added.write(destination)
    target.pack(merged.values(), notes)
    for key in displaced_keys - written:
        target.predictions_path(key).unlink(missing_ok=True)


def _displaced(old: list[Record], new: list[Record]) -> list[Record]:
    """Find the old rows whose model, settings, data or run the new rows have in another form.

    A suite is ranked as a whole, so it never holds two versions of a model. Other suites may.
    """
    model_ids = {(row.model, row.suite): row.model_id for row in new}
    series_ids = {(row.model, row.task): row.series_id for row in new}
    fingerprints = {row.case: row.data_fingerprint for row in new if row.data_fingerprint}
    runs = {row.key: _run_of(row) for row in new}

    def is_displaced(row: Record) -> bool:
        has_other_data = fingerprints.get(row.case, row.data_fingerprint) != row.data_fingerprint
        return (
            model_ids.get((row.model, row.suite), row.model_id) != row.model_id
            or series_ids.get((row.model, row.task), row.series_id) != row.series_id
            or (bool(row.data_fingerprint) and has_other_data)
            or runs.get(row.key, _run_of(row)) != _run_of(row)
        )

    return [row for row in old if is_displaced(row)]


def _run_of(row: Record) -> tuple[Any, ...]:
    """Return what tells two runs of one job apart."""
    return row.finished, row.status, row.nrmse, row.log_loss
