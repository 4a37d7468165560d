"""The page that `gnet fit` writes: predicted against observed, calibration, each input's effect."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gnet.arrays import Floats
from gnet.bench.cross_validation import LEVELS, HeldOut
from gnet.files import atomic
from gnet.report.build import as_png, drawing
from gnet.report.style import label
from gnet.tables.encoding import Encoding, Feature

_COLOUR = "#D55E00"
_MOST_EFFECTS, _MOST_LEVELS, _MOST_POINTS = 9, 8, 3000
_ROWS, _STEPS = 40, 15


def write_picture(
    path: Path, model: Any, X: Floats, encoding: Encoding, held_out: HeldOut | None
) -> None:
    """With several targets, the effects are those on the one that varies most."""
    sample = X[np.random.default_rng(0).permutation(len(X))[:_ROWS]]
    shown = int(model.predict(sample).reshape(len(sample), -1).std(axis=0).argmax())
    starts = np.cumsum([0, *(feature.width for feature in encoding.features)])
    effects = [
        (feature, *_effect(model, sample, X[:, start], feature, start, shown))
        for feature, start in zip(encoding.features, starts, strict=False)
    ]
    effects = sorted(effects, key=lambda effect: -np.ptp(effect[2].mean(axis=1)))[:_MOST_EFFECTS]
    rows, target = -(-len(effects) // 3), label(encoding.targets[shown])
    with drawing():
        page = Figure((8.3, 3.4 * bool(held_out) + 2.2 * rows + 0.4), layout="constrained")
        lower: Any = page
        if held_out:
            halves: Any = page.subfigures(2, height_ratios=(3.4, 2.2 * rows + 0.4))
            (scatter, curve), lower = halves[0].subplots(1, 2), halves[1]
            _checks(scatter, curve, held_out, "all targets" if encoding.more_targets else target)
        some = f" (the {len(effects)} largest)" if len(effects) < len(encoding.features) else ""
        lower.suptitle(
            f"Each input's effect on {target}{some}: on single rows, and their mean", size=10
        )
        grid = lower.subplots(rows, min(3, len(effects)), squeeze=False, sharey=True).ravel()
        for axes, effect in zip(grid, effects, strict=False):
            _draw_effect(axes, *effect)
        for axes in grid[len(effects) :]:
            axes.remove()
        with atomic(path) as stream:
            stream.write(as_png(page))


def _effect(
    model: Any, sample: Floats, column: Floats, feature: Feature, start: int, output: int
) -> tuple[Floats, Floats]:
    """The values tried, and the prediction for each with the other inputs of each sampled row."""
    values: Any = np.unique(np.quantile(column, np.linspace(0.01, 0.99, _STEPS)))
    if feature.levels:
        values = np.arange(min(len(feature.levels), _MOST_LEVELS))
    inputs = np.tile(sample, (len(values), 1, 1))
    codes = values[:, None] if feature.width == 1 else np.eye(feature.width)[values]
    inputs[:, :, start : start + feature.width] = codes[:, None]
    predicted = model.predict(inputs.reshape(-1, sample.shape[1]))
    return values, predicted.reshape(len(values), len(sample), -1)[..., output]


def _draw_effect(axes: Any, feature: Feature, values: Any, curves: Floats) -> None:
    if feature.kind == "date" and np.abs(values).max() > 1:
        values = (values * 86400).astype("datetime64[s]")
        axes.tick_params("x", labelrotation=30, labelsize=7)
    axes.plot(values, curves, color="#bbb", lw=0.4)
    axes.plot(
        values, curves.mean(axis=1), color=_COLOUR, lw=2, marker="o" if feature.levels else ""
    )
    if feature.levels:
        axes.set_xticks(
            values, [label(level)[:12] for level in feature.levels[: len(values)]], rotation=30
        )
    axes.set_xlabel(label(feature.name))


def _checks(scatter: Any, curve: Any, held_out: HeldOut, name: str) -> None:
    y, mean = held_out.y.ravel(), held_out.mean.ravel()
    quantiles = held_out.quantiles.reshape(len(y), -1)
    some = np.random.default_rng(0).permutation(len(y))[:_MOST_POINTS]
    scatter.axline((y.mean(), y.mean()), slope=1, color="#999", lw=0.8)
    scatter.plot(y[some], mean[some], ".", color=_COLOUR, alpha=min(1.0, 15 / len(some) ** 0.5))
    title = f"Held-out rows: NRMSE {held_out.estimate().nrmse:.3g}"
    scatter.set(xlabel=f"Observed {name}", ylabel="Predicted", title=title)
    half = len(LEVELS) // 2
    inside = (quantiles[:, :half] <= y[:, None]) & (y[:, None] <= quantiles[:, :half:-1])
    levels = 1 - 2 * LEVELS[:half]
    chance = 2 * np.sqrt(levels * (1 - levels) / len(held_out.y))
    curve.fill_between(
        levels, levels - chance, levels + chance, color="#e4e4e4", label="What chance explains"
    )
    curve.plot(levels, inside.mean(axis=0), color=_COLOUR, marker=".")
    curve.set(
        xlim=(0, 1),
        ylim=(0, 1),
        xlabel="Level of the interval",
        ylabel="Coverage",
        title="Calibration",
    )
    curve.legend(loc="upper left")
