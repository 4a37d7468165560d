"""The summary and the leaderboard. A failed, skipped or missing job is counted, never averaged."""

from typing import Any

import numpy as np
import pandas as pd

from gnet.bench.results.record import STATUSES

CELL = ["suite", "task", "size"]
JOB = ["task", "size", "repeat"]
_MEANS = [
    *("nrmse", "nrmse_printed", "nrmse_group_median", "coverage", "interval_length", "crps"),
    *("nlpd", "fit_seconds", "predict_seconds", "peak_memory_mb"),
]
_COUNTS = [*STATUSES, "missing"]
ELSEWHERE = "†"
"""Marks times from the published run, which another machine measured."""


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """One line for each task, size and model of a suite: means over the jobs that succeeded."""
    lines = []
    for (suite, task, size), cell in rows.groupby(CELL):
        for model in sorted(rows.model[rows.suite == suite].unique()):
            jobs = cell[cell.model == model]
            ok = jobs[jobs.status == "ok"]
            # Times from two machines are not averaged: the local ones win.
            timed = ok[ok.origin == "local"] if (ok.origin == "local").any() else ok
            lines.append(
                {"suite": suite, "task": task, "size": size, "model": model}
                | {"n_train": cell.n_train.max()}
                | {status: int((jobs.status == status).sum()) for status in STATUSES}
                | {"missing": cell.repeat.nunique() - len(jobs), "nrmse_sd": ok.nrmse.std()}
                | {name: (timed if "seconds" in name else ok)[name].mean() for name in _MEANS}
                | {"other_machine": bool((timed.origin != "local").any())}
            )
    columns = [
        *CELL,
        "n_train",
        "model",
        *_COUNTS,
        _MEANS[0],
        "nrmse_sd",
        *_MEANS[1:],
        "other_machine",
    ]
    return pd.DataFrame(lines, columns=columns).sort_values(
        [*CELL, "nrmse", "model"], ignore_index=True
    )


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """The summary's main columns as text."""
    mark = [ELSEWHERE if elsewhere else "" for elsewhere in table.other_machine]
    seconds = table.fit_seconds + table.predict_seconds
    return pd.DataFrame(
        {
            "Task": table.task,
            "Rows": [figure(n, "d") for n in table.n_train],
            "Model": table.model,
            "NRMSE": table.nrmse.map(figure),
            "SD": [figure(sd, ".2g") for sd in table.nrmse_sd],
            "Coverage": [figure(share, ".3f") for share in table.coverage],
            "Seconds": [figure(value) + m for value, m in zip(seconds, mark, strict=True)],
            "MB": [figure(mb, ".0f") for mb in table.peak_memory_mb],
            "Jobs": [_tally(line) for _, line in table.iterrows()],
        }
    )


def leaderboard(rows: pd.DataFrame) -> pd.DataFrame:
    """For each suite, mean ranks and NRMSE ratios to a reference model, with 95% intervals.

    Each pair of models is compared on the jobs that the two share. A mean rank is 1 plus, for
    each other model, the share of their jobs that it wins: the usual mean rank where all jobs
    are shared. A ratio is a geometric mean, and its interval resamples the jobs.
    """
    lines = []
    counts = summary(rows).groupby(["suite", "model"])[_COUNTS].sum()
    for suite, jobs in rows.groupby("suite"):
        errors = jobs[jobs.status == "ok"].pivot_table("nrmse", JOB, "model")
        ranks = pd.Series({model: _mean_rank(errors, model) for model in errors}, dtype=float)
        order = pd.DataFrame({"jobs": -errors.count(), "rank": ranks}).sort_values(["jobs", "rank"])
        reference = "gnet" if "gnet" in errors else next(iter(order.index), "")
        floored = errors.clip(lower=1e-300)
        for model in sorted(jobs.model.unique()):
            logs = np.empty(0)
            if model in errors:
                logs = np.log(floored[model] / floored[reference]).dropna().to_numpy()
            lines.append(
                {"suite": suite, "model": model, "mean_rank": ranks.get(model, np.nan)}
                | {"reference": reference}
                | dict(zip(("ratio", "ratio_low", "ratio_high"), _bootstrap(logs), strict=True))
                | {"paired_jobs": len(logs)}
                | counts.loc[(suite, model)].to_dict()
            )
    columns = ["suite", "model", "mean_rank", "reference", "ratio", "ratio_low"]
    board = pd.DataFrame(lines, columns=[*columns, "ratio_high", "paired_jobs", *_COUNTS])
    return board.sort_values(["suite", "mean_rank", "ratio", "model"], ignore_index=True)


def brief_leaderboard(board: pd.DataFrame) -> pd.DataFrame:
    intervals = zip(board.ratio_low, board.ratio_high, strict=True)
    return pd.DataFrame(
        {
            "Suite": board.suite,
            "Model": board.model,
            "Mean rank": [figure(rank, ".2f") for rank in board.mean_rank],
            "NRMSE ratio": board.ratio.map(figure),
            "To": board.reference,
            "95% interval": [
                "" if pd.isna(a) else f"{figure(a)} to {figure(b)}" for a, b in intervals
            ],
            "Paired jobs": board.paired_jobs.astype(str),
            "Jobs": [_tally(line) for _, line in board.iterrows()],
        }
    )


def problems(rows: pd.DataFrame) -> pd.DataFrame:
    """The jobs that did not succeed, grouped by their cause."""
    groups = rows[rows.status != "ok"].groupby(["status", "model", "task", "message"]).size()
    table = groups.reset_index().astype(str)
    return table.set_axis(["Status", "Model", "Task", "Cause", "Jobs"], axis=1)


def figure(value: Any, form: str = "") -> str:
    """A number as text, by default to three significant digits; a missing one is empty."""
    if pd.isna(value):
        return ""
    if form:
        return format(int(value) if form == "d" else value, form)
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def _mean_rank(errors: pd.DataFrame, model: str) -> float:
    """A tie counts half, and so does a model with which no job is shared."""
    margins = np.sign(errors.drop(columns=model).rsub(errors[model], axis=0))
    return 1 + float(((margins.mean() + 1) / 2).fillna(0.5).sum())


def _tally(line: pd.Series) -> str:
    return ", ".join(f"{line[name]} {name}" for name in _COUNTS if line[name])


def _bootstrap(logs: Any) -> tuple[float, float, float]:
    if len(logs) < 3 or not logs.any():
        return np.exp(logs.mean()) if len(logs) else np.nan, np.nan, np.nan
    stream = np.random.RandomState(0)
    means = [logs[stream.randint(len(logs), size=len(logs))].mean() for _ in range(2000)]
    low, high = np.exp(np.quantile(means, [0.025, 0.975]))
    return np.exp(logs.mean()), low, high
