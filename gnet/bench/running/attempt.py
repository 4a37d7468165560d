"""From a job to its row: make the data, run the model, score the prediction."""

import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

from gnet.arrays import Floats
from gnet.bench.plugins.prediction import Prediction
from gnet.bench.protocol import TUNINGS, Dataset, Task, Unavailable
from gnet.bench.results.class_metrics import score_classes
from gnet.bench.results.metrics import score
from gnet.bench.results.record import Record
from gnet.bench.running.executors import Executor
from gnet.bench.running.jobs import Job
from gnet.bench.running.process import Outcome, Request, Setup

_MAX_MESSAGE = 1000


@dataclass(frozen=True)
class Finished:
    """All that is stored of a job."""

    record: Record
    arrays: dict[str, Any]
    log: str
    truth: Floats | None = None


class Made(NamedTuple):
    """A data set with its two hashes."""

    data: Dataset
    fingerprint: str
    exact_hash: str


def make_data(task: Task, size: int, repeat: int) -> Made:
    """Have a task make its data, and hash them."""
    data = task.make(size, repeat)
    if not isinstance(data, Dataset):
        raise TypeError(f"make returned {type(data).__name__}, not a Dataset")
    return Made(data, data.fingerprint(), data.exact_hash())


class LatestData:
    """Makes a data set, or fails to, once for the neighbouring jobs that share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wanted: object = None
        self._made: Made | BaseException | None = None

    def __call__(self, job: Job) -> Made:
        wanted = (job.task.name, job.task.revision, job.size, job.repeat)
        with self._lock:
            if self._made is None or self._wanted != wanted:
                self._made = None  # This frees the previous data first.
                self._wanted = wanted
                try:
                    self._made = make_data(job.task, job.size, job.repeat)
                except (Exception, SystemExit) as error:
                    self._made = error
            if isinstance(self._made, BaseException):
                raise self._made
            return self._made


def attempt(
    job: Job,
    data_for: Callable[[Job], Made],
    executor: Executor,
    timeout: float | None,
    stop: threading.Event,
) -> Finished:
    """Run a job. Whatever goes wrong with its data or its model becomes its row."""
    try:
        data, fingerprint, exact_hash = data_for(job)
    except Unavailable as error:
        return _finished(job, Outcome("skipped", str(error)), {})
    except (Exception, SystemExit) as error:
        message = f"no data: {type(error).__name__}: {error}"
        return _finished(job, Outcome("failed", message, traceback.format_exc()), {})
    n_train, n_features = data.X_train.shape
    facts = {
        "n_train": n_train,
        "n_features": n_features,
        "n_outputs": data.n_outputs,
        "n_classes": data.n_classes and int(data.n_classes),
        "data_fingerprint": fingerprint,
        "data_hash": exact_hash,
    }
    source = job.model.source
    if source.problem:
        return _finished(job, Outcome("failed", source.problem, source.problem), facts)
    reason = standing_skip(job) or source.limits.exceeded(n_train, n_features)
    if reason:
        return _finished(job, Outcome("skipped", reason), facts)
    setup = Setup(
        reference=source.reference,
        file=source.file.name if source.file else "",
        package=source.package,
        code=source.code,
        search_path=tuple(map(str, sys.path)),
        threads=job.threads,
        files=source.files,
        parcel=source.parcel,
    )
    groups = None if source.name in job.task.without_groups else data.train_groups
    request = Request(
        setup,
        job.parameters,
        job.seed,
        timeout,
        data.X_train,
        data.y_train,
        groups,
        data.X_test,
        data.y_test,
        int(data.n_classes or 0),
    )
    outcome = _scored(executor.run(request, stop), data)
    return replace(_finished(job, outcome, facts), truth=data.truth)


def standing_skip(job: Job) -> str | None:
    """Give a reason to skip the job, if one is known without its data."""
    source = job.model.source
    return job.task.skips.get(source.name) or source.limits.missing_library()


def _scored(outcome: Outcome, data: Dataset) -> Outcome:
    if outcome.status != "ok":
        return outcome
    if data.n_classes:
        of_classes = score_classes(data.y_test, outcome.arrays["probabilities"])
        return replace(outcome, columns=outcome.columns | of_classes | {"n_test": len(data.y_test)})
    prediction = Prediction.of(outcome.arrays)
    fault = prediction.fault(*data.y_test.shape)
    if fault:
        return Outcome("failed", fault, f"{outcome.log}\n{fault}\n", columns=outcome.columns)
    scores = score(data, prediction)
    constant = "no NRMSE: the targets are constant" if scores["nrmse"] is None else ""
    message = "; ".join(filter(None, [constant, outcome.message]))
    # The quantiles are 200 numbers a row; their scores and their 95% interval are kept.
    arrays = {name: values for name, values in outcome.arrays.items() if name != "quantiles"}
    if prediction.quantiles is not None:
        arrays |= dict(zip(("lower", "upper"), prediction.interval() or (), strict=True))
    return replace(outcome, message=message, arrays=arrays, columns=outcome.columns | scores)


def _finished(job: Job, outcome: Outcome, facts: dict[str, Any]) -> Finished:
    tuning = job.model.source.declared("tuning", "")
    has_users_settings = job.model.parameters or job.model.source.parcel
    record = Record(
        suite=job.task.suite,
        task=job.task.name,
        repeat=job.repeat,
        model=job.model.label,
        status=outcome.status,
        message=" ".join(outcome.message.split())[:_MAX_MESSAGE],
        seed=job.seed,
        threads=job.threads,
        size=job.size,
        size_class=next((name for name, n in job.task.named_sizes.items() if n == job.size), ""),
        half=job.task.half,
        noise=job.task.noise,
        family=job.task.family,
        tuning=tuning if not has_users_settings and str(tuning) in TUNINGS else "",
        parameters=dict(job.parameters),
        model_source=job.model.source.name,
        model_revision="+".join(filter(None, [job.model.source.revision, job.model.source.code])),
        finished=datetime.now(UTC).isoformat(timespec="milliseconds"),
        model_id=job.model_id,
        series_id=job.series_id,
        key=job.key,
        **facts,
        **outcome.columns,
    )
    if record.versions:
        record = replace(record, versions=record.versions | job.model.source.our_code)
    return Finished(record, outcome.arrays, outcome.log)
