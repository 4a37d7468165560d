"""Tables, figures, claims and the page, from stored results. Nothing here fits a benchmark job."""

from gnet.report.build import build_report
from gnet.report.chapter import Chapter
from gnet.report.inline import show

__all__ = ["Chapter", "build_report", "show"]
