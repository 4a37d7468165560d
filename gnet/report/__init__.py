"""Tables, figures, claims and the page, from stored results. Nothing here fits a benchmark job."""

from gnet.report.build import build_figure, build_report
from gnet.report.chapter import Chapter, PaperFigure
from gnet.report.checks import plot_checks
from gnet.report.inline import show

__all__ = ["Chapter", "PaperFigure", "build_figure", "build_report", "plot_checks", "show"]
