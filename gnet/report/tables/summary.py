"""Tables with a line for each task. A failed, skipped or missing job is counted, never averaged."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from gnet.bench.protocol import Metric
from gnet.bench.results.metrics import NRMSE, SCORES, USUAL, has_diverged
from gnet.bench.results.record import STATUSES
from gnet.report.results import ranking_metric
from gnet.report.tables.text import COUNTS, marked_seconds, rounded, tally
from gnet.report.times import with_times

_CELL = ["suite", "task", "size"]
_TIMES = ["fit_seconds", "predict_seconds"]


class Compact(NamedTuple):
    """Tasks by models: as text, as numbers, and where a cell is the best in its line."""

    text: pd.DataFrame
    values: pd.DataFrame
    is_best: pd.DataFrame


def summary(rows: pd.DataFrame, metrics: Sequence[Metric] = USUAL) -> pd.DataFrame:
    """Average the jobs that succeeded, for each task, size and model."""
    rows = with_times(rows)
    line = [rows[name] for name in (*_CELL, "model")]
    first = metrics[0]
    scores = list(dict.fromkeys([*SCORES, *(metric.name for metric in metrics)]))
    values = rows[[*scores, "peak_memory_mb"]].astype(float).where(rows.status == "ok")
    values[_TIMES] = rows[_TIMES].astype(float).where(rows.seconds.notna())
    table = values.groupby(line).mean()

    counts = (
        pd.DataFrame({status: rows.status == status for status in STATUSES}).groupby(line).sum()
    )
    cells = rows.groupby(_CELL)
    n_repeats = cells["repeat"].transform("nunique").groupby(line).max()
    table[list(STATUSES)] = counts
    table["missing"] = n_repeats - counts.sum(axis=1)
    table["diverged"] = has_diverged(rows).groupby(line).sum()
    table["n_train"] = cells.n_train.transform("max").groupby(line).max()
    table["other_machine"] = rows.elsewhere.groupby(line).any()
    spreads = [f"{name}_sd" for name in dict.fromkeys([SCORES[0], first.name])]
    for name in spreads:
        table[name] = values[name.removesuffix("_sd")].groupby(line).std()

    columns = [*_CELL, "n_train", "model", *COUNTS, scores[0], *spreads, *scores[1:], *_TIMES]
    table = table.reset_index()[[*columns, "peak_memory_mb", "other_machine", "diverged"]]
    ascending = [True, True, True, not first.higher_is_better, True]
    return table.sort_values([*_CELL, first.name, "model"], ascending=ascending, ignore_index=True)


def brief(table: pd.DataFrame, metrics: Sequence[Metric] = USUAL) -> pd.DataFrame:
    """Write the summary's main columns as text."""
    first, *others = metrics
    text = {
        "Task": table.task,
        "Rows": [rounded(n, "d") for n in table.n_train],
        "Model": table.model,
        str(first): table[first.name].map(rounded),
        "SD": [rounded(sd, ".2g") for sd in table[f"{first.name}_sd"]],
    }
    text |= {str(metric): table[metric.name].map(rounded) for metric in others}
    text |= {
        "Coverage": [rounded(share, ".3f") for share in table.coverage],
        "Seconds": marked_seconds(table.fit_seconds + table.predict_seconds, table.other_machine),
        "MB": [rounded(mb, ".0f") for mb in table.peak_memory_mb],
        "Jobs": [tally(line) for _, line in table.iterrows()],
    }
    return pd.DataFrame(text)


def compact(rows: pd.DataFrame, metrics: Sequence[Metric] = USUAL) -> Compact:
    """Lay the mean of the ranking metric out with tasks in rows and models in columns.

    A line's means are over the repeats that all its models have. A model with a job that did not
    succeed has that job's status in place of a mean. Beside NRMSEs, a task with classes shows its
    log loss.
    """
    metric = ranking_metric(rows, metrics)
    if metric == NRMSE:
        rows = rows.assign(nrmse=rows.nrmse.fillna(rows.log_loss))
    cell = [rows.task, rows["size"], rows.model]
    faults = rows.status.where(rows.status != "ok").groupby(cell).first()
    is_finished = (rows.status == "ok").groupby(cell).transform("all").astype(bool)
    scored = rows[is_finished & rows[metric.name].notna()]
    n_in_job = scored.groupby(["task", "size", "repeat"]).model.transform("size")
    shared = scored[n_in_job == scored.groupby(["task", "size"]).model.transform("nunique")]
    means = shared.groupby(["task", "size", "model"])[metric.name].mean().reindex(faults.index)

    values = means.unstack()
    text = faults.where(faults.notna(), means.map(rounded)).unstack().fillna("")
    is_best = values.eq(
        values.max(axis=1) if metric.higher_is_better else values.min(axis=1), axis=0
    )
    says_something = (text != "").any()
    sizes = rows.groupby(["task", "size"]).n_train.max()
    heads = pd.DataFrame({"Task": sizes.index.get_level_values(0), "Rows": sizes}, sizes.index)
    written_heads = heads.assign(Rows=[rounded(n, "d") for n in sizes])
    return Compact(
        pd.concat([written_heads, text.loc[:, says_something]], axis=1),
        pd.concat([heads, values], axis=1),
        pd.concat([heads.map(lambda _: False), is_best.loc[:, says_something]], axis=1),
    )


def problems(rows: pd.DataFrame) -> pd.DataFrame:
    """Group the jobs that did not succeed, or did so with a warning, by their cause."""
    noted = rows[(rows.status != "ok") | (rows.message.fillna("") != "")]
    groups = noted.groupby(["status", "model", "task", "message"]).size()
    table = groups.reset_index().astype(str)
    return table.set_axis(["Status", "Model", "Task", "Cause", "Jobs"], axis=1)
