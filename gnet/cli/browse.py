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
    from gnet.bench.plugins.models import find_model, model_names
    from gnet.bench.plugins.tasks import find_tasks, registered_tasks
    from gnet.bench.protocol import TUNINGS
    from gnet.bench.running.plan import preset_paths

    if suite:
        described = []
        for task in find_tasks(suite):
            sizes = [f"{name} {n:,}" if n else name for name, n in task.named_sizes.items()]
            described.append((task.name, task.half, ", ".join(sizes), task.description))
        print_table(("Task", "Half", "Sizes", "Description"), described)
        return
    rows = []
    for source in map(find_model, model_names()):
        limits, settings = source.limits, TUNINGS.get(source.declared("tuning", ""), "")
        notes = [
            f"broken: {source.problem}" if source.problem else limits.missing_library(),
            limits.max_rows and f"up to {limits.max_rows:,} rows",
            limits.max_features and f"up to {limits.max_features:,} inputs",
        ]
        rows.append(
            (source.name, settings, source.description, "; ".join(map(str, filter(None, notes))))
        )
    print_table(("Model", "Settings", "Description", "Limits"), rows)
    print()
    (tasks, problems), parts = registered_tasks(), defaultdict(list)
    for task in tasks.values():
        parts["/".join(filter(None, [task.suite, task.half]))].append(task.name)
    lines = [(name, textwrap.shorten(", ".join(own), 130), len(own)) for name, own in parts.items()]
    lines += [(name, f"broken: {problem}", 0) for name, problem in problems.items()]
    print_table(("Suite", "Tasks (`gnet list SUITE` describes them all)", "Count"), lines)
    print()
    first_lines = {
        name: path.read_text("utf-8").partition("\n")[0] for name, path in preset_paths().items()
    }
    print_table(("Preset", "Description"), ((n, s.lstrip("# ")) for n, s in first_lines.items()))


def check(
    model: Annotated[str, typer.Argument(help="A name, file.py:Class, module:Class or file.R.")],
) -> None:
    """Test that a model behaves as the harness expects."""
    from gnet.bench.plugins.conformance import check_model

    findings = check_model(model)
    rows = (("FAIL" if f.problem else "pass", f.check, f.problem or "") for f in findings)
    print_table(("Result", "Check", "Problem"), rows)
    raise typer.Exit(1 if any(finding.problem for finding in findings) else 0)
