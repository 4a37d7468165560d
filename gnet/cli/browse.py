"""`gnet list` and `gnet check`."""

import textwrap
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
        described = [
            (
                t.name,
                t.half,
                ", ".join(f"{k} {n:,}" if n else k for k, n in t.named_sizes.items()),
                t.description,
            )
            for t in find_tasks(suite)
        ]
        print_table(("Task", "Half", "Sizes", "Description"), described)
        return
    rows = []
    for source in map(find_model, model_names()):
        limits = source.limits
        notes = [
            f"broken: {source.problem}" if source.problem else limits.missing_library(),
            limits.max_rows and f"up to {limits.max_rows:,} rows",
            limits.max_features and f"up to {limits.max_features:,} inputs",
        ]
        rows.append(
            (
                source.name,
                TUNINGS.get(source.declared("tuning", ""), ""),
                source.description,
                "; ".join(str(n) for n in notes if n),
            )
        )
    print_table(("Model", "Settings", "Description", "Limits"), rows)
    print()
    tasks, problems = registered_tasks()
    parts: dict[str, dict[str, set[str]]] = {}
    for task in tasks.values():
        stem = (
            task.family if task.noise and task.name == f"{task.family}-{task.noise}" else task.name
        )
        own = parts.setdefault("/".join(filter(None, [task.suite, task.half])), {})
        own.setdefault(stem, set()).update([task.noise] if stem != task.name else [])
    listed = []
    for name, own in parts.items():
        endings = " and ".join(f"NAME-{noise}" for noise in sorted(set().union(*own.values())))
        listed.append(
            (
                name,
                "\n".join(
                    textwrap.wrap(
                        ", ".join(own) + (f"; each as {endings}" if endings else ""),
                        90,
                        break_on_hyphens=False,
                    )
                ),
            )
        )
    listed += [(name, f"broken: {problem}") for name, problem in problems.items()]
    lines = [
        (name * (not k), line) for name, text in listed for k, line in enumerate(text.split("\n"))
    ]
    print_table(("Suite", "Tasks (`gnet list SUITE` describes them)"), lines)
    print()
    first_lines = {
        name: path.read_text("utf-8").partition("\n")[0] for name, path in preset_paths().items()
    }
    print_table(("Preset", "Description"), ((n, s.lstrip("# ")) for n, s in first_lines.items()))


def check(
    model: Annotated[str, typer.Argument(help="A name, file.py:Class or package.module:Class.")],
) -> None:
    """Test that a model behaves as the harness expects."""
    from gnet.bench.plugins.conformance import check_model

    findings = check_model(model)
    rows = (("FAIL" if f.problem else "pass", f.check, f.problem or "") for f in findings)
    print_table(("Result", "Check", "Problem"), rows)
    raise typer.Exit(1 if any(finding.problem for finding in findings) else 0)
