"""report.html: one page that needs no other file."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import jinja2
import pandas as pd

from gnet.report.cautions import cautions
from gnet.report.chapter import Table, suite_titles
from gnet.report.results import Results
from gnet.report.tables.contests import title_of
from gnet.report.tables.leaderboard import ALL, GROUP, brief_leaderboard, unseen_first
from gnet.report.tables.summary import problems
from gnet.report.tables.text import plural, without_empty_columns

_BOARD_COLUMNS = [
    *("Rank", "Model", "Over the best", "Behind the best", "95% interval", "Wins", "Seconds"),
    *("Settings", "Cells", "Jobs"),
]


class Picture(NamedTuple):
    """A figure as the page embeds it."""

    caption: str
    png: bytes
    inches: float

    @property
    def address(self) -> str:
        """The picture itself, as the source of an image."""
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


class Board(NamedTuple):
    """The leaderboard of one group of cells, by one metric."""

    suite_title: str
    part: str
    """The cells and the metric, as in "noisy, size small: CRPS"."""
    text: pd.DataFrame


def boards(board: pd.DataFrame, rows: pd.DataFrame) -> Iterator[Board]:
    """Split the leaderboard into its tables. Each suite's first is its whole, by its own metric."""
    titles = suite_titles()
    text = brief_leaderboard(board)[_BOARD_COLUMNS]
    for (suite, half), lines in unseen_first(board).groupby(["suite", "half"], sort=False):
        title = title_of(suite, half, rows[(rows.suite == suite) & (rows.half == half)], titles)
        lines = lines.sort_values("is_main", ascending=False, kind="stable")
        for (_, _, size, noise, _), table in lines.groupby(GROUP, sort=False):
            words = [] if noise == ALL else [noise]
            words += [] if size == ALL else [f"size {size}"]
            part = f"{', '.join(words) or 'all cells'}: {table.metric_title.iloc[0]}"
            yield Board(title, part, without_empty_columns(text.loc[table.index]))


def render(
    results: Results,
    headline: Sequence[str],
    tables: Mapping[str, Table],
    of_suites: Sequence[Table],
    all_boards: Sequence[Board],
    pictures: Mapping[str, list[Picture]],
) -> str:
    """Fill the page's template. All text is escaped."""
    rows = results.rows
    claims = tables["claims"].text
    judged = claims[claims.Ours != ""] if "Ours" in claims else claims.iloc[:0]
    by_suite: dict[str, list[Board]] = {}
    for board in all_boards if rows.model.nunique() > 1 else ():
        by_suite.setdefault(board.suite_title, []).append(board)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gnet.report", "."), autoescape=True
    )
    return environment.get_template("page.html.jinja").render(
        results=results,
        rows=rows,
        plural=plural,
        headline=headline,
        cautions=cautions(rows),
        pictures=pictures,
        paired=paired_tables(tables["paired"].text),
        boards=by_suite,
        claims=without_empty_columns(judged),
        claims_in_brief=tables["claims"].caption if 2 * len(judged) > len(claims) else "",
        of_suites=of_suites,
        suite_titles=suite_titles(),
        summary=tables["summary"].text,
        problems=problems(rows),
        provenance=_provenance(rows),
    )


def paired_tables(text: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Split the paired table into one for each model and set of tasks, with its title."""
    heading = ["Tasks", "Metric", "Model"]
    return [
        (f"{tasks}: {model} by {metric}", without_empty_columns(table.drop(columns=heading)))
        for (tasks, metric, model), table in text.groupby(heading, sort=False)
    ]


def _provenance(rows: pd.DataFrame) -> pd.DataFrame:
    columns = ["origin", "cpu", "threads", "commit"]
    table = rows[rows.cpu != ""].groupby(columns).size().reset_index().astype(str)
    names = ["Origin", "CPU", "Threads", "Commit", "Jobs"]
    return without_empty_columns(table.set_axis(names, axis=1))
