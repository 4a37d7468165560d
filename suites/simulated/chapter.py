"""The paper's claims about its three functions, and its Figures 2 and 3."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gnet.report import Chapter, PaperFigure
from gnet.report.chapter import shown_jobs, stored
from gnet.report.claims.verdicts import (
    ABSENT,
    GNETS,
    RIVALS,
    Claim,
    Estimate,
    Evidence,
    Verdict,
    at_least,
    judged,
    lead,
    quoted,
)
from gnet.report.figures.panels import (
    PAPERS_ERROR,
    diverged_note,
    draw_curves,
    draw_times,
    hollow_note,
    repeats_of,
    timed_jobs,
)
from gnet.report.figures.style import Palette, Plot, label, panels
from gnet.report.results import Results

from . import TASKS

_FUNCTIONS = tuple(task.name for task in TASKS)
_SIZES = [500 * 2**k for k in range(8)]
_TIMED = (4000, 64_000)
_ON_BRANIN = {"GNet-1L": "0.0030", "GNet-2L": "0.0026", "SVecchia": "0.0091"}
_STRONGER_VECCHIA = "Ours beats the R original: 0.0141 against 0.0150 on the same 4,000 rows."


def _figure_2(results: Results, palette: Palette) -> Iterator[Plot]:
    in_paper = {("branin", 64_000, name.lower()): float(v) for name, v in _ON_BRANIN.items()}
    rows = results.rows[results.rows.task.isin(_FUNCTIONS) & results.rows.nrmse.notna()]
    if rows.empty:
        return
    timed = timed_jobs(rows, _TIMED)
    tasks = rows.groupby("task")
    figure, grid = panels(2 * len(tasks), columns=len(tasks), margin=1.6)
    for errors, times, (task, jobs) in zip(grid, grid[len(tasks) :], tasks, strict=False):
        draw_curves(errors, jobs, PAPERS_ERROR, palette, in_paper)
        draw_times(times, timed[timed.task == task], palette)
    grid[0].set_ylabel(PAPERS_ERROR.title)
    grid[len(tasks)].set_ylabel("Seconds to fit and predict")
    palette.legend(figure, rows.model)
    caption = f"Error and time. {repeats_of(rows)}, with their range."
    if set(in_paper) & set(zip(rows.task, rows["size"], rows.model, strict=True)):
        caption += " Rings mark the paper's values."
    yield Plot("", caption + diverged_note(rows, PAPERS_ERROR) + hollow_note(timed), figure)


def _exported(task: str, arrays: dict[str, Any]) -> dict[str, Any]:
    kept = {name: values for name, values in arrays.items() if name.startswith("artifact_")}
    return kept | ({"mean": arrays["mean"]} if task == "branin" else {})


def _figure_3(results: Results, palette: Palette) -> Iterator[Plot]:
    task = TASKS[0]
    shown = stored(results, task.name, "mean", palette)
    if not shown:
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
    yield Plot("", caption, figure)


def _neurons(results: Results, palette: Palette) -> Iterator[Plot]:
    by_task = {
        task: stored(results, task, "artifact_neuron_values", palette) for task in _FUNCTIONS
    }
    curves = {
        f"{model} on {task}": by_model[model]
        for model in GNETS
        for task, by_model in by_task.items()
        if model in by_model
    }
    if not curves:
        return
    figure, grid = panels(len(curves), height=2.4, margin=0.6)
    for axes, (title, arrays) in zip(grid, curves.items(), strict=True):
        inputs = arrays["artifact_neuron_inputs"]
        values = arrays["artifact_neuron_values"]
        axes.plot(inputs.T, (values - values.mean(axis=1, keepdims=True)).T, lw=0.9)
        axes.set(title=title, xlabel="Neuron input", ylabel="Neuron value, centred")
    caption = "The fitted last-layer neurons, at the largest size. One repeat."
    yield Plot("simulated-neurons", caption, figure)


def _unexplained(errors: pd.DataFrame) -> float:
    """Compute 1 − R² of a falling line through the log mean errors against log n."""
    correlation = np.corrcoef(np.log(errors.columns), np.log(errors.mean()))[0, 1]
    return max(1 - min(correlation, 0) ** 2, 1e-9)  # Its logarithm is taken.


def _power_law(evidence: Evidence, models: Sequence[str] = GNETS) -> Verdict:
    """Judge the worst function and model. The interval is the jackknife's, over repeats."""
    found = []
    for task in _FUNCTIONS:
        for model in models:
            if any((task, n, model) not in evidence.cells for n in _SIZES):
                return ABSENT
            errors = pd.DataFrame({n: evidence.cells[task, n, model].nrmse for n in _SIZES})
            k = len(errors)
            whole = _unexplained(errors)
            without = [_unexplained(errors.drop(r)) for r in errors.index] if k > 1 else [whole]
            spread = Estimate.of(without, overlap=k - 2)
            estimate = Estimate(*np.multiply(spread, whole / spread.value))
            found.append((estimate, f"{model} on {task}"))
    outcome = at_least(len(found), [estimate.within(0, 0.05) for estimate, _ in found])
    worst, case = max(found)
    return Verdict(f"at most {worst.beside(0.05)}, for {case}", outcome)


def _few_rows_coverage(evidence: Evidence) -> Verdict:
    found = [evidence.estimate(task, 500, "gnet-2l", "coverage") for task in _FUNCTIONS]
    return judged(Estimate.of(e.value for e in found if e) if all(found) else None, 0, 0.95)


def _on_branin(name: str) -> Claim:
    value = _ON_BRANIN[name]
    return quoted(f"On Branin, {name}'s NRMSE is {value}", "branin", 64_000, name.lower(), value)


CHAPTER = Chapter(
    topic="the three functions",
    title="The paper's test functions",
    paper_tasks=_FUNCTIONS,
    claims=[
        *map(_on_branin, ("GNet-1L", "GNet-2L")),
        _on_branin("SVecchia")._replace(cause=lambda _: _STRONGER_VECCHIA),
        Claim(
            "At n = 64,000, a GNet has under half the best rival's error",
            "typically under 0.5",
            "a GNet is at most 0.5 of every rival, on two of the three functions",
            lead(_FUNCTIONS, 64_000, GNETS, RIVALS, 0.5, 2),
        ),
        Claim(
            "At n = 500, the exact GP is best",
            "typically under 1",
            "at most 1 against every other model, on two of the three functions",
            lead(_FUNCTIONS, 500, ["gp"], GNETS + RIVALS, 1.0, 2),
        ),
        Claim(
            "GNet's error falls like a power of n",
            "about linear on log scales",
            "a falling line leaves at most 0.05 of the variance, for each GNet and function",
            _power_law,
            lambda e: f"GNet-2L overfits few rows. Without it: {_power_law(e, GNETS[:1]).ours}.",
        ),
        Claim(
            "At n = 500, GNet-2L's intervals cover less than 95%",
            "under 0.95",
            "at most 0.95, pooled over the three functions",
            _few_rows_coverage,
            lambda _: "Ours are calibrated on held-out rows, so overfitting widens them.",
        ),
    ],
    figures=[
        PaperFigure(2, _figure_2, ("gnet-1l", "kan-1l", "fnn-r", "gp", "svecchia")),
        PaperFigure(3, _figure_3),
    ],
    plots=_neurons,
    timed_sizes=_TIMED,
    exported=_exported,
)
