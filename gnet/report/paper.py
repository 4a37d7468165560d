"""The paper's figures, by its numbers and with its models alone."""

from collections.abc import Iterator
from dataclasses import replace

from gnet.errors import unknown
from gnet.report.chapter import PaperFigure, chapters
from gnet.report.engine_plots import engine_plot
from gnet.report.gather import Results
from gnet.report.style import Palette, Plot

_ENGINE = PaperFigure(1, lambda results, palette: engine_plot(results.measurements))


def paper_plots(results: Results, palette: Palette, number: int | None = None) -> Iterator[Plot]:
    """All that the rows allow, or one of them."""
    figures = [_ENGINE, *(f for chapter in chapters().values() for f in chapter.figures)]
    if number is not None and number not in (numbers := [f.number for f in figures]):
        raise unknown("figure", str(number), map(str, numbers))
    for figure in sorted(figures, key=lambda f: f.number):
        if number in (None, figure.number):
            own = replace(results, rows=results.rows[results.rows.model.isin(figure.models)])
            for name, caption, drawing in figure.plots(own, palette):
                title = f"Figure {figure.number}. {caption}"
                yield Plot(f"figure-{figure.number}-{name}".rstrip("-"), title, drawing)
