"""The inside of one job: fit the model, time its predictions, and hand them in.

It runs in a fork of the model's server, and speaks to the runner through files in their scratch
folder. `process.py` is the runner's side of that exchange.
"""

import json
import os
import random
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gnet.arrays import Floats
from gnet.bench.plugins.prediction import QUANTILES
from gnet.bench.plugins.r_model import RModel
from gnet.bench.plugins.wrapping import mean_and_std, unwrapped, vector
from gnet.bench.protocol import LEVEL
from gnet.bench.results import provenance
from gnet.files import read_arrays, write_arrays, write_text
from gnet.r import RWarning

CANNOT_WRITE = 74
"""The exit status for a full disk, which is no fault of the model (EX_IOERR)."""
_MOST_R_WARNINGS = 3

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
        seed = json.loads((scratch / "job.json").read_bytes())["seed"]
        _seed_globals(seed, setup["threads"])
        with _noting_warnings(report):
            _fit_and_predict(scratch, build(seed, setup["threads"]), report)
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
        if issubclass(category, RWarning) and len(notes) < _MOST_R_WARNINGS:
            notes.append(f"R warning: {message}")
        elif not notes and any(kind.__name__ == "ConvergenceWarning" for kind in category.__mro__):
            notes.append(f"not converged: {message}")
        report["message"] = "; ".join(notes)
        show(message, category, *rest, **more)

    with warnings.catch_warnings():  # It also forgets what the warm-up has shown once.
        warnings.showwarning = note
        yield


def _fit_and_predict(scratch: Path, model: Any, report: Report) -> None:
    data = read_arrays(scratch / "input.npz")
    (scratch / "phase-fit").touch()
    start = time.perf_counter()
    model.fit(data.pop("X"), data.pop("y"))
    report["fit_seconds"] = time.perf_counter() - start

    X_test = data["X_test"]
    output = _predictions(model, X_test, report)
    inner = unwrapped(model)
    n_parameters = getattr(inner, "n_parameters_", None)
    if isinstance(n_parameters, int | np.integer):
        report["n_parameters"] = int(n_parameters)
    if isinstance(inner, RModel):
        report["versions"] = inner.loaded_versions()
    if hasattr(inner, "artifacts"):
        output |= {f"artifact_{name}": values for name, values in inner.artifacts().items()}
    _write(scratch / "output.npz", output | {"has_density": hasattr(inner, "log_density")})

    if hasattr(inner, "log_density"):
        while not (scratch / "targets.npz").exists():  # They come once the runner has the rest.
            time.sleep(0.002)
        y_test = read_arrays(scratch / "targets.npz")["y"]
        _write(scratch / "density.npz", {"log_density": vector(model.log_density(X_test, y_test))})


def _predictions(model: Any, X_test: Floats, report: Report) -> dict[str, Any]:
    """Call each method that the model has. Every call gets rows of its own, to change at will."""
    start = time.perf_counter()
    mean, std = mean_and_std(model, X_test)
    report["predict_seconds"] = time.perf_counter() - start
    report["peak_memory_mb"] = _peak_memory_mb()
    output = {"mean": mean} if std is None else {"mean": mean, "std": std}

    start = time.perf_counter()
    if hasattr(unwrapped(model), "predict_quantiles"):
        quantiles = model.predict_quantiles(X_test.copy(), QUANTILES.copy())
        output["quantiles"] = np.array(quantiles, dtype=np.float64)
    if hasattr(unwrapped(model), "predict_interval"):
        output["lower"], output["upper"] = map(vector, model.predict_interval(X_test.copy(), LEVEL))
    if std is None:  # Otherwise these calls repeat work that is already timed.
        report["predict_seconds"] += time.perf_counter() - start
    return output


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
