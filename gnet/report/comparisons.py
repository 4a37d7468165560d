"""Figures that compare models on any suite: error, intervals and time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnet.report.style import Palette, Plot, label, logarithmic, panels
from gnet.report.tables import timed_jobs, usual_cpu

_MAX_LINES = 7

Quoted = Mapping[tuple[str, int, str], float]
"""A source's NRMSE by task, size and model."""


class Metric(NamedTuple):
    column: str
    title: str
    log: bool = True


NRMSE = Metric("nrmse", "NRMSE")
_SECONDS = Metric("seconds", "Seconds to fit and predict")
_COVERAGE = Metric("coverage", "Coverage of 95% intervals", log=False)
_LENGTH = Metric("interval_length", "Interval length over std of y")


def suite_plots(
    rows: pd.DataFrame, name: str, palette: Palette, timed_sizes: Sequence[int] = ()
) -> Iterator[Plot]:
    """`rows` are one suite's; `name` is safe in a path."""
    for plot in (*comparison_plots(rows, palette, timed_sizes), *_pareto_plot(rows, palette)):
        yield Plot(f"{name}-{plot.name}", f"{rows.suite.iloc[0]}: {plot.caption}", plot.figure)


def comparison_plots(
    rows: pd.DataFrame,
    palette: Palette,
    timed_sizes: Sequence[int] = (),
    quoted: Quoted | None = None,
) -> Iterator[Plot]:
    """NRMSE, time, coverage and interval length, with a panel for each task."""
    if rows.empty:
        return
    rows = _timed(rows)
    swept = rows.groupby("task")["size"].transform("nunique") > 1
    curves = swept.any()
    # A task with one size has no lines, so it has room for every model.
    drawn = pd.concat([_few_models(rows[swept]), rows[~swept]]) if curves else rows
    for metric in (NRMSE, _SECONDS, _COVERAGE, _LENGTH):
        if drawn[metric.column].isna().all():
            continue
        if metric is _SECONDS:
            shown = rows[_is_largest(rows) | rows["size"].isin(timed_sizes)]
            counted = repeats_of(shown[shown.seconds.notna()])
            text = f"Time, without imports and compilation. {counted}.{_hollow(shown)}"
            yield Plot(metric.column, text, dot_panels(shown, metric, palette))
        elif curves:
            text = f"{metric.title}. {repeats_of(drawn)}; bands span their range."
            text += f" Only {_MAX_LINES} models get a line." * (len(drawn) < len(rows))
            yield Plot(metric.column, text, _curves(drawn, metric, palette, quoted or {}))
        else:
            text = f"{metric.title}. {repeats_of(rows)}; lines span their range."
            yield Plot(metric.column, text, dot_panels(rows, metric, palette))


def _pareto_plot(rows: pd.DataFrame, palette: Palette) -> Iterator[Plot]:
    if (largest := _timed(rows[_is_largest(rows)])).seconds.notna().any():
        text = f"Accuracy against time. The line is the Pareto front. {repeats_of(largest)}."
        yield Plot("pareto", text + _hollow(largest), _pareto(largest, palette))


def _is_largest(rows: pd.DataFrame) -> pd.Series:
    return rows["size"] == rows.groupby("task")["size"].transform("max")


def _timed(rows: pd.DataFrame) -> pd.DataFrame:
    """With `seconds`, and whether they are from `elsewhere`. Two machines' are not averaged."""
    timed, elsewhere = timed_jobs(rows, usual_cpu(rows))
    seconds = (rows.fit_seconds + rows.predict_seconds).where(timed)
    return rows.assign(seconds=seconds, elsewhere=elsewhere)


def _few_models(rows: pd.DataFrame) -> pd.DataFrame:
    """The user's own first and the paper's last, which have figures of their own.

    Within a kind, those with more than one size come first, and then the best.
    """
    if rows.model.nunique() <= _MAX_LINES:
        return rows
    logs = np.log(rows.nrmse.clip(1e-6))
    ranked = pd.DataFrame(
        {
            "kind": rows.tuning.map({"": 0, "paper": 2}).fillna(1),
            "lone": rows["size"].where(logs.notna()).groupby(rows.model).transform("nunique") < 2,
            "behind": logs - logs.groupby([rows.task, rows["size"]]).transform("min"),
        }
    )
    order = ranked.groupby(rows.model).mean().dropna().sort_values([*ranked])
    return rows[rows.model.isin(order.index[:_MAX_LINES])]


def repeats_of(rows: pd.DataFrame) -> str:
    counts = rows[rows.status == "ok"].groupby(["task", "size", "model"]).size()
    if counts.empty or counts.max() == 1:
        return "One repeat or fold"
    span = f"{counts.min()} to " * int(counts.min() < counts.max())
    return f"Means of {span}{counts.max()} repeats or folds"


def _hollow(rows: pd.DataFrame) -> str:
    return " Hollow marks were timed on another machine." * bool(rows.elsewhere.any())


def _title(task: str, size: int) -> str:
    return label(task) + (f", n = {size:,}" if size else "")


def _curves(rows: pd.DataFrame, metric: Metric, palette: Palette, marks: Quoted) -> Any:
    rows = rows[rows[metric.column].notna()]
    tasks = rows.groupby("task")
    figure, grid = panels(len(tasks), height=3.3, margin=1.8)
    for axes, (_, jobs) in zip(grid, tasks, strict=True):
        draw_curves(axes, jobs, metric, palette, marks if metric is NRMSE else {})
    grid[0].set_ylabel(metric.title)
    if (swept := tasks["size"].transform("nunique") > 1).any():
        palette.legend(figure, rows.model[swept])
    return figure


def draw_curves(
    axes: Any, jobs: pd.DataFrame, metric: Metric, palette: Palette, marks: Quoted
) -> None:
    """One task's metric against the rows, or with a single size, against the models."""
    task, jobs = jobs.task.iloc[0], jobs[jobs[metric.column].notna()]
    models, swept = palette.order(jobs.model), jobs["size"].nunique() > 1
    for place, model in reversed([*enumerate(models)]):
        own, style = jobs[jobs.model == model].groupby("size"), palette(model)
        x = own.n_train.max().astype(float) if swept else [place]
        values, faint = own[metric.column], {"color": style["color"], "alpha": 0.15}
        axes.plot(x, values.mean(), **style)
        if len(x) > 1:
            axes.fill_between(x, values.min(), values.max(), lw=0, **faint)
        else:
            axes.vlines(x, values.min(), values.max(), lw=7, **faint | {"alpha": 0.3})
        for (where, size, marked), value in marks.items():
            if (where, marked) == (task, model) and (swept or size in own.groups):
                ring = {"color": style["color"], "fillstyle": "none", "markersize": 9}
                axes.plot(size if swept else place, value, "o", **ring)
    if swept:
        axes.set(title=label(task), xlabel="Training rows")
        logarithmic(axes, "x")
    else:
        axes.set(title=_title(task, jobs["size"].max()), xlim=(-0.6, len(models) - 0.4))
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(models)), [*map(label, models)], **slant)
    if metric.log:
        logarithmic(axes, "y")
    else:
        axes.axhline(0.95, color="black", lw=0.8)


def draw_times(axes: Any, jobs: pd.DataFrame, sizes: Sequence[int], palette: Palette) -> None:
    """One task's times, with the models side by side at each of these sizes."""
    jobs = _timed(jobs[jobs["size"].isin(sizes)]).dropna(subset="seconds")
    models = palette.order(jobs.model)
    for (size, model), own in jobs.groupby(["size", "model"]):
        x = sizes.index(size) + 0.7 * ((models.index(model) + 0.5) / len(models) - 0.5)
        style = palette.mark(model, own.elsewhere.any())
        axes.vlines(x, own.seconds.min(), own.seconds.max(), color=style["color"], lw=1)
        axes.plot(x, own.seconds.mean(), **style)
    axes.set_xticks(range(len(sizes)), [f"n = {size:,}" for size in sizes])
    axes.set_xlim(-0.5, len(sizes) - 0.5)
    axes.grid(False, axis="x")
    logarithmic(axes, "y")


def times_note(rows: pd.DataFrame, sizes: Sequence[int]) -> str:
    """For the caption of `draw_times`, on each of these tasks."""
    shown = rows[rows["size"].isin(sizes)].groupby("task")
    return max((_hollow(_timed(jobs)) for _, jobs in shown), default="")


def dot_panels(rows: pd.DataFrame, metric: Metric, palette: Palette) -> Any:
    # A model that only failed keeps its line, to say so. One that was only skipped has none.
    uncertain = metric in (_COVERAGE, _LENGTH)
    listed = rows[metric.column].notna() if uncertain else rows.status != "skipped"
    models = palette.order(rows.model[listed] if listed.any() else rows.model)
    cells = rows.groupby(["size", "task"])
    names = [*map(label, models)]
    margin = 0.6 + 0.07 * max(map(len, names))
    figure, grid = panels(len(cells), 1.0 + 0.2 * len(models), margin=margin, sharey=True)
    for axes, ((size, task), jobs) in zip(grid, cells, strict=True):
        for position, model in enumerate(models):
            own = jobs[jobs.model == model]
            values = own[metric.column].dropna()
            if len(values):
                style = palette.mark(model, hollow=metric is _SECONDS and own.elsewhere.any())
                axes.hlines(position, values.min(), values.max(), color=style["color"], lw=1)
                axes.plot(values.mean(), position, **style)
            # At the end of the row that is farther from its mark.
            x, side = (
                (0.01, "left") if values.mean() > jobs[metric.column].median() else (0.99, "right")
            )
            place = {"transform": axes.get_yaxis_transform(), "ha": side, "va": "center"}
            axes.text(x, position, _gaps(own, jobs), color="#666", size=7, **place)
        axes.set(title=_title(task, size), xlabel=metric.title)
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        if metric.log:
            logarithmic(axes, "x")
        else:
            axes.axvline(0.95, color="black", lw=0.8)
    return figure


def _gaps(own: pd.DataFrame, cell: pd.DataFrame) -> str:
    """What one model's mean leaves out. Folds are parts of one score, so missing ones count."""
    gaps = [f"{n} {status}" for status, n in own.status.value_counts().items() if status != "ok"]
    if not cell["size"].any() and 0 < len(own) < (folds := cell.repeat.nunique()):
        gaps.append(f"{len(own)} of {folds} folds")
    return ", ".join(gaps)


def _pareto(rows: pd.DataFrame, palette: Palette) -> Any:
    rows = rows[rows.status == "ok"]
    cells = rows.groupby(["task", "size"])
    figure, grid = panels(len(cells), height=3.0, margin=1.8)
    for axes, ((task, size), jobs) in zip(grid, cells, strict=True):
        means = jobs.groupby("model")[["seconds", "nrmse", "elsewhere"]].mean()
        means = means.sort_values("seconds")
        front = means[means.nrmse <= means.nrmse.cummin()]
        axes.step(front.seconds, front.nrmse, where="post", color="#999")
        for model, point in means.iterrows():
            axes.plot(point.seconds, point.nrmse, **palette.mark(model, bool(point.elsewhere)))
        axes.set(title=_title(task, size), xlabel=_SECONDS.title, ylabel="NRMSE")
        logarithmic(axes, "x")
        logarithmic(axes, "y")
    palette.legend(figure, rows.model)
    return figure
