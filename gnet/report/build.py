"""Writing a report: tables/, figures/ and report.html."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.errors import GNetError
from gnet.files import write_text
from gnet.report import page
from gnet.report.chapter import Chapter, Table, chapters, suite_titles
from gnet.report.claims.table import in_brief
from gnet.report.figures import saving
from gnet.report.figures.comparisons import suite_plots
from gnet.report.figures.engine import SOLVER, engine_plot
from gnet.report.figures.history import history_plot, read_history
from gnet.report.figures.overview import calibration_curves, grid_plot, standings_plots
from gnet.report.figures.rank_diagram import rank_diagram
from gnet.report.figures.style import Palette, Plot, plot_name
from gnet.report.gather import gather
from gnet.report.paper import claims, paper_plots
from gnet.report.results import Results, ranking_metric
from gnet.report.tables import markup
from gnet.report.tables.contests import Contest, contests, overall
from gnet.report.tables.leaderboard import brief_leaderboard, leaderboard
from gnet.report.tables.paired import brief_paired, headline, paired
from gnet.report.tables.rank_test import RankTest, rank_test, ranks_table
from gnet.report.tables.summary import brief, compact, summary
from gnet.report.tables.text import without_empty_columns
from gnet.tables.text import to_csv

_MOST_TASKS_DRAWN = 9
"""A suite with more gets its grid, but no panel for each task."""


def build_report(
    folders: Sequence[str | Path],
    out: str | Path | None = None,
    with_published: bool = False,
    models: Sequence[str] = (),
    tasks: Sequence[str] = (),
    metrics: Sequence[Any] = (),
    focus: str | Sequence[str] = (),
) -> Path:
    """Write report.html, `tables/` and `figures/` from result folders. Nothing is fitted.

    Parameters
    ----------
    folders : list of str or Path
        The result folders.
    out : str or Path, optional
        Where to write. By default that is the first folder.
    with_published : bool, default=False
        Whether to add the published rows that are on the same data.
    models : list of str, optional
        If given, only these models are shown. The name of a sweep stands for all its settings.
    tasks : list of str, optional
        If given, only these tasks are shown. One may be a suite, or a part such as
        "tabular/unseen".
    metrics : list, optional
        Further metrics, of which the first ranks the models. Each is a function of the true and the
        predicted values, a reference to one, a `Metric`, or the name of a column such as "crps".
        A function is computed from the stored predictions, and added to each folder's results.csv.
    focus : str or list of str, optional
        The models that the report is about. By default they are those not in the published run.

    Returns
    -------
    Path
        The page, report.html.

    Examples
    --------
    >>> from gnet.bench import run
    >>> from gnet.report import build_report
    >>> rows = run(["sklearn.linear_model:Ridge"], ["park"], sizes=[500], out="runs/ridge")
    >>> build_report(["runs/ridge"], with_published=True).name
    'report.html'
    """
    results = gather(folders, with_published, models, tasks, metrics, focus)
    return write_report(results, Path(folders[0] if out is None else out))


def build_figure(
    number: int,
    folders: Sequence[str | Path],
    out: str | Path | None = None,
    with_published: bool = False,
    models: Sequence[str] = (),
    tasks: Sequence[str] = (),
    focus: str | Sequence[str] = (),
) -> list[Path]:
    """Draw one figure of the paper into `figures/`, as PNG and PDF.

    Beside the paper's models it shows those that are named, in focus, or not in the published run.

    Parameters
    ----------
    number : int
        The figure's number, from 1 to 6.
    folders : list of str or Path
        The result folders.
    out : str or Path, optional
        Where to write. By default that is the first folder.
    with_published : bool, default=False
        Whether to add the published rows that are on the same data.
    models : list of str, optional
        If given, only these models are shown.
    tasks : list of str, optional
        If given, only these tasks are shown.
    focus : str or list of str, optional
        Further models to show.

    Returns
    -------
    list of Path
        The PNG file of each picture that the figure has.

    Examples
    --------
    >>> from importlib.resources import files
    >>> from gnet.report import build_figure
    >>> [path.name for path in build_figure(4, [str(files("gnet_results"))], "paper")]
    ['figure-4.png']
    """
    results = gather(folders, with_published, models, tasks, focus=focus)
    return write_figure(number, results, Path(folders[0] if out is None else out))


def write_figure(number: int, results: Results, out: Path) -> list[Path]:
    """Draw one figure of the paper from gathered results."""
    folder = out / "figures"
    paths = []
    with saving.drawing():
        for name, _, figure in paper_plots(results, Palette(results.rows.model), number):
            folder.mkdir(parents=True, exist_ok=True)
            saving.save(figure, folder / name)
            paths.append(folder / f"{name}.png")
    if not paths:
        raise GNetError(f"These results hold no rows for the paper's Figure {number}.")
    return paths


def write_report(results: Results, out: Path) -> Path:
    """Write the whole report from gathered results, and return the path of its page."""
    for name in ("tables", "figures"):
        (out / name).mkdir(parents=True, exist_ok=True)
    rows = results.rows
    board = leaderboard(rows, results.metrics, results.focus)
    by_suite = contests(rows, results.metrics, suite_titles())
    # A user's few tasks may each be of another suite, and only together enough for a test.
    pooled = [overall(rows, results.metrics)] if results.focus and len(by_suite) > 1 else []
    tests = [rank_test(contest, results.focus) for contest in (*pooled, *by_suite)]
    rank_tests = [test for test in tests if test]

    tables = _standard_tables(results, board, [*pooled, *by_suite])
    of_suites = [table for chapter in chapters().values() for table in chapter.tables(results)]
    for table in (*tables.values(), *of_suites):
        _write_table(table, results, out / "tables")
    boards = list(page.boards(board, rows))
    write_text(out / "tables" / "leaderboard.tex", "\n".join(map(_board_in_latex, boards)))
    write_text(out / "tables" / "ranks.csv", _as_csv(ranks_table(rank_tests), results))

    pictures = _write_figures(_plots(results, board, by_suite, rank_tests), out / "figures")
    opening = headline(by_suite, results.focus)
    text = page.render(results, opening, tables, of_suites, boards, pictures)
    write_text(out / "report.html", text)
    return out / "report.html"


def _standard_tables(
    results: Results, board: pd.DataFrame, all_contests: Sequence[Contest]
) -> dict[str, Table]:
    means = summary(results.rows, results.metrics)
    pairings = paired(all_contests, results.focus)
    verdicts = claims(results)
    tables = [
        Table("summary", "", without_empty_columns(brief(means, results.metrics)), means),
        Table("leaderboard", "", without_empty_columns(brief_leaderboard(board)), board),
        Table("paired", "", without_empty_columns(brief_paired(pairings)), pairings),
        Table("claims", in_brief(verdicts), verdicts.drop(columns="Topic"), verdicts),
        Table("compact", "", *compact(results.rows, results.metrics)),
    ]
    return {table.name: table for table in tables}


def _write_table(table: Table, results: Results, folder: Path) -> None:
    stem = folder / table.name
    markdown = f"{table.caption}\n\n{markup.markdown(table.text, table.bold)}"
    write_text(stem.with_suffix(".csv"), _as_csv(table.values, results))
    write_text(stem.with_suffix(".md"), markdown.lstrip())
    if table.name == "paired":  # A page has no room for the columns that each part repeats.
        parts = page.paired_tables(table.text)
        latex = "\n".join(markup.latex(text, title=title) for title, text in parts)
    else:
        latex = markup.latex(table.text, table.bold)
    write_text(stem.with_suffix(".tex"), latex)


def _as_csv(values: pd.DataFrame, results: Results) -> str:
    """Write a table for programs, in which models have their names from results.csv."""
    names = {short: full for short, full in results.full_names.items() if short != full}
    if "Task" in values and "Rows" in values:
        values = values.rename(columns=names)
    for column in {"model", "reference", "rival"} & set(values) if names else ():
        values = values.assign(**{column: values[column].replace(names)})
    return to_csv(values)


def _board_in_latex(board: page.Board) -> str:
    text = board.text.drop(columns=["Settings", "Jobs"], errors="ignore")
    return markup.latex(text, title=f"{board.suite_title}, {board.part}")


def _plots(
    results: Results, board: pd.DataFrame, by_suite: Sequence[Contest], tests: Sequence[RankTest]
) -> Iterator[tuple[str, Iterable[Plot]]]:
    """Yield the figures by the section of the page in which they stand."""
    rows = results.rows
    palette = Palette(rows.model)
    yield "standings", standings_plots(board, by_suite, palette, results.focus)
    yield "ranks", (rank_diagram(test, palette, results.focus) for test in tests)
    yield "grids", (plot for contest in by_suite for plot in grid_plot(contest, palette))
    yield "calibration", calibration_curves(rows, palette)
    yield "paper", paper_plots(results, palette)
    yield "The engine", engine_plot(results.measurements, SOLVER, "solver")
    all_chapters = chapters()
    for suite, jobs in rows.groupby("suite"):
        chapter = all_chapters.get(suite, Chapter())
        section = f"{chapter.title} ({suite})" if chapter.title else f"Suite {suite}"
        if jobs.task.nunique() <= _MOST_TASKS_DRAWN:
            metric = ranking_metric(jobs, results.metrics)
            name = plot_name(suite)
            yield (
                section,
                suite_plots(jobs, name, palette, chapter.timed_sizes, metric, results.focus),
            )
        yield section, chapter.plots(results, palette)
    yield "Commit by commit", history_plot(read_history(results.folder))


def _write_figures(
    sections: Iterable[tuple[str, Iterable[Plot]]], folder: Path
) -> dict[str, list[page.Picture]]:
    pictures = defaultdict(list)
    captions = {}
    with saving.drawing():
        for section, plots in sections:
            for name, caption, figure in plots:
                png = saving.save(figure, folder / name)
                captions[name] = " ".join(caption.split())
                pictures[section].append(page.Picture(caption, png, figure.get_figwidth()))
    _replace_captions(folder, captions)
    return dict(pictures)


def _replace_captions(folder: Path, captions: dict[str, str]) -> None:
    """Write captions.txt, and delete the figures that only its earlier version listed."""
    path = folder / "captions.txt"
    earlier = path.read_text("utf-8").splitlines() if path.exists() else []
    for name in {line.partition("\t")[0] for line in earlier} - set(captions):
        if re.fullmatch(r"[\w-]+", name):
            for suffix in ("png", "pdf"):
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    write_text(path, "".join(f"{name}\t{caption}\n" for name, caption in captions.items()))
