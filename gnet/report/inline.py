"""A report's opening, for a notebook."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.errors import GNetError
from gnet.report.chapter import suite_titles
from gnet.report.figures.overview import standings_plots
from gnet.report.figures.saving import as_png, drawing
from gnet.report.figures.style import Palette
from gnet.report.gather import gather
from gnet.report.tables.contests import contests
from gnet.report.tables.leaderboard import brief_leaderboard, leaderboard
from gnet.report.tables.paired import brief_paired, headline, paired
from gnet.report.tables.text import without_empty_columns


@dataclass(frozen=True, repr=False)
class Standings:
    """Where the models stand. As the last value of a notebook's cell, it shows as its picture."""

    sentence: str
    table: pd.DataFrame
    png: bytes
    paired: pd.DataFrame

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png, {"width": 720}

    def __repr__(self) -> str:
        return self.sentence


def show(
    *folders: str | Path,
    with_published: bool = False,
    metrics: Sequence[Any] = (),
    focus: str | Sequence[str] = (),
) -> Standings:
    """Say where the models in result folders stand, without writing a report.

    Parameters
    ----------
    *folders : str or Path
        The result folders.
    with_published : bool, default=False
        Whether to add the published rows that are on the same data.
    metrics : list, optional
        Further metrics, as for `build_report`. The first ranks the models.
    focus : str or list of str, optional
        The models to speak of. By default they are those that are not in the published run.

    Returns
    -------
    Standings
        Its `sentence` is the report's opening, its `table` the leaderboard, `paired` the model in
        focus beside each rival, and `png` the picture of the standings, which a notebook shows.

    Examples
    --------
    >>> from gnet.bench import run
    >>> from gnet.report import show
    >>> rows = run(["sklearn.linear_model:Ridge"], ["park"], sizes=[500], out="runs/ridge")
    >>> show("runs/ridge", with_published=True).sentence.startswith("park: Ridge ranks")
    True
    """
    if not folders:
        raise GNetError("Name a result folder: the `out` of a run.")
    results = gather(folders, with_published, metrics=metrics, focus=focus)
    rows = results.rows
    board = leaderboard(rows, results.metrics, results.focus)
    by_suite = contests(rows, results.metrics, suite_titles())
    remarks = [*results.problems, *results.missing]
    with drawing():
        plot = next(standings_plots(board, by_suite, Palette(rows.model), results.focus), None)
        if plot is None:
            cause = "No two models have a score on the same job, so there is nothing to rank."
            raise GNetError("\n".join([cause, *remarks]))
        return Standings(
            sentence="\n".join([*headline(by_suite, results.focus), *remarks]),
            table=brief_leaderboard(board),
            png=as_png(plot.figure),
            paired=without_empty_columns(brief_paired(paired(by_suite, results.focus))),
        )
