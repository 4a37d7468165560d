"""The inside of a model's server: warm up, then fork a process for each job.

The server itself never reads a job's data. Where a fork is not safe, it runs one job and ends.
"""

import faulthandler
import gc
import json
import os
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from gnet.arrays import Floats
from gnet.bench.plugins import objects, sources
from gnet.bench.plugins.classifiers import is_classifier
from gnet.bench.plugins.models import build
from gnet.bench.plugins.outputs import takes_several_outputs
from gnet.bench.plugins.wrapping import fit_model, mean_and_std, unwrapped
from gnet.bench.results import provenance
from gnet.bench.running import guard
from gnet.bench.running.in_job import Builder, failure, hand_in, run_job
from gnet.files import write_text

_CHEAP_WARM_UP = 0.15
"""A fork must fault its pages in, so a warm-up of fewer seconds is repeated before each fit."""


def main(scratch: Path) -> int:
    """Serve the jobs of the model that the scratch folder describes, and return the exit status.

    The server may start itself again, in two cases. After it has compiled code, the compiler's
    memory would count in every job. And if the warm-up has left threads, it cannot fork: it then
    only imports the model's libraries, and lets each fork warm up.

    If a model with parameters warms up quickly, only the forks ever run it. No setting then leaves
    a trace in the server, so one server can take a whole sweep.
    """
    faulthandler.enable()
    setup = json.loads((scratch / "setup.json").read_bytes())
    sys.path.extend(path for path in setup["search_path"] if path not in sys.path)
    # The model gets an empty standard input. The real one has a byte for each job that comes.
    job_signals = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    libraries = scratch / "libraries.json"
    imports_only = libraries.exists()
    is_first_start = not (imports_only or (scratch / "compiled").exists())
    if is_first_start and not os.read(job_signals, 1):
        return 0

    try:
        builder = partial(_build, _factory(scratch, setup), scratch)
        first_job = _waiting_job(scratch)
        warm_up = partial(_warm_up, builder, first_job, scratch)
        if is_first_start and first_job["parameters"] and _is_quick_in_a_fork(warm_up, scratch):
            (scratch / "takes-any-setting").touch()
            return _serve(scratch, setup, job_signals, builder, warm_up)
        if imports_only:
            for name in json.loads(libraries.read_bytes()):
                with suppress(Exception):
                    import_module(name)
        else:
            warm_up()
    except (Exception, SystemExit) as error:
        return hand_in(scratch, setup, failure(error))

    if sys.platform == "linux" and is_first_start and _has_compiled():
        (scratch / "compiled").touch()
        _restart(scratch, job_signals)
    if not _can_fork():
        if sys.platform == "linux" and not imports_only:
            loaded = [name for name in sys.modules if "." not in name and name[0] != "_"]
            write_text(libraries, json.dumps(loaded))
            _restart(scratch, job_signals)
        return run_job(scratch, setup, builder, warm_up if imports_only else _nothing)

    before_each_job = warm_up if imports_only or warm_up() < _CHEAP_WARM_UP else _nothing
    return _serve(scratch, setup, job_signals, builder, before_each_job)


def toy_data(n_features: int) -> tuple[Floats, Floats]:
    """Make the 64 rows on which a model warms up."""
    stream = np.random.RandomState(0)
    X = stream.normal(size=(64, n_features))
    return X, np.sin(X[:, 0]) + 0.1 * stream.normal(size=len(X))


def _serve(
    scratch: Path,
    setup: dict[str, Any],
    job_signals: int,
    builder: Builder,
    before_each_job: Callable[[], Any],
) -> int:
    """Run each job in a fork, until the runner closes our input."""
    provenance.versions(setup["package"])  # It fills a cache that every fork then has.
    gc.freeze()  # Or each fork's first collection would copy every page.
    while True:
        status = _in_a_fork(partial(run_job, scratch, setup, builder, before_each_job))
        write_text(scratch / "ended", str(status))
        if not os.read(job_signals, 1):
            return 0


def _in_a_fork(work: Callable[[], int]) -> int:
    """Do some work in a fork, end what it leaves running, and return its exit status."""
    guard.adopt_orphans()
    child = os.fork()
    if child == 0:
        status = 1
        try:
            status = work()
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    guard.end_descendants()
    return status


def _is_quick_in_a_fork(warm_up: Callable[[], float], scratch: Path) -> bool:
    """Say whether the model's very first warm-up is cheap enough to repeat before each job."""
    is_quick = _can_fork() and _in_a_fork(lambda: 0 if warm_up() < _CHEAP_WARM_UP else 1) == 0
    (scratch / "phase-warm-up").unlink(missing_ok=True)
    return is_quick


def _waiting_job(scratch: Path) -> dict[str, Any]:
    return json.loads((scratch / "job.json").read_bytes())


def _build(factory: Any, scratch: Path, seed: int, threads: int) -> Any:
    return build(factory, _waiting_job(scratch)["parameters"], seed, threads)


def _nothing() -> None:
    pass


def _factory(scratch: Path, setup: dict[str, Any]) -> Any:
    if (scratch / "parcel").exists():
        return pickle.loads((scratch / "parcel").read_bytes())
    file = scratch / "code" / setup["file"] if setup["file"] else None
    if file:
        sys.path.append(str(file.parent))
    return objects.factory_of(sources.load(setup["reference"], file))


def _warm_up(builder: Builder, job: dict[str, Any], scratch: Path) -> float:
    """Have a model load and compile what it needs, and return the seconds that this took.

    It gets one thread, because a pool of them would not survive a fork.
    """
    X, y = toy_data(job["n_features"])
    model = builder(0, 1)
    classifies = is_classifier(unwrapped(model))
    targets: Any = (y > 0).astype(np.int64) if classifies else y
    start = time.perf_counter()
    try:
        if hasattr(unwrapped(model), "warm_up"):
            unwrapped(model).warm_up(X, targets)
        else:
            (scratch / "phase-warm-up").touch()
            if job["has_several_outputs"] and takes_several_outputs(unwrapped(model)):
                targets = np.column_stack([targets, targets**2])
            groups = np.arange(len(y)) // 4 if job["has_groups"] else None
            fit_model(model, X.copy(), targets, groups)
            mean_and_std(model, X)
    except Exception as error:
        # Toy data may not suit the model. A real fault shows again in the real fit.
        print(f"The warm-up failed, so times may include start-up costs: {error!r}", flush=True)
    return time.perf_counter() - start


def _has_compiled() -> bool:
    """Say whether Numba has compiled anything here that a new process would find in its cache."""
    module = sys.modules.get("numba.core.dispatcher")
    if not module:
        return False
    functions = (item for item in gc.get_objects() if module.Dispatcher in type(item).__mro__)
    statistics = (function.stats for function in functions)
    return any(each.cache_path and any(each.cache_misses.values()) for each in statistics)


def _restart(scratch: Path, job_signals: int) -> None:
    (scratch / "phase-warm-up").unlink(missing_ok=True)
    guard.end_descendants()
    os.dup2(job_signals, 0)
    os.execv(sys.executable, sys.orig_argv)


def _can_fork() -> bool:
    """Say whether the model has left no thread or process that a fork would lack."""
    if sys.platform != "linux" or psutil.Process().children():
        return False
    child = os.fork()  # BLAS ends its threads at a fork, and starts them again on demand.
    if child == 0:
        os._exit(0)
    os.waitpid(child, 0)
    try:
        threads = [(task / "comm").read_text() for task in Path("/proc/self/task").iterdir()]
    except OSError:
        return False
    # Arrow's allocator, which pandas loads, keeps a thread that is made to survive forks.
    return sum(not name.startswith("jemalloc") for name in threads) == 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
