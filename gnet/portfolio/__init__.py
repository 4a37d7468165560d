"""The default GNet: a table of candidates, the selection among them, and their stack."""

from gnet.portfolio.table import DEFAULT, FOR_CLASSES, Candidate

__all__ = ["DEFAULT", "FOR_CLASSES", "Candidate"]
