"""The inside of one job: fit the model, time its predictions, and hand them in.

It runs in a fork of the model's server, and speaks to the runner through files in their scratch
folder. `process.py` is the runner's side of that exchange.
"""

import json
import math
import os
import random
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gnet.arrays import Floats
from gnet.bench.plugins.classifiers import all_probabilities, mismatch
from gnet.bench.plugins.outputs import arrange
from gnet.bench.plugins.prediction import QUANTILES
from gnet.bench.plugins.r_model import RModel
from gnet.bench.plugins.wrapping import fit_model, mean_and_std, takes_groups, unwrapped, vector
from gnet.bench.protocol import LEVEL
from gnet.bench.results import provenance
from gnet.files import read_arrays, write_arrays, write_text
from gnet.r import RWarning

CANNOT_WRITE = 74
"""The exit status for a full disk, which is no fault of the model (EX_IOERR)."""
_MOST_R_WARNINGS = 3
_MOST_QUANTILED_VALUES = 1_000_000
"""The quantiles of this many test values take 1.6 GB. More are scored by their std and interval."""

Builder = Callable[[int, int], Any]
"""Builds a model from a seed and a thread count."""
Report = dict[str, Any]
"""The columns of the job's row that only its own process knows."""


class _CannotWrite(BaseException):
    """It is no `Exception`, so that it is not taken for the model's failure."""


def run_job(
    scratch: Path, setup: dict[str, Any], build: Builder, warm_up: Callable[[], Any]
) -> int:
    """Run the job that waits in the scratch folder, and return the exit status."""
    report: Report = {}
    try:
        warm_up()
        job = json.loads((scratch / "job.json").read_bytes())
        _seed_globals(job["seed"], setup["threads"])
        with _noting_warnings(report):
            seeded = partial(build, job["seed"], setup["threads"])
            _fit_and_predict(scratch, seeded, job["n_classes"], report)
    except _CannotWrite:
        return CANNOT_WRITE
    except (Exception, SystemExit) as error:
        report |= failure(error)
    return hand_in(scratch, setup, report)


def failure(error: BaseException) -> Report:
    """Print the traceback into the job's log, and return the report of a failed job."""
    traceback.print_exc()
    return {"error": f"{type(error).__name__}: {error}"}


def hand_in(scratch: Path, setup: dict[str, Any], report: Report) -> int:
    """Write the report for the runner, and return the exit status."""
    report.setdefault("peak_memory_mb", _peak_memory_mb())
    report["versions"] = provenance.versions(setup["package"]) | report.get("versions", {})
    try:
        write_text(scratch / "report.json", json.dumps(report))
    except OSError:
        return CANNOT_WRITE
    return 0


@contextmanager
def _noting_warnings(report: Report) -> Iterator[None]:
    """Put the first ConvergenceWarning, and R's first warnings, into the row's message.

    Several libraries have a class of that name. R's warnings have no classes, so any of them may
    be the one that says that a fit is wrong.
    """
    show = warnings.showwarning
    notes: list[str] = []

    def note(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, RWarning):
            if len(notes) < _MOST_R_WARNINGS and f"R warning: {message}" not in notes:
                notes.append(f"R warning: {message}")
        elif not notes and any(kind.__name__ == "ConvergenceWarning" for kind in category.__mro__):
            notes.append(f"not converged: {message}")
        report["message"] = "; ".join(notes)
        show(message, category, *rest, **more)

    with warnings.catch_warnings():  # It also forgets what the warm-up has shown once.
        warnings.showwarning = note
        yield


def _fit_and_predict(
    scratch: Path, build: Callable[[], Any], n_classes: int, report: Report
) -> None:
    data = read_arrays(scratch / "input.npz")
    X_test = data["X_test"]
    groups = data.get("groups")
    model = build()
    reason = mismatch(unwrapped(model), task_has_classes=n_classes > 0)
    if reason:
        report["skip"] = reason
        return
    if groups is not None and takes_groups(model):
        report["n_groups"] = len(np.unique(groups))
    (scratch / "phase-fit").touch()
    if n_classes:
        _write(scratch / "output.npz", _classify(model, data, n_classes, report))
        return
    arrangement = arrange(data["y"], unwrapped(model))
    report["outputs"] = arrangement.description
    n_values = len(X_test) * math.prod(data["y"].shape[1:])
    wants_quantiles = arrangement.has_own_distribution and n_values <= _MOST_QUANTILED_VALUES
    has_density = arrangement.has_own_distribution and hasattr(unwrapped(model), "log_density")

    by_fit = []
    kept_for_density = []
    for k, y in enumerate(arrangement.targets):
        if k > 0:
            del model  # An R model gives its session back, for the next one to take.
            model = build()
        is_last = k == len(arrangement.targets) - 1
        X = data.pop("X") if is_last else data["X"].copy()
        with _timing(report, "fit_seconds"):
            fit_model(model, X, y, None if groups is None else groups.copy())
        del X
        by_fit.append(_predictions(model, X_test, wants_quantiles, report))
        by_fit[-1] |= _describe(unwrapped(model), report, with_artifacts=is_last and k == 0)
        if has_density:
            kept_for_density.append(model)
    _write(scratch / "output.npz", arrangement.join(by_fit) | {"has_density": has_density})

    if has_density:
        while not (scratch / "targets.npz").exists():  # They come once the runner has the rest.
            time.sleep(0.002)
        targets = arrangement.split(read_arrays(scratch / "targets.npz")["y"])
        densities = [
            {"log_density": vector(model.log_density(X_test.copy(), y))}
            for model, y in zip(kept_for_density, targets, strict=True)
        ]
        _write(scratch / "density.npz", arrangement.join(densities))


def _classify(model: Any, data: dict[str, Any], n_classes: int, report: Report) -> dict[str, Any]:
    """Fit a classifier, and return its probabilities. Its `mean` is the most probable class."""
    classes = data["y"].astype(np.int64)
    with _timing(report, "fit_seconds"):
        fit_model(model, data["X"], classes.copy(), data.get("groups"))
    with _timing(report, "predict_seconds"):
        given = model.predict_proba(data["X_test"])
    trained_classes = getattr(unwrapped(model), "classes_", np.unique(classes))
    probabilities = all_probabilities(given, trained_classes, len(data["X_test"]), n_classes)
    output = {"probabilities": probabilities, "mean": probabilities.argmax(axis=1)}
    return (
        output | _describe(unwrapped(model), report, with_artifacts=True) | {"has_density": False}
    )


@contextmanager
def _timing(report: Report, column: str) -> Iterator[None]:
    """Add the seconds that the context takes to a column of the report, unless it fails."""
    start = time.perf_counter()
    yield
    report[column] = report.get(column, 0.0) + time.perf_counter() - start


def _predictions(
    model: Any, X_test: Floats, wants_quantiles: bool, report: Report
) -> dict[str, Any]:
    """Call each method that the model has. Every call gets rows of its own, to change at will."""
    with _timing(report, "predict_seconds"):
        mean, std = mean_and_std(model, X_test)
    report["peak_memory_mb"] = max(report.get("peak_memory_mb", 0.0), _peak_memory_mb())
    output = {"mean": mean} if std is None else {"mean": mean, "std": std}

    # Beside a std, these calls repeat work that is already timed.
    with _timing(report, "predict_seconds") if std is None else nullcontext():
        if wants_quantiles and hasattr(unwrapped(model), "predict_quantiles"):
            quantiles = model.predict_quantiles(X_test.copy(), QUANTILES.copy())
            output["quantiles"] = np.array(quantiles, dtype=np.float64)
        if hasattr(unwrapped(model), "predict_interval"):
            lower, upper = model.predict_interval(X_test.copy(), LEVEL)
            output |= {"lower": vector(lower), "upper": vector(upper)}
    return output


def _describe(model: Any, report: Report, with_artifacts: bool) -> dict[str, Any]:
    """Add a fitted model's parameters and R packages to the report, and return its artifacts."""
    n_parameters = getattr(model, "n_parameters_", None)
    if isinstance(n_parameters, int | np.integer):
        report["n_parameters"] = report.get("n_parameters", 0) + int(n_parameters)
    if isinstance(model, RModel):
        report["versions"] = model.loaded_versions()
    if not (with_artifacts and hasattr(model, "artifacts")):
        return {}
    return {f"artifact_{name}": values for name, values in model.artifacts().items()}


def _write(path: Path, arrays: dict[str, Any]) -> None:
    floats = {name: np.asarray(values, dtype=np.float64) for name, values in arrays.items()}
    try:
        write_arrays(path, floats)
    except OSError:
        raise _CannotWrite from None


def _seed_globals(seed: int, threads: int) -> None:
    """Seed the global generators. The process is the job's own, so any model then repeats."""
    random.seed(seed)
    np.random.seed(seed)
    torch = sys.modules.get("torch")
    if torch:
        torch.manual_seed(seed)
        torch.set_num_threads(threads)


def _peak_memory_mb() -> float:
    """Add up the peaks of this process and of those that the model keeps running, such as R."""
    this_process = psutil.Process()
    total = 0.0
    for process in this_process, *this_process.children(recursive=True):
        with suppress(OSError, IndexError, psutil.Error):
            total += _peak_bytes(process)
    return total / 2**20


def _peak_bytes(process: psutil.Process) -> float:
    if sys.platform == "linux":  # There ru_maxrss would start from the parent's peak.
        status = Path(f"/proc/{process.pid}/status").read_text()
        return 1024 * int(status.split("VmHWM:")[1].split()[0])
    if sys.platform == "win32":
        return process.memory_info().peak_wset
    import resource

    if process.pid != os.getpid():  # macOS keeps no peak of another process.
        return process.memory_info().rss
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
