"""What a suite may add to the report. Its tasks name a `Chapter` in their field `chapter`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from gnet.bench.plugins import sources
from gnet.bench.plugins.tasks import registered_tasks
from gnet.errors import GNetError
from gnet.report.claims.verdicts import GNETS, RIVALS, Claim
from gnet.report.figures.style import Palette, Plot
from gnet.report.results import Results


class PaperFigure(NamedTuple):
    """One numbered figure of the paper, which `gnet report --figure` draws.

    Parameters
    ----------
    number : int
        The figure's number.
    plots : callable
        ``plots(results, palette)`` yields a ``(name, caption, figure)`` for each picture. The name
        may be empty, and otherwise follows the number in the name of the file.
    models : sequence of str, optional
        The models whose rows `plots` gets, beside those that the report is about. By default they
        are all of the paper's.

    Examples
    --------
    >>> from gnet.report import PaperFigure
    >>> PaperFigure(7, lambda results, palette: [], models=["gnet-1l", "gp"]).number
    7
    """

    number: int
    plots: Callable[[Results, Palette], Iterable[Plot]]
    models: Sequence[str] = (*GNETS, *RIVALS, "gp")


class Table(NamedTuple):
    """A table of the report, which is written to tables/NAME in three formats."""

    name: str
    caption: str
    text: pd.DataFrame
    """The cells for the page, for Markdown and for LaTeX."""
    values: pd.DataFrame
    """The numbers for the CSV file."""
    bold: pd.DataFrame | None = None
    """It marks the cells of the text that are bold."""


@dataclass(frozen=True)
class Chapter:
    """A suite's own claims, figures, tables and words. Its functions get all the report's rows.

    Parameters
    ----------
    claims : sequence, default=()
        Claims of the paper, each with the rule by which it is judged.
    figures : sequence of PaperFigure, default=()
        The paper's figures that show this suite.
    plots : callable, optional
        ``plots(results, palette)`` yields figures beyond those that every suite gets.
    timed_sizes : sequence of int, default=()
        The sizes at which to show times, beside the largest.
    exported : callable, optional
        Given a task's name and a job's predictions, it returns the arrays that the figures need.
        `gnet export` keeps those alone.
    tables : callable, optional
        ``tables(results)`` yields the suite's own tables.
    topic : str, optional
        What the claims are about, as a sentence would say it. By default it is the suite's name.
    paper_tasks : sequence of str, default=()
        The tasks over which the paper's claim on coverage is pooled.
    title : str, optional
        What the suite is, in a few words, such as "Real tables".
    caution : str, optional
        What a reader should know before quoting a figure of this suite.

    Examples
    --------
    >>> from gnet.report import Chapter
    >>> CHAPTER = Chapter(title="Wind tunnel runs", caution="Run 7 had a loose sensor.")
    """

    claims: Sequence[Claim] = ()
    figures: Sequence[PaperFigure] = ()
    plots: Callable[[Results, Palette], Iterable[Plot]] = lambda results, palette: ()
    timed_sizes: Sequence[int] = ()
    exported: Callable[[str, dict[str, Any]], dict[str, Any]] | None = None
    tables: Callable[[Results], Iterable[Table]] = lambda results: ()
    topic: str = ""
    paper_tasks: Sequence[str] = ()
    title: str = ""
    caution: str = ""


def chapters() -> dict[str, Chapter]:
    """Load the chapter of each registered suite that has one."""
    tasks, _ = registered_tasks()
    references = {task.suite: task.chapter for task in tasks.values() if task.chapter}
    found = {suite: sources.load(reference) for suite, reference in references.items()}
    for suite, chapter in found.items():
        if not isinstance(chapter, Chapter):
            raise GNetError(
                f"{references[suite]}, of the suite {suite!r}, is not a gnet.report.Chapter."
            )
    return found


def suite_titles() -> dict[str, str]:
    """Return what each suite is, in words."""
    return {suite: chapter.title for suite, chapter in chapters().items()}


def shown_jobs(rows: pd.DataFrame, task: str) -> pd.DataFrame:
    """Select the jobs that figures of single fits show: the first repeat at the largest size."""
    jobs = rows[(rows.task == task) & (rows.status == "ok") & (rows.repeat == 0)]
    return jobs[jobs["size"] == jobs["size"].max()]


def needed_predictions(rows: pd.DataFrame) -> Iterator[tuple[str, Callable[[Any], Any]]]:
    """Yield the key of each job that a figure shows, and what cuts its predictions down for it."""
    for suite, chapter in chapters().items():
        if chapter.exported:
            for task in rows.task[rows.suite == suite].unique():
                for key in shown_jobs(rows, task).key:
                    yield key, partial(chapter.exported, task)


def stored(results: Results, task: str, array: str, palette: Palette) -> dict[str, Any]:
    """Read, by model, the predictions of those shown jobs that have this array."""
    jobs = shown_jobs(results.rows, task).set_index("model")
    found = {model: results.predictions(jobs.key[model]) for model in palette.order(jobs.index)}
    return {model: arrays for model, arrays in found.items() if array in arrays}
