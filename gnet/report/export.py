"""A small copy of a result folder, fit for version control."""

from pathlib import Path
from typing import Any

import numpy as np

from gnet.bench.plugins.models import OUR_CODE
from gnet.bench.results.reading import completed
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store, as_frame
from gnet.errors import GNetError
from gnet.files import write_arrays
from gnet.report.chapter import chapters, shown_jobs

_WHEN = ("finished", "status", "nrmse")
"""What tells two runs of one job apart."""


def export_folder(source: Path, destination: Path, replace: bool = False) -> None:
    """Add the source's current rows to the destination, which is new or an export itself.

    Rows there that these would displace are given up only with `replace`.
    """
    if source.resolve() == destination.resolve():
        raise GNetError("Export to another folder: the copy leaves most predictions out.")
    origin, target = Store(source), Store(destination)
    records, notes, old = completed(origin.records(), origin), origin.index()["notes"], []
    for record in records:  # An export outlives edits that change no result, and so no revision.
        record.versions.pop(OUR_CODE, None)
    target.check_is_ours()
    if target.exists():
        if not target.index().get("packed"):
            raise GNetError(
                f"{destination} holds a run of its own, whose predictions an export would cut "
                f"down. Export both to a new folder, or use `gnet report {source} {destination}`."
            )
        old, notes = target.records(), target.index()["notes"] | notes
    displaced = _displaced(old, records)
    if displaced and not replace:
        cases = ", ".join(sorted({f"{r.model} on {r.task}" for r in displaced})[:10])
        raise GNetError(
            f"{destination} has {len(displaced)} rows from other runs or settings of the same "
            f"jobs ({cases}). --replace gives them up."
        )
    gone = {record.key for record in displaced}
    merged = {r.key: r for r in (*(r for r in old if r.key not in gone), *records)}
    (destination / "predictions").mkdir(parents=True, exist_ok=True)
    rows, own, kept = as_frame(merged.values()), {record.key for record in records}, set()
    for suite, chapter in chapters().items():
        for task in rows.task[rows.suite == suite].unique() if chapter.exported else ():
            for key in shown_jobs(rows, task).key:
                arrays = origin.predictions(key) if key in own else None
                if arrays and chapter.exported and (needed := chapter.exported(task, arrays)):
                    write_arrays(target.predictions_path(key), _single(needed))
                    kept.add(key)
    target.adopt_measurements(origin)
    target.pack(merged.values(), notes)
    for key in gone - kept:
        target.predictions_path(key).unlink(missing_ok=True)


def _displaced(old: list[Record], new: list[Record]) -> list[Record]:
    models = {r.model: r.model_id for r in new}
    series = {(r.model, r.task): r.series_id for r in new}
    data = {(r.task, r.size, r.repeat): r.data_fingerprint for r in new if r.data_fingerprint}
    runs = {r.key: [getattr(r, name) for name in _WHEN] for r in new}
    return [
        r
        for r in old
        if models.get(r.model, r.model_id) != r.model_id
        or series.get((r.model, r.task), r.series_id) != r.series_id
        or (
            r.data_fingerprint
            and data.get((r.task, r.size, r.repeat), r.data_fingerprint) != r.data_fingerprint
        )
        or (r.key in runs and runs[r.key] != [getattr(r, name) for name in _WHEN])
    ]


def _single(arrays: dict[str, Any]) -> dict[str, Any]:
    return {name: values.astype(np.float32) for name, values in arrays.items()}
