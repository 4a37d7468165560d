"""`gnet report` and `gnet export`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from gnet.cli import options
from gnet.cli.output import print_line, say


def report(
    folders: Annotated[
        list[Path] | None, Argument(help="Result folders. Default: the published run.")
    ] = None,
    with_published: Annotated[
        bool, Option("--with-published", help="Add the published rows for the same data.")
    ] = False,
    out: Annotated[Path | None, Option(help="Where to write. Default: the first folder.")] = None,
    figure: Annotated[
        list[int] | None, Option(help="Draw only these figures of the paper.")
    ] = None,
    model: Annotated[list[str] | None, Option(help="Only this model, or this sweep.")] = None,
    task: Annotated[list[str] | None, Option(help="Only this task, suite or suite/half.")] = None,
    metric: options.Metrics = None,
    focus: options.Focus = None,
) -> None:
    """Build tables, figures and report.html from stored results. Nothing is fitted."""
    from gnet.bench.results.store import Store
    from gnet.report.build import write_figure, write_report
    from gnet.report.gather import gather

    if not folders:
        folders = [Store.published().folder]
        out = out or Path("published-report")
    results = gather(folders, with_published, model or (), task or (), metric or (), focus or ())
    say(*results.problems, *results.missing)
    if figure is None:
        print_line(str(write_report(results, out or folders[0])))
    for number in dict.fromkeys(figure or ()):
        for path in write_figure(number, results, out or folders[0]):
            print_line(str(path))


def export(
    source: Annotated[Path, Argument(help="A result folder.")],
    destination: Annotated[Path, Argument(help="A new folder, or an earlier export.")],
    replace: Annotated[
        bool, Option("--replace", help="Give up the destination's rows of the same jobs.")
    ] = False,
) -> None:
    """Add a folder's current rows to a small copy, with only the predictions that figures need."""
    from gnet.bench.results.export import export_folder
    from gnet.report import build_report
    from gnet.report.chapter import needed_predictions

    export_folder(source, destination, needed_predictions, replace)
    print_line(str(build_report([destination])))
