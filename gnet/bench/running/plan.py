"""Plans: what to run, from a TOML file, flags or Python, checked before any work starts."""

import json
import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Any

from gnet.bench.plugins.metrics import find_metrics
from gnet.bench.plugins.models import ModelSource, find_model, source_of, split_call
from gnet.bench.plugins.objects import digest_of
from gnet.bench.plugins.sources import split_label
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.protocol import Metric, Task
from gnet.bench.results.added_metrics import check_names
from gnet.bench.results.metrics import BUILT_IN
from gnet.bench.running.values import (
    as_list,
    as_switch,
    as_table,
    check_keys,
    number_or_name,
    parse_duration,
    whole,
)
from gnet.errors import GNetError, unknown
from gnet.tables.text import decode

FORMAT = 1
MAX_PLAN_BYTES = 2**20
MAX_SIZE = 10_000_000
"""The most training rows. With ten inputs they take 800 MB, of which a job holds several copies."""
MAX_REPEATS = 10_000
MAX_SETTINGS = 1000

_PLAN_KEYS = (
    *("format", "note", "models", "tasks", "sizes", "repeats"),
    *("seed", "threads", "timeout", "reuse_published", "engine_sizes", "metrics"),
)
_MODEL_KEYS = ("name", "model", "parameters", "grid")
_TASK_KEYS = ("name", "sizes", "repeats", "models", "overrides", "timeout")

UsualRepeats = Mapping[str, Mapping[int, int]]
"""By task and size, the repeats to run in place of the task's own defaults."""


@dataclass(frozen=True)
class PlannedModel:
    """A model with its parameters, and the label under which its rows appear."""

    label: str
    source: ModelSource
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class PlannedTask:
    """A task, with the sizes, repeats and models to run on it."""

    task: Task
    sizes: tuple[int, ...]
    repeats: int
    models: tuple[PlannedModel, ...]
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    timeout: float | None = None
    """If given, it takes the place of the plan's."""
    metrics: tuple[Metric, ...] = ()
    """The task's own. The first of them ranks it."""


@dataclass(frozen=True)
class Plan:
    """All that a run is to do. docs/running.md describes the settings."""

    tasks: tuple[PlannedTask, ...]
    seed: int = 0
    threads: int = 1
    timeout: float | None = None
    note: str = ""
    reuse_published: bool = False
    engine_sizes: tuple[int, ...] = ()
    metrics: tuple[Metric, ...] = ()
    """These are computed for every task, beside the usual ones."""
    fresh: bool = False
    """Whether rows that an earlier run took over from the published ones are computed again."""


def preset_paths() -> dict[str, Path]:
    """Return the files of the plans that come with gnet-bench, by name."""
    folder = Path(str(files("gnet_suites"))) / "presets"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_plan(name: str | Path) -> tuple[dict[str, Any], Path]:
    """Read the settings of a preset or a plan file, and the folder from which its paths start."""
    presets = preset_paths()
    path = presets.get(str(name), Path(name))
    if not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise GNetError(f"The plan file {path} does not exist.")
        raise unknown("preset", str(name), presets)
    if path.stat().st_size > MAX_PLAN_BYTES:
        raise GNetError(f"{path} is larger than the limit for a plan, 1 MiB.")
    text = decode(path.read_bytes(), str(path)).text
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    try:
        settings = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = ""
        if re.search("[“”‘’]", text):
            hint = " Replace its curly quotes with plain ones."
        elif "\\" in text:
            hint = " Write paths with / or in 'single quotes'."
        raise GNetError(f"{path} is not valid TOML: {error}.{hint}") from None
    return settings, Path.cwd() if str(name) in presets else path.resolve().parent


def make_plan(settings: Mapping[str, Any], base: Path, usual: UsualRepeats | None = None) -> Plan:
    """Check the settings, and look up every model and task."""
    _check_format(settings.get("format", FORMAT))
    check_keys(settings, _PLAN_KEYS, "the plan")
    models = _all_models(as_list(settings.get("models"), "models"), base)
    tasks = []
    for entry in as_list(settings.get("tasks"), "tasks"):
        tasks += _tasks(entry, settings, models, base, usual or {})
    timeout = settings.get("timeout")
    engine_sizes = settings.get("engine_sizes")
    engine_sizes = as_list(engine_sizes, "engine_sizes") if engine_sizes else []
    metrics = find_metrics(settings.get("metrics", ()), BUILT_IN, base)
    _check_metrics([*metrics, *(metric for entry in tasks for metric in entry.metrics)])
    return Plan(
        metrics=tuple(metrics),
        tasks=tuple(tasks),
        seed=whole(settings.get("seed", 0), "seed", 0, 2**31 - 1),
        threads=whole(settings.get("threads", 1), "threads", 1, 1024),
        timeout=None if timeout is None else parse_duration(timeout),
        note=str(settings.get("note", "")).strip(),
        reuse_published=as_switch(settings.get("reuse_published", False), "reuse_published"),
        engine_sizes=tuple(whole(size, "an engine size", 10, MAX_SIZE) for size in engine_sizes),
    )


def _check_metrics(metrics: list[Metric]) -> None:
    """Refuse a name that the harness uses, or that stands for two functions."""
    check_names(metrics)
    codes: dict[str, str] = {}
    for metric in metrics:
        code = digest_of(metric.function)
        if codes.setdefault(metric.name, code) != code:
            raise GNetError(f"Two different metrics are called {metric.name!r}. Rename one.")


def _check_format(version: Any) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise GNetError(
            f"format must be a whole number without quotes: format = {FORMAT}, not {version!r}."
        )
    if version != FORMAT:
        raise GNetError(
            f"The plan has format {version!r}; this gnet reads {FORMAT}. Upgrade gnet-bench."
        )


def _all_models(entries: list[Any], base: Path) -> dict[str, list[PlannedModel]]:
    """Look up the plan's models, by the names with which its tasks may choose among them."""
    by_name: dict[str, list[PlannedModel]] = {}
    identities: dict[str, object] = {}
    for entry in entries:
        name, models = _models(entry, base)
        by_name.setdefault(name, []).extend(models)
        for model in models:
            identity = model.source.name, model.source.code, model.parameters
            if identities.setdefault(model.label, identity) != identity:
                raise GNetError(
                    f"Two different models are called {model.label!r}. Give one a table of its "
                    "own, with a name and the model."
                )
    return by_name


def _models(entry: Any, base: Path) -> tuple[str, list[PlannedModel]]:
    """Return an entry's name and its model. A sweep has a model for each of its settings."""
    table = dict(entry) if isinstance(entry, Mapping) else {"model": entry}
    check_keys(table, _MODEL_KEYS, "a model of the plan")
    given = table.get("model", table.get("name"))
    if isinstance(given, str):
        label, given = split_label(given, base)
        if label:
            table |= {"name": label, "model": given}
    if given is None:
        raise GNetError(f"A model of the plan has no name: {entry!r}.")
    if isinstance(given, str):
        reference, written = split_call(given)
        source = find_model(reference, base)
        name = source.name + given.strip()[len(reference) :]
    else:
        written = {}
        source = source_of(given)
        name = source.name
    has_own_name = "model" in table and "name" in table
    if has_own_name:
        name = str(table["name"])

    fixed = written | as_table(table.get("parameters", {}), "parameters")
    grid = {key: sorted(each, key=repr) for key, each in written.items() if isinstance(each, set)}
    for key, values in as_table(table.get("grid", {}), "grid").items():
        grid[key] = as_list(values, f"values of {key} in the grid")
    if not grid:
        return name, [PlannedModel(name, source, _parameters(fixed, source))]
    if math.prod(map(len, grid.values())) > MAX_SETTINGS:
        raise GNetError(f"The sweep of {name!r} has more than {MAX_SETTINGS:,} settings.")

    sweep = []
    for values in product(*grid.values()):
        setting = dict(zip(grid, values, strict=True))
        shown = setting if has_own_name else written | setting
        arguments = ", ".join(f"{key}={value!r}" for key, value in shown.items())
        label = f"{name if has_own_name else source.name}({arguments})"
        sweep.append(PlannedModel(label, source, _parameters(fixed | setting, source)))
    return name, sweep


def _tasks(
    entry: Any,
    plan: Mapping[str, Any],
    models: Mapping[str, Sequence[PlannedModel]],
    base: Path,
    usual: UsualRepeats,
) -> list[PlannedTask]:
    """Plan one entry of the list of tasks, which may stand for a whole suite."""
    table = {"name": entry} if isinstance(entry, str | Task) else as_table(entry, "a task")
    check_keys(table, _TASK_KEYS, "a task of the plan")
    name = table.get("name")
    if not isinstance(name, str | Task):
        raise GNetError(f"A task of the plan has no name: {entry!r}.")

    model_names = as_list(table.get("models", list(models)), "a task's models")
    given_overrides = as_table(table.get("overrides", {}), "overrides")
    for model_name in (*model_names, *given_overrides):
        if not isinstance(model_name, str) or model_name not in models:
            raise unknown("model", model_name, models, "a task of the plan")
    chosen = tuple(model for model_name in model_names for model in models[model_name])
    overrides = {
        model.label: _parameters(as_table(values, f"overrides.{model_name}"), model.source)
        for model_name, values in given_overrides.items()
        for model in models[model_name]
    }

    sizes = table.get("sizes", plan.get("sizes"))
    if sizes is not None:
        sizes = as_list(sizes, "sizes")
    repeats = table.get("repeats", plan.get("repeats"))
    if repeats is not None:
        repeats = whole(repeats, "repeats", 1, MAX_REPEATS)
    timeout = parse_duration(table["timeout"]) if "timeout" in table else None

    planned = []
    for task in [name] if isinstance(name, Task) else find_tasks(name.strip(), base):
        metrics = tuple(find_metrics(task.metrics, BUILT_IN, base))
        usual_repeats = usual.get(task.name, {})
        asked = sizes or sorted(size for size in usual_repeats if size) or None
        repeats_at = {size: repeats or usual_repeats.get(size) for size in _sizes(task, asked)}
        for count in dict.fromkeys(repeats_at.values()):
            alike = tuple(size for size in repeats_at if repeats_at[size] == count)
            n_repeats = _repeats(task, count)
            planned.append(PlannedTask(task, alike, n_repeats, chosen, overrides, timeout, metrics))
    return planned


def _sizes(task: Task, asked: Sequence[Any] | None) -> tuple[int, ...]:
    """Turn the sizes that were asked for, which are numbers or a task's names, into numbers."""
    sizes = [number_or_name(size) for size in asked or ()]
    sizes = [size if isinstance(size, str) else whole(size, "size", 2, MAX_SIZE) for size in sizes]
    if task.default_size is None:
        return (0,)
    if asked is None:
        return tuple(task.named_sizes.values()) or (task.default_size,)
    where = f"task {task.name!r}"
    for size in sizes:
        if isinstance(size, str) and not task.named_sizes:
            raise GNetError(f"The size of {where} is a number of rows, such as 500, not {size!r}.")
        if isinstance(size, str) and size not in task.named_sizes:
            raise unknown("size", size, task.named_sizes, where)
        if isinstance(size, int) and task.allowed_sizes and size not in task.allowed_sizes:
            raise unknown("size", size, map(str, task.allowed_sizes), where)
    return tuple(task.named_sizes.get(size, size) for size in sizes)


def _repeats(task: Task, repeats: int | None) -> int:
    repeats = repeats or task.default_repeats or task.folds or 1
    return min(repeats, task.folds or repeats)


def _parameters(parameters: Mapping[str, Any], source: ModelSource) -> dict[str, Any]:
    """Check a model's parameters, and put them in the form in which a row stores them."""
    source.check_parameters(parameters)
    try:
        return json.loads(json.dumps(parameters))
    except (TypeError, ValueError) as error:
        raise GNetError(
            f"The parameters of {source.name!r} must be numbers, text, lists or tables ({error}). "
            "To pass objects, give the configured model itself, or a function that builds it."
        ) from None
