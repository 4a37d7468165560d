"""The run loop: which jobs are still to do, and keeping the executor's slots full."""

import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass

from gnet.bench.plugins.tasks import registered_tasks
from gnet.bench.results.added_metrics import AddedMetrics, describe_problems
from gnet.bench.results.locks import Lock
from gnet.bench.results.reading import completed
from gnet.bench.results.record import Record
from gnet.bench.results.store import Store
from gnet.bench.results.table import as_frame
from gnet.bench.running.attempt import LatestData, attempt
from gnet.bench.running.executors import DaskExecutor, Executor, LocalExecutor
from gnet.bench.running.jobs import Job
from gnet.bench.running.measurements import measure_engine
from gnet.bench.running.plan import Plan
from gnet.bench.running.progress import Progress
from gnet.bench.running.reuse import prepare, survey
from gnet.errors import GNetError

MAX_SLOTS = 4096
_TABLE_SECONDS = 60
"""How often results.csv is brought up to date during a run."""


@dataclass(frozen=True)
class RunOptions:
    """How to run a plan. None of these changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    retry_failed: bool = False
    progress: bool = False


def run_plan(plan: Plan, store: Store, options: RunOptions) -> list[Record]:
    """Run what the store lacks, and return the rows of all the plan's jobs."""
    states = survey(plan, store, options.retry_failed)
    pending = [job for job, record in states if record is None]
    executor: Executor = LocalExecutor(options.jobs or 1)
    if options.scheduler and pending:
        executor = DaskExecutor(options.scheduler, options.jobs)
    with closing(executor), Progress(pending, options.progress) as progress:
        store.say = progress.warn
        prepare(store, plan, states)
        progress.say(
            f"{len(states)} jobs: {len(states) - len(pending)} done, {len(pending)} to run"
        )
        try:
            timeouts = {entry.task.name: entry.timeout or plan.timeout for entry in plan.tasks}
            _Loop(pending, store, executor, progress, timeouts).run()
            measure_engine(store, plan.engine_sizes, progress.say)
        except BaseException:
            with suppress(OSError, GNetError):
                store.write_table()
            raise
    records = completed(filter(None, (store.get(job.key) for job, _ in states)), store)
    added = _add_metrics(plan, store)
    for line in describe_problems(added, as_frame(records)):
        store.say(line)
    return records


def _add_metrics(plan: Plan, store: Store) -> AddedMetrics:
    """Compute the metrics of the plan and of its tasks, and bring results.csv up to date."""
    tasks, _ = registered_tasks()
    tasks |= {entry.task.name: entry.task for entry in plan.tasks}
    by_task = {entry.task.name: entry.metrics for entry in plan.tasks}
    return store.add_metrics(plan.metrics, tasks, by_task)


class _Loop:
    """Runs jobs on threads that each wait for one process. A lock claims a job between runs."""

    def __init__(
        self,
        jobs: Sequence[Job],
        store: Store,
        executor: Executor,
        progress: Progress,
        timeouts: Mapping[str, float | None],
    ) -> None:
        self._queue = deque(jobs)
        self._store = store
        self._executor = executor
        self._progress = progress
        self._timeouts = timeouts
        self._before = {job.key: store.get(job.key) for job in jobs}
        self._data = LatestData()
        self._stop = threading.Event()
        self._awaited: dict[str, Lock] = {}
        self._running: dict[Future[Record], Job] = {}

    def run(self) -> None:
        table_written_at = -float("inf")
        with ThreadPoolExecutor(MAX_SLOTS) as pool:
            try:
                while self._queue or self._running:
                    self._fill(pool)
                    self._progress.tick()
                    if not self._running:
                        time.sleep(0.2 if self._queue else 0)
                    for future in wait(self._running, 0.2, FIRST_COMPLETED).done:
                        self._progress.finished(self._running.pop(future), future.result())
                        if time.monotonic() - table_written_at > _TABLE_SECONDS:
                            self._store.write_table()
                            table_written_at = time.monotonic()
            finally:
                self._stop.set()

    def _fill(self, pool: ThreadPoolExecutor) -> None:
        slots = self._executor.slots()
        self._progress.slots = slots
        for _ in range(len(self._queue)):
            if len(self._running) >= slots:
                return
            job = self._queue.popleft()
            claim = self._awaited.get(job.key) or self._store.lock(job.key)
            if not claim.take():
                if not self._running and job.key not in self._awaited:
                    self._awaited[job.key] = claim
                    self._progress.warn(f"Waiting for {job}: {claim.describe()}")
                self._queue.append(job)
                continue
            record = self._store.get(job.key)
            if record is not None and record != self._before[job.key]:  # Another run did it.
                claim.release()
                self._progress.finished(job, record)
            else:
                self._progress.started(job)
                self._running[pool.submit(self._finish, job, claim)] = job

    def _finish(self, job: Job, claim: Lock) -> Record:
        try:
            timeout = self._timeouts[job.task.name]
            done = attempt(job, self._data, self._executor, timeout, self._stop)
            if done.arrays:
                self._store.put_truth(done.record.data_hash, done.truth)
            self._store.put(done.record, done.arrays, done.log)
            return done.record
        finally:
            claim.release()
