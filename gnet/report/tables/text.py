"""Numbers and counts as the text of a table."""

from typing import Any

import pandas as pd

from gnet.bench.results.record import STATUSES
from gnet.report.times import ELSEWHERE

COUNTS = [*STATUSES, "missing"]


def rounded(value: Any, form: str = "") -> str:
    """Write a number, by default to three significant digits. A missing one is empty."""
    if pd.isna(value):
        return ""
    if form:
        return format(int(value) if form == "d" else value, form)
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def interval(low: float, high: float) -> str:
    """Write an interval. A missing one is empty."""
    return "" if pd.isna(low) else f"{rounded(low)} to {rounded(high)}"


def marked_seconds(seconds: pd.Series, other_machine: pd.Series) -> list[str]:
    """Write times, with a mark on those of another machine."""
    pairs = zip(seconds, other_machine, strict=True)
    return [rounded(value) + (ELSEWHERE if is_other else "") for value, is_other in pairs]


def tally(line: pd.Series) -> str:
    """Count a line's jobs by how they ended, as in "4 ok (1 diverged), 1 timeout"."""
    counts = {name: f"{line[name]} {name}" for name in COUNTS if line[name]}
    if line["diverged"]:
        counts["ok"] += f" ({line['diverged']} diverged)"
    return ", ".join(counts.values())


def plural(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 task" or "3 tasks"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def without_empty_columns(text: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns in which no cell says anything. A table without rows keeps its header."""
    return text.loc[:, (text != "").any()] if len(text) else text
