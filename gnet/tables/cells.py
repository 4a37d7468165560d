"""One cell: the ways in which people write numbers, dates and "no value"."""

import math
import re
import unicodedata
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

from gnet.tables.dates import DATE_ORDERS, days

Cell = str | float
"""A float comes from a workbook or Parquet, and needs no parsing. An empty cell is ""."""

DECIMAL_MARKS = (".", ",")
MISSING_WORDS = frozenset(
    {"", "na", "n/a", "n.a.", "nan", "null", "none", "?", "-", "--", "–", "—", ".", "<na>", "nat"}
    | {"#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
)
_CURRENCY = "$€£¥₹"


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    decimal = re.escape(decimal)
    thousands = re.escape(thousands)
    in_threes = rf"[1-9]\d{{0,2}}(?:[{thousands}' ’]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"  # 12,34,567, as in India.
    digits = rf"(?:\d+|{in_threes}|{in_lakhs})(?:{decimal}\d*)?|{decimal}\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eEdD][+-]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def tidy(text: str) -> str:
    """Remove stray, doubled and invisible spaces."""
    if not text.isascii():
        text = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFC", text))
    return " ".join(text.split())


def fold(cell: Cell) -> str:
    """Return the form in which names and categories are compared."""
    return f"{cell:.15g}" if isinstance(cell, float) else tidy(cell).casefold()


def as_cell(value: Any) -> Cell:
    """Turn a value from a workbook, an array or a frame into a cell."""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and abs(value) > 2**53:  # An identifier, which a float would round.
        return str(value)
    if isinstance(value, int | float | Decimal):
        return "" if math.isnan(value) else float(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return value / timedelta(days=1)
    return "" if value is None else tidy(str(value))


def number(cell: Cell, decimal: str) -> float | None:
    """Read a cell with this decimal mark. Returns None if it is then no finite number."""
    if isinstance(cell, float):
        return cell if math.isfinite(cell) else None
    text = cell.replace("−", "-").lstrip("'")
    if not text.isascii():  # Full-width digits and signs.
        text = re.sub("[\uff01-\uff5e]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)

    sign = 1.0
    divisor = 1
    if text[-1:] == "-" and text[:1].isdigit():  # 12-, as ledgers export it.
        text = text[:-1]
        sign = -1.0
    if text[:1] == "(" and text[-1:] == ")":  # (12), as accountants write it.
        text = text[1:-1]
        sign = -1.0
    if text[-1:] == "%":
        text = text[:-1]
        divisor = 100
    if text[:1] == "-" and text[1:2] in tuple(_CURRENCY):
        text = text[1:]
        sign = -sign
    text = text.strip(_CURRENCY + " ")

    if not _NUMBER[decimal].fullmatch(text):
        return None
    digits = re.sub("[' ’,]" if decimal == "." else "[' ’.]", "", text)
    digits = digits.replace(",", ".").lower().replace("d", "e")  # Fortran writes 1d-3.
    value = sign * float(digits) / divisor
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return any(number(cell, mark) is not None for mark in DECIMAL_MARKS)


def is_value(cell: Cell) -> bool:
    """Say whether a cell is a number or a date, in any convention."""
    return is_number(cell) or any(days(cell, order) is not None for order in DATE_ORDERS)


def is_word(cell: Cell) -> bool:
    """Say whether a cell is neither a value nor a usual way to write that there is none."""
    return fold(cell) not in MISSING_WORDS and not is_value(cell)
