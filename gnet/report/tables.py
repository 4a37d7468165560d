"""The summary. A failed, skipped or missing job is counted, never averaged."""

from importlib import import_module
from typing import Any

import pandas as pd

from gnet.bench.results.record import STATUSES

CELL = ["suite", "task", "size"]
_MEANS = [
    *("nrmse", "nrmse_printed", "nrmse_group_median", "coverage", "interval_length", "crps"),
    *("nlpd", "coverage_50", "interval_score", "fit_seconds", "predict_seconds", "peak_memory_mb"),
]
COUNTS = [*STATUSES, "missing"]
ELSEWHERE = "†"
"""Marks times that another machine measured, such as those of the published run."""


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """One line for each task, size and model that was run: means over the jobs that succeeded."""
    line = [*CELL, "model"]
    ok, labels = rows.status == "ok", [rows[name] for name in line]
    cpu = rows.suite.map({suite: usual_cpu(jobs) for suite, jobs in rows.groupby("suite")})
    timed, elsewhere = timed_jobs(rows, cpu)
    cells = rows.groupby(CELL)
    values = {name: rows[name].where(timed if "seconds" in name else ok) for name in _MEANS}
    table = pd.DataFrame(values, dtype=float).groupby(labels).mean()
    counts = pd.DataFrame({status: rows.status == status for status in STATUSES})
    table[list(STATUSES)] = counts = counts.groupby(labels).sum()
    table = table.assign(
        n_train=cells.n_train.transform("max").groupby(labels).max(),
        missing=cells["repeat"].transform("nunique").groupby(labels).max() - counts.sum(axis=1),
        nrmse_sd=values["nrmse"].astype(float).groupby(labels).std(),
        other_machine=elsewhere.groupby(labels).any(),
    )
    columns = ["n_train", "model", *COUNTS, "nrmse", "nrmse_sd", *_MEANS[1:], "other_machine"]
    table = table.reset_index()[[*CELL, *columns]]
    return table.sort_values([*CELL, "nrmse", "model"], ignore_index=True)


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
            "Jobs": [tally(line) for _, line in table.iterrows()],
        }
    )


def compact(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Tasks by models: the mean NRMSE as text, as numbers, and where it is the best in its line.

    A line's means are over the repeats that all its models have. A model with a job that did not
    succeed has that job's status in place of a mean.
    """
    cell = [rows.task, rows["size"], rows.model]
    faults = rows.status.where(rows.status != "ok").groupby(cell).first()
    whole = rows[(rows.status == "ok").groupby(cell).transform("all").astype(bool)]
    count = whole.groupby(["task", "size", "repeat"]).model.transform("size")
    shared = whole[count == whole.groupby(["task", "size"]).model.transform("nunique")]
    means = shared.groupby(["task", "size", "model"]).nrmse.mean().reindex(faults.index)
    text, values = faults.where(faults.notna(), means.map(figure)).unstack(), means.unstack()
    text, best = text.fillna(""), values.eq(values.min(axis=1), axis=0)
    sizes = rows.groupby(["task", "size"]).n_train.max()
    first = pd.DataFrame({"Task": sizes.index.get_level_values(0), "Rows": sizes}, sizes.index)
    return (
        pd.concat([first.assign(Rows=[figure(n, "d") for n in sizes]), text], axis=1),
        pd.concat([first, values], axis=1),
        pd.concat([first.map(lambda cell: False), best], axis=1),
    )


def usual_cpu(rows: pd.DataFrame) -> str:
    """The machine that timed the most models here. Times from any other are marked."""
    local = rows.loc[(rows.status == "ok") & (rows.origin == "local"), ["cpu", "model"]]
    return str(local.groupby("cpu").model.nunique().idxmax()) if len(local) else ""


def timed_jobs(rows: pd.DataFrame, cpu: str | pd.Series) -> tuple[pd.Series, pd.Series]:
    """The jobs whose times count, and those of them that are not from `cpu`, here.

    Times from two machines are not averaged: a model that `cpu` did not time in a cell has the
    times of one other.
    """
    ok, cell = rows.status == "ok", [rows[name] for name in (*CELL, "model")]
    usual = ok & (rows.origin == "local") & (rows.cpu == cpu)
    machines = rows.cpu.rank(method="dense").where(ok)
    elsewhere = ~usual.groupby(cell).transform("any").astype(bool)
    elsewhere &= machines == machines.groupby(cell).transform("max")
    return usual | elsewhere, elsewhere


def problems(rows: pd.DataFrame) -> pd.DataFrame:
    """The jobs that did not succeed, or did with a warning, grouped by their cause."""
    noted = rows[(rows.status != "ok") | (rows.message.fillna("") != "")]
    groups = noted.groupby(["status", "model", "task", "message"]).size()
    table = groups.reset_index().astype(str)
    return table.set_axis(["Status", "Model", "Task", "Cause", "Jobs"], axis=1)


def figure(value: Any, form: str = "") -> str:
    """A number as text, by default to three significant digits; a missing one is empty."""
    if pd.isna(value):
        return ""
    if form:
        return format(int(value) if form == "d" else value, form)
    return f"{value:.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"


def tally(line: pd.Series) -> str:
    return ", ".join(f"{line[name]} {name}" for name in COUNTS if line[name])


def __getattr__(name: str) -> Any:
    if name in ("leaderboard", "brief_leaderboard"):  # Their place in earlier releases.
        return getattr(import_module("gnet.report.standings"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
