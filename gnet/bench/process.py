"""Running one job in a process of its own, here or on a Dask worker."""

import errno
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gnet.arrays import Floats
from gnet.bench import guard, provenance, worker
from gnet.files import read_arrays, write_arrays

START_UP_SECONDS = 900.0
"""Imports and compilation get at least this long, whatever the job's timeout."""
MAX_LOG_BYTES = 2**20
_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "LOKY_MAX_CPU_COUNT"),
)


class Cancelled(Exception):
    """The run is stopping; the job leaves no row."""


@dataclass(frozen=True)
class Request:
    """All that a job's process gets."""

    reference: str
    file: str
    files: Mapping[str, bytes]
    search_path: tuple[str, ...]
    parameters: Mapping[str, Any]
    seed: int
    threads: int
    timeout: float | None
    X: Floats
    y: Floats
    X_test: Floats


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str = ""
    log: str = ""
    arrays: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)
    """Times, memory and provenance, by the names of `Record`."""


def execute(request: Request, stop: threading.Event | None = None) -> Outcome:
    """Run the job to its end or its timeout. Raises OSError if the disk is full."""
    with tempfile.TemporaryDirectory(prefix="gnet-job-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        _stage(request, scratch)
        machine = {"commit": provenance.commit(), "cpu": provenance.cpu()}
        command = [sys.executable, "-P", guard.__file__, name]
        command += [sys.executable, "-P", "-u", "-m", worker.__name__, name]
        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(request.threads))
        with (
            (scratch / "log").open("wb") as log,
            subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            ) as process,
        ):
            late = _wait(process, scratch, request.timeout, stop or threading.Event())
            text = _tail(scratch / "log")
        # Leaving the block closed the guard's input, which ends whatever still ran.
        if late:
            columns = machine | {"versions": provenance.versions()}
            return Outcome("timeout", late, f"{text}\n{late}\n", columns=columns)
        return _collect(scratch, text, machine)


def _stage(request: Request, scratch: Path) -> None:
    for name, source in request.files.items():
        path = scratch / "code" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(source)
    write_arrays(scratch / "input.npz", {"X": request.X, "y": request.y, "X_test": request.X_test})
    names = ("reference", "file", "search_path", "parameters", "seed", "threads")
    (scratch / "request.json").write_text(json.dumps({n: getattr(request, n) for n in names}))


def _wait(
    process: "subprocess.Popen[bytes]", scratch: Path, timeout: float | None, stop: threading.Event
) -> str:
    """Wait for the job. Returns what ran out of time, if anything did."""
    phase, began = "start-up", time.monotonic()
    while process.poll() is None:
        if stop.wait(0.05):
            raise Cancelled
        if timeout is None:
            continue
        reached = [name for name in ("warm-up", "fit") if (scratch / f"phase-{name}").exists()]
        if reached and reached[-1] != phase:
            phase, began = reached[-1], time.monotonic()
        limit = max(timeout, START_UP_SECONDS) if phase == "start-up" else timeout
        if time.monotonic() - began > limit:
            where = "fit and prediction" if phase == "fit" else phase
            return f"stopped at the timeout of {limit:g} s, in the {where}"
    return ""


def _collect(scratch: Path, log: str, machine: dict[str, Any]) -> Outcome:
    if (scratch / "report.json").exists():
        columns = json.loads((scratch / "report.json").read_bytes()) | machine
        if error := columns.pop("error", None):
            return Outcome("failed", error, log, columns=columns)
        return Outcome("ok", "", log, read_arrays(scratch / "output.npz"), columns)
    try:
        status = int((scratch / "status").read_text())
    except (OSError, ValueError):
        (scratch / "probe").parent.mkdir(exist_ok=True)
        (scratch / "probe").write_bytes(bytes(4096))  # Raises if a full disk was the cause.
        message = "the job was ended from outside"
    else:
        if status == worker.CANNOT_WRITE:
            raise OSError(errno.ENOSPC, "Cannot write a job's output", tempfile.gettempdir())
        message = _exit_message(status)
    columns = machine | {"versions": provenance.versions()}
    return Outcome("failed", message, f"{log}\n{message}\n", columns=columns)


def _exit_message(status: int) -> str:
    if status >= 0:
        return f"the process ended with exit status {status} and no prediction"
    name = next((s.name for s in signal.Signals if s == -status), "a signal")
    hint = ", which often means that memory ran out" if name == "SIGKILL" else ""
    return f"the process was killed by {name} (signal {-status}){hint}"


def _tail(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            stream.seek(max(0, path.stat().st_size - MAX_LOG_BYTES))
            return stream.read().decode("utf-8", "replace")
    except FileNotFoundError:
        return ""
