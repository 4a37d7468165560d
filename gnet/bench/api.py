"""`run`: the harness from Python."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.bench.plugins.table_task import frame_task
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.protocol import Task
from gnet.bench.results.store import Store
from gnet.bench.running.plan import MAX_REPEATS, Plan, UsualRepeats, make_plan, read_plan
from gnet.bench.running.runner import MAX_SLOTS, RunOptions, run_plan
from gnet.bench.running.values import whole
from gnet.errors import GNetError

_USUAL_REGRESSORS = ("gnet", "gp", "gbt")
_USUAL_CLASSIFIERS = ("gnet-classifier", "logistic", "forest")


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
    data: Any = None,
    target: Any = None,
    folds: int = 5,
    group: str | None = None,
    keep_suspects: bool = False,
    classify: bool = False,
    metrics: Sequence[Any] | None = None,
) -> pd.DataFrame:
    """Run models on tasks, and return one row for each job.

    A job is one model on one task, at one size and repeat. It runs in a process of its own. A job
    that fails is a row too, with its cause.

    Parameters
    ----------
    models : list, optional
        The models. Each is a name or a reference as on the command line, a table as in a plan
        file, a class, a configured object, or a function that builds a model. A label is given as
        ``"LABEL=reference"``, or as ``{"name": LABEL, "model": model}``.
    tasks : list, optional
        The tasks. Each is a name or a reference as on the command line, a table as in a plan
        file, or a `Task`.
    sizes : list of int, optional
        The numbers of training rows. By default each task has its own.
    repeats : int, optional
        The number of repeats at each size. By default each task has its own.
    out : str or Path, optional
        The result folder. Jobs that it already holds are not run again. If it is not given,
        nothing is kept.
    plan : str or Path, optional
        A preset or a plan file, which supplies the settings that are not given here.
    seed : int, optional
        Repeat k gives the models this seed plus k. It is 0 unless the plan says otherwise.
    threads : int, optional
        The most threads for each job. It is 1 unless the plan says otherwise.
    timeout : float or str, optional
        The time allowed to each job, in seconds or as text such as "10m".
    jobs : int, optional
        How many jobs run at once. By default that is one, or as many as a cluster has threads.
    scheduler : str, optional
        The address of a Dask scheduler on which to run the jobs.
    retry_failed : bool, default=False
        Whether to run the stored jobs again that failed or timed out.
    progress : bool, default=False
        Whether to show the progress on standard error.
    data : data frame, optional
        A table on which to cross-validate the models, as a further task.
    target : str, list of str or data frame, optional
        The column of `data` to predict, or several, or a second frame with the same rows.
    folds : int, default=5
        The number of folds for `data`.
    group : str, optional
        A column of `data` whose equal values stay in one fold. A model whose `fit` takes `groups`
        gets them.
    keep_suspects : bool, default=False
        Whether to keep the rows of `data` whose target looks like a code, such as −999. By
        default they are left out for every model, with a warning.
    classify : bool, default=False
        Whether the numbers in the target of `data` stand for classes. Text always does.
    metrics : list, optional
        Further metrics. Each is a function of the true and the predicted values, a reference to one
        as on the command line, or a `Metric`. Its name becomes a column. Stored jobs get it too,
        without running again.

    Returns
    -------
    DataFrame
        One row for each job, with the columns of results.csv.

    Examples
    --------
    >>> from gnet.bench import run
    >>> rows = run(["sklearn.linear_model:Ridge"], ["park"], sizes=[100], repeats=2, out="runs/b")
    >>> list(rows.status)
    ['ok', 'ok']
    """
    if (data is None) != (target is None):
        raise GNetError("data and target go together.")
    if data is not None:
        n_folds = whole(folds, "folds", 2, MAX_REPEATS)
        other_tasks = [tasks] if isinstance(tasks, str | Task) else tasks or ()
        tasks = [*other_tasks, frame_task(data, target, n_folds, group, keep_suspects, classify)]
        if models is None and plan is None:
            models = usual_models(tasks)
    planned = plan_from(
        plan,
        models=models,
        tasks=tasks,
        sizes=sizes,
        repeats=repeats,
        seed=seed,
        threads=threads,
        timeout=timeout,
        metrics=metrics,
    )
    slots = None if jobs is None else whole(jobs, "jobs", 1, MAX_SLOTS)
    options = RunOptions(slots, scheduler, retry_failed, progress)
    with ExitStack() as stack:
        folder = out if out is not None else stack.enter_context(tempfile.TemporaryDirectory())
        store = Store(folder)
        return store.table(run_plan(planned, store, options))


def usual_models(tasks: Sequence[Any]) -> list[str]:
    """List the models that run on these tasks if none is named."""
    found = [each for task in tasks if isinstance(task, str) for each in find_tasks(task.strip())]
    kinds = {task.classifies for task in (*tasks, *found) if isinstance(task, Task)}
    regressors = () if kinds == {True} else _USUAL_REGRESSORS
    return [*regressors, *(_USUAL_CLASSIFIERS if True in kinds else ())]


def plan_from(plan: str | Path | None, like_published: bool = False, **changes: Any) -> Plan:
    """Make the plan of a preset or a file, with the `changes` that are not None put in.

    With `like_published`, a task's default sizes and repeats are those of its published rows.
    """
    settings, base = read_plan(plan) if plan is not None else ({}, Path.cwd())
    changes = {key: value for key, value in changes.items() if value is not None}
    if isinstance(settings.get("tasks"), list):
        settings["tasks"] = [_without_changed(task, changes) for task in settings["tasks"]]
    if "models" in changes and isinstance(settings.get("models"), list):
        changes["models"] = _as_defined(changes["models"], settings["models"])
    return make_plan(settings | changes, base, _published_repeats() if like_published else {})


def _without_changed(task: Any, changes: Mapping[str, Any]) -> Any:
    """Remove from a plan's task the settings that the caller replaces."""
    if not isinstance(task, dict):
        return task
    kept = {key: value for key, value in task.items() if key not in changes}
    if "models" in changes and isinstance(kept.get("overrides"), dict):
        overrides = kept["overrides"].items()
        kept["overrides"] = {name: each for name, each in overrides if name in changes["models"]}
    return kept


def _as_defined(picked: Any, in_plan: list[Any]) -> list[Any]:
    """Give a model that the plan defines its parameters, when the caller picks it by name."""
    defined = {entry.get("name"): entry for entry in in_plan if isinstance(entry, dict)}
    entries = picked if isinstance(picked, list | tuple) else [picked]
    return [defined.get(entry, entry) if isinstance(entry, str) else entry for entry in entries]


def _published_repeats() -> UsualRepeats:
    repeats: dict[str, dict[int, int]] = {}
    for row in Store.published().records():
        by_size = repeats.setdefault(row.task, {})
        by_size[row.size] = max(by_size.get(row.size, 0), row.repeat + 1)
    return repeats
