"""Which stored rows still hold: only those of the same model on the same data."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import cache
from statistics import fmean

from gnet.bench.plugins.tasks import vouched_for
from gnet.bench.results import provenance
from gnet.bench.results.record import FAILURES, Record
from gnet.bench.results.store import Store
from gnet.bench.running.attempt import make_data, standing_skip
from gnet.bench.running.jobs import Job, expand
from gnet.bench.running.plan import Plan

States = list[tuple[Job, Record | None]]
"""Each job, with the row that already settles it, if there is one."""


class _DataWatch:
    """Tells the rows whose task now makes other data. Our own tasks are trusted by revision."""

    def __init__(self, plan: Plan) -> None:
        tasks = (entry.task for entry in plan.tasks)
        self._tasks = {task.name: task for task in tasks if not vouched_for(task)}
        self._hashes = cache(self._make_and_hash)

    def has_changed(self, record: Record) -> bool:
        if record.task not in self._tasks or not record.data_fingerprint:
            return False
        return (record.data_hash or record.data_fingerprint) not in self._hashes(*record.case)

    def _make_and_hash(self, task: str, size: int, repeat: int) -> tuple[str, ...]:
        try:
            made = make_data(self._tasks[task], size, repeat)
        except (Exception, SystemExit):  # The job then fails with the cause.
            return ()
        return made.fingerprint, made.exact_hash


def survey(plan: Plan, store: Store, retry_failed: bool) -> States:
    """Find the stored or published row that settles each of the plan's jobs. Nothing is written."""
    if store.exists():
        store.index()  # It raises if the folder is damaged, or from a newer release.
    published = Store.published()
    watch = _DataWatch(plan)
    states: States = []
    for job in expand(plan):
        record = store.get(job.key)
        if record is None and plan.reuse_published:
            record = published.get(job.key)
            record = record and replace(record, origin="published")
        holds = (
            record is not None
            and not (plan.fresh and record.origin == "published")
            and _settles(record, job, retry_failed)
            and not watch.has_changed(record)
        )
        states.append((job, record if holds else None))
    return states


def prepare(store: Store, plan: Plan, states: States) -> None:
    """Make the plan current, clear away rows that do not hold, and take over published rows."""
    store.begin((job for job, _ in states), plan.note)
    for path in store.damaged():
        store.say(f"{path} is damaged: moved to {store.set_aside(path.stem)}.")
    _clear_stale_rows(store, plan, states)
    published = Store.published()
    if plan.fresh:
        _forget_measurements(store, published)
    if plan.reuse_published:
        store.adopt_measurements(published)
        for job, record in states:
            if record and store.get(job.key) is None:
                store.put(record, published.predictions(job.key))


def published_cost(jobs: Sequence[Job]) -> str:
    """Say how long jobs of these models, tasks and sizes took in the published run."""
    seconds = defaultdict(list)
    for row in Store.published().records():
        total = (row.fit_seconds or 0) + (row.predict_seconds or 0)
        seconds[row.model, row.task, row.size].append(total)
    like_jobs = (seconds[job.model.label, job.task.name, job.size] for job in jobs)
    known = [fmean(times) for times in like_jobs if times]
    return (
        f"By the published times, {len(known):,} of these {len(jobs):,} jobs take about "
        f"{timedelta(seconds=round(sum(known)))} on one core. --jobs divides that."
    )


def _clear_stale_rows(store: Store, plan: Plan, states: States) -> None:
    """Put aside the rows whose data or code have changed.

    That goes for rows beyond the plan's jobs too, which would be ranked beside rows on other data.
    """
    job_of_series = {job.series_id: job for job, _ in states}
    settled = {job.key for job, record in states if record}
    watch = _DataWatch(plan)

    def is_stale(record: Record) -> bool:
        job = job_of_series.get(record.series_id)
        return watch.has_changed(record) or (job is not None and _has_new_code(record, job))

    unsettled = [row for row in store.records(skip_damaged=True) if row.key not in settled]
    stale = [row for row in unsettled if is_stale(row)]
    if not stale:
        return
    for record in stale:
        if record.series_id in job_of_series:
            store.set_aside(record.key)
    store.retire(record for record in stale if record.series_id not in job_of_series)
    cases = ", ".join(sorted({f"{record.model} on {record.task}" for record in stale}))
    store.say(f"The data or the model's code changed, so these rows are put aside: {cases}.")


def _forget_measurements(store: Store, published: Store) -> None:
    """Delete the engine's timings that an earlier run copied from the published ones."""
    for original in (published.folder / "measurements").glob("*.json"):
        copy = store.folder / "measurements" / original.name
        is_other_file = copy.exists() and not copy.samefile(original)
        if is_other_file and copy.read_bytes() == original.read_bytes():
            copy.unlink()


def _settles(record: Record, job: Job, retry_failed: bool) -> bool:
    if (retry_failed and record.status in FAILURES) or _has_new_code(record, job):
        return False
    if record.status == "skipped":  # It holds while its reason does: a library may have come.
        shape = (record.n_train or 0, record.n_features or 0)
        return bool(standing_skip(job) or job.model.source.limits.exceeded(*shape))
    # Missing data are no verdict on a model, and cost nothing to look for again.
    return bool(record.data_fingerprint)


def _has_new_code(record: Record, job: Job) -> bool:
    """Say whether our model has been edited, or someone else's comes from another version."""
    source = job.model.source
    now = provenance.installed(source.package) if source.package else source.our_code
    return any(record.versions.get(name, version) != version for name, version in now.items())
