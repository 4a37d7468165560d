"""Friedman's test of the models' ranks over tasks, with Nemenyi's critical difference.

This is the procedure of Demšar (2006), "Statistical comparisons of classifiers over multiple data
sets". A family of tasks counts as one data set.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from gnet.report.tables.contests import Contest

ALPHA = 0.05
_MOST_MODELS = 30
"""More, as in a sweep, would make the diagram unreadable and the test powerless."""


@dataclass(frozen=True)
class RankTest:
    """The outcome on one contest."""

    contest: Contest
    mean_ranks: pd.Series
    """Each model's, in rising order. The best model on a task has rank 1."""
    n_tasks: int
    test: str
    p_value: float
    critical_difference: float
    left_out: list[str]
    """The models that did not finish all the cells."""

    def alike(self) -> list[tuple[float, float]]:
        """List the widest spans of mean ranks within which no two models differ significantly."""
        ranks = self.mean_ranks.to_numpy()
        if not self.p_value < ALPHA:
            return [(ranks[0], ranks[-1])]
        spans: list[tuple[float, float]] = []
        for start in ranks:
            within_reach = ranks[(start <= ranks) & (ranks < start + self.critical_difference)]
            if len(within_reach) > 1 and (not spans or within_reach[-1] > spans[-1][1]):
                spans.append((start, within_reach[-1]))
        return spans


def rank_test(contest: Contest, focus: Sequence[str] = ()) -> RankTest | None:
    """Test the models that finished all the cells of the one in focus, or else of the first.

    The result is None with fewer than two such models, or fewer than two tasks.
    """
    ranked = contest.ranking.best_first()
    if len(ranked) < 2:
        return None
    behind = contest.ranking.behind_the_best()
    subject = next((model for model in ranked if model in focus), ranked[0])
    complete = behind[behind[subject].notna()].dropna(axis=1)
    by_task = complete.groupby("family").mean()
    n, k = by_task.shape
    if n < 2 or not 2 <= k <= _MOST_MODELS:
        return None
    ranks = by_task.rank(axis=1)
    test, p_value = _p_value(ranks.to_numpy())
    # CD = q_α·√(k(k + 1)/(6n)), where q_α is the studentised range's quantile over √2.
    q = stats.studentized_range.ppf(1 - ALPHA, k, np.inf) / np.sqrt(2)
    critical_difference = q * np.sqrt(k * (k + 1) / (6 * n))
    left_out = [model for model in ranked if model not in complete]
    mean_ranks = ranks.mean().sort_values(kind="stable")
    return RankTest(contest, mean_ranks, n, test, p_value, critical_difference, left_out)


def ranks_table(tests: Sequence[RankTest]) -> pd.DataFrame:
    """Lay the tests out with a line for each model."""
    columns = ["suite", "half", "metric", "tasks", "test", "p_value", "critical_difference"]
    lines = []
    for found in tests:
        contest = found.contest
        heading = (contest.suite or "all", contest.half, contest.pairs.metric.name, found.n_tasks)
        outcome = (found.test, found.p_value, found.critical_difference)
        lines += [(*heading, *outcome, *pair) for pair in found.mean_ranks.items()]
    return pd.DataFrame(lines, columns=[*columns, "model", "mean_rank"])


def _p_value(ranks: np.ndarray) -> tuple[str, float]:
    """Test that all models are alike. For two of them, Friedman's test is the sign test."""
    test = "Friedman's test" if ranks.shape[1] > 2 else "The sign test"
    n_untied = np.count_nonzero(np.ptp(ranks, axis=1))
    if n_untied == 0:
        return test, 1.0
    if ranks.shape[1] > 2:
        return test, float(stats.friedmanchisquare(*ranks.T).pvalue)
    return test, float(stats.binomtest(np.count_nonzero(ranks[:, 0] == 1), n_untied).pvalue)
