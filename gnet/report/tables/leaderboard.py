"""The leaderboard: the models in order, for each suite and for its parts."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnet.bench.protocol import TUNINGS, Metric
from gnet.bench.results.metrics import USUAL, has_diverged
from gnet.bench.results.record import STATUSES
from gnet.report.names import DEFAULTS
from gnet.report.results import ranking_metric
from gnet.report.tables.pairs import Pairs, contested, mean_gap
from gnet.report.tables.text import COUNTS, interval, marked_seconds, rounded, tally
from gnet.report.times import with_times

ALL = "all"
GROUP = ["suite", "half", "size", "noise", "metric"]
_COLUMNS = [
    *(*GROUP, "rank", "model", "tuning", "to_best", "to_best_low", "to_best_high", "win_share"),
    *("seconds", "other_machine", "cells", "of_cells", "mean_rank"),
    *("reference", "ratio", "ratio_low", "ratio_high", "paired_jobs", *COUNTS),
    *(
        "to_first",
        "to_first_low",
        "to_first_high",
        "diverged",
        "metric_title",
        "by_ratio",
        "is_main",
    ),
]


class _Group(NamedTuple):
    """Some cells that are ranked together."""

    suite: str
    half: str
    size: str
    noise: str


def leaderboard(
    rows: pd.DataFrame, metrics: Sequence[Metric] = USUAL, focus: Sequence[str] = ()
) -> pd.DataFrame:
    """Rank the models on each suite and half as a whole, and then by noise and size.

    `to_best` is the geometric mean of a model's ratio to each cell's best, `ratio` that to the
    `reference` model, and `to_first` that to the first. Where `by_ratio` is false, all three are
    mean differences. Only models that finished as many cells as any other have a `rank`.
    `is_main` marks the lines of the metric that ranks the group.
    """
    rows = with_times(rows)
    directed = [metric for metric in metrics if metric.higher_is_better is not None]
    all_pairs = [Pairs.of(rows, metric) for metric in directed]
    lines = []
    for group, jobs in _groups(rows):
        main = ranking_metric(jobs, metrics)
        facts = _counts(jobs)
        times = _times(jobs)
        for pairs in all_pairs:
            metric = pairs.metric
            accuracy = _accuracy(pairs.within(jobs), focus)
            heading = group._asdict() | {"metric": metric.name, "metric_title": str(metric)}
            heading |= {"by_ratio": pairs.by_ratio, "is_main": metric == main}
            for model, line in accuracy.items():
                lines.append(heading | facts[model] | times[model] | line)
            if metric == main:  # The models that finished no cell come last.
                reference = _reference(list(accuracy), focus)
                nothing = {"cells": 0, "paired_jobs": 0, "other_machine": False}
                for model in sorted(set(facts) - set(accuracy)):
                    lines.append(heading | facts[model] | nothing | {"reference": reference})
    return pd.DataFrame(lines, columns=_COLUMNS).astype({"rank": "Int64", "is_main": bool})


def whole_suites(board: pd.DataFrame) -> pd.DataFrame:
    """Select the lines of each suite and half as a whole, by the metric that ranks it."""
    return board[board.is_main & (board["size"] == ALL) & (board.noise == ALL)]


def brief_leaderboard(board: pd.DataFrame) -> pd.DataFrame:
    """Write the leaderboard as text."""
    by_ratio = board.by_ratio.astype(bool)
    to_best = board.to_best.map(rounded)
    to_reference = board.ratio.map(rounded)
    return pd.DataFrame(
        {
            "Suite": board.suite,
            "Half": board.half,
            "Size": board["size"],
            "Noise": board.noise,
            "Metric": board.metric_title,
            "Rank": [rounded(rank, "d") for rank in board["rank"]],
            "Model": board.model,
            "Settings": [TUNINGS.get(tuning, "the user's") for tuning in board.tuning],
            "Over the best": to_best.where(by_ratio, ""),
            "Behind the best": to_best.where(~by_ratio, ""),
            "95% interval": list(map(interval, board.to_best_low, board.to_best_high)),
            "Wins": [rounded(share, ".0%") for share in board.win_share],
            "Seconds": marked_seconds(board.seconds, board.other_machine),
            "Paired with": board.reference,
            "Ratio": to_reference.where(by_ratio, ""),
            "Difference": to_reference.where(~by_ratio, ""),
            "Its interval": list(map(interval, board.ratio_low, board.ratio_high)),
            "Cells": [f"{a} of {b}" for a, b in zip(board.cells, board.of_cells, strict=True)],
            "Jobs": [tally(line) for _, line in board.iterrows()],
        }
    )


def unseen_first(table: pd.DataFrame) -> pd.DataFrame:
    """Move the lines of the unseen halves to the top."""
    return table.sort_values("half", key=lambda half: half != "unseen", kind="stable")


def _groups(rows: pd.DataFrame) -> Iterator[tuple[_Group, pd.DataFrame]]:
    size_names = rows.size_class.where(rows.size_class != "", rows["size"].astype(str))
    for (suite, half), jobs in rows.assign(size_name=size_names).groupby(["suite", "half"]):
        yield _Group(suite, half, ALL, ALL), contested(jobs)
        parts = []
        for noise, alike in jobs.groupby("noise"):
            by_size = sorted(alike.groupby("size_name"), key=lambda pair: pair[1].n_train.median())
            if len(by_size) > 1 and noise:
                parts.append((ALL, noise, alike))
            parts += [(size, noise or ALL, part) for size, part in by_size]
        for size, noise, part in parts:
            has_contest = part.model.nunique() > 1 or jobs.model.nunique() == 1
            if len(part) < len(jobs) and has_contest:
                yield _Group(suite, half, size, noise), contested(part)


def _reference(ranked: list[str], focus: Sequence[str]) -> str:
    """Choose the model that the others are paired with."""
    return next((model for model in (*focus, *DEFAULTS, *ranked) if model in ranked), "")


def _counts(jobs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Count each model's jobs by how they ended."""
    n_cells = len(jobs.drop_duplicates(["task", "size"]))
    n_jobs = len(jobs.drop_duplicates(["task", "size", "repeat"]))
    endings = Counter(zip(jobs.model, jobs.status, strict=True))
    n_diverged = has_diverged(jobs).groupby(jobs.model).sum()
    lines = {}
    for model, tuning in jobs.groupby("model").tuning.first().items():
        counts = {status: endings[model, status] for status in STATUSES}
        counts["missing"] = n_jobs - sum(counts.values())
        counts["diverged"] = n_diverged[model]
        lines[str(model)] = {"model": model, "tuning": tuning, "of_cells": n_cells, **counts}
    return lines


def _accuracy(pairs: Pairs, focus: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Compute each model's standing by one metric, with the best model first."""
    if pairs.cells.empty:
        return {}
    ranked = pairs.best_first()
    reference = _reference(ranked, focus)
    behind = pairs.behind_the_best()
    by_family = behind.groupby("family").mean()
    n_cells = behind.count()
    is_best = behind.eq(behind.min(axis=1), axis=0)
    win_shares = is_best.div(is_best.sum(axis=1), axis=0).groupby("family").mean().mean()

    # A mean rank is 1 plus the share of cells that each other model wins, or ½ if they share none.
    duels = pairs.cells[pairs.cells.model != pairs.cells.other]
    net_losses = np.sign(duels.gap).groupby([duels.model, duels.other]).mean()
    net_losses = net_losses.groupby("model").sum()
    never_meet = duels.empty and len(ranked) > 1

    lines = {}
    for place, model in enumerate(ranked, 1):
        to_best = mean_gap(by_family[model])
        has_interval = by_family[model].any()  # A model that is always the best has no spread.
        lines[model] = {
            "rank": place if n_cells[model] == n_cells.max() and not never_meet else None,
            "cells": n_cells[model],
            "win_share": win_shares[model],
            "mean_rank": 1 + (len(ranked) - 1 + net_losses.get(model, 0)) / 2,
            "reference": reference,
            "paired_jobs": pairs.shared(model, reference).jobs.sum(),
            "to_best": pairs.shortfall(to_best.value),
            "to_best_low": pairs.shortfall(np.maximum(to_best.low, 0)) if has_interval else np.nan,
            "to_best_high": pairs.shortfall(to_best.high) if has_interval else np.nan,
        }
        for name, other in ("ratio", reference), ("to_first", ranked[0]):
            columns = (name, f"{name}_low", f"{name}_high")
            lines[model] |= dict(zip(columns, pairs.shown(pairs.gap(model, other)), strict=True))
    return lines


def _times(jobs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """Take each model's geometric mean time over the cells.

    If the usual machine has timed all its models on some jobs, those jobs alone count, for the
    models of other machines too.
    """
    counts = jobs.seconds.notna()
    is_usual = counts & ~jobs.elsewhere
    n_timed_in_job = is_usual.groupby([jobs.task, jobs["size"], jobs.repeat]).transform("sum")
    is_shared = counts & (n_timed_in_job == jobs.model[is_usual].nunique())
    has_shared = is_shared.groupby(jobs.model).transform("any").astype(bool)
    counts = is_shared | (counts & ~has_shared)
    by_cell = jobs.seconds.where(counts).groupby([jobs.model, jobs.task, jobs["size"]]).mean()
    by_model = {
        "seconds": np.exp(np.log(by_cell.clip(1e-6)).groupby("model").mean()),
        "other_machine": (jobs.elsewhere & counts).groupby(jobs.model).any(),
    }
    return pd.DataFrame(by_model).to_dict("index")
