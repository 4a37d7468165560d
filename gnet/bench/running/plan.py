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

from gnet.bench.plugins.models import ModelSource, find_model, source_of, split_call
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.protocol import Task
from gnet.errors import GNetError, unknown
from gnet.tables.text import decode

FORMAT = 1
MAX_PLAN_BYTES = 2**20
MAX_SIZE = 100_000_000
MAX_REPEATS = 10_000
MAX_SETTINGS = 1000

_PLAN_KEYS = (
    *("format", "note", "models", "tasks", "sizes", "repeats"),
    *("seed", "threads", "timeout", "reuse_published", "engine_sizes"),
)
_MODEL_KEYS = ("name", "model", "parameters", "grid")
Usual = Mapping[str, Mapping[int, int]]
"""By task and size, the repeats to run in place of the task's own defaults."""
_TASK_KEYS = ("name", "sizes", "repeats", "models", "overrides", "timeout")


@dataclass(frozen=True)
class PlannedModel:
    label: str
    source: ModelSource
    parameters: Mapping[str, Any]


@dataclass(frozen=True)
class PlannedTask:
    task: Task
    sizes: tuple[int, ...]
    repeats: int
    models: tuple[PlannedModel, ...]
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    timeout: float | None = None
    """In place of the plan's."""


@dataclass(frozen=True)
class Plan:
    tasks: tuple[PlannedTask, ...]
    seed: int = 0
    threads: int = 1
    timeout: float | None = None
    note: str = ""
    reuse_published: bool = False
    engine_sizes: tuple[int, ...] = ()
    fresh: bool = False
    """Whether rows that an earlier run took over from the published ones are computed again."""


def preset_paths() -> dict[str, Path]:
    folder = Path(str(files("gnet_suites"))) / "presets"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_plan(name: str | Path) -> tuple[dict[str, Any], Path]:
    """The settings of a preset or plan file, and the folder that its paths start from."""
    presets = preset_paths()
    path = presets.get(str(name), Path(name))
    if not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise GNetError(f"The plan file {path} does not exist.")
        raise unknown("preset", str(name), presets)
    if path.stat().st_size > MAX_PLAN_BYTES:
        raise GNetError(f"{path} is larger than the limit for a plan, 1 MiB.")
    text = decode(path.read_bytes(), str(path)).text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        settings = tomllib.loads(text.replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = ""
        if re.search("[“”‘’]", text):
            hint = " Replace its curly quotes with plain ones."
        elif "\\" in text:
            hint = " Write paths with / or in 'single quotes'."
        raise GNetError(f"{path} is not valid TOML: {error}.{hint}") from None
    return settings, Path.cwd() if str(name) in presets else path.resolve().parent


def make_plan(settings: Mapping[str, Any], base: Path, usual: Usual | None = None) -> Plan:
    """Check the settings and look up every model and task."""
    version = settings.get("format", FORMAT)
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise GNetError(
            f"format must be a whole number without quotes: format = {FORMAT}, not {version!r}."
        )
    if version != FORMAT:
        raise GNetError(
            f"The plan has format {version!r}; this gnet reads {FORMAT}. Upgrade gnet-bench."
        )
    _check_keys(settings, _PLAN_KEYS, "the plan")
    models, labels = dict[str, list[PlannedModel]](), dict[str, object]()
    for entry in _listed(settings.get("models"), "models"):
        name, sweep = _models(entry, base)
        models[name] = [*models.get(name, ()), *sweep]
        for model in sweep:
            identity = model.source.name, model.source.code, model.parameters
            if labels.setdefault(model.label, identity) != identity:
                raise GNetError(
                    f"Two different models are called {model.label!r}. Give one a table of its "
                    "own, with a name and the model."
                )
    tasks = [
        task
        for entry in _listed(settings.get("tasks"), "tasks")
        for task in _tasks(entry, settings, models, base, usual or {})
    ]
    timeout, sizes = settings.get("timeout"), settings.get("engine_sizes")
    return Plan(
        tasks=tuple(tasks),
        seed=whole(settings.get("seed", 0), "seed", 0, 2**31 - 1),
        threads=whole(settings.get("threads", 1), "threads", 1, 1024),
        timeout=None if timeout is None else parse_duration(timeout),
        note=str(settings.get("note", "")).strip(),
        reuse_published=_switch(settings, "reuse_published"),
        engine_sizes=tuple(
            whole(size, "an engine size", 10, 10_000_000)
            for size in (_listed(sizes, "engine_sizes") if sizes else ())
        ),
    )


def parse_duration(value: Any) -> float:
    """Seconds from a number, or from text such as 90s, 10m or 1h30m."""
    units = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
    part = r"(\d+(?:\.\d+)?)\s*(sec|min|[smhd]|$)\s*"
    text = str(value).strip().lower()
    seconds = math.nan
    if re.fullmatch(f"(?:{part})+", text):
        seconds = sum(float(number) * units[unit] for number, unit in re.findall(part, text))
    if not seconds > 0:
        raise GNetError(f"Cannot read the duration {value!r}. Write it like 90s, 10m or 2h.")
    return seconds


def whole(value: Any, name: str, low: int, high: int) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        raise GNetError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def _models(entry: Any, base: Path) -> tuple[str, list[PlannedModel]]:
    """The entry's name, and its model: for a sweep, one for each setting."""
    table = dict(entry) if isinstance(entry, Mapping) else {"model": entry}
    _check_keys(table, _MODEL_KEYS, "a model of the plan")
    given = table.get("model", table.get("name"))
    if given is None:
        raise GNetError(f"A model of the plan has no name: {entry!r}.")
    if isinstance(given, str):
        name, parameters = split_call(given)
        source = find_model(name, base)
        label = source.name + given.strip()[len(name) :]
    else:
        source, parameters = source_of(given), {}
        label = source.name
    label = str(table.get("name", label)) if "model" in table else label
    fixed = _table(table.get("parameters", {}), "parameters")
    grid = {key: sorted(v, key=repr) for key, v in parameters.items() if isinstance(v, set)}
    for key, values in _table(table.get("grid", {}), "grid").items():
        grid[key] = _listed(values, f"values of {key} in the grid")
    if not grid:
        return label, [PlannedModel(label, source, _parameters(parameters | fixed, source))]
    if math.prod(map(len, grid.values())) > MAX_SETTINGS:
        raise GNetError(f"The sweep of {label!r} has more than {MAX_SETTINGS:,} settings.")
    sweep, named = [], "model" in table and "name" in table
    for values in product(*grid.values()):
        setting = dict(zip(grid, values, strict=True))
        shown = ", ".join(
            f"{k}={v!r}" for k, v in (setting if named else parameters | setting).items()
        )
        own = _parameters(parameters | fixed | setting, source)
        sweep.append(PlannedModel(f"{label if named else source.name}({shown})", source, own))
    return label, sweep


def _tasks(
    entry: Any,
    plan: Mapping[str, Any],
    models: Mapping[str, Sequence[PlannedModel]],
    base: Path,
    usual: Usual,
) -> list[PlannedTask]:
    table = {"name": entry} if isinstance(entry, str | Task) else _table(entry, "a task")
    _check_keys(table, _TASK_KEYS, "a task of the plan")
    name = table.get("name")
    if not isinstance(name, str | Task):
        raise GNetError(f"A task of the plan has no name: {entry!r}.")
    labels = _listed(table.get("models", list(models)), "a task's models")
    overrides = _table(table.get("overrides", {}), "overrides")
    for label in (*labels, *overrides):
        if not isinstance(label, str) or label not in models:
            raise unknown("model", label, models, "a task of the plan")
    overrides = {
        model.label: _parameters(_table(values, f"overrides.{label}"), model.source)
        for label, values in overrides.items()
        for model in models[label]
    }
    sizes = table.get("sizes", plan.get("sizes"))
    repeats = table.get("repeats", plan.get("repeats"))
    if sizes is not None:
        sizes = _listed(sizes, "sizes")
    if repeats is not None:
        repeats = whole(repeats, "repeats", 1, MAX_REPEATS)
    timeout = parse_duration(table["timeout"]) if "timeout" in table else None
    chosen = tuple(model for label in labels for model in models[label])
    planned = []
    for task in [name] if isinstance(name, Task) else find_tasks(name.strip(), base):
        own = usual.get(task.name, {})
        asked = sizes or sorted(filter(None, own)) or None
        by_size = {n: repeats or own.get(n) for n in _sizes(task, asked)}
        for count in dict.fromkeys(by_size.values()):
            alike = tuple(n for n in by_size if by_size[n] == count)
            planned.append(
                PlannedTask(task, alike, _repeats(task, count), chosen, overrides, timeout)
            )
    return planned


def _sizes(task: Task, asked: Sequence[Any] | None) -> tuple[int, ...]:
    """A size is a number of rows, or one of the task's named sizes."""
    numbers = [
        whole(size, "size", 2, MAX_SIZE) for size in asked or () if not isinstance(size, str)
    ]
    if task.default_size is None:
        return (0,)
    if asked is None:
        return tuple(task.named_sizes.values()) or (task.default_size,)
    for size in asked:
        if isinstance(size, str) and size not in task.named_sizes:
            raise unknown("size", size, task.named_sizes, f"task {task.name!r}")
    for size in numbers:
        if task.allowed_sizes and size not in task.allowed_sizes:
            raise unknown("size", size, map(str, task.allowed_sizes), f"task {task.name!r}")
    return tuple(task.named_sizes[size] if isinstance(size, str) else int(size) for size in asked)


def _repeats(task: Task, repeats: int | None) -> int:
    repeats = repeats or task.default_repeats or task.folds or 1
    return min(repeats, task.folds or repeats)


def _parameters(parameters: Mapping[str, Any], source: ModelSource) -> dict[str, Any]:
    source.check_parameters(parameters)
    try:
        return json.loads(json.dumps(parameters))
    except (TypeError, ValueError) as error:
        raise GNetError(
            f"The parameters of {source.name!r} must be numbers, text, lists or tables ({error}). "
            "To pass objects, give the configured model itself, or a function that builds it."
        ) from None


def _switch(settings: Mapping[str, Any], key: str) -> bool:
    if not isinstance(value := settings.get(key, False), bool):
        raise GNetError(f"{key} must be true or false, not {value!r}.")
    return value


def _listed(value: Any, name: str) -> list[Any]:
    if hasattr(value, "tolist"):
        value = value.tolist()
    items = list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    if value is None or not items:
        raise GNetError(f"No {name} are given. `gnet list` shows the models and tasks.")
    return items


def _table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise GNetError(f"Expected a table for {name}, but found {value!r}.")
    return dict(value)


def _check_keys(table: Mapping[str, Any], valid: Sequence[str], where: str) -> None:
    for key in table:
        if key not in valid:
            raise unknown("key", key, valid, where)
