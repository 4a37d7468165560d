"""The paper's claims about its three functions, and its Figures 2 and 3."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnet.bench.protocol import Task
from gnet.report import Chapter, PaperFigure
from gnet.report.chapter import shown_jobs, stored
from gnet.report.comparisons import comparison_plots
from gnet.report.gather import Results
from gnet.report.style import Palette, Plot, label, panels
from gnet.report.verdicts import GNETS, RIVALS, Claim, lead, quoted

from . import TASKS

_FUNCTIONS = tuple(task.name for task in TASKS)
_TIMED = (4000, 64_000)
_ON_BRANIN = {"GNet-1L": "0.0030", "GNet-2L": "0.0026", "SVecchia": "0.0091"}


def _figure_2(results: Results, palette: Palette) -> Iterator[Plot]:
    marks = {("branin", 64_000, name.lower()): float(value) for name, value in _ON_BRANIN.items()}
    return comparison_plots(
        results.rows[results.rows.task.isin(_FUNCTIONS)], palette, _TIMED, marks
    )


def _figure_3(results: Results, palette: Palette) -> Iterator[Plot]:
    yield from _residual_maps(results, TASKS[0], palette)
    yield from _neurons(results, palette)


def _exported(task: str, arrays: dict[str, Any]) -> dict[str, Any]:
    kept = {name: values for name, values in arrays.items() if name.startswith("artifact_")}
    return kept | ({"mean": arrays["mean"]} if task == "branin" else {})


def _residual_maps(results: Results, task: Task, palette: Palette) -> Iterator[Plot]:
    if not (shown := stored(results, task.name, "mean", palette)):
        return
    job = shown_jobs(results.rows, task.name).iloc[0]
    data = task.make(int(job["size"]), 0)
    if data.fingerprint() != job.data_fingerprint:
        return
    residuals = {model: arrays["mean"] - data.truth for model, arrays in shown.items()}
    limit = np.median([np.quantile(np.abs(values), 0.99) for values in residuals.values()])
    figure, grid = panels(len(shown), height=2.6, columns=4, margin=0.4, sharex=True, sharey=True)
    for axes, (model, values) in zip(grid, residuals.items(), strict=True):
        image = axes.hexbin(
            *data.X_test.T,
            values,
            gridsize=36,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            rasterized=True,
        )
        axes.set(title=label(model), xlabel="x₁")
        axes.margins(0)
        axes.grid(False)
    grid[0].set_ylabel("x₂")
    figure.colorbar(image, ax=grid, label="Prediction − truth", extend="both", aspect=30)
    caption = (
        f"Residuals on Branin at n = {job['size']:,}, on one colour scale. "
        "Each cell is the mean over its test points. One repeat."
    )
    yield Plot("residuals", caption, figure)


def _neurons(results: Results, palette: Palette) -> Iterator[Plot]:
    curves = {
        f"{model} on {task}": arrays
        for model in GNETS
        for task in _FUNCTIONS
        if (arrays := stored(results, task, "artifact_neuron_values", palette).get(model))
    }
    if not curves:
        return
    figure, grid = panels(len(curves), height=2.4, margin=0.6)
    for axes, (title, arrays) in zip(grid, curves.items(), strict=True):
        inputs, values = arrays["artifact_neuron_inputs"], arrays["artifact_neuron_values"]
        axes.plot(inputs.T, (values - values.mean(axis=1, keepdims=True)).T, lw=0.9)
        axes.set(title=title, xlabel="Neuron input", ylabel="Neuron value, centred")
    yield Plot("neurons", "The fitted last-layer neurons, at the largest size. One repeat.", figure)


CHAPTER = Chapter(
    claims=[
        *(
            quoted(f"Branin, n = 64,000: {name}", "branin", 64_000, name.lower(), value)
            for name, value in _ON_BRANIN.items()
        ),
        Claim(
            "n = 64,000: GNet's NRMSE over the best rival's",
            "typically under 0.5",
            "a GNet is at most 0.5 of every rival, on two of the three functions",
            lead(_FUNCTIONS, 64_000, GNETS, RIVALS, 0.5, 2),
        ),
        Claim(
            "n = 500: the exact GP's NRMSE over the next best",
            "typically under 1",
            "at most 1 against every other model, on two of the three functions",
            lead(_FUNCTIONS, 500, ["gp"], GNETS + RIVALS, 1.0, 2),
        ),
    ],
    figures=[
        PaperFigure(2, _figure_2, ("gnet-1l", "kan-1l", "fnn-r", "gp", "svecchia")),
        PaperFigure(3, _figure_3),
    ],
    timed_sizes=_TIMED,
    exported=_exported,
)
