"""Each model beside the best of the study's 29 methods on each function, and beside RobustGaSP."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gnet.report import Chapter
from gnet.report.chapter import Table
from gnet.report.figures.style import Palette, Plot, logarithmic, panels
from gnet.report.results import Results
from gnet.report.tables.pairs import mean_gap
from gnet.report.tables.text import interval, rounded

from . import SETTINGS, STUDY

_FLOOR = 1e-3
"""The study's figures show no smaller FVU."""
_THEIRS = "RobustGaSP (the study's)"
_TITLES = {"noisy": "500 rows, NSR 0.1", "noiseless": "1,000 noise-free rows"}


def _ratios(results: Results) -> pd.DataFrame:
    """Compute each function's and model's mean FVU at the study's sizes, and ratios of its root.

    A model has no line for a function on which one of its jobs failed.
    """
    rows = results.rows[results.rows.suite == "duqling"]
    lines = []
    for (task, size, noise), jobs in rows.groupby(["task", "size", "noise"]):
        name = task.removeprefix("duqling-").removesuffix(f"-{noise}")
        by_model = jobs.groupby("model").fvu
        fvus = {model: values.mean() for model, values in by_model if values.notna().all()}
        if name not in STUDY or size != SETTINGS[noise][0] or not fvus:
            continue
        best, robust, method = STUDY[name][noise]
        for model, fvu in (fvus | {_THEIRS: robust}).items():
            ratios = np.sqrt(max(fvu, _FLOOR) / np.array([best, robust]))
            lines.append((noise, name, "known" in STUDY[name], model, fvu, *ratios, method))
    columns = ["noise", "function", "known", "model", "fvu", "to_best", "to_robustgasp", "best"]
    return pd.DataFrame(lines, columns=columns)


def _mean(ratios: pd.Series) -> str:
    """Write the geometric mean of ratios, with its interval if they have any spread."""
    mean, low, high = np.exp(mean_gap(np.log(ratios))[:3])
    return f"{rounded(mean)} ({interval(low, high)})" if low < high else rounded(mean)


def _tables(results: Results) -> Iterator[Table]:
    ratios = _ratios(results)
    if ratios.empty:
        return
    lines = [
        {
            "Setting": title,
            "Functions": f"{len(of_model)} {which}",
            "Model": model,
            "Over the study's best": _mean(of_model.to_best),
            "Over RobustGaSP": _mean(of_model.to_robustgasp),
            "Best or equal": f"{(of_model.to_best <= 1).sum()}",
        }
        for noise, title in _TITLES.items()
        for which, chosen in (("in all", ratios), ("new to us", ratios[~ratios.known]))
        for model, of_model in chosen[chosen.noise == noise].groupby("model")
    ]
    caption = (
        "RMSE over that of the best of the 29 methods in duqling's study on each function, and "
        "over RobustGaSP's: geometric means, with 95% intervals over functions. An FVU under 0.001 "
        "counts as 0.001. A function is new to us if none of our suites or development cases has "
        "a version of it."
    )
    yield Table("duqling", caption, pd.DataFrame(lines), ratios)


def _plots(results: Results, palette: Palette) -> Iterator[Plot]:
    ratios = _ratios(results)
    if ratios.empty:
        return
    names = sorted(set(ratios.function), key=lambda name: ("known" in STUDY[name], name.lower()))
    settings = [noise for noise in _TITLES if noise in set(ratios.noise)]
    drawing, grid = panels(len(settings), 1.2 + 0.15 * len(names), margin=2.6, sharey=True)
    for axes, noise in zip(grid, settings, strict=True):
        for model, of_model in ratios[ratios.noise == noise].groupby("model"):
            style = {"marker": "|", "color": "black"} if model == _THEIRS else palette(model)
            axes.plot(of_model.to_best, [*map(names.index, of_model.function)], ls="", **style)
        axes.axvline(1, color="black", lw=0.8)
        axes.set(title=_TITLES[noise], xlabel="RMSE over the study's best")
        logarithmic(axes, "x")
    labels = [name + " *" * ("known" in STUDY[name]) for name in names]
    grid[0].set_yticks(range(len(names)), labels, size=7.5)
    grid[0].set_ylim(len(names) - 0.5, -0.5)
    palette.legend(drawing, ratios.model)
    caption = (
        "duqling: each model over the best of the study's 29 methods. A short line marks "
        "RobustGaSP, and a star a function of which our own suites have a version."
    )
    yield Plot("duqling-study", caption, drawing)


CHAPTER = Chapter(title="The emulator study of Rumsey and others", plots=_plots, tables=_tables)
