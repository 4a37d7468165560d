"""The sets of tasks on which a report judges its models: each suite and half, and all together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from gnet.bench.protocol import Metric
from gnet.report.results import ranking_metric
from gnet.report.tables.pairs import Pairs, contested

_USERS_SUITE = {"user": "Your own tasks"}


@dataclass(frozen=True)
class Contest:
    """The rows of one suite and half, or of all tasks, compared by the metric that ranks them."""

    suite: str
    """It is empty for all tasks together."""
    half: str
    title: str
    pairs: Pairs
    """The pairs in all its cells."""
    ranking: Pairs
    """The pairs in the cells that enough models were given for a ranking."""

    def subjects(self, focus: Sequence[str]) -> list[str]:
        """List the models in focus that have a score here, with the best first."""
        return [model for model in self.pairs.best_first() if model in focus]


def contests(
    rows: pd.DataFrame, metrics: Sequence[Metric], suite_titles: Mapping[str, str]
) -> list[Contest]:
    """List the suites and halves on which two models meet, with the unseen and the larger first."""
    groups = sorted(
        rows.groupby(["suite", "half"]),
        key=lambda group: (group[0][1] != "unseen", -len(group[1].groupby(["task", "size"]))),
    )
    found = [
        _contest(suite, half, title_of(suite, half, jobs, suite_titles), jobs, metrics)
        for (suite, half), jobs in groups
    ]
    return [each for each in found if (each.pairs.cells.model != each.pairs.cells.other).any()]


def overall(rows: pd.DataFrame, metrics: Sequence[Metric]) -> Contest:
    """Put all tasks together, whatever their suites."""
    return _contest("", "", "All tasks", rows, metrics)


def title_of(suite: str, half: str, rows: pd.DataFrame, suite_titles: Mapping[str, str]) -> str:
    """Say in words what the rows of one suite and half are. A single task goes by its name."""
    if rows.task.nunique() == 1:
        return str(rows.task.iloc[0])
    title = f"{suite_titles[suite]} ({suite})" if suite_titles.get(suite) else suite
    title = _USERS_SUITE.get(title, title)
    return f"{title}, {half} half" if half else title


def _contest(
    suite: str, half: str, title: str, jobs: pd.DataFrame, metrics: Sequence[Metric]
) -> Contest:
    pairs = Pairs.of(jobs, ranking_metric(jobs, metrics))
    return Contest(suite, half, title, pairs, pairs.within(contested(jobs)))
