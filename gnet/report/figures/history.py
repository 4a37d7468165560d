"""Speed and accuracy from commit to commit, from the records that `make record` writes."""

import json
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

from gnet.bench.results.metrics import NRMSE
from gnet.errors import GNetError
from gnet.report.figures.style import Plot, label, logarithmic, panels

FORMAT = 1
_STEP = 1.1
"""The least ratio between two records that is marked."""
_MOST_NAMED = 6
"""In a panel with more lines, only those with a step have a name and a colour."""
_MOST_TICKS = 8
_QUANTITIES = {"time": "time", NRMSE.name: str(NRMSE)}

Line = dict[int, list[float]]
"""By the record's place in the history: a ratio, and the ends of its interval."""


def read_history(folder: Path) -> list[dict[str, Any]]:
    """Read a folder's records, with the oldest commit first."""
    records = []
    for path in (folder / "history").glob("*.json"):
        try:
            record = json.loads(path.read_bytes())
            version = int(record["format"])
            record |= {"place": int(record["place"]), "cases": dict(record["cases"])}
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise GNetError(f"{path} is damaged ({error!r}). Record its commit again.") from None
        if version > FORMAT:
            raise GNetError(f"{path} has format {version}, from a newer gnet-bench. Upgrade it.")
        records.append(record)
    return sorted(records, key=lambda record: record["place"])


def steps(line: Line) -> list[int]:
    """Find where a line has moved by a tenth since the record before, beyond their intervals."""
    return [
        place
        for (_, old), (place, new) in pairwise(line.items())
        if _is_above(new, old) or _is_above(old, new)
    ]


def _is_above(upper: list[float], lower: list[float]) -> bool:
    upper_ratio, upper_low, _ = upper
    lower_ratio, _, lower_high = lower
    return upper_ratio > _STEP * lower_ratio and upper_low > lower_high


def history_plot(records: list[dict[str, Any]]) -> Iterator[Plot]:
    """Draw each tracked case from commit to commit."""
    if not records:
        return
    lines: dict[str, dict[str, Line]] = {}
    for key, quantity in _QUANTITIES.items():
        for place, record in enumerate(records):
            for name, case in record["cases"].items():
                if key in case:
                    panel = lines.setdefault(f"{case['group']}: {quantity}", {})
                    panel.setdefault(name, {})[place] = (
                        case[key] if key == "time" else [case[key]] * 3
                    )
    figure, grid = panels(len(lines), height=2.3, columns=2, margin=0, width=5.2, sharex=True)
    ticks = range(len(records))[:: -(1 + (len(records) - 1) // _MOST_TICKS)]
    for axes, (title, cases) in zip(grid, lines.items(), strict=True):
        _draw(axes, cases)
        axes.set_title(label(title), loc="left")
        axes.set_xticks(ticks, [label(records[k]["commit"]) for k in ticks], rotation=30, size=7.5)
    figure.supylabel(f"Ratio to commit {label(records[-1]['reference'])}", size=9)
    caption = (
        "Each commit over the reference commit, measured in the same run; lower is better. Bars "
        "are 95% intervals. A ring marks a step of over 10% from the record before."
    )
    yield Plot("history", caption, figure)


def _draw(axes: Any, cases: dict[str, Line]) -> None:
    for name, line in cases.items():
        named = len(cases) <= _MOST_NAMED or steps(line)
        style = {"label": label(name)} if named else {"color": "#bbb", "zorder": 1}
        ratios, lows, highs = zip(*line.values(), strict=True)
        colour = axes.plot(list(line), ratios, marker=".", **style)[0].get_color()
        axes.vlines(list(line), lows, highs, color=colour, lw=0.7)
        for place in steps(line):
            axes.plot(place, line[place][0], "o", ms=9, mfc="none", color=colour)
    low, high = axes.dataLim.intervaly
    logarithmic(axes, "y")
    axes.set_ylim(min(low / 1.1, 0.8), max(high * 1.1, 1.25))
    logarithmic(axes, "y")  # The ticks follow the new limits.
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=7.5)
