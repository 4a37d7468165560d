"""What a suite may add to the report. Its tasks name a `Chapter` in their field `chapter`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from gnet.bench.plugins import sources
from gnet.bench.plugins.tasks import registered_tasks
from gnet.errors import GNetError
from gnet.report.gather import Results
from gnet.report.style import Palette, Plot
from gnet.report.verdicts import GNETS, RIVALS, Claim


class PaperFigure(NamedTuple):
    """One numbered figure of the paper. `plots` gets the rows of its models alone. The name of a
    plot, if it has one, follows the number in its file's name."""

    number: int
    plots: Callable[[Results, Palette], Iterable[Plot]]
    models: Sequence[str] = (*GNETS, *RIVALS, "gp")


class Table(NamedTuple):
    name: str
    caption: str
    text: pd.DataFrame
    """For the page, Markdown and LaTeX."""
    values: pd.DataFrame
    """For the CSV file."""
    bold: pd.DataFrame | None = None
    """Which cells of the text."""


@dataclass(frozen=True)
class Chapter:
    """A suite's own claims, figures and tables. Its functions get all the report's rows."""

    claims: Sequence[Claim] = ()
    figures: Sequence[PaperFigure] = ()
    plots: Callable[[Results, Palette], Iterable[Plot]] = lambda results, palette: ()
    """Figures beyond those that every suite gets."""
    timed_sizes: Sequence[int] = ()
    """Sizes at which to show times, beside the largest."""
    exported: Callable[[str, dict[str, Any]], dict[str, Any]] | None = None
    """From a task's name and a shown job's predictions to the arrays that figures need."""
    tables: Callable[[Results], Iterable[Table]] = lambda results: ()
    topic: str = ""
    """Of its claims, in a sentence. By default it is the suite's name."""
    paper_tasks: Sequence[str] = ()
    """The tasks over which the paper's claim on coverage is pooled."""
    title: str = ""
    caution: str = ""


def chapters() -> dict[str, Chapter]:
    """By suite."""
    named = {task.suite: task.chapter for task in registered_tasks()[0].values() if task.chapter}
    found = {suite: sources.load(reference) for suite, reference in named.items()}
    for suite, chapter in found.items():
        if not isinstance(chapter, Chapter):
            raise GNetError(
                f"{named[suite]}, of the suite {suite!r}, is not a gnet.report.Chapter."
            )
    return found


def shown_jobs(rows: pd.DataFrame, task: str) -> pd.DataFrame:
    """The jobs that figures of single fits show: the first repeat at the largest size."""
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
    """By model, the predictions of those shown jobs that have this array."""
    jobs = shown_jobs(results.rows, task).set_index("model")
    found = {model: results.predictions(jobs.key[model]) for model in palette.order(jobs.index)}
    return {model: arrays for model, arrays in found.items() if array in arrays}
