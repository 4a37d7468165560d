"""Text at the edges: decoding users' files, and writing their words so that they stay words."""

import codecs
import re
from typing import TYPE_CHECKING, NamedTuple

from gnet.errors import GNetError

if TYPE_CHECKING:
    import pandas as pd

# UTF-32's mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FORMULA = re.compile(r"'* *[=+\-@\t\r]")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "mac_roman"]


class Decoded(NamedTuple):
    text: str
    guessed: str | None
    """The code page, where the file does not say and is not UTF-8."""


def decode(raw: bytes, where: str, encoding: str | None = None) -> Decoded:
    encoding = encoding or _declared(raw)
    guessed = None
    try:
        try:
            text = raw.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise
            text, guessed = _legacy(raw)
    except (UnicodeError, LookupError) as error:
        raise GNetError(f"Cannot decode {where}: {error}. Name its --encoding.") from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise GNetError(f"{where} is not a text file.")
    return Decoded(text, guessed)


def _declared(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy(raw: bytes) -> tuple[str, str]:
    text = raw.decode("utf-8", "surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if len(re.findall(r"[^\x00-\x7f]", text)) >= 3 * len(stray.findall(text)):
        # UTF-8 into which a few Western characters were pasted.
        mended = stray.sub(lambda m: bytes([ord(m[0]) & 255]).decode("cp1252", "replace"), text)
        return mended, "UTF-8 with stray cp1252 characters"
    code_page = _code_page(raw)
    return raw.decode(code_page), code_page


def _code_page(raw: bytes) -> str:
    from charset_normalizer import from_bytes

    # A few accents among plain letters are too little for statistics, and usually Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    sample = b"\n".join(re.findall(rb"[^\r\n]*[\x80-\xff][^\r\n]*", raw[: 2**16])[:200]) or raw
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that it cannot steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def to_csv(frame: "pd.DataFrame") -> str:
    """CSV in which no text cell is a formula to a spreadsheet."""
    words = frame.select_dtypes(exclude="number").columns
    safe = frame.assign(**{name: frame[name].map(_inert) for name in words})
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def _inert(cell: object) -> object:
    risky = isinstance(cell, str) and _FORMULA.match(cell)
    return f"'{cell}" if risky else cell


def from_inert(cell: str) -> str:
    """The text that `to_csv` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
