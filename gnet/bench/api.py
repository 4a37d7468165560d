"""`run`: the harness from Python."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.bench.plugins.table_task import frame_task
from gnet.bench.protocol import Task
from gnet.bench.results.store import Store, as_frame
from gnet.bench.running.plan import MAX_REPEATS, Plan, make_plan, read_plan, whole
from gnet.bench.running.runner import MAX_SLOTS, RunOptions, run_plan
from gnet.errors import GNetError

DEFAULT_MODELS = ("gnet", "gp", "gbt")


def plan_from(plan: str | Path | None, like_published: bool = False, **changes: Any) -> Plan:
    """A preset or plan file, with the settings that are not None put in place of its own.

    With `like_published`, a task's default sizes and repeats are those of its published rows.
    """
    settings, base = read_plan(plan) if plan is not None else ({}, Path.cwd())
    changes = {key: value for key, value in changes.items() if value is not None}
    tasks = settings.get("tasks")
    if isinstance(tasks, list):
        settings["tasks"] = [_yielding(task, changes) for task in tasks]
    if "models" in changes and isinstance(own := settings.get("models"), list):
        # A model that the plan defines keeps its parameters when it is picked by name.
        defined = {entry.get("name"): entry for entry in own if isinstance(entry, dict)}
        picked = changes["models"]
        changes["models"] = [
            defined.get(entry, entry) if isinstance(entry, str) else entry
            for entry in (picked if isinstance(picked, list | tuple) else [picked])
        ]
    usual: dict[str, dict[int, int]] = {}
    for row in Store.published().records() if like_published else ():
        sizes = usual.setdefault(row.task, {})
        sizes[row.size] = max(sizes.get(row.size, 0), row.repeat + 1)
    return make_plan(settings | changes, base, usual)


def run(
    models: Sequence[Any] | None = None,
    tasks: Sequence[str | Task | Mapping[str, Any]] | None = None,
    sizes: Sequence[int] | None = None,
    repeats: int | None = None,
    out: str | Path | None = None,
    *,
    plan: str | Path | None = None,
    seed: int | None = None,
    threads: int | None = None,
    timeout: float | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: bool = False,
    data: pd.DataFrame | None = None,
    target: str | None = None,
    folds: int = 5,
    group: str | None = None,
) -> pd.DataFrame:
    """Run models on tasks, and return one row per job. A job that fails is a row, too.

    Parameters
    ----------
    models, tasks
        Names or references as on the command line, or tables as in a plan file.
        A model may also be a class, a configured object or a function that builds one, and a
        task may be a `Task`.
    sizes, repeats
        Training sizes and repeats; by default each task's own.
    out
        The result folder. Jobs that it holds are not run again. None keeps nothing.
    plan
        A preset or plan file to take the other settings from.
    seed, threads, timeout
        Repeat k has the model seed `seed + k`. The thread cap and timeout apply to each job.
    jobs, scheduler
        How many jobs run at once, and the address of a Dask scheduler to run them on.
    data, target, folds, group
        A DataFrame to cross-validate on, its column to predict, the number of folds, and a
        column whose equal values stay in one fold.
    """
    if (data is None) != (target is None):
        raise GNetError("data and target go together.")
    if data is not None:
        own = frame_task(data, target, whole(folds, "folds", 2, MAX_REPEATS), group)
        tasks = [*([tasks] if isinstance(tasks, str | Task) else tasks or ()), own]
        models = DEFAULT_MODELS if models is None and plan is None else models
    settings = {"models": models, "tasks": tasks, "sizes": sizes, "repeats": repeats}
    planned = plan_from(plan, False, seed=seed, threads=threads, timeout=timeout, **settings)
    slots = None if jobs is None else whole(jobs, "jobs", 1, MAX_SLOTS)
    with ExitStack() as stack:
        folder = out if out is not None else stack.enter_context(tempfile.TemporaryDirectory())
        options = RunOptions(slots, scheduler, retry_failed, progress)
        return as_frame(run_plan(planned, Store(folder), options))


def _yielding(task: Any, changes: Mapping[str, Any]) -> Any:
    """A plan's task without the settings that the caller replaces."""
    if not isinstance(task, dict):
        return task
    kept = {key: value for key, value in task.items() if key not in changes}
    if "models" in changes and isinstance(overrides := kept.get("overrides"), dict):
        kept["overrides"] = {k: v for k, v in overrides.items() if k in changes["models"]}
    return kept
