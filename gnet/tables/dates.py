"""The ways in which people write dates, times, months, quarters and weeks."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

DATE_ORDERS = ("dmy", "mdy")

_EPOCH = datetime(1970, 1, 1)
_TIME = re.compile(r"(?:^|[ T]+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?$", re.IGNORECASE)
_ZONE = re.compile(r"(?<=:\d\d)(?:\.\d+)? ?(Z|UTC|([+-])(\d\d):?(\d\d))$")
_DAY_FIRST_OR_SECOND = re.compile(r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)")
_PLAIN_DATES = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_PERIODS = [
    (re.compile(pattern, re.IGNORECASE), layout)
    for pattern, layout in (
        (rf"{_YEAR}(?:[-/]|-?M)(?P<part>\d\d?)", "%Y %m %d"),  # 2020-01
        (rf"(?P<part>\d\d?)[-/]{_YEAR}", "%Y %m %d"),  # 01/2020
        (rf"(?P<part>[a-z]{{3}})\.?,?[-/ ]{_YEAR}", "%Y %b %d"),  # Jan 2020
        (rf"(?P<part>[a-z]{{4,9}}),?[-/ ]{_YEAR}", "%Y %B %d"),  # January 2020
        (rf"{_YEAR}[-/ ](?P<part>[a-z]{{3}})", "%Y %b %d"),  # 2020 Jan
        (r"(?P<part>[a-z]{3})-(?P<year>\d\d)", "%y %b %d"),  # Jan-20, as Excel shows a month
        (rf"{_YEAR}[-/ ]?Q(?P<part>[1-4])", "quarter"),  # 2020 Q1
        (rf"Q(?P<part>[1-4])[-/ ]{_YEAR}", "quarter"),  # Q1 2020
        (rf"{_YEAR}-?W(?P<part>\d\d)", "%G %V %u"),  # 2020-W05
    )
]


def days(cell: str | float, order: str) -> float | None:
    """Read a cell as days since 1970, or a time alone as days since midnight.

    `order` settles what 01/02/2024 means. Returns None if the cell is no date.
    """
    if isinstance(cell, float) or not 4 <= len(cell) <= 40:
        return None
    period_start = _period(cell)
    if period_start:
        return (period_start - _EPOCH) / timedelta(days=1)
    if not re.search(r"\d[-/.:, ]", cell):
        return None

    text = cell
    offset = timedelta()
    zone = _ZONE.search(text)
    if zone:
        if zone[2]:
            ahead = timedelta(hours=int(zone[3]), minutes=int(zone[4]))
            offset = -ahead if zone[2] == "+" else ahead
        text = text[: zone.start(1)].rstrip()
    time = _TIME.search(text)
    if time:
        offset += _since_midnight(time)
        text = text[: time.start()]
    day = _day(text.rstrip(","), order) if text else _EPOCH
    return None if day is None else (day - _EPOCH + offset) / timedelta(days=1)


def has_zone(text: str) -> bool:
    """Say whether a date names its time zone."""
    return bool(_ZONE.search(text))


def _since_midnight(time: re.Match[str]) -> timedelta:
    hours, minutes, seconds, half_of_day = time.groups()
    hour = int(hours)
    if half_of_day:
        hour = hour % 12 + (12 if half_of_day.lower() == "pm" else 0)
    second = float((seconds or "0").replace(",", "."))
    return timedelta(hours=hour, minutes=int(minutes), seconds=second)


def _period(text: str) -> datetime | None:
    """Read a month, a quarter or an ISO week as its first day."""
    for pattern, layout in _PERIODS:
        match = pattern.fullmatch(text)
        if not match:
            continue
        if layout == "quarter":
            return datetime(int(match["year"]), 3 * int(match["part"]) - 2, 1)
        with suppress(ValueError):
            return datetime.strptime(f"{match['year']} {match['part']} 1", layout)
    return None


def _day(text: str, order: str) -> datetime | None:
    layouts: tuple[str, ...] = _PLAIN_DATES
    match = _DAY_FIRST_OR_SECOND.fullmatch(text)
    if match:
        year = "%Y" if len(match[4]) == 4 else "%y"
        day_is_first = order == "dmy" or match[2] == "."  # With dots, the day always comes first.
        layouts = (f"%d %m {year}" if day_is_first else f"%m %d {year}",)
    for layout in layouts:
        with suppress(ValueError):
            return datetime.strptime(re.sub(r"[-/., ]+", " ", text), layout)
    return None
