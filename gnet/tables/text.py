"""Text at the edges: decoding users' files, and writing their words so that they stay words."""

import re
from typing import TYPE_CHECKING, NamedTuple

from gnet.errors import GNetError

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"'* *[=+\-@\t\r]")
_UNICODE = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_ENCODINGS = ["ascii", *_UNICODE, "cp1252"]
"""A table has too few letters to tell one code page from another, so only one is offered."""


class Decoded(NamedTuple):
    """A file's text, and the encoding in which it was read."""

    text: str
    encoding: str


def decode(raw: bytes, where: str, encoding: str | None = None) -> Decoded:
    """Turn a file's bytes into text, in the given encoding or else in the likeliest one."""
    import chardet

    if not encoding:
        detected = chardet.detect(raw, max_bytes=len(raw) + 1, include_encodings=_ENCODINGS)
        encoding = detected["encoding"]
    if not encoding:
        raise GNetError(f"{where} is not a text file. If it is one, name its --encoding.")
    try:
        text = raw.decode(encoding).lstrip("\ufeff").rstrip("\x00\x1a")
    except (UnicodeError, LookupError) as error:
        raise GNetError(f"Cannot decode {where}: {error}. Name its --encoding.") from None
    if "\x00" in text:
        raise GNetError(f"{where} is not a text file.")
    return Decoded(text, encoding)


def printable(text: str) -> str:
    """Spell out the control characters of a text, so that it cannot steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def to_csv(frame: "pd.DataFrame") -> str:
    """Write a frame as CSV, in which no text cell is a formula to a spreadsheet."""
    words = frame.select_dtypes(exclude="number").columns
    safe = frame.assign(**{name: frame[name].map(_inert) for name in words})
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and _FORMULA.match(cell)
    return f"'{cell}" if risky else cell


def from_inert(cell: str) -> str:
    """Restore the text that `to_csv` was given for a cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
