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


class _Changes:
    """Tells rows whose task now makes other data. Our own tasks are trusted by their revision."""

    def __init__(self, plan: Plan) -> None:
        self._tasks = {e.task.name: e.task for e in plan.tasks if not vouched_for(e.task)}
        self._hashes = cache(self._make)

    def __call__(self, record: Record) -> bool:
        if record.task not in self._tasks or not record.data_fingerprint:
            return False
        now = self._hashes(record.task, record.size, record.repeat)
        return (record.data_hash or record.data_fingerprint) not in now

    def _make(self, name: str, size: int, repeat: int) -> tuple[str, ...]:
        try:
            return make_data(self._tasks[name], size, repeat)[1:]
        except (Exception, SystemExit):  # The job then fails with the cause.
            return ()


def survey(plan: Plan, store: Store, retry_failed: bool) -> States:
    """Each job with the row that already settles it, if any. Writes nothing."""
    if store.exists():
        store.index()
    published, changed = Store.published() if plan.reuse_published else None, _Changes(plan)
    states = []
    for job in expand(plan):
        record = store.get(job.key)
        if record is None and published and (record := published.get(job.key)):
            record = replace(record, origin="published")
        holds = record is not None and _settles(record, job, retry_failed) and not changed(record)
        holds &= not (plan.fresh and record is not None and record.origin == "published")
        states.append((job, record if holds else None))
    return states


def prepare(store: Store, plan: Plan, states: States) -> None:
    """Make the plan current, take over published rows, and clear away rows that do not hold."""
    store.begin((job for job, _ in states), plan.note)
    for path in store.damaged():
        store.say(f"{path} is damaged: moved to {store.set_aside(path.stem)}.")
    # Rows beyond the plan's jobs too, or they would be ranked beside rows on other data.
    by_series = {job.series_id: job for job, _ in states}
    settled, changed = {job.key for job, record in states if record}, _Changes(plan)
    stale = [
        r
        for r in store.records(skip_damaged=True)
        if r.key not in settled
        and (changed(r) or (r.series_id in by_series and _upgraded(r, by_series[r.series_id])))
    ]
    for record in stale:
        if record.series_id in by_series:
            store.set_aside(record.key)
    if stale:
        store.retire(r for r in stale if r.series_id not in by_series)
        cells = ", ".join(sorted({f"{r.model} on {r.task}" for r in stale}))
        store.say(f"The data or the model's code changed, so these rows are put aside: {cells}.")
    for path in (Store.published().folder / "measurements").glob("*.json") if plan.fresh else ():
        copy = store.folder / "measurements" / path.name
        if copy.exists() and not copy.samefile(path) and copy.read_bytes() == path.read_bytes():
            copy.unlink()
    if plan.reuse_published:
        published = Store.published()
        store.adopt_measurements(published)
        for job, settling in states:
            if settling and store.get(job.key) is None:
                store.put(settling, published.predictions(job.key))


def published_cost(jobs: Sequence[Job]) -> str:
    """A sentence on how long jobs of these models, tasks and sizes took in the published run."""
    seconds = defaultdict(list)
    for r in Store.published().records():
        seconds[r.model, r.task, r.size].append((r.fit_seconds or 0) + (r.predict_seconds or 0))
    known = [fmean(own) for j in jobs if (own := seconds[j.model.label, j.task.name, j.size])]
    return (
        f"By the published times, {len(known):,} of these {len(jobs):,} jobs take about "
        f"{timedelta(seconds=round(sum(known)))} on one core. --jobs divides that."
    )


def _settles(record: Record, job: Job, retry_failed: bool) -> bool:
    if (retry_failed and record.status in FAILURES) or _upgraded(record, job):
        return False
    if record.status == "skipped":  # It holds while its reason does: a library may have come.
        shape = (record.n_train or 0, record.n_features or 0)
        return bool(standing_skip(job) or job.model.source.limits.exceeded(*shape))
    # Missing data are no verdict on a model, and cost nothing to look for again.
    return bool(record.data_fingerprint)


def _upgraded(record: Record, job: Job) -> bool:
    """Whether our model has been edited, or someone else's comes from another version."""
    source = job.model.source
    now = provenance.installed(source.package) if source.package else source.our_code
    return any(record.versions.get(name, version) != version for name, version in now.items())
