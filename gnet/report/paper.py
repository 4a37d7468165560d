"""The paper's figures and claims, collected from the chapters of all suites."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from gnet.errors import unknown
from gnet.report.chapter import PaperFigure, chapters
from gnet.report.claims.general import general_claims
from gnet.report.claims.table import claims_table
from gnet.report.claims.verdicts import Evidence
from gnet.report.figures.engine import engine_plot
from gnet.report.figures.style import Palette, Plot
from gnet.report.results import Results

_ENGINE = PaperFigure(1, lambda results, palette: engine_plot(results.measurements))


def paper_plots(results: Results, palette: Palette, number: int | None = None) -> Iterator[Plot]:
    """Draw all the figures that the rows allow, or one. The featured models join the paper's."""
    figures = [_ENGINE, *(figure for chapter in chapters().values() for figure in chapter.figures)]
    numbers = [figure.number for figure in figures]
    if number is not None and number not in numbers:
        raise unknown("figure", str(number), map(str, numbers))
    n_left_off = len(set(results.focus) - set(results.featured))
    remark = f" The {n_left_off} worst of the models in focus are left off." if n_left_off else ""
    for figure in sorted(figures, key=lambda figure: figure.number):
        if number in (None, figure.number):
            rows = results.rows[results.rows.model.isin([*figure.models, *results.featured])]
            for name, caption, picture in figure.plots(replace(results, rows=rows), palette):
                title = f"Figure {figure.number}. {caption}{remark}"
                yield Plot(f"figure-{figure.number}-{name}".rstrip("-"), title, picture)


def claims(results: Results) -> pd.DataFrame:
    """Judge all of the paper's claims by these results."""
    by_suite = chapters()
    paper_tasks = [task for chapter in by_suite.values() for task in chapter.paper_tasks]
    by_topic = general_claims(paper_tasks)
    by_topic |= {chapter.topic or suite: chapter.claims for suite, chapter in by_suite.items()}
    return claims_table(Evidence(results), by_topic)
