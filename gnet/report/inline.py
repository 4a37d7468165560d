"""A report's opening, for a notebook."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from gnet.errors import GNetError
from gnet.report.build import as_png, drawing
from gnet.report.gather import gather
from gnet.report.overview import headline, standings_plot
from gnet.report.standings import brief_leaderboard, leaderboard
from gnet.report.style import Palette


@dataclass(frozen=True, repr=False)
class Standings:
    """As the last value of a cell, it shows as its picture."""

    sentence: str
    table: pd.DataFrame
    png: bytes

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return self.png, {"width": 720}

    def __repr__(self) -> str:
        return self.sentence


def show(*folders: str | Path, with_published: bool = False) -> Standings:
    """Where the models in these result folders stand. Nothing is written."""
    if not folders:
        raise GNetError("Name a result folder: the `out` of a run.")
    rows = gather(folders, with_published).rows
    board = leaderboard(rows)
    with drawing():
        for plot in standings_plot(board, Palette(rows.model)):
            return Standings(headline(board), brief_leaderboard(board), as_png(plot.figure))
    raise GNetError("No two models have finished the same job, so there is nothing to rank.")
