"""The page of checks: predicted against observed, the calibration, and each input's effect."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gnet.arrays import Floats
from gnet.bench.cross_validation import LEVELS, HeldOut
from gnet.report.figures.style import label
from gnet.tables.encoding import Encoding, Feature

COLOURS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00")
"""Each output that gets a panel has one. Of more outputs, the worst predicted get the panels."""
_MOST_EFFECTS = 9
_MOST_LEVELS = 8
_MOST_POINTS = 3000
_MOST_CURVES = 60
_SAMPLED_ROWS = 40
_STEPS = 15


class _Effect(NamedTuple):
    """What the model predicts as one input moves, with the others at those of sampled rows."""

    feature: Feature
    values: Any
    curves: Floats
    """The predictions, of shape (values, sampled rows)."""


def checks_page(
    model: Any, X: Floats, encoding: Encoding, held_out: HeldOut | None, output: int | None = None
) -> Figure:
    """Draw the page of one output, or else of all with the effects on the one that varies most."""
    targets = encoding.targets
    if held_out and output is not None and len(targets) > 1:
        held_out = held_out.output(output)
        targets = [targets[output]]
    n_checks = min(len(targets), len(COLOURS)) + 1
    height = 3.0 * math.ceil(n_checks / 3) + 0.3 if held_out else 0.0
    subjects = list(map(label, encoding.targets))
    page, upper = page_of_effects(model.predict, X, encoding, subjects, output, height)
    if held_out:
        _draw_checks(upper, _grid(upper, n_checks), held_out, targets)
    return page


def page_of_effects(
    predict: Callable[[Floats], Floats],
    X: Floats,
    encoding: Encoding,
    subjects: list[str],
    output: int | None,
    height_above: float,
) -> tuple[Figure, Any]:
    """Draw each input's effect on one output, and return the page and the room above that.

    `subjects` names the outputs of `predict`. Without an `output`, it is the one that varies most.
    """
    sample = X[np.random.default_rng(0).permutation(len(X))[:_SAMPLED_ROWS]]
    if output is None:
        output = int(predict(sample).reshape(len(sample), -1).std(axis=0).argmax())
    starts = np.cumsum([0, *(feature.width for feature in encoding.features)])
    effects = [
        _effect(predict, sample, X[:, start], feature, start, output)
        for feature, start in zip(encoding.features, starts, strict=False)
    ]
    effects.sort(key=lambda effect: -np.ptp(effect.curves.mean(axis=1)))
    effects = effects[:_MOST_EFFECTS]

    height = 2.2 * math.ceil(len(effects) / 3) + 0.4
    page = Figure((8.3, height_above + height), layout="constrained")
    halves: Any = (None, page)
    if height_above:
        halves = page.subfigures(2, height_ratios=(height_above, height))
    upper, lower = halves
    which = f" (the {len(effects)} largest)" if len(effects) < len(encoding.features) else ""
    lower.suptitle(
        f"Each input's effect on {subjects[output]}{which}: on single rows, and their mean", size=10
    )
    for axes, effect in zip(_grid(lower, len(effects), sharey=True), effects, strict=True):
        _draw_effect(axes, effect)
    return page, upper


def _grid(figure: Any, count: int, **shared: bool) -> list[Any]:
    """Make so many panels, three to a row, with ticks that are too few and short to overlap."""
    grid = figure.subplots(math.ceil(count / 3), min(3, count), squeeze=False, **shared).ravel()
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.ticklabel_format(scilimits=(-2, 4))
    return list(grid[:count])


def _effect(
    predict: Any, sample: Floats, column: Floats, feature: Feature, start: int, output: int
) -> _Effect:
    values: Any = np.unique(np.quantile(column, np.linspace(0.01, 0.99, _STEPS)))
    if feature.levels:
        values = np.arange(min(len(feature.levels), _MOST_LEVELS))
    inputs = np.tile(sample, (len(values), 1, 1))
    codes = values[:, None] if feature.width == 1 else np.eye(feature.width)[values]
    inputs[:, :, start : start + feature.width] = codes[:, None]
    predicted = predict(inputs.reshape(-1, sample.shape[1]))
    return _Effect(feature, values, predicted.reshape(len(values), len(sample), -1)[..., output])


def _draw_effect(axes: Any, effect: _Effect) -> None:
    feature, values, curves = effect
    is_date = feature.kind == "date" and np.abs(values).max() > 1
    if is_date:
        values = (values * 86400).astype("datetime64[s]")
        axes.tick_params("x", labelrotation=30, labelsize=7)
    axes.plot(values, curves, color="#bbb", lw=0.4)
    marker = "o" if feature.levels else ""
    axes.plot(values, curves.mean(axis=1), color=COLOURS[0], lw=2, marker=marker)
    if feature.levels:
        names = [label(level, 12) for level in feature.levels[: len(values)]]
        axes.set_xticks(values, names, rotation=40, ha="right", rotation_mode="anchor")
    elif not is_date:
        axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set_xlabel(label(feature.name))


def _draw_checks(figure: Any, grid: list[Any], held_out: HeldOut, targets: list[str]) -> None:
    """Draw predicted against observed for each output, and then the calibration of them all."""
    outputs = [held_out.output(k) for k in range(len(targets))] if len(targets) > 1 else [held_out]
    errors = [output.estimate().nrmse for output in outputs]
    shown = sorted(np.argsort(errors)[-len(COLOURS) :])
    title = "Rows that were held out"
    if len(shown) < len(outputs):
        title += f": the {len(shown)} of {len(outputs):,} targets with the largest errors"
    figure.suptitle(title, size=10)

    *scatters, calibration = grid
    half = len(LEVELS) // 2
    levels = 1 - 2 * LEVELS[:half]
    chance = 2 * np.sqrt(levels * (1 - levels) / len(held_out.y))
    calibration.fill_between(
        levels, levels - chance, levels + chance, color="#e4e4e4", label="What chance explains"
    )
    for output in outputs[:: math.ceil(len(outputs) / _MOST_CURVES)]:
        calibration.plot(levels, _coverages(output), color="#aaa", lw=0.4)
    for axes, k, colour in zip(scatters, shown, COLOURS, strict=False):
        _draw_scatter(axes, outputs[k], colour)
        axes.set(xlabel=f"Observed {label(targets[k], 20)}", title=f"NRMSE {errors[k]:.3g}")
        calibration.plot(levels, _coverages(outputs[k]), color=colour, marker=".")
    calibration.set(xlim=(0, 1), ylim=(0, 1), title="Calibration")
    calibration.set(xlabel="Level of the interval", ylabel="Coverage")
    calibration.legend(loc="lower right", fontsize=8)


def _draw_scatter(axes: Any, output: HeldOut, colour: str) -> None:
    rows = np.random.default_rng(0).permutation(len(output.y))[:_MOST_POINTS]
    centre = output.y.mean()
    axes.axline((centre, centre), slope=1, color="#999", lw=0.8)
    opacity = min(1.0, 15 / len(rows) ** 0.5)
    axes.plot(output.y[rows], output.mean[rows], ".", color=colour, alpha=opacity)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.set_ylabel("Predicted")


def _coverages(output: HeldOut) -> Floats:
    """Compute the coverage of each central interval, from the widest to the narrowest."""
    half = len(LEVELS) // 2
    y = output.y[:, None]
    return ((output.quantiles[:, :half] <= y) & (y <= output.quantiles[:, :half:-1])).mean(axis=0)
