"""All that one report is made from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.bench.protocol import Metric
from gnet.bench.results.metrics import BUILT_IN, USUAL
from gnet.bench.results.store import Store


@dataclass(frozen=True)
class Results:
    """The rows of a report, with the metrics and the models that it is about."""

    rows: pd.DataFrame
    """The columns of results.csv, with `seconds`, `elsewhere` and the metric in `ranked_by`."""
    measurements: pd.DataFrame
    notes: list[str]
    homes: dict[str, Store]
    """The folder that holds each job."""
    metrics: tuple[Metric, ...] = USUAL
    """The metrics that get a leaderboard. Those that rank some task come first."""
    focus: tuple[str, ...] = ()
    """The models that the report is about, the best first. The published run has none."""
    featured: tuple[str, ...] = ()
    """The models that join the paper's own on its figures."""
    full_names: Mapping[str, str] = field(default_factory=dict)
    """By a model's name in the rows here, its name in results.csv."""
    problems: list[str] = field(default_factory=list)
    """What went wrong with added metrics."""
    missing: list[str] = field(default_factory=list)
    """Which rows lack an added metric, with the commands that would give it to them."""
    folder: Path = Path()
    """The first result folder."""

    def predictions(self, key: str) -> dict[str, Any]:
        """Read a job's predictions. The result is empty if they are not stored."""
        return self.homes[key].predictions(key) or {}


def ranking_metric(rows: pd.DataFrame, metrics: Iterable[Metric] = ()) -> Metric:
    """Return the metric that ranks these rows: the one that all their tasks name, or the usual."""
    known = BUILT_IN | {metric.name: metric for metric in metrics}
    names = rows.ranked_by.unique() if "ranked_by" in rows else []
    return known[names[0]] if len(names) == 1 else USUAL[0]
