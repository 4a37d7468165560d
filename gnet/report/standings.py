"""The leaderboard.

A cell is one task at one size, with its repeats or splits pooled. Two models are compared only on
the jobs that both finished. The unit of an interval is the task, or its family where tasks
share their function, because sizes and repeats of one task are not independent.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gnet.bench.protocol import TUNINGS
from gnet.bench.results.record import STATUSES
from gnet.report.tables import COUNTS, ELSEWHERE, figure, tally, timed_jobs, usual_cpu

FLOOR = 1e-6
"""Smaller errors count as this, so that one noiseless function cannot decide all."""
METRICS = {"nrmse": "NRMSE", "crps": "CRPS"}
GROUP = ["suite", "half", "size", "noise", "metric"]
ALL = "all"
_COLUMNS = [
    *(*GROUP, "rank", "model", "tuning", "to_best", "to_best_low", "to_best_high", "win_share"),
    *("seconds", "other_machine", "cells", "of_cells", "mean_rank"),
    *("reference", "ratio", "ratio_low", "ratio_high", "paired_jobs", *COUNTS),
    *("to_first", "to_first_low", "to_first_high"),
]


def leaderboard(rows: pd.DataFrame) -> pd.DataFrame:
    """For each suite and half as a whole, then by size and noise; for NRMSE and for CRPS.

    `to_best` is the geometric mean of a model's ratio to each cell's best, `ratio` that to the
    `reference` model, and `to_first` that to the first. Only models that finished as many cells as
    any other have a `rank`.
    """
    lines, pairs = [], {metric: _pairs(rows, metric) for metric in METRICS}
    for names, jobs in _groups(rows):
        for metric in METRICS:
            own = pairs[metric].merge(jobs[["task", "size"]].drop_duplicates())
            if metric == "nrmse" or len(own):
                place = dict(zip(GROUP, (*names, metric), strict=True))
                lines += [place | line for line in _standings(jobs, own, metric)]
    return pd.DataFrame(lines, columns=_COLUMNS).astype({"rank": "Int64"})


def brief_leaderboard(board: pd.DataFrame) -> pd.DataFrame:
    def interval(name: str) -> list[str]:
        ends = zip(board[f"{name}_low"], board[f"{name}_high"], strict=True)
        return ["" if pd.isna(low) else f"{figure(low)} to {figure(high)}" for low, high in ends]

    marks = [ELSEWHERE * bool(other) for other in board.other_machine]
    return pd.DataFrame(
        {
            "Suite": board.suite,
            "Half": board.half,
            "Size": board["size"],
            "Noise": board.noise,
            "Metric": board.metric.map(METRICS),
            "Rank": [figure(rank, "d") for rank in board["rank"]],
            "Model": board.model,
            "Settings": [TUNINGS.get(tuning, "the user's") for tuning in board.tuning],
            "Over the best": board.to_best.map(figure),
            "95% interval": interval("to_best"),
            "Wins": [figure(share, ".0%") for share in board.win_share],
            "Seconds": [figure(value) + m for value, m in zip(board.seconds, marks, strict=True)],
            "Paired with": board.reference,
            "Ratio": board.ratio.map(figure),
            "Its interval": interval("ratio"),
            "Cells": [f"{a} of {b}" for a, b in zip(board.cells, board.of_cells, strict=True)],
            "Jobs": [tally(line) for _, line in board.iterrows()],
        }
    )


def cell_ratios(rows: pd.DataFrame) -> pd.DataFrame:
    """Each model's NRMSE over the best in each cell that it finished, cells by models."""
    return np.exp(_pairs(rows, "nrmse").pivot_table("log_ratio", ["task", "size"], "model", "max"))


def _groups(rows: pd.DataFrame) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    sizes = rows.size_class.where(rows.size_class != "", rows["size"].astype(str))
    for (suite, half), jobs in rows.assign(label=sizes).groupby(["suite", "half"]):
        yield (suite, half, ALL, ALL), _contested(jobs)
        parts = jobs.groupby(["label", "noise"])
        for (size, noise), part in sorted(parts, key=lambda p: (p[0][1], p[1].n_train.median())):
            if len(parts) > 1 and (part.model.nunique() > 1 or jobs.model.nunique() == 1):
                yield (suite, half, size, noise or ALL), _contested(part)


def _contested(jobs: pd.DataFrame) -> pd.DataFrame:
    """Without the cells that under half of the models, or only one, were given.

    Otherwise a model that ran on one cell more would take the rank from all the others.
    """
    given = jobs.groupby(["task", "size"]).model.transform("nunique")
    return jobs[given >= min(given.max(), max(2, given.max() / 2))]


def _pairs(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """For each cell and each ordered pair of models that finished it, the log of their ratio.

    A model has finished a cell if none of its jobs there failed, timed out or was skipped.
    """
    cell = ["task", "size", "model"]
    whole = (rows.status == "ok").groupby([rows[name] for name in cell]).transform("all")
    ok = rows[whole.astype(bool) & rows[metric].notna()]
    # Pooling splits is weighing each by its squared error at a constant prediction.
    counts, power = ok.n_test.astype(float), 2 if metric == "nrmse" else 1
    weights = counts * (ok.rmse / ok.nrmse.where(ok.nrmse > 0)) ** 2 if power == 2 else counts
    job = [ok.task, ok["size"], ok.repeat]
    weights = weights.groupby(job).transform("mean")
    weights = weights.where(weights.notna().groupby(job[:2]).transform("all").astype(bool), 1.0)
    ok = ok[[*cell, "repeat"]].assign(
        family=ok.family.where(ok.family != "", ok.task),
        total=weights * ok[metric].clip(lower=FLOOR) ** power,
    )
    both = ok.merge(
        ok.drop(columns="family"), on=["task", "size", "repeat"], suffixes=("", "_other")
    )
    sums = both.groupby(["family", *cell, "model_other"]).agg(
        own=("total", "sum"), other=("total_other", "sum"), jobs=("total", "size")
    )
    return sums.assign(log_ratio=np.log(sums.own / sums.other) / power).reset_index()


def unseen_first(table: pd.DataFrame, column: str = "half") -> pd.DataFrame:
    return table.sort_values(column, key=lambda half: half != "unseen", kind="stable")


def _standings(jobs: pd.DataFrame, pairs: pd.DataFrame, metric: str) -> list[dict[str, Any]]:
    """One line for each model, best first. For NRMSE, those that finished no cell come last."""
    accuracy, times, counts = _accuracy(pairs), _times(jobs), _counts(jobs)
    unfinished = sorted(set(counts) - set(accuracy)) if metric == "nrmse" else []
    nothing = {"cells": 0, "paired_jobs": 0, "other_machine": False}
    reference = {"reference": _reference([*accuracy])}
    return [
        *(counts[model] | times[model] | line for model, line in accuracy.items()),
        *(counts[model] | nothing | reference for model in unfinished),
    ]


def _reference(ranked: list[str]) -> str:
    return "gnet" if "gnet" in ranked else next(iter(ranked), "")


def _counts(jobs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    n_cells = len(jobs.drop_duplicates(["task", "size"]))
    n_jobs = len(jobs.drop_duplicates(["task", "size", "repeat"]))
    counts, lines = Counter(zip(jobs.model, jobs.status, strict=True)), {}
    for model, tuning in jobs.groupby("model").tuning.first().items():
        own = {status: counts[model, status] for status in STATUSES}
        own["missing"] = n_jobs - sum(own.values())
        lines[str(model)] = {"model": model, "tuning": tuning, "of_cells": n_cells, **own}
    return lines


def _accuracy(pairs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By model: first those with the most cells, and among them those nearest the best."""
    if pairs.empty:
        return {}
    cells = ["family", "task", "size"]
    behind = pairs.pivot_table("log_ratio", cells, "model", "max")
    by_family, finished = behind.groupby("family").mean(), behind.count()
    ranked = sorted(behind.columns, key=lambda m: (-finished[m], by_family[m].mean()))
    best = behind.eq(behind.min(axis=1), axis=0)
    win_shares = best.div(best.sum(axis=1), axis=0).groupby("family").mean().mean()

    def over(other: str) -> pd.DataFrame:
        logs = pairs[pairs.model_other == other].pivot_table("log_ratio", cells, "model")
        return logs.groupby("family").mean().reindex(columns=ranked)

    ratios, to_first = over(_reference(ranked)), over(ranked[0])
    paired_jobs = pairs[pairs.model_other == _reference(ranked)].groupby("model").jobs.sum()
    # The share of cells that each other model wins; half, where the two share none.
    others = pairs[pairs.model != pairs.model_other]
    leads = np.sign(others.log_ratio).groupby([others.model, others.model_other]).mean()
    leads, alone = leads.groupby("model").sum(), others.empty and len(ranked) > 1
    return {
        model: {
            "rank": place if finished[model] == finished.max() and not alone else None,
            "cells": finished[model],
            "win_share": win_shares[model],
            "mean_rank": 1 + (len(ranked) - 1 + leads.get(model, 0)) / 2,
            "reference": _reference(ranked),
            "paired_jobs": paired_jobs.get(model, 0),
            **with_interval("to_best", by_family[model], least=1.0),
            **with_interval("to_first", to_first[model]),
            **with_interval("ratio", ratios[model]),
        }
        for place, model in enumerate(ranked, 1)
    }


def _times(jobs: pd.DataFrame) -> dict[str, dict[str, Any]]:
    """By model, the geometric mean over the cells. If one machine has timed every model on some
    jobs, those alone count."""
    timed, elsewhere = timed_jobs(jobs, cpu := usual_cpu(jobs))
    here = (jobs.status == "ok") & (jobs.origin == "local") & (jobs.cpu == cpu)
    finishers = here.groupby([jobs.task, jobs["size"], jobs.repeat]).transform("sum")
    if (shared := here & (finishers == jobs.model[timed].nunique())).any():
        timed, elsewhere = shared, elsewhere & shared
    seconds = (jobs.fit_seconds + jobs.predict_seconds).astype(float).where(timed)
    means = seconds.groupby([jobs.model, jobs.task, jobs["size"]]).mean()
    return pd.DataFrame(
        {
            "seconds": np.exp(np.log(means.clip(1e-6)).groupby("model").mean()),
            "other_machine": elsewhere.groupby(jobs.model).any(),
        }
    ).to_dict("index")


def with_interval(name: str, logs: pd.Series, least: float = 0.0) -> dict[str, float]:
    """The geometric mean of the families' ratios, and its 95% interval by Student's t."""
    values = logs.dropna().to_numpy()
    found = {name: np.exp(values.mean()) if len(values) else np.nan}
    if len(values) >= 2 and values.any():
        half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values))
        low, high = found[name] * np.exp([-half, half])
        found |= {f"{name}_low": max(low, least), f"{name}_high": high}
    return found
