"""Where jobs run: on this machine or on a Dask cluster."""

import threading
import time
from contextlib import suppress

from gnet.bench.running.process import Cancelled, Outcome, Request, Servers
from gnet.errors import GNetError


class LocalExecutor:
    """Runs each job in a process on this machine."""

    def __init__(self, jobs: int) -> None:
        self._jobs = jobs
        self._servers = Servers()

    def slots(self) -> int:
        """Say how many jobs may run at once."""
        return self._jobs

    def run(self, request: Request, stop: threading.Event) -> Outcome:
        return self._servers.execute(request, stop)

    def close(self) -> None:
        self._servers.close()


class DaskExecutor:
    """Sends each job's data and code to a worker, which starts the job's process."""

    def __init__(self, address: str, jobs: int | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise GNetError("--scheduler needs Dask: install gnet-bench's `dask` extra.") from None
        try:
            self._client = Client(address, timeout=15, set_as_default=False)
        except (OSError, ValueError) as error:
            raise GNetError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
        self._jobs = jobs
        self._counted_at = -float("inf")
        self._threads = 0

    def slots(self) -> int:
        """Say how many jobs may run at once. The workers of a batch queue come and go."""
        if self._jobs is None and time.monotonic() - self._counted_at > 2:
            self._counted_at = time.monotonic()
            self._threads = sum(self._client.nthreads().values())
        return self._jobs or max(1, self._threads)

    def run(self, request: Request, stop: threading.Event) -> Outcome:
        from distributed import KilledWorker

        future = self._client.submit(_execute_on_worker, _Opaque(request), pure=False)
        while not future.done():
            if stop.wait(0.05):
                future.cancel()
                raise Cancelled
        if future.cancelled():
            raise GNetError("The Dask scheduler went away. The same command resumes the run.")
        try:
            return future.result()
        except KilledWorker as error:
            return Outcome("failed", "every Dask worker that took this job died", str(error))

    def close(self) -> None:
        with suppress(Exception):  # The cluster may be gone, and its servers with it.
            self._client.run(_close_on_worker, on_error="ignore")
        self._client.close()


Executor = LocalExecutor | DaskExecutor


class _Opaque:
    """Keeps Dask from walking a request in search of keys and futures."""

    def __init__(self, request: Request) -> None:
        self.request = request


_ON_WORKER = Servers()


def _close_on_worker() -> None:
    _ON_WORKER.close()


def _execute_on_worker(parcel: _Opaque) -> Outcome:
    """Dask cannot interrupt a task, so watch for its cancellation and end the process."""
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()
    stop = threading.Event()

    def watch() -> None:
        while not stop.wait(0.5):
            task = worker.state.tasks.get(key)
            if task is None or task.state == "cancelled":
                stop.set()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return _ON_WORKER.execute(parcel.request, stop)
    finally:
        stop.set()
