"""Checks of the single values in a plan, whether they come from TOML, from flags or from Python."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gnet.errors import GNetError, unknown

_SECONDS_IN = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_DURATION_PART = r"(\d+(?:\.\d+)?)\s*(sec|min|[smhd]|$)\s*"
_TYPED_NUMBER = re.compile(r"[+-]?(\d+|\d{1,3}([,_]\d{3})+|\d+(_\d+)+|\d+(\.\d+)?e\+?\d+)", re.I)


def parse_duration(value: Any) -> float:
    """Read seconds from a number, or from text such as 90s, 10m or 1h30m."""
    text = str(value).strip().lower()
    seconds = math.nan
    if re.fullmatch(f"(?:{_DURATION_PART})+", text):
        parts = re.findall(_DURATION_PART, text)
        seconds = sum(float(number) * _SECONDS_IN[unit] for number, unit in parts)
    if not seconds > 0:
        raise GNetError(f"Cannot read the duration {value!r}. Write it like 90s, 10m or 2h.")
    return seconds


def number_or_name(value: Any) -> Any:
    """Read text such as 500, 10,000 or 1e4 as a number. Anything else is returned as it is."""
    if isinstance(value, str) and _TYPED_NUMBER.fullmatch(value.strip()):
        return float(value.replace(",", ""))
    return value


def whole(value: Any, name: str, low: int, high: int) -> int:
    """Return a whole number within its limits, which may be written as 1e4."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        raise GNetError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}.")
    return int(value)


def as_switch(value: Any, name: str) -> bool:
    """Return a value that must be true or false."""
    if not isinstance(value, bool):
        raise GNetError(f"{name} must be true or false, not {value!r}.")
    return value


def as_list(value: Any, name: str) -> list[Any]:
    """Return a list that is not empty. A single item stands for the list of itself."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    items = list(value) if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    if value is None or not items:
        raise GNetError(f"No {name} are given. `gnet list` shows the models and tasks.")
    return items


def as_table(value: Any, name: str) -> dict[str, Any]:
    """Return a value that must be a table."""
    if not isinstance(value, Mapping):
        raise GNetError(f"Expected a table for {name}, but found {value!r}.")
    return dict(value)


def check_keys(table: Mapping[str, Any], valid: Sequence[str], where: str) -> None:
    """Raise an error for the first key that is not valid."""
    for key in table:
        if key not in valid:
            raise unknown("key", key, valid, where)
