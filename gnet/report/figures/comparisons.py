"""Figures that compare models on any suite: the ranking metric, intervals and time."""

from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure

from gnet.bench.protocol import Metric
from gnet.bench.results.metrics import USUAL
from gnet.report.figures.panels import (
    COVERAGE,
    INTERVAL_LENGTH,
    SECONDS,
    Quantity,
    cell_title,
    diverged_note,
    dot_panels,
    draw_curves,
    hollow_note,
    repeats_of,
)
from gnet.report.figures.style import Palette, Plot, logarithmic, panels, plot_name
from gnet.report.tables.pairs import Pairs
from gnet.report.times import with_times

_MAX_LINES = 7


def suite_plots(
    rows: pd.DataFrame,
    name: str,
    palette: Palette,
    timed_sizes: Sequence[int] = (),
    metric: Metric = USUAL[0],
    focus: Sequence[str] = (),
) -> Iterator[Plot]:
    """Draw all the figures of one suite's rows. Their files' names start with `name`."""
    rows = with_times(rows)
    plots = list(comparison_plots(rows, palette, timed_sizes, metric, focus))
    for plot in (*plots, *_pareto_plot(rows, metric, palette)):
        yield Plot(f"{name}-{plot.name}", f"{rows.suite.iloc[0]}: {plot.caption}", plot.figure)


def comparison_plots(
    rows: pd.DataFrame,
    palette: Palette,
    timed_sizes: Sequence[int] = (),
    metric: Metric = USUAL[0],
    focus: Sequence[str] = (),
) -> Iterator[Plot]:
    """Draw the metric, time, coverage and interval length, with a panel for each task."""
    rows = with_times(rows)
    has_sizes = rows.groupby("task")["size"].transform("nunique") > 1
    # A task with one size has no lines, so it has room for every model.
    drawn = pd.concat([_few_models(rows[has_sizes], metric, focus), rows[~has_sizes]])
    for quantity in (Quantity.of(metric, rows), SECONDS, COVERAGE, INTERVAL_LENGTH):
        name = plot_name(quantity.column)
        if quantity is SECONDS:
            shown = rows[_is_largest(rows) | rows["size"].isin(timed_sizes)]
            if shown.seconds.notna().any():
                counted = repeats_of(shown[shown.seconds.notna()])
                caption = f"Time, without imports and compilation. {counted}.{hollow_note(shown)}"
                yield Plot(name, caption, dot_panels(shown, quantity, palette))
        elif drawn[quantity.column].isna().all():
            continue
        elif has_sizes.any():
            caption = f"{quantity.title}. {repeats_of(drawn)}; bands span their range."
            if len(drawn) < len(rows):
                caption += f" Only {_MAX_LINES} models get a line."
            caption += diverged_note(drawn, quantity)
            yield Plot(name, caption, _curves(drawn, quantity, palette))
        else:
            caption = f"{quantity.title}. {repeats_of(rows)}; lines span their range."
            yield Plot(name, caption, dot_panels(rows, quantity, palette))


def _is_largest(rows: pd.DataFrame) -> pd.Series:
    return rows["size"] == rows.groupby("task")["size"].transform("max")


def _few_models(rows: pd.DataFrame, metric: Metric, focus: Sequence[str]) -> pd.DataFrame:
    """Keep the models that get a line.

    The best in focus comes first, then the user's others, and last the paper's, which have figures
    of their own. Within a kind, those with several sizes come first, and then the best.
    """
    if rows.model.nunique() <= _MAX_LINES:
        return rows
    behind = Pairs.of(rows, metric).behind_the_best().mean()
    scored = rows[rows[metric.name].notna()].groupby("model")
    kinds = scored.tuning.first().map({"": 0, "paper": 2}).fillna(1)
    kinds[kinds.index.isin(focus[:1])] = -1
    keys = pd.DataFrame({"kind": kinds, "lone": scored["size"].nunique() < 2, "behind": behind})
    return rows[rows.model.isin(keys.sort_values(list(keys)).index[:_MAX_LINES])]


def _curves(rows: pd.DataFrame, quantity: Quantity, palette: Palette) -> Figure:
    rows = rows[rows[quantity.column].notna()]
    tasks = rows.groupby("task")
    figure, grid = panels(len(tasks), height=3.3, margin=1.8)
    for axes, (_, jobs) in zip(grid, tasks, strict=True):
        draw_curves(axes, jobs, quantity, palette, {})
    grid[0].set_ylabel(quantity.title)
    has_sizes = tasks["size"].transform("nunique") > 1
    if has_sizes.any():
        palette.legend(figure, rows.model[has_sizes])
    return figure


def _pareto_plot(rows: pd.DataFrame, metric: Metric, palette: Palette) -> Iterator[Plot]:
    rows = rows[_is_largest(rows) & rows[metric.name].notna()]
    rows = rows[rows.groupby(["task", "size"]).seconds.transform("count") > 0]
    if rows.empty:
        return
    quantity = Quantity.of(metric, rows)
    cells = rows.groupby(["task", "size"])
    figure, grid = panels(len(cells), height=3.0, margin=1.8)
    for axes, ((task, size), jobs) in zip(grid, cells, strict=True):
        means = jobs.groupby("model")[["seconds", metric.name, "elsewhere"]].mean()
        means = means.sort_values("seconds")
        losses = -means[metric.name] if metric.higher_is_better else means[metric.name]
        front = means[losses <= losses.cummin()]
        axes.step(front.seconds, front[metric.name], where="post", color="#999")
        for model, point in means.iterrows():
            style = palette.mark(model, bool(point.elsewhere))
            axes.plot(point.seconds, point[metric.name], **style)
        axes.set(title=cell_title(task, size), xlabel=SECONDS.title, ylabel=quantity.title)
        logarithmic(axes, "x")
        if quantity.is_logarithmic:
            logarithmic(axes, "y")
    palette.legend(figure, rows.model)
    caption = (
        "Accuracy against time. The line joins the models that no quicker one beats. "
        f"{repeats_of(rows)}.{hollow_note(rows)}"
    )
    yield Plot("pareto", caption, figure)
