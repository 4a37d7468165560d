"""The critical-difference diagram of a rank test."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from gnet.report.figures.style import Palette, Plot, label, plot_name
from gnet.report.tables.rank_test import ALPHA, RankTest

_BAR_SPACING = 0.45
"""In lines of text, which are the unit of height."""


def rank_diagram(test: RankTest, palette: Palette, focus: Sequence[str] = ()) -> Plot:
    """Draw the models on an axis of mean rank, with bars that join those which do not differ."""
    k = len(test.mean_ranks)
    n_left = math.ceil(k / 2)
    bars = test.alike()
    first_line = 1.1 + _BAR_SPACING * len(bars)
    depth = first_line + n_left
    longest = max(len(label(model)) for model in test.mean_ranks.index)
    figure = Figure((4.6 + 0.15 * longest, 0.85 + 0.2 * depth), layout="constrained")
    axes = figure.subplots()
    margin = 0.04 * (k - 1)
    axes.set(xlim=(1 - margin, k + margin), ylim=(depth - 0.4, 0), yticks=[])
    _draw_scale(axes, k)

    for place, (model, rank) in enumerate(test.mean_ranks.items()):
        is_left = place < n_left
        height = first_line + (place if is_left else k - 1 - place)
        end = 1 - margin if is_left else k + margin
        colour = palette(str(model))["color"]
        axes.plot([rank, rank, end], [0, height, height], color=colour, lw=1.1, clip_on=False)
        axes.annotate(
            f"{label(model)}  {rank:.2f}" if is_left else f"{rank:.2f}  {label(model)}",
            (end, height),
            (-4 if is_left else 4, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            weight="bold" if model in focus else None,
            annotation_clip=False,
        )
    for place, (start, stop) in enumerate(bars):
        height = 0.6 + _BAR_SPACING * place
        axes.plot([start - margin / 4, stop + margin / 4], [height] * 2, color="black", lw=2.8)

    contest = test.contest
    axes.set_xlabel(
        f"Mean rank by {label(contest.pairs.metric)} on {test.n_tasks} tasks. "
        f"Critical difference {test.critical_difference:.2f}, {_p(test)}."
    )
    name = plot_name(contest.suite or "all", contest.half, "ranks")
    return Plot(name, _caption(test), figure)


def _draw_scale(axes: Any, k: int) -> None:
    axes.grid(False)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set(visible=True, bounds=(1, k))
    axes.xaxis.tick_top()
    axes.xaxis.set_label_position("top")
    axes.xaxis.labelpad = 8
    axes.set_xticks(range(1, k + 1, 1 + k // 21))


def _p(test: RankTest) -> str:
    return "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"


def _caption(test: RankTest) -> str:
    caption = f"{test.contest.title}: mean ranks, where 1 is the best. {test.test} gives {_p(test)}"
    if test.p_value < ALPHA:
        caption += (
            ". A bar joins models whose mean ranks differ by less than Nemenyi's critical "
            f"difference at the {ALPHA:.0%} level."
        )
    else:
        caption += ", so these tasks show no difference in rank, and one bar joins all models."
    if test.left_out:
        caption += f" Left out for lack of some cells: {', '.join(test.left_out)}."
    return caption
