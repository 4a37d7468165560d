"""`gnet list` and `gnet check`."""

import textwrap
from collections import defaultdict
from typing import Annotated

import typer

from gnet.cli.output import print_table


def list_everything(
    suite: Annotated[str | None, typer.Argument(help="Describe the tasks of this suite.")] = None,
) -> None:
    """List the models, suites and presets."""
    if suite:
        _list_tasks(suite)
        return
    _list_models()
    print()
    _list_suites()
    print()
    _list_presets()


def check(
    model: Annotated[str, typer.Argument(help="A name, file.py:Class, module:Class or file.R.")],
) -> None:
    """Test that a model behaves as the harness expects."""
    from gnet.bench.plugins.conformance import check_model

    findings = check_model(model)
    rows = [("FAIL" if problem else "pass", name, problem or "") for name, problem in findings]
    print_table(("Result", "Check", "Problem"), rows)
    raise typer.Exit(1 if any(finding.problem for finding in findings) else 0)


def _list_tasks(suite: str) -> None:
    from gnet.bench.plugins.tasks import find_tasks

    rows = []
    for task in find_tasks(suite):
        sizes = [f"{name} {n:,}" if n else name for name, n in task.named_sizes.items()]
        rows.append((task.name, task.half, ", ".join(sizes), task.description))
    print_table(("Task", "Half", "Sizes", "Description"), rows)


def _list_models() -> None:
    from gnet.bench.plugins.models import find_model, model_names
    from gnet.bench.protocol import TUNINGS

    rows = []
    for source in map(find_model, model_names()):
        limits = source.limits
        notes = [f"broken: {source.problem}" if source.problem else limits.missing_library()]
        if limits.max_rows:
            notes.append(f"up to {limits.max_rows:,} rows")
        if limits.max_features:
            notes.append(f"up to {limits.max_features:,} inputs")
        settings = TUNINGS.get(source.declared("tuning", ""), "")
        rows.append((source.name, settings, source.description, "; ".join(filter(None, notes))))
    print_table(("Model", "Settings", "Description", "Limits"), rows)


def _list_suites() -> None:
    from gnet.bench.plugins.tasks import registered_tasks

    tasks, problems = registered_tasks()
    names_in = defaultdict(list)
    for task in tasks.values():
        names_in[f"{task.suite}/{task.half}" if task.half else task.suite].append(task.name)
    rows = [
        (part, textwrap.shorten(", ".join(names), 130), len(names))
        for part, names in names_in.items()
    ]
    rows += [(suite, f"broken: {problem}", 0) for suite, problem in problems.items()]
    print_table(("Suite", "Tasks (`gnet list SUITE` describes them all)", "Count"), rows)


def _list_presets() -> None:
    from gnet.bench.running.plan import preset_paths

    rows = []
    for name, path in preset_paths().items():
        first_line = path.read_text("utf-8").partition("\n")[0]
        rows.append((name, first_line.lstrip("# ")))
    print_table(("Preset", "Description"), rows)
