"""Tables, figures, claims and the page, from stored results. Nothing here fits a model."""

from gnet.report.build import build_report

__all__ = ["build_report"]
