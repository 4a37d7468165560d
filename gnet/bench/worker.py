"""The inside of a job's process: warm up, fit, predict. It never holds the test targets."""

import faulthandler
import json
import random
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gnet.arrays import Floats
from gnet.bench import provenance, sources
from gnet.bench.models import build
from gnet.bench.protocol import LEVEL
from gnet.bench.wrapping import mean_and_std, unwrapped
from gnet.files import read_arrays, write_arrays, write_text

CANNOT_WRITE = 74
"""Exit status for a full disk, which is no fault of the model (EX_IOERR)."""


def main(scratch: Path) -> int:
    faulthandler.enable()
    request = json.loads((scratch / "request.json").read_bytes())
    sys.path.extend(path for path in request["search_path"] if path not in sys.path)
    report: dict[str, Any] = {}
    arrays: dict[str, Any] = {}
    try:
        arrays = _work(scratch, request, report)
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        report["error"] = f"{type(error).__name__}: {error}"
    report["peak_memory_mb"] = _peak_memory_mb()
    module = [] if request["file"] else [request["reference"].split(":")[0].split(".")[0]]
    report["versions"] = provenance.versions(*module)
    try:
        write_arrays(scratch / "output.npz", arrays)
        write_text(scratch / "report.json", json.dumps(report))
    except OSError:
        return CANNOT_WRITE
    return 0


def _work(scratch: Path, request: dict[str, Any], report: dict[str, Any]) -> dict[str, Any]:
    file = scratch / "code" / request["file"] if request["file"] else None
    if file:
        sys.path.append(str(file.parent))
    factory = sources.load(request["reference"], file)
    data = read_arrays(scratch / "input.npz")
    seed, threads = request["seed"], request["threads"]
    _warm_up(build(factory, request["parameters"], seed, threads), data["X"].shape[1], scratch)
    _seed_globals(seed, threads)

    (scratch / "phase-fit").touch()
    model = build(factory, request["parameters"], seed, threads)
    start = time.perf_counter()
    model.fit(data.pop("X"), data.pop("y"))
    report["fit_seconds"] = time.perf_counter() - start

    inner = unwrapped(model)
    X_test = data["X_test"]
    start = time.perf_counter()
    mean, std = mean_and_std(model, X_test)
    report["predict_seconds"] = time.perf_counter() - start
    output = {"mean": mean} if std is None else {"mean": mean, "std": std}
    if hasattr(inner, "predict_interval"):
        start = time.perf_counter()
        output["lower"], output["upper"] = model.predict_interval(X_test, LEVEL)
        if std is None:  # Otherwise this repeats work that is already timed.
            report["predict_seconds"] += time.perf_counter() - start
    if isinstance(count := getattr(inner, "n_parameters_", None), int | np.integer):
        report["n_parameters"] = int(count)
    if hasattr(inner, "artifacts"):
        output |= {f"artifact_{name}": values for name, values in inner.artifacts().items()}
    return {name: np.asarray(values, dtype=np.float64) for name, values in output.items()}


def toy_data(n_features: int) -> tuple[Floats, Floats]:
    stream = np.random.RandomState(0)
    X = stream.normal(size=(64, n_features))
    return X, np.sin(X[:, 0]) + 0.1 * stream.normal(size=len(X))


def _warm_up(model: Any, n_features: int, scratch: Path) -> None:
    X, y = toy_data(n_features)
    try:
        if hasattr(unwrapped(model), "warm_up"):
            unwrapped(model).warm_up(X, y)
        else:
            (scratch / "phase-warm-up").touch()
            model.fit(X, y)
            mean_and_std(model, X)
    except Exception as error:
        # Toy data may not suit the model. A real fault shows again in the real fit.
        print(f"The warm-up failed, so times may include start-up costs: {error!r}", flush=True)


def _seed_globals(seed: int, threads: int) -> None:
    """This process is the job's own, so a model that draws on global state repeats too."""
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
        torch.set_num_threads(threads)


def _peak_memory_mb() -> float:
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    unit = 2**20 if sys.platform == "darwin" else 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    # On Linux ru_maxrss starts from the parent's peak; VmHWM is this process's own.
    with suppress(OSError, IndexError):
        peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return peak


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
