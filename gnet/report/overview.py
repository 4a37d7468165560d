"""The figures that a report opens with: standings against time, tasks by models, calibration."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from gnet.bench.results.metrics import CALIBRATION_LEVELS
from gnet.report.standings import ALL, cell_ratios, unseen_first
from gnet.report.style import Palette, Plot, label, logarithmic, panels, plot_name
from gnet.report.tables import ELSEWHERE, figure

_MAX_GROUPS = 8
_MAX_GRID_ROWS = 120
_IN_A_CELL: dict[str, Any] = {"ha": "center", "va": "center", "size": 6.5}
_SLANTED: dict[str, Any] = {"rotation": 40, "ha": "left", "rotation_mode": "anchor"}


def headline_groups(board: pd.DataFrame) -> list[list[pd.DataFrame]]:
    """Each suite and half as a whole, by picture: unseen halves have the first alone."""
    whole = board[(board.metric == "nrmse") & (board["size"] == ALL) & board.to_best.notna()]
    groups = [group for _, group in whole.groupby(["suite", "half"]) if len(group) > 1]
    groups.sort(key=lambda group: -group.of_cells.iloc[0])
    pictures = (
        [group for group in groups if (group.half.iloc[0] == "unseen") == unseen][:_MAX_GROUPS]
        for unseen in (True, False)
    )
    return [picture for picture in pictures if picture]


def group_title(group: pd.DataFrame) -> str:
    first = group.iloc[0]
    return f"{first.suite}, {first.half} half" if first.half else str(first.suite)


def headline(board: pd.DataFrame) -> str:
    """One sentence, on the first two groups of the first picture."""
    clauses: list[str] = []
    for group in next(iter(headline_groups(board)), [])[:2]:
        first, *others = group.itertuples()
        standing = f"at {figure(first.to_best)}"
        if not clauses:
            standing += " times the best error" + " of each task" * bool(first.of_cells > 1)
        # One that finished fewer cases comes later, yet may be ahead on those.
        leads = others[0].to_first > 1 and not _is_level(others[0])
        own = [line for line in others if not line.tuning][:1]
        named = own if leads and own else dict.fromkeys([others[0], *own])
        text = f"{first.model} leads, {standing}" if leads else f"{first.model} is {standing}"
        clauses.append(", ".join([group_title(group), text, *(_beside(o, first) for o in named)]))
    return f"On {'; on '.join(clauses)}." if clauses else ""


def _is_level(line: Any) -> bool:
    return bool(line.to_first == 1 or line.to_first_low <= 1 <= line.to_first_high)


def _beside(line: Any, first: Any) -> str:
    text = f"level with {line.model}," if _is_level(line) else f"and {line.model} is"
    cases = f", on {line.cells} of the {first.cells} cases" * bool(line.cells < first.cells)
    return f"{text} at {figure(line.to_best)}{cases}"


def standings_plot(board: pd.DataFrame, palette: Palette) -> Iterator[Plot]:
    pictures = zip(("standings", "standings-others"), headline_groups(board), strict=False)
    return (_standings(name, groups, palette) for name, groups in pictures)


def _standings(name: str, groups: list[pd.DataFrame], palette: Palette) -> Plot:
    heights = [len(group) + 2.5 for group in groups]
    longest = max(len(label(model)) for group in groups for model in group.model)
    drawing = Figure((5.6 + 0.07 * longest, 0.21 * sum(heights) + 0.6), layout="constrained")
    grid = drawing.subplots(
        len(groups), 2, squeeze=False, sharey="row", height_ratios=heights, width_ratios=(3, 2)
    )
    for (errors, times), group in zip(grid, groups, strict=True):
        for place, line in enumerate(group.itertuples()):
            style = palette.mark(line.model, hollow=False)
            errors.hlines(place, line.to_best_low, line.to_best_high, color=style["color"], lw=1.4)
            errors.plot(line.to_best, place, **style)
            times.plot(line.seconds, place, **palette.mark(line.model, line.other_machine))
            if not line.tuning:
                for axes in (errors, times):
                    axes.axhspan(place - 0.5, place + 0.5, color="#fff0b3", zorder=0)
        names = [
            label(line.model)
            + (f" ({line.cells}/{line.of_cells})" if line.cells < line.of_cells else "")
            for line in group.itertuples()
        ]
        errors.set_yticks(range(len(group)), names)
        errors.set_ylim(len(group) - 0.5, -0.5)
        errors.set_title(label(group_title(group)), loc="left", weight="bold")
        errors.axvline(1, color="black", lw=0.8)
        logarithmic(errors, "x")
        logarithmic(times, "x")
    grid[-1, 0].set_xlabel("NRMSE over each task's best")
    grid[-1, 1].set_xlabel("Seconds to fit and predict")
    caption = (
        "Geometric means over tasks; lower is better. Lines are 95% intervals over tasks, by "
        "Student's t. A model that finished fewer cases than another comes last, unranked and with "
        "its count. "
    )
    if any(group.other_machine.any() for group in groups):
        caption += f"Hollow times ({ELSEWHERE} in tables) are from another machine than the others."
    else:
        caption += "Times are from one machine, on the jobs that it ran for every model."
    caption += " Your own models are shaded." * any((group.tuning == "").any() for group in groups)
    return Plot(name, caption, drawing)


def grid_plots(rows: pd.DataFrame, palette: Palette) -> Iterator[Plot]:
    in_order = unseen_first(rows.sort_values(["suite", "half"], kind="stable"))
    for (suite, half), jobs in in_order.groupby(["suite", "half"], sort=False):
        ratios = cell_ratios(jobs).iloc[:_MAX_GRID_ROWS]
        if min(ratios.shape) < 2:
            continue
        ratios = ratios[palette.order(ratios.columns)]
        names = [label(task) + (f", {size:,}" if size else "") for task, size in ratios.index]
        size = 1.4 + 0.065 * max(map(len, names)) + 0.42 * ratios.shape[1], 1.2 + 0.17 * len(ratios)
        drawing = Figure(size, layout="constrained")
        axes = drawing.subplots()
        axes.imshow(ratios, cmap="YlOrRd", norm=LogNorm(1, 8), aspect="auto")
        for (row, column), value in np.ndenumerate(ratios.to_numpy()):
            if np.isfinite(value):
                text = f"{value:.2f}" if value < 10 else f"{value:.0f}" if value < 1000 else "999+"
                colour, weight = "white" if value > 4 else "black", "bold" if value == 1 else None
                axes.text(column, row, text, color=colour, weight=weight, **_IN_A_CELL)
        axes.set_xticks(range(ratios.shape[1]), map(label, ratios.columns), **_SLANTED)
        axes.set_yticks(range(len(ratios)), names, size=7.5)
        axes.xaxis.tick_top()
        axes.grid(False)
        title = f"{suite}, {half} half" if half else suite
        caption = f"{title}: NRMSE over the best in each row. A blank was not run or not finished."
        yield Plot(plot_name(suite, half, "grid"), caption, drawing)


def calibration_curves(rows: pd.DataFrame, palette: Palette) -> Iterator[Plot]:
    jobs = rows[rows.calibration != "[]"]
    if jobs.empty:
        return
    levels = np.append(CALIBRATION_LEVELS, 0.95)
    shares = np.column_stack([[*map(json.loads, jobs.calibration)], jobs.coverage])
    by_task = pd.DataFrame(shares).groupby([jobs.model.to_numpy(), jobs.task.to_numpy()]).mean()
    models = palette.order(jobs.model)
    drawing, grid = panels(
        len(models), height=1.9, columns=4, margin=0.5, width=1.9, sharex=True, sharey=True
    )
    for axes, model in zip(grid, models, strict=True):
        _curve(axes, levels, by_task.loc[model], palette(model)["color"])
        count = len(by_task.loc[model])
        axes.set_title(f"{label(model)}, {count} task{'s' * (count > 1)}", size=9)
    drawing.supxlabel("Level of the central interval", size=9)
    drawing.supylabel("Coverage", size=9)
    caption = (
        "Calibration at all levels: the mean over tasks, and a band that holds 80% of the tasks."
    )
    yield Plot("calibration-levels", caption, drawing)


def _curve(axes: Any, levels: Any, shares: pd.DataFrame, colour: str) -> None:
    axes.plot([0, 1], [0, 1], color="#999", lw=0.8)
    axes.fill_between(
        levels, shares.quantile(0.1), shares.quantile(0.9), color=colour, alpha=0.2, lw=0
    )
    axes.plot(levels, shares.mean(), color=colour, marker=".")
    axes.set(xlim=(0, 1), ylim=(0, 1), xticks=(0, 0.5, 1), yticks=(0, 0.5, 1))
