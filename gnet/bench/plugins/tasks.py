"""The task registry."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from gnet.bench.plugins import sources
from gnet.bench.protocol import Dataset, Task
from gnet.errors import GNetError, unknown

GROUP = "gnet.suites"


def registered_tasks() -> tuple[dict[str, Task], dict[str, str]]:
    """Return the tasks by name, and the problem of each suite that does not load."""
    tasks: dict[str, Task] = {}
    problems: dict[str, str] = {}
    # Ours come last, so that another package cannot take over one of our names.
    for point in sorted(sources.registered(GROUP).values(), key=sources.is_ours):
        try:
            tasks |= {task.name: task for task in _as_tasks(sources.load_entry_point(point))}
        except GNetError as error:
            problems[point.name] = str(error)
    return tasks, problems


def find_tasks(name: str, base: Path | None = None) -> list[Task]:
    """Find the task of that name, those behind a reference, or those of a suite.

    A suite's name may be followed by a half, a kind of noise or both: emulation/tuning/noisy.
    """
    tasks, problems = registered_tasks()
    if name in tasks:
        return [tasks[name]]
    first, *words = re.split("[/:]", name)
    suite = [task for task in tasks.values() if task.suite == first]
    if suite:
        parts = {word for task in suite for word in (task.half, task.noise) if word}
        for word in words:
            if word not in parts and ":" not in name:
                raise unknown("part", word, parts, f"the suite {first!r}")
        chosen = [task for task in suite if {*words} <= {task.half, task.noise}]
        if chosen:
            return chosen
    if ":" in name:
        return _referenced(name, base or Path.cwd())
    if name in problems:
        return [_broken(name, problems[name])]
    error = unknown("task", name, {*tasks, *(task.suite for task in tasks.values())})
    notes = "".join(f" The suite {suite!r} is broken: {why}." for suite, why in problems.items())
    raise GNetError(f"{error}{notes}")


def vouched_for(task: Task) -> bool:
    """Say whether a task is one of our own, whose revision follows its data."""
    ours = filter(sources.is_ours, sources.registered(GROUP).values())
    return any(task is each for point in ours for each in _as_tasks(sources.load(point.value)))


def _referenced(reference: str, base: Path) -> list[Task]:
    file = sources.as_file(reference, base)
    try:
        tasks = _as_tasks(sources.load(reference, file))
    except sources.BrokenPlugin as error:
        return [_broken(reference, str(error))]
    if file is None:
        return tasks
    code = sources.digest_files(sources.file_with_helpers(file))
    return [replace(task, revision=f"{task.revision}+{code}") for task in tasks]


def _as_tasks(found: Any) -> list[Task]:
    tasks = list(found) if isinstance(found, list | tuple) else [found]
    if not tasks or not all(isinstance(task, Task) for task in tasks):
        raise sources.BrokenPlugin(f"expected a gnet.bench.Task or a list of them, not {found!r}")
    return tasks


def _broken(name: str, problem: str) -> Task:
    """Make a task whose every job fails with the cause, while the rest of the run goes on."""

    def make(size: int, repeat: int) -> Dataset:
        raise sources.BrokenPlugin(problem)

    return Task(name, make, revision=f"broken+{sources.digest(problem)}")
