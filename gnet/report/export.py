"""A small copy of a result folder, fit for version control."""

from pathlib import Path
from typing import Any

import numpy as np

from gnet.bench.results.store import Store, as_frame
from gnet.errors import GNetError
from gnet.report.fitted_plots import PROFILES_SHOWN, shown_jobs

_PROFILE_ROWS = 1901


def export_folder(source: Path, destination: Path) -> None:
    """Rows that the destination already has are kept, unless the source has them too."""
    if source.resolve() == destination.resolve():
        raise GNetError("Export to another folder: the copy leaves most predictions out.")
    origin, target = Store(source), Store(destination)
    records, index = origin.records(), origin.index()
    rows = as_frame(records)
    shown = {
        key for task in ("branin", "detpep", "park", "cdft") for key in shown_jobs(rows, task).key
    }
    target.make_current(index["models"], index["series"], index["notes"])
    for record in records:
        arrays = origin.predictions(record.key) if record.key in shown else None
        target.put(record, _needed(record.task, arrays) if arrays else None)
    target.adopt_measurements(origin)
    target.write_table()


def _needed(task: str, arrays: dict[str, Any]) -> dict[str, Any]:
    kept = {name: values for name, values in arrays.items() if name.startswith("artifact_")}
    if task == "branin":
        kept["mean"] = arrays["mean"]
    elif task == "cdft":
        count = PROFILES_SHOWN * _PROFILE_ROWS
        kept = {name: arrays[name][:count] for name in ("mean", "std") if name in arrays}
    return {name: values.astype(np.float32) for name, values in kept.items()}
