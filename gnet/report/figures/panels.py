"""Single panels that compare models on one task, from which larger figures are put together."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gnet.bench.protocol import LEVEL, Metric
from gnet.bench.results.metrics import DIVERGED, NRMSE, is_compared_by_ratio
from gnet.report.figures.style import Palette, label, logarithmic, panels

Quoted = Mapping[tuple[str, int, str], float]
"""The values that a source gives, by task, size and model."""


class Quantity(NamedTuple):
    """A column of the rows, and how its axis looks."""

    column: str
    title: str
    is_logarithmic: bool = True
    ideal: float | None = None
    """A line marks this value."""

    @classmethod
    def of(cls, metric: Metric, rows: pd.DataFrame) -> "Quantity":
        """Show a metric on a log scale if its values in these rows are compared by ratio."""
        return cls(metric.name, label(metric), is_compared_by_ratio(metric, rows[metric.name]))


PAPERS_ERROR = Quantity(NRMSE.name, str(NRMSE))
"""The paper's figures show this, whichever metric ranks the report."""
SECONDS = Quantity("seconds", "Seconds to fit and predict")
COVERAGE = Quantity("coverage", "Coverage of 95% intervals", is_logarithmic=False, ideal=LEVEL)
INTERVAL_LENGTH = Quantity("interval_length", "Interval length over std of y")


def cell_title(task: str, size: int) -> str:
    """Name a task at one size."""
    return label(task) + (f", n = {size:,}" if size else "")


def repeats_of(rows: pd.DataFrame) -> str:
    """Say how many repeats the means of these rows are over."""
    counts = rows[rows.status == "ok"].groupby(["task", "size", "model"]).size()
    if counts.empty or counts.max() == 1:
        return "One repeat or fold"
    if counts.min() < counts.max():
        return f"Means of {counts.min()} to {counts.max()} repeats or folds"
    return f"Means of {counts.max()} repeats or folds"


def hollow_note(rows: pd.DataFrame) -> str:
    """Explain hollow marks, if the times of these rows have any."""
    return " Hollow marks were timed on another machine." if rows.elsewhere.any() else ""


def diverged_note(rows: pd.DataFrame, quantity: Quantity) -> str:
    """Say which models `draw_curves` lets run off its scale, if any."""
    scored = rows[rows[quantity.column].notna()]
    models = ", ".join(sorted(set(scored.model[_of_unstable_models(scored, quantity)])))
    if not models:
        return ""
    return f" Some fits of {models} diverged. Arrows point to errors that lie above the panel."


def draw_curves(
    axes: Any, jobs: pd.DataFrame, quantity: Quantity, palette: Palette, quoted: Quoted
) -> None:
    """Draw one task's quantity against the training rows or, at one size, against the models."""
    jobs = jobs[jobs[quantity.column].notna()]
    task = jobs.task.iloc[0]
    models = palette.order(jobs.model)
    has_sizes = jobs["size"].nunique() > 1
    peaks = []
    for place, model in reversed(list(enumerate(models))):
        by_size = jobs[jobs.model == model].groupby("size")
        values = by_size[quantity.column]
        x = by_size.n_train.max().to_numpy(float) if has_sizes else np.array([place])
        style = palette(model)
        colour = style["color"]
        axes.plot(x, values.mean(), **style)
        if len(x) > 1:
            axes.fill_between(x, values.min(), values.max(), color=colour, alpha=0.15, lw=0)
        else:
            axes.vlines(x, values.min(), values.max(), color=colour, alpha=0.3, lw=7)
        peaks += [(position, peak, colour) for position, peak in zip(x, values.max(), strict=True)]
        for (quoted_task, size, quoted_model), value in quoted.items():
            if (quoted_task, quoted_model) == (task, model) and size in by_size.groups:
                ring = {"color": colour, "fillstyle": "none", "markersize": 9}
                axes.plot(size if has_sizes else place, value, "o", **ring)

    if has_sizes:
        axes.set(title=label(task), xlabel="Training rows")
        logarithmic(axes, "x")
    else:
        axes.set(title=cell_title(task, jobs["size"].max()), xlim=(-0.6, len(models) - 0.4))
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(range(len(models)), list(map(label, models)), **slant)
    if quantity.is_logarithmic:
        logarithmic(axes, "y")
    if quantity.ideal is not None:
        axes.axhline(quantity.ideal, color="black", lw=0.8)
    is_unstable = _of_unstable_models(jobs, quantity)
    if is_unstable.any():
        _cut_scale(axes, 1.5 * jobs[quantity.column][~is_unstable].max(), peaks)


def _of_unstable_models(rows: pd.DataFrame, quantity: Quantity) -> pd.Series:
    """Mark the rows of models with a diverged fit on their task, unless all its models have one."""
    has_diverged = rows[quantity.column] > DIVERGED.get(quantity.column, float("inf"))
    is_unstable = has_diverged.groupby([rows.task, rows.model]).transform("any").astype(bool)
    return is_unstable & ~is_unstable.groupby(rows.task).transform("all").astype(bool)


def _cut_scale(axes: Any, top: float, peaks: list[tuple[float, float, str]]) -> None:
    """End the axis at `top`, and draw an arrow wherever a model's highest value lies above."""
    lowest = axes.dataLim.intervaly[0]  # A quoted value may be lower than all of ours.
    axes.set_ylim(lowest / 1.2 if lowest > 0 else None, top)
    logarithmic(axes, "y")
    scale = axes.get_xaxis_transform()
    for x, peak, colour in peaks:
        if peak > top:
            arrow = {"arrowstyle": "-|>", "color": colour}
            axes.annotate("", (x, 1), (x, 0.92), xycoords=scale, textcoords=scale, arrowprops=arrow)


def timed_jobs(jobs: pd.DataFrame, sizes: Sequence[int]) -> pd.DataFrame:
    """Select each task's timed jobs at these sizes. A task without any has those at its largest."""
    timed = jobs[jobs.seconds.notna()]
    is_wanted = timed["size"].isin(sizes)
    has_any = is_wanted.groupby(timed.task).transform("any").astype(bool)
    is_largest = timed["size"] == timed.groupby("task")["size"].transform("max")
    return timed[is_wanted | (~has_any & is_largest)]


def draw_times(axes: Any, jobs: pd.DataFrame, palette: Palette) -> None:
    """Draw the times of one task's `timed_jobs`, with the models side by side at each size."""
    sizes = sorted(set(jobs["size"]))
    models = palette.order(jobs.model)
    for (size, model), alike in jobs.groupby(["size", "model"]):
        x = sizes.index(size) + 0.7 * ((models.index(model) + 0.5) / len(models) - 0.5)
        style = palette.mark(model, alike.elsewhere.any())
        axes.vlines(x, alike.seconds.min(), alike.seconds.max(), color=style["color"], lw=1)
        axes.plot(x, alike.seconds.mean(), **style)
    axes.set_xticks(range(len(sizes)), [f"n = {size:,}" for size in sizes])
    axes.set_xlim(-0.5, len(sizes) - 0.5)
    axes.grid(False, axis="x")
    logarithmic(axes, "y")


def dot_panels(rows: pd.DataFrame, quantity: Quantity, palette: Palette) -> Figure:
    """Draw a panel for each task and size that has the quantity, with a line for each model."""
    has_value = rows[quantity.column].notna()
    rows = rows[has_value.groupby([rows.task, rows["size"]]).transform("any").astype(bool)]
    rows = rows[["task", "size", "repeat", "model", "status", "elsewhere", quantity.column]]
    # A model that failed keeps its line, to say so. One that was only skipped has none.
    is_listed = rows[quantity.column].notna()
    if quantity not in (COVERAGE, INTERVAL_LENGTH):
        is_listed |= ~rows.status.isin(["ok", "skipped"])
    models = palette.order(rows.model[is_listed])
    names = list(map(label, models))
    cells = rows.groupby(["size", "task"])
    margin = 0.6 + 0.07 * max(map(len, names))
    figure, grid = panels(len(cells), 1.0 + 0.2 * len(models), margin=margin, sharey=True)
    for axes, ((size, task), jobs) in zip(grid, cells, strict=True):
        for place, model in enumerate(models):
            _draw_dot(axes, place, model, jobs, quantity, palette)
        axes.set(title=cell_title(task, size), xlabel=quantity.title)
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        if quantity.is_logarithmic:
            logarithmic(axes, "x")
        if quantity.ideal is not None:
            axes.axvline(quantity.ideal, color="black", lw=0.8)
    return figure


def _draw_dot(
    axes: Any, place: int, model: str, cell: pd.DataFrame, quantity: Quantity, palette: Palette
) -> None:
    jobs = cell[cell.model == model]
    values = jobs[quantity.column].dropna()
    if len(values):
        style = palette.mark(model, hollow=quantity is SECONDS and jobs.elsewhere.any())
        axes.hlines(place, values.min(), values.max(), color=style["color"], lw=1)
        axes.plot(values.mean(), place, **style)
    # The remark stands at the end of the line that is farther from the mark.
    is_mark_right = values.mean() > cell[quantity.column].median()
    axes.text(
        0.01 if is_mark_right else 0.99,
        place,
        _left_out(jobs, cell),
        transform=axes.get_yaxis_transform(),
        ha="left" if is_mark_right else "right",
        va="center",
        color="#666",
        size=7,
    )


def _left_out(jobs: pd.DataFrame, cell: pd.DataFrame) -> str:
    """Say what one model's mean leaves out. Folds are parts of one score, so missing ones count."""
    endings = jobs.status.value_counts().items()
    remarks = [f"{count} {status}" for status, count in endings if status != "ok"]
    n_folds = cell.repeat.nunique()
    if not cell["size"].any() and 0 < len(jobs) < n_folds:
        remarks.append(f"{len(jobs)} of {n_folds} folds")
    return ", ".join(remarks)
