"""The inside of a model's server: warm up, then fork a process for each job.

The server itself never reads a job's data. Where a fork is not safe, it runs one job and ends.
"""

import faulthandler
import gc
import json
import os
import pickle
import random
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gnet.arrays import Floats
from gnet.bench.plugins import objects, sources
from gnet.bench.plugins.models import build
from gnet.bench.plugins.prediction import QUANTILES
from gnet.bench.plugins.r_model import RModel
from gnet.bench.plugins.wrapping import mean_and_std, unwrapped
from gnet.bench.protocol import LEVEL
from gnet.bench.results import provenance
from gnet.bench.running import guard
from gnet.files import read_arrays, write_arrays, write_text

CANNOT_WRITE = 74
"""Exit status for a full disk, which is no fault of the model (EX_IOERR)."""
_CHEAP_WARM_UP = 0.15
"""Seconds. A fork must fault its pages in, so a warm-up this short is repeated before the fit."""

Builder = Callable[[int, int], Any]
"""From a seed and a thread count to a model."""


class _CannotWrite(BaseException):
    pass


def main(scratch: Path) -> int:
    faulthandler.enable()
    setup = json.loads((scratch / "setup.json").read_bytes())
    sys.path.extend(path for path in setup["search_path"] if path not in sys.path)
    # The model gets an empty standard input; the real one says when a job has come.
    jobs = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    restarted, compiled = ((scratch / name).exists() for name in ("libraries.json", "compiled"))
    if not (restarted or compiled or os.read(jobs, 1)):
        return 0
    try:
        builder = partial(build, _factory(scratch, setup), setup["parameters"])
        n_features = json.loads((scratch / "job.json").read_bytes())["n_features"]
        warm_up = partial(_warm_up, builder, n_features, scratch)
        if restarted:
            for name in json.loads((scratch / "libraries.json").read_bytes()):
                with suppress(Exception):
                    import_module(name)
        else:
            warm_up()
    except (Exception, SystemExit) as error:
        return _hand_in(scratch, setup, _failure(error))
    if sys.platform == "linux" and not (restarted or compiled) and _has_compiled():
        (scratch / "compiled").touch()  # The compiler's memory would count in every job.
        _restart(scratch, jobs)
    if not _can_fork():
        if sys.platform == "linux" and not restarted:
            # The warm-up left threads. Begin again with its imports, and let each fork warm up.
            libraries = [name for name in sys.modules if "." not in name and name[0] != "_"]
            write_text(scratch / "libraries.json", json.dumps(libraries))
            _restart(scratch, jobs)
        return _job(scratch, setup, builder, warm_up if restarted else lambda: None)
    again = warm_up if restarted or warm_up() < _CHEAP_WARM_UP else lambda: None
    provenance.versions(setup["package"])
    gc.freeze()  # Or each fork's first collection would copy every page.
    guard.adopt_orphans()
    while True:
        if (child := os.fork()) == 0:
            status = 1
            try:
                status = _job(scratch, setup, builder, again)
            finally:
                os._exit(status)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        guard.end_descendants()
        write_text(scratch / "ended", str(status))
        if not os.read(jobs, 1):
            return 0


def _factory(scratch: Path, setup: dict[str, Any]) -> Any:
    if (scratch / "parcel").exists():
        return pickle.loads((scratch / "parcel").read_bytes())
    file = scratch / "code" / setup["file"] if setup["file"] else None
    if file:
        sys.path.append(str(file.parent))
    return objects.factory_of(sources.load(setup["reference"], file))


def _has_compiled() -> bool:
    """Whether Numba has compiled anything here that a new process would find in its cache."""
    if not (module := sys.modules.get("numba.core.dispatcher")):
        return False
    found = (item.stats for item in gc.get_objects() if module.Dispatcher in type(item).__mro__)
    return any(stats.cache_path and any(stats.cache_misses.values()) for stats in found)


def _restart(scratch: Path, jobs: int) -> None:
    (scratch / "phase-warm-up").unlink(missing_ok=True)
    guard.end_descendants()
    os.dup2(jobs, 0)
    os.execv(sys.executable, sys.orig_argv)


def _can_fork() -> bool:
    """Only where the model has left no thread or process that a fork would lack."""
    if sys.platform != "linux" or psutil.Process().children():
        return False
    if (child := os.fork()) == 0:  # BLAS ends its threads at a fork, and starts them on demand.
        os._exit(0)
    os.waitpid(child, 0)
    try:
        names = [(task / "comm").read_text() for task in Path("/proc/self/task").iterdir()]
    except OSError:
        return False
    # Arrow's allocator, which pandas loads, keeps a thread that is made to survive forks.
    return sum(not name.startswith("jemalloc") for name in names) == 1


def _job(scratch: Path, setup: dict[str, Any], builder: Builder, warm_up: Callable[[], Any]) -> int:
    report: dict[str, Any] = {}
    try:
        warm_up()
        seed = json.loads((scratch / "job.json").read_bytes())["seed"]
        _seed_globals(seed, setup["threads"])
        with _noting_unconverged(report):
            _work(scratch, builder(seed, setup["threads"]), report)
    except _CannotWrite:
        return CANNOT_WRITE
    except (Exception, SystemExit) as error:
        report |= _failure(error)
    return _hand_in(scratch, setup, report)


@contextmanager
def _noting_unconverged(report: dict[str, Any]) -> Iterator[None]:
    """The first ConvergenceWarning goes into the row. Several libraries have one of that name."""
    show = warnings.showwarning

    def noted(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if any(kind.__name__ == "ConvergenceWarning" for kind in category.__mro__):
            report.setdefault("message", f"not converged: {message}")
        show(message, category, *rest, **more)

    with warnings.catch_warnings():  # It also forgets what the warm-up has shown once.
        warnings.showwarning = noted
        yield


def _failure(error: BaseException) -> dict[str, Any]:
    traceback.print_exc()
    return {"error": f"{type(error).__name__}: {error}"}


def _hand_in(scratch: Path, setup: dict[str, Any], report: dict[str, Any]) -> int:
    report.setdefault("peak_memory_mb", _peak_memory_mb())
    report["versions"] = provenance.versions(setup["package"]) | report.get("versions", {})
    try:
        write_text(scratch / "report.json", json.dumps(report))
    except OSError:
        return CANNOT_WRITE
    return 0


def _work(scratch: Path, model: Any, report: dict[str, Any]) -> None:
    data = read_arrays(scratch / "input.npz")
    (scratch / "phase-fit").touch()
    start = time.perf_counter()
    model.fit(data.pop("X"), data.pop("y"))
    report["fit_seconds"] = time.perf_counter() - start

    inner, X_test = unwrapped(model), data["X_test"]
    start = time.perf_counter()
    mean, std = mean_and_std(model, X_test)
    report["predict_seconds"] = time.perf_counter() - start
    report["peak_memory_mb"] = _peak_memory_mb()
    output = {"mean": mean} if std is None else {"mean": mean, "std": std}
    start = time.perf_counter()
    if hasattr(inner, "predict_quantiles"):
        output["quantiles"] = model.predict_quantiles(X_test, QUANTILES.copy())
    if hasattr(inner, "predict_interval"):
        output["lower"], output["upper"] = model.predict_interval(X_test, LEVEL)
    if std is None:  # Otherwise these repeat work that is already timed.
        report["predict_seconds"] += time.perf_counter() - start
    if isinstance(count := getattr(inner, "n_parameters_", None), int | np.integer):
        report["n_parameters"] = int(count)
    if isinstance(inner, RModel):
        report["versions"] = inner.loaded_versions()
    if hasattr(inner, "artifacts"):
        output |= {f"artifact_{name}": values for name, values in inner.artifacts().items()}
    _write(scratch / "output.npz", output | {"has_density": hasattr(inner, "log_density")})
    if hasattr(inner, "log_density"):
        while not (scratch / "targets.npz").exists():  # They come once the runner has the rest.
            time.sleep(0.002)
        density = model.log_density(X_test, read_arrays(scratch / "targets.npz")["y"])
        _write(scratch / "density.npz", {"log_density": density})


def _write(path: Path, arrays: dict[str, Any]) -> None:
    try:
        write_arrays(path, {name: np.asarray(a, dtype=np.float64) for name, a in arrays.items()})
    except OSError:
        raise _CannotWrite from None


def toy_data(n_features: int) -> tuple[Floats, Floats]:
    stream = np.random.RandomState(0)
    X = stream.normal(size=(64, n_features))
    return X, np.sin(X[:, 0]) + 0.1 * stream.normal(size=len(X))


def _warm_up(builder: Builder, n_features: int, scratch: Path) -> float:
    """Returns its seconds. It takes one thread, because a pool of them would not survive a fork."""
    (X, y), model, start = toy_data(n_features), builder(0, 1), time.perf_counter()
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
    return time.perf_counter() - start


def _seed_globals(seed: int, threads: int) -> None:
    """This process is the job's own, so a model that draws on global state repeats too."""
    random.seed(seed)
    np.random.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
        torch.set_num_threads(threads)


def _peak_memory_mb() -> float:
    """Of this process, and of those that the model keeps running, such as R."""
    own, total = psutil.Process(), 0.0
    for process in own, *own.children(recursive=True):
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


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
