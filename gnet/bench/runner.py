"""The run loop: which jobs are still to do, and keeping the executor's slots full."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from dataclasses import dataclass, replace

from filelock import FileLock, Timeout

from gnet.bench.attempt import LatestData, attempt, standing_skip
from gnet.bench.executors import DaskExecutor, Executor, LocalExecutor
from gnet.bench.jobs import Job, expand
from gnet.bench.measurements import measure_engine
from gnet.bench.plan import Plan
from gnet.bench.progress import Progress
from gnet.bench.record import FAILURES, Record
from gnet.bench.store import Store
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


def survey(plan: Plan, store: Store, retry_failed: bool) -> list[tuple[Job, Record | None]]:
    """Each job with the row that already settles it, if any. Writes nothing."""
    if store.exists():
        store.index()
    published = Store.published() if plan.reuse_published else None
    states = []
    for job in expand(plan):
        record = store.get(job.key)
        if record is None and published and (record := published.get(job.key)):
            record = replace(record, origin="published")
        states.append((job, record if _settles(record, job, retry_failed) else None))
    return states


def run_plan(plan: Plan, store: Store, options: RunOptions) -> list[Record]:
    """Run what the store lacks, and return the rows of all the plan's jobs."""
    states = survey(plan, store, options.retry_failed)
    pending = [job for job, record in states if record is None]
    executor: Executor = LocalExecutor(options.jobs or 1)
    if options.scheduler and pending:
        executor = DaskExecutor(options.scheduler, options.jobs)
    with closing(executor), Progress(pending, options.progress) as progress:
        store.begin((job for job, _ in states), plan.note)
        for job, record in states:
            if record and store.get(job.key) is None:
                store.put(record, Store.published().predictions(job.key))
        if plan.reuse_published:
            store.adopt_measurements(Store.published())
        progress.say(
            f"{len(states)} jobs: {len(states) - len(pending)} done, {len(pending)} to run"
        )
        try:
            _Loop(pending, store, executor, progress, plan.timeout).run()
            measure_engine(store, plan.engine_sizes, progress.say)
        except BaseException:
            with suppress(OSError, GNetError):
                store.write_table()
            raise
    store.write_table()
    return [record for job, _ in states if (record := store.get(job.key))]


def _settles(record: Record | None, job: Job, retry_failed: bool) -> bool:
    if record is None or (retry_failed and record.status in FAILURES):
        return False
    if record.status == "skipped":  # It holds while its reason does: a library may have come.
        shape = (record.n_train or 0, record.n_features or 0)
        return bool(standing_skip(job) or job.model.source.limits.exceeded(*shape))
    # Missing data are no verdict on a model, and cost nothing to look for again.
    return bool(record.data_fingerprint)


class _Loop:
    """Runs jobs on threads that each wait for one process. A lock claims a job between runs."""

    def __init__(
        self,
        jobs: Sequence[Job],
        store: Store,
        executor: Executor,
        progress: Progress,
        timeout: float | None,
    ) -> None:
        self._queue = deque(jobs)
        self._store, self._executor, self._progress = store, executor, progress
        self._timeout = timeout
        self._before = {job.key: store.get(job.key) for job in jobs}
        self._data = LatestData()
        self._stop = threading.Event()
        self._running: dict[Future[Record], Job] = {}

    def run(self) -> None:
        tabled = -float("inf")
        with ThreadPoolExecutor(MAX_SLOTS) as pool:
            try:
                while self._queue or self._running:
                    self._fill(pool)
                    self._progress.tick()
                    if not self._running:
                        time.sleep(0.2 if self._queue else 0)
                    for future in wait(self._running, 0.2, FIRST_COMPLETED).done:
                        self._progress.finished(self._running.pop(future), future.result())
                        if time.monotonic() - tabled > _TABLE_SECONDS:
                            self._store.write_table()
                            tabled = time.monotonic()
            finally:
                self._stop.set()

    def _fill(self, pool: ThreadPoolExecutor) -> None:
        self._progress.slots = slots = self._executor.slots()
        for _ in range(len(self._queue)):
            if len(self._running) >= slots:
                return
            job = self._queue.popleft()
            claim = self._store.lock(job.key)
            try:
                claim.acquire(blocking=False)
            except Timeout:
                self._queue.append(job)
                continue
            record = self._store.get(job.key)
            if record is not None and record != self._before[job.key]:  # Another run did it.
                claim.release()
                self._progress.finished(job, record)
            else:
                self._progress.started(job)
                self._running[pool.submit(self._finish, job, claim)] = job

    def _finish(self, job: Job, claim: FileLock) -> Record:
        try:
            done = attempt(job, self._data, self._executor, self._timeout, self._stop)
            self._store.put(done.record, done.arrays, done.log)
            return done.record
        finally:
            claim.release()
