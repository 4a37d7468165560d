"""`gnet list` and `gnet check`."""

from typing import Annotated

import typer

from gnet.cli.output import print_table


def list_everything() -> None:
    """List the models, tasks and presets."""
    from gnet.bench.plugins.models import find_model, model_names
    from gnet.bench.running.plan import preset_paths
    from gnet.bench.plugins.tasks import registered_tasks

    rows = []
    for source in map(find_model, model_names()):
        limits = source.limits
        notes = [
            f"broken: {source.problem}" if source.problem else limits.missing_library(),
            limits.max_rows and f"up to {limits.max_rows:,} rows",
            limits.max_features and f"up to {limits.max_features:,} inputs",
        ]
        rows.append((source.name, source.description, "; ".join(str(n) for n in notes if n)))
    print_table(("Model", "Description", "Limits"), rows)
    print()
    tasks, problems = registered_tasks()
    listed = [(task.name, task.suite, task.description) for task in tasks.values()]
    listed += [("", suite, f"broken: {problem}") for suite, problem in problems.items()]
    print_table(("Task", "Suite", "Description"), listed)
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
