"""The runner's side of a job's process, here or on a Dask worker.

A server imports one model and warms it up once. Each job is then a fork of it, so start-up is
paid once, while a crash, a leak or a peak of memory still belongs to one job.
"""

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
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from gnet.arrays import Floats, Integers
from gnet.bench.results import provenance
from gnet.bench.running import guard, in_job, worker
from gnet.files import read_arrays, write_arrays

START_UP_SECONDS = 900.0
"""Imports and compilation get at least this long, whatever the job's timeout."""
MAX_LOG_BYTES = 2**20
MAX_IDLE = 16
"""Servers kept between jobs. Each holds a model's libraries, up to a few hundred MB."""
_THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    *("VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS", "LOKY_MAX_CPU_COUNT"),
)


class Cancelled(Exception):
    """The run is stopping; the job leaves no row."""


@dataclass(frozen=True)
class Setup:
    """All that a process needs to load the model. Jobs with equal setups may share a server."""

    reference: str
    file: str
    package: str
    code: str
    search_path: tuple[str, ...]
    threads: int
    files: Mapping[str, bytes] = field(compare=False)
    parcel: bytes = field(compare=False)


@dataclass(frozen=True)
class Request:
    """One job, as it travels to the machine that runs it."""

    setup: Setup
    parameters: Mapping[str, Any]
    seed: int
    timeout: float | None
    X: Floats
    y: Floats
    groups: Integers | None
    X_test: Floats
    y_test: Floats
    """The model gets these only for its own density, and only after its predictions are in."""
    n_classes: int = 0


@dataclass(frozen=True)
class Outcome:
    """What came of a job, before it is scored."""

    status: str
    message: str = ""
    log: str = ""
    arrays: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Any] = field(default_factory=dict)
    """Times, memory and provenance, by the names of `Record`."""


class Servers:
    """Hands each job to an idle server of its model, or to a new one."""

    def __init__(self) -> None:
        self._idle: list[_Server] = []
        self._lock = threading.Lock()

    def execute(self, request: Request, stop: threading.Event) -> Outcome:
        """Run the job to its end or its timeout. Raises OSError if the disk is full."""
        server = self._take(request)
        try:
            outcome = server.run(request, stop)
        except BaseException:
            server.close()
            raise
        with self._lock:
            self._idle.append(server)
            kept = [server for server in self._idle[-MAX_IDLE:] if server.is_ready()]
            spare = [server for server in self._idle if server not in kept]
            self._idle = kept
        for server in spare:
            server.close()
        return outcome

    def close(self) -> None:
        """End all the idle servers."""
        with self._lock:
            idle = self._idle
            self._idle = []
        for server in idle:
            server.close()

    def _take(self, request: Request) -> "_Server":
        with self._lock:
            for server in self._idle:
                if server.suits(request) and server.is_ready():
                    self._idle.remove(server)
                    return server
        return _Server(request.setup, request.parameters)


class _Server:
    """One guarded process, and the folder through which its jobs come and go."""

    def __init__(self, setup: Setup, parameters: Mapping[str, Any]) -> None:
        self._setup = setup
        self._parameters = parameters
        self._ready = False
        self._machine = {"commit": provenance.commit(), "cpu": provenance.cpu()}
        self._folder = tempfile.TemporaryDirectory(prefix="gnet-job-", ignore_cleanup_errors=True)
        scratch = Path(self._folder.name)
        self._scratch = scratch
        for name, source in setup.files.items():
            path = scratch / "code" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source)
        if setup.parcel:
            (scratch / "parcel").write_bytes(setup.parcel)
        plain = {each.name: getattr(setup, each.name) for each in fields(setup) if each.compare}
        (scratch / "setup.json").write_text(json.dumps(plain))

        environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(setup.threads))
        # A job's processes are killed, and cannot tidy up. So their temporary files lie in ours.
        (scratch / "tmp").mkdir()
        environment["TMPDIR"] = str(scratch / "tmp")
        command = [sys.executable, "-P", guard.__file__, str(scratch)]
        command += [sys.executable, "-P", "-u", "-m", worker.__name__, str(scratch)]
        with (scratch / "log").open("ab") as log:
            self._process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )

    def suits(self, request: Request) -> bool:
        """Say whether it has the job's model, and has not run that model with another setting."""
        takes_any_setting = (self._scratch / "takes-any-setting").exists()
        has_setting = takes_any_setting or request.parameters == self._parameters
        return request.setup == self._setup and has_setting

    def is_ready(self) -> bool:
        return self._ready and self._process.poll() is None

    def close(self) -> None:
        self._process.communicate()  # Closes the guard's input, which ends whatever still runs.
        self._folder.cleanup()

    def run(self, request: Request, stop: threading.Event) -> Outcome:
        scratch = self._scratch
        self._ready = False
        given: dict[str, Any] = {"X": request.X, "y": request.y, "X_test": request.X_test}
        if request.groups is not None:
            given["groups"] = request.groups
        write_arrays(scratch / "input.npz", given)
        job = {
            "parameters": request.parameters,
            "seed": request.seed,
            "n_features": request.X.shape[1],
            "n_classes": request.n_classes,
            "has_groups": request.groups is not None,
            "has_several_outputs": request.y.ndim > 1,
        }
        (scratch / "job.json").write_text(json.dumps(job))
        with suppress(BrokenPipeError):  # Its exit status then says why.
            self._process.stdin.write(b"\n")  # type: ignore[union-attr]
        arrays: dict[str, Any] = {}
        late = self._wait(request, arrays, stop)
        log = _tail(scratch / "log")
        if late:
            columns = self._machine | {"versions": provenance.versions()}
            return Outcome("timeout", late, f"{log}\n{late}\n", columns=columns)
        outcome = self._collect(arrays, log)
        if (scratch / "ended").exists():
            self._ready = True
            for name in ("ended", "job.json", "report.json", "phase-fit", "phase-warm-up"):
                (scratch / name).unlink(missing_ok=True)
            for path in scratch.glob("*.npz"):
                path.unlink()
            os.truncate(scratch / "log", 0)
        return outcome

    def _wait(self, request: Request, arrays: dict[str, Any], stop: threading.Event) -> str:
        """Wait for the job, and take its predictions. Returns what ran out of time, if anything."""
        scratch = self._scratch
        timeout = request.timeout
        phase = "start-up"
        began = time.monotonic()
        while True:
            over = (scratch / "ended").exists() or self._process.poll() is not None
            if not arrays and (scratch / "output.npz").exists():
                arrays |= read_arrays(scratch / "output.npz")
                if arrays.pop("has_density"):
                    write_arrays(scratch / "targets.npz", {"y": request.y_test})
            if over:
                return ""
            elapsed = time.monotonic() - began
            if stop.wait(min(0.05, 0.002 + elapsed / 20)):
                raise Cancelled
            reached = [name for name in ("warm-up", "fit") if (scratch / f"phase-{name}").exists()]
            current_phase = reached[-1] if reached else "start-up"
            if current_phase != phase:
                phase = current_phase
                began = time.monotonic()
            elif timeout is not None:
                limit = max(timeout, START_UP_SECONDS) if phase == "start-up" else timeout
                if elapsed > limit:
                    where = "fit and prediction" if phase == "fit" else phase
                    return f"stopped at the timeout of {limit:g} s, in the {where}"

    def _collect(self, arrays: dict[str, Any], log: str) -> Outcome:
        scratch = self._scratch
        if (scratch / "report.json").exists():
            columns = json.loads((scratch / "report.json").read_bytes()) | self._machine
            message = columns.pop("message", "")
            error = columns.pop("error", None)
            if "skip" in columns:
                return Outcome("skipped", columns["skip"], log)
            if error:
                return Outcome("failed", f"{error} {message}", log, columns=columns)
            if (scratch / "density.npz").exists():
                arrays |= read_arrays(scratch / "density.npz")
            return Outcome("ok", message, log, arrays, columns)
        # The server records the exit status of a fork, and the guard that of the server.
        status_file = scratch / ("ended" if (scratch / "ended").exists() else "status")
        try:
            status = int(status_file.read_text())
        except (OSError, ValueError):
            scratch.mkdir(exist_ok=True)
            (scratch / "probe").write_bytes(bytes(4096))  # Raises if a full disk was the cause.
            message = "the job was ended from outside"
        else:
            if status == in_job.CANNOT_WRITE:
                raise OSError(errno.ENOSPC, "Cannot write a job's output", tempfile.gettempdir())
            message = _exit_message(status)
        columns = self._machine | {"versions": provenance.versions()}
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
