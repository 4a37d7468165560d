"""What the reader tells the user.

Each message keeps its advice on command-line options apart, since that advice is of no use to
someone who passed a DataFrame in Python.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gnet.errors import GNetError


class Note(NamedTuple):
    """Something that the reader assumed, did or left out."""

    text: str
    advice: str = ""
    is_routine: bool = False
    """Whether it reports what the user would expect, so that Python need not warn of it."""

    def __str__(self) -> str:
        return f"{self.text} {self.advice}".strip()


class TableError(GNetError):
    """A table cannot be read as it is. The advice names the options that would settle it."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(f"{cause} {advice}".strip())
        self.cause = cause


@contextmanager
def without_advice() -> Iterator[None]:
    """Drop the advice on command-line options from a `TableError` that is raised within."""
    try:
        yield
    except TableError as error:
        raise GNetError(error.cause[:1].upper() + error.cause[1:]) from None
