"""Figures of single fits, from stored predictions: the paper's Figures 3 and 5, and the like."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gnet.bench.protocol import Task
from gnet.bench.plugins.tasks import registered_tasks
from gnet.report.gather import Results
from gnet.report.style import Palette, Plot, label, panels

PROFILES_SHOWN = 3
_NEURON_MODELS = ("gnet-1l", "gnet-2l")
_BAND = 1.959964


def shown_jobs(rows: pd.DataFrame, task: str) -> pd.DataFrame:
    """The jobs that the figures show: the first repeat at the largest size."""
    jobs = rows[(rows.task == task) & (rows.status == "ok") & (rows.repeat == 0)]
    return jobs[jobs["size"] == jobs["size"].max()]


def fitted_plots(results: Results, palette: Palette) -> Iterator[Plot]:
    tasks = registered_tasks()[0]
    yield from _residual_maps(results, tasks["branin"], palette)
    yield from _neurons(results, palette)
    yield from _cdft(results, tasks["cdft"], palette)


def _stored(results: Results, task: str, array: str, palette: Palette) -> dict[str, Any]:
    jobs = shown_jobs(results.rows, task).set_index("model")
    found = {model: results.predictions(jobs.key[model]) for model in palette.order(jobs.index)}
    return {model: arrays for model, arrays in found.items() if array in arrays}


def _residual_maps(results: Results, task: Task, palette: Palette) -> Iterator[Plot]:
    if not (stored := _stored(results, task.name, "mean", palette)):
        return
    job = shown_jobs(results.rows, task.name).iloc[0]
    data = task.make(int(job["size"]), 0)
    if data.fingerprint() != job.data_fingerprint:
        return
    residuals = {model: arrays["mean"] - data.truth for model, arrays in stored.items()}
    limit = np.median([np.quantile(np.abs(values), 0.99) for values in residuals.values()])
    figure, grid = panels(len(stored), height=2.6, columns=4, margin=0.4, sharex=True, sharey=True)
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
    yield Plot("branin-residuals", caption, figure)


def _neurons(results: Results, palette: Palette) -> Iterator[Plot]:
    curves = {
        f"{model} on {task}": arrays
        for model in _NEURON_MODELS
        for task in ("branin", "detpep", "park")
        if (arrays := _stored(results, task, "artifact_neuron_values", palette).get(model))
    }
    if not curves:
        return
    figure, grid = panels(len(curves), height=2.4, margin=0.6)
    for axes, (title, arrays) in zip(grid, curves.items(), strict=True):
        inputs, values = arrays["artifact_neuron_inputs"], arrays["artifact_neuron_values"]
        axes.plot(inputs.T, (values - values.mean(axis=1, keepdims=True)).T, lw=0.9)
        axes.set(title=title, xlabel="Neuron input", ylabel="Neuron value, centred")
    yield Plot("neurons", "The fitted last-layer neurons, at the largest size. One repeat.", figure)


def _cdft(results: Results, task: Task, palette: Palette) -> Iterator[Plot]:
    stored = _stored(results, task.name, "mean", palette)
    if not stored or task.illustration is None:
        return
    system = task.illustration(0)
    s, truth = system["position"], system["correlation"]
    banded = [model for model, arrays in stored.items() if "std" in arrays]
    main = "gnet-1l" if "gnet-1l" in stored else next(iter(banded or stored))

    def draw(axes: Any, profile: int, models: list[str]) -> None:
        rows = slice(profile * len(s), (profile + 1) * len(s))
        axes.plot(s, truth[profile], color="black", lw=1.6, label="truth")
        for model in models:
            mean, colour = stored[model]["mean"][rows], palette(model)["color"]
            axes.plot(s, mean, color=colour, lw=0.8, label=label(model))
            if model == main and model in banded:
                half = _BAND * stored[model]["std"][rows]
                axes.fill_between(s, mean - half, mean + half, color=colour, alpha=0.3, lw=0)
        axes.set(xlabel="Position s", ylabel="Direct correlation y")

    figure, (rods, correlation, potential, density) = panels(4, height=2.5, columns=2, margin=2.5)
    shown = int(np.argmax(system["density"][:PROFILES_SHOWN].mean(axis=1)))
    rods.barh(0, 1, 0.3, [0.3, 2.1, 3.4, 6.0, 7.2, 10.5, 13.0, 14.1, 17.6], color="#0072B2")
    rods.vlines([0, 20], -0.6, 0.6, color="black", lw=3)
    rods.set(
        title="(a) Rods of length 1 between walls", yticks=[], ylim=(-1, 1), xlabel="Position s"
    )
    draw(correlation, shown, [main])
    correlation.set_title("(b) Truth, prediction and 95% band")
    correlation.legend()
    potential.plot(s, system["potential"][shown], color="black")
    potential.set(title="(c) External potential", xlabel="Position s", ylabel="V")
    window = slice(len(s) // 2 - 100, len(s) // 2 + 101)
    density.plot(s, system["density"][shown], color="black")
    density.plot(s[window], system["density"][shown, window], color="#D55E00", lw=2.2)
    density.set(title="(d) Density, and one window of 201 inputs", xlabel="Position s", ylabel="ρ")
    yield Plot("cdft-system", "The hard-rod task, on one test profile.", figure)

    figure, grid = panels(PROFILES_SHOWN, height=2.2, columns=1, margin=6.5, sharex=True)
    for profile, axes in enumerate(grid):
        draw(axes, profile, list(stored))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")
    caption = f"The first three test profiles at the largest size, with the 95% band of {main}."
    yield Plot("cdft-profiles", caption, figure)
