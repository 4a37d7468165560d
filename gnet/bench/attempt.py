"""From a job to its row: make the data, run the model, score the prediction."""

import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from gnet.bench.executors import Executor
from gnet.bench.jobs import Job
from gnet.bench.metrics import Prediction, score
from gnet.bench.process import Outcome, Request
from gnet.bench.protocol import Dataset
from gnet.bench.record import Record

_MAX_MESSAGE = 1000


@dataclass(frozen=True)
class Finished:
    record: Record
    arrays: dict[str, Any]
    log: str


class LatestData:
    """Makes a data set once for the neighbouring jobs that share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._latest: tuple[object, Dataset, str] | None = None

    def __call__(self, job: Job) -> tuple[Dataset, str]:
        wanted = (job.task.name, job.task.revision, job.size, job.repeat)
        with self._lock:
            if self._latest is None or self._latest[0] != wanted:
                self._latest = None
                data = job.task.make(job.size, job.repeat)
                if not isinstance(data, Dataset):
                    raise TypeError(f"make returned {type(data).__name__}, not a Dataset")
                self._latest = (wanted, data, data.fingerprint())
            return self._latest[1:]


def attempt(
    job: Job,
    data_for: Callable[[Job], tuple[Dataset, str]],
    executor: Executor,
    timeout: float | None,
    stop: threading.Event,
) -> Finished:
    try:
        data, fingerprint = data_for(job)
    except (Exception, SystemExit) as error:
        message = f"no data: {type(error).__name__}: {error}"
        return _finished(job, Outcome("failed", message, traceback.format_exc()), {})
    n_train, n_features = data.X_train.shape
    facts = {"n_train": n_train, "n_features": n_features, "data_fingerprint": fingerprint}
    source = job.model.source
    if source.problem:
        return _finished(job, Outcome("failed", source.problem, source.problem), facts)
    if reason := standing_skip(job) or source.limits.exceeded(n_train, n_features):
        return _finished(job, Outcome("skipped", reason), facts)
    request = Request(
        reference=source.reference,
        file=source.file.name if source.file else "",
        files=source.files,
        search_path=tuple(map(str, sys.path)),
        parameters=job.parameters,
        seed=job.seed,
        threads=job.threads,
        timeout=timeout,
        X=data.X_train,
        y=data.y_train,
        X_test=data.X_test,
    )
    return _finished(job, _scored(executor.run(request, stop), data), facts)


def standing_skip(job: Job) -> str | None:
    """A reason to skip the job that is known without its data."""
    source = job.model.source
    return job.task.skips.get(source.name) or source.limits.missing_library()


def _scored(outcome: Outcome, data: Dataset) -> Outcome:
    if outcome.status != "ok":
        return outcome
    prediction = Prediction(*map(outcome.arrays.get, ("mean", "std", "lower", "upper")))  # type: ignore[arg-type]
    if fault := prediction.fault(len(data.y_test)):
        return Outcome("failed", fault, f"{outcome.log}\n{fault}\n", columns=outcome.columns)
    scores = score(data, prediction)
    message = "" if scores["nrmse"] is not None else "no NRMSE: the targets are constant"
    return replace(outcome, message=message, columns=outcome.columns | scores)


def _finished(job: Job, outcome: Outcome, facts: dict[str, Any]) -> Finished:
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
    return Finished(record, outcome.arrays, outcome.log)
