"""Jobs: one model on one data set, and the hashes that say when a stored row still holds."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gnet.bench.plugins.sources import digest
from gnet.bench.protocol import Task
from gnet.bench.running.plan import Plan, PlannedModel
from gnet.errors import GNetError

MAX_JOBS = 200_000


@dataclass(frozen=True)
class Job:
    """One model on one task, at one size and repeat."""

    task: Task
    size: int
    repeat: int
    model: PlannedModel
    parameters: Mapping[str, Any]
    """The model's parameters with the task's overrides."""
    base_seed: int
    threads: int

    @property
    def seed(self) -> int:
        """The seed that the model gets."""
        return self.base_seed + self.repeat

    @cached_property
    def model_id(self) -> str:
        """A hash of the model's code and its parameters before any task's overrides."""
        source = self.model.source
        return digest([source.name, source.revision, source.code, self.model.parameters])

    @cached_property
    def series_id(self) -> str:
        """A hash that jobs share if they differ in size and repeat alone."""
        task = [self.task.name, str(self.task.revision)]
        settings = [self.parameters, self.base_seed, self.threads]
        return digest([self.model.label, self.model_id, *task, *settings])

    @cached_property
    def key(self) -> str:
        """A hash that names this job's files in a result folder."""
        return digest([self.series_id, self.size, self.repeat])

    def __str__(self) -> str:
        size = f" n={self.size}" if self.size else ""
        kind = "fold" if self.task.folds else "repeat"
        return f"{self.model.label} on {self.task.name}{size} {kind} {self.repeat}"


def expand(plan: Plan) -> list[Job]:
    """List the plan's jobs in its order, with those that share a data set together."""
    count = sum(len(entry.sizes) * entry.repeats * len(entry.models) for entry in plan.tasks)
    if count > MAX_JOBS:
        raise GNetError(f"The plan has {count:,} jobs; the limit is {MAX_JOBS:,}. Split it.")
    jobs: dict[str, Job] = {}
    tasks: dict[str, Task] = {}
    series: dict[tuple[str, str], str] = {}
    for entry in plan.tasks:
        other = tasks.setdefault(entry.task.name, entry.task)
        # A file is read anew for each entry, and its hash is in the revision.
        if other.make is not entry.task.make and "+" not in str(other.revision):
            raise GNetError(f"Two different tasks are called {other.name!r}. Rename one.")
        for size in entry.sizes:
            for repeat in range(entry.repeats):
                for model in entry.models:
                    parameters = {
                        **entry.task.overrides.get(model.source.name, {}),
                        **model.parameters,
                        **entry.overrides.get(model.label, {}),
                    }
                    job = Job(entry.task, size, repeat, model, parameters, plan.seed, plan.threads)
                    cell = (model.label, entry.task.name)
                    if series.setdefault(cell, job.series_id) != job.series_id:
                        raise GNetError(
                            f"The plan runs {cell[0]!r} on {cell[1]!r} in two different ways, "
                            "whose rows would be averaged. Give each a name of its own."
                        )
                    jobs.setdefault(job.key, job)
    return list(jobs.values())
