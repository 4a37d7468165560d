"""The figures that a report opens with: standings against time, tasks by models, calibration."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from gnet.bench.results.metrics import CALIBRATION_LEVELS
from gnet.report.figures.style import Palette, Plot, label, logarithmic, panels, plot_name
from gnet.report.tables.contests import Contest
from gnet.report.tables.leaderboard import whole_suites
from gnet.report.tables.text import plural
from gnet.report.times import ELSEWHERE

_MAX_GROUPS = 10
_MAX_GRID_ROWS = 120
_FOCUS_SHADE = "#fff0b3"
_IN_A_CELL: dict[str, Any] = {"ha": "center", "va": "center", "size": 6.5}
_SLANTED: dict[str, Any] = {"rotation": 40, "ha": "left", "rotation_mode": "anchor"}


def standings_plots(
    board: pd.DataFrame, contests: Sequence[Contest], palette: Palette, focus: Sequence[str] = ()
) -> Iterator[Plot]:
    """Draw each model's standing and time. Unseen halves get the first figure to themselves."""
    whole = whole_suites(board).dropna(subset="to_best")
    unseen: dict[str, pd.DataFrame] = {}
    others: dict[str, pd.DataFrame] = {}
    for contest in contests:
        lines = whole[(whole.suite == contest.suite) & (whole.half == contest.half)]
        groups = unseen if contest.half == "unseen" else others
        if len(lines) > 1 and len(groups) < _MAX_GROUPS:
            groups[contest.title] = lines
    pictures = [groups for groups in (unseen, others) if groups]
    for name, groups in zip(("standings", "standings-others"), pictures, strict=False):
        yield _standings(name, groups, palette, focus)


def _standings(
    name: str, groups: dict[str, pd.DataFrame], palette: Palette, focus: Sequence[str]
) -> Plot:
    everything = pd.concat(groups.values())
    heights = [len(lines) + 2.5 for lines in groups.values()]
    longest = max(len(_with_remarks(line)) for line in everything.itertuples())
    figure = Figure((5.6 + 0.07 * longest, 0.21 * sum(heights) + 0.6), layout="constrained")
    grid = figure.subplots(
        len(groups), 2, squeeze=False, sharey="row", height_ratios=heights, width_ratios=(3, 2)
    )
    for (errors, times), (title, lines) in zip(grid, groups.items(), strict=True):
        _draw_standings(errors, times, lines, palette, focus)
        errors.set_title(label(title, 70), loc="left", weight="bold")
        if everything.metric.nunique() > 1 or errors is grid[-1, 0]:
            first = lines.iloc[0]
            relation = "over" if first.by_ratio else "behind"
            errors.set_xlabel(f"{label(first.metric_title)} {relation} each task's best")
    grid[-1, 1].set_xlabel("Seconds to fit and predict")

    caption = "Each model's mean over tasks, which is geometric for ratios. Left is better."
    if everything.to_best_low.notna().any():
        caption += " Lines are 95% intervals over tasks, by Student's t."
    if (everything.cells < everything.of_cells).any():
        caption += " A model that finished fewer cells than another comes last, with its count."
    if everything.diverged.any():
        caption += " A fit has diverged if its error is over twice that of predicting the mean."
    if everything.other_machine.any():
        caption += (
            f" Hollow times ({ELSEWHERE} in tables) are from another machine than the others."
        )
    else:
        caption += " Times are from one machine, on the jobs that it ran for every model."
    if everything.model.isin(focus).any():
        caption += " The models in focus are shaded."
    return Plot(name, caption, figure)


def _draw_standings(
    errors: Any, times: Any, lines: pd.DataFrame, palette: Palette, focus: Sequence[str]
) -> None:
    for place, line in enumerate(lines.itertuples()):
        style = palette.mark(line.model, hollow=False)
        errors.hlines(place, line.to_best_low, line.to_best_high, color=style["color"], lw=1.4)
        errors.plot(line.to_best, place, **style)
        times.plot(line.seconds, place, **palette.mark(line.model, line.other_machine))
        if line.model in focus:
            for axes in (errors, times):
                axes.axhspan(place - 0.5, place + 0.5, color=_FOCUS_SHADE, zorder=0)
    errors.set_yticks(range(len(lines)), list(map(_with_remarks, lines.itertuples())))
    errors.set_ylim(len(lines) - 0.5, -0.5)
    by_ratio = lines.by_ratio.iloc[0]
    errors.axvline(1 if by_ratio else 0, color="black", lw=0.8)
    if by_ratio:
        logarithmic(errors, "x")
    logarithmic(times, "x")


def _with_remarks(line: Any) -> str:
    remarks = []
    if line.cells < line.of_cells:
        remarks.append(f"{line.cells}/{line.of_cells}")
    if line.diverged:
        remarks.append(f"{line.diverged} diverged")
    return f"{label(line.model)} ({', '.join(remarks)})" if remarks else label(line.model)


def grid_plot(contest: Contest, palette: Palette) -> Iterator[Plot]:
    """Draw how far each model is from the best, with a row for each task and size."""
    pairs = contest.pairs
    behind = pairs.shortfall(pairs.behind_the_best().droplevel("family").sort_index())
    behind = behind.iloc[:_MAX_GRID_ROWS].dropna(axis=1, how="all")
    if min(behind.shape) < 2:
        return
    behind = behind[palette.order(behind.columns)]
    names = [label(task) + (f", {size:,}" if size else "") for task, size in behind.index]
    width = 1.4 + 0.065 * max(map(len, names)) + 0.42 * behind.shape[1]
    figure = Figure((width, 1.2 + 0.17 * len(behind)), layout="constrained")
    axes = figure.subplots()
    norm = LogNorm(1, 8) if pairs.by_ratio else Normalize(0, behind.max(axis=None) or 1)
    axes.imshow(behind, cmap="YlOrRd", norm=norm, aspect="auto")
    for (row, column), value in np.ndenumerate(behind.to_numpy()):
        if np.isfinite(value):
            text = _in_a_cell(value) if pairs.by_ratio else f"{value:.2g}"
            colour = "white" if norm(value) > 2 / 3 else "black"
            weight = "bold" if value == norm.vmin else None
            axes.text(column, row, text, color=colour, weight=weight, **_IN_A_CELL)
    axes.set_xticks(range(behind.shape[1]), map(label, behind.columns), **_SLANTED)
    axes.set_yticks(range(len(behind)), names, size=7.5)
    axes.xaxis.tick_top()
    axes.grid(False)
    relation = "over" if pairs.by_ratio else "behind"
    caption = f"{contest.title}: {pairs.metric} {relation} the best in each row."
    if behind.isna().any(axis=None):
        caption += " A blank was not run or not finished."
    yield Plot(plot_name(contest.suite, contest.half, "grid"), caption, figure)


def _in_a_cell(ratio: float) -> str:
    if ratio < 10:
        return f"{ratio:.2f}"
    return f"{ratio:.0f}" if ratio < 1000 else "999+"


def calibration_curves(rows: pd.DataFrame, palette: Palette) -> Iterator[Plot]:
    """Draw how often each model's central intervals hold, against their level."""
    jobs = rows[rows.calibration != "[]"]
    if jobs.empty:
        return
    levels = np.append(CALIBRATION_LEVELS, 0.95)
    shares = np.column_stack([list(map(json.loads, jobs.calibration)), jobs.coverage])
    by_task = pd.DataFrame(shares).groupby([jobs.model.to_numpy(), jobs.task.to_numpy()]).mean()
    models = palette.order(jobs.model)
    figure, grid = panels(
        len(models), height=1.9, columns=4, margin=0.5, width=1.9, sharex=True, sharey=True
    )
    for axes, model in zip(grid, models, strict=True):
        _draw_calibration(axes, levels, by_task.loc[model], palette(model)["color"])
        axes.set_title(f"{label(model, 20)}, {plural(len(by_task.loc[model]), 'task')}", size=9)
    figure.supxlabel("Level of the central interval", size=9)
    figure.supylabel("Coverage", size=9)
    caption = (
        "How often the intervals of each level hold a test observation. The line is the mean over "
        "tasks, and the band holds 80% of the tasks. Below the diagonal, intervals are too narrow."
    )
    yield Plot("calibration-levels", caption, figure)


def _draw_calibration(axes: Any, levels: Any, shares: pd.DataFrame, colour: str) -> None:
    axes.plot([0, 1], [0, 1], color="#999", lw=0.8)
    low = shares.quantile(0.1)
    high = shares.quantile(0.9)
    axes.fill_between(levels, low, high, color=colour, alpha=0.2, lw=0)
    axes.plot(levels, shares.mean(), color=colour, marker=".")
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
