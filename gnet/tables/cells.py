"""One cell: the ways in which people write numbers, dates and "no value"."""

import math
import re
import unicodedata
from contextlib import suppress
from datetime import datetime, timedelta

Cell = str | float
"""A float comes from a workbook or Parquet, and needs no parsing. An empty cell is ""."""

MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "?", "-", "--", "–", "—", ".", "<na>", "nat"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
)
_CURRENCY = "$€£¥₹"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}' ’]\d{{3}})+"
        rf"|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
        rf"(?:{re.escape(mark)}\d*)?|{re.escape(mark)}\d+)(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in ((".", ","), (",", r"\."))
}
_TIME = re.compile(r"(?:^|[ T]+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?$", re.IGNORECASE)
_DAY_FIRST_OR_SECOND = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)")
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_PERIODS = [
    (re.compile(pattern, re.IGNORECASE), layout)
    for pattern, layout in (
        (rf"{_YEAR}(?:[-/]|-?M)(?P<part>\d\d?)", "%Y %m %d"),
        (rf"(?P<part>\d\d?)[-/]{_YEAR}", "%Y %m %d"),
        (rf"(?P<part>[a-z]{{3}})\.?,?[-/ ]{_YEAR}", "%Y %b %d"),
        (rf"(?P<part>[a-z]{{4,9}}),?[-/ ]{_YEAR}", "%Y %B %d"),
        (rf"{_YEAR}[-/ ](?P<part>[a-z]{{3}})", "%Y %b %d"),
        (r"(?P<part>[a-z]{3})-(?P<year>\d\d)", "%y %b %d"),  # As Excel shows a month.
        (rf"{_YEAR}[-/ ]?Q(?P<part>[1-4])", "quarter"),
        (rf"Q(?P<part>[1-4])[-/ ]{_YEAR}", "quarter"),
        (rf"{_YEAR}-?W(?P<part>\d\d)", "%G %V %u"),
    )
]
_EPOCH = datetime(1970, 1, 1)


def tidy(text: str) -> str:
    """Without stray, doubled or invisible spaces."""
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFC", text))
    return " ".join(text.split())


def fold(cell: Cell) -> str:
    """The form in which names and categories are compared."""
    return f"{cell:.15g}" if isinstance(cell, float) else tidy(cell).casefold()


def number(cell: Cell, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is then no finite number."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    text, factor, power = cell.replace("−", "-").lstrip("'"), 1.0, 1
    if not text.isascii():  # Full-width digits and signs.
        text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)
    if text[-1:] == "-" and text[:1].isdigit():  # As ledgers export it.
        text, factor = text[:-1], -1.0
    if text[:1] == "(" and text[-1:] == ")":  # Accountants' minus.
        text, factor = text[1:-1], -1.0
    if text[-1:] == "%":
        text, power = text[:-1], 100
    if text[:1] == "-" and text[1:2] in tuple(_CURRENCY):
        text, factor = text[1:], -factor
    text = text.strip(_CURRENCY + " ")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    digits = re.sub("[' ’,]" if decimal == "." else "[' ’.]", "", text)
    value = factor * float(digits.replace(",", ".").lower().replace("d", "e")) / power
    return value if math.isfinite(value) else None


def date(cell: Cell, order: str) -> float | None:
    """Days since 1970, or for a time alone since midnight. `order` settles 01/02/2024."""
    if isinstance(cell, float) or not 4 <= len(cell) <= 40:
        return None
    if period := _period(cell):
        return (period - _EPOCH) / timedelta(days=1)
    if not re.search(r"\d[-/.:, ]", cell):
        return None
    text, offset = cell, timedelta()
    if zone := re.search(r"(?<=:\d\d)(?:\.\d+)? ?(Z|UTC|([+-])(\d\d):?(\d\d))$", text):
        if zone[2]:
            offset -= int(f"{zone[2]}1") * timedelta(hours=int(zone[3]), minutes=int(zone[4]))
        text = text[: zone.start(1)].rstrip()
    if time := _TIME.search(text):
        hours = int(time[1])
        if time[4]:
            hours = hours % 12 + 12 * (time[4].lower() == "pm")
        seconds = float((time[3] or "0").replace(",", "."))
        offset += timedelta(hours=hours, minutes=int(time[2]), seconds=seconds)
        text = text[: time.start()]
    day = _day(text.rstrip(","), order) if text else _EPOCH
    return None if day is None else (day - _EPOCH + offset) / timedelta(days=1)


def is_value(cell: Cell) -> bool:
    """Whether it is a number or a date in any convention."""
    readings = ((number, "."), (number, ","), (date, "dmy"), (date, "mdy"))
    return any(parse(cell, convention) is not None for parse, convention in readings)


def is_word(cell: Cell) -> bool:
    return fold(cell) not in MISSING_WORDS and not is_value(cell)


def _period(text: str) -> datetime | None:
    """The first day of a month, a quarter or an ISO week."""
    for pattern, layout in _PERIODS:
        if match := pattern.fullmatch(text):
            part = match["part"]
            if layout == "quarter":
                return datetime(int(match["year"]), 3 * int(part) - 2, 1)
            with suppress(ValueError):
                return datetime.strptime(f"{match['year']} {part} 1", layout)
    return None


def _day(text: str, order: str) -> datetime | None:
    layouts: tuple[str, ...] = _PLAIN_DATES
    if match := _DAY_FIRST_OR_SECOND.fullmatch(text):
        year = "%Y" if len(match[4]) == 4 else "%y"
        # With dots, the day always comes first.
        layouts = (f"%d %m {year}" if order == "dmy" or match[2] == "." else f"%m %d {year}",)
    for layout in layouts:
        try:
            return datetime.strptime(re.sub(r"[-/., ]+", " ", text), layout)
        except ValueError:
            continue
    return None
