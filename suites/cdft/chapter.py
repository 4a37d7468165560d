"""The paper's claims about cDFT, and its Figures 5 and 6."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnet.report import Chapter, PaperFigure
from gnet.report.chapter import stored
from gnet.report.claims.verdicts import (
    ABSENT,
    FAILS,
    GNETS,
    HOLDS,
    NETWORKS,
    SLACK,
    Claim,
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
from gnet.report.tables.text import rounded

from . import PAPER, ROWS_PER_PROFILE, illustration, paper_profiles

_PROFILES_SHOWN = 3
_BAND = 1.959964
"""A 95% band reaches this many standard deviations to either side."""
_LARGEST = 50 * ROWS_PER_PROFILE
_TIMED = (30 * ROWS_PER_PROFILE, _LARGEST)
_QUOTED = {"GNet-1L": "0.013", "GNet-2L": "0.012"}
_RIVALS_LEAST = 0.030


def _exported(task: str, arrays: dict[str, Any]) -> dict[str, Any]:
    count = _PROFILES_SHOWN * ROWS_PER_PROFILE
    names = ("mean", "std") if task == PAPER.name else ()
    return {name: arrays[name][:count] for name in names if name in arrays}


class _Profiles:
    """The first test profiles, and the models' stored predictions of them."""

    def __init__(self, shown: dict[str, Any], palette: Palette) -> None:
        self.shown = shown
        self.system = illustration(paper_profiles, 0)
        self._palette = palette
        with_std = [model for model, arrays in shown.items() if "std" in arrays]
        self.main = "gnet-1l" if "gnet-1l" in shown else next(iter(with_std or shown))

    def draw(self, axes: Any, profile: int, models: list[str]) -> None:
        """Draw one profile's truth and these models' predictions. The main one gets its band."""
        s = self.system["position"]
        truth = self.system["correlation"]
        rows = slice(profile * len(s), (profile + 1) * len(s))
        axes.plot(s, truth[profile], color="black", lw=1.6, label="truth")
        for model in models:
            mean = self.shown[model]["mean"][rows]
            colour = self._palette(model)["color"]
            axes.plot(s, mean, color=colour, lw=0.8, label=label(model))
            if model == self.main and "std" in self.shown[model]:
                half = _BAND * self.shown[model]["std"][rows]
                axes.fill_between(s, mean - half, mean + half, color=colour, alpha=0.3, lw=0)
        axes.set(xlabel="Position s", ylabel="Direct correlation y")


def _figure_5(results: Results, palette: Palette) -> Iterator[Plot]:
    shown = stored(results, PAPER.name, "mean", palette)
    if not shown:
        return
    drawn = _Profiles(shown, palette)
    system = drawn.system
    s = system["position"]
    figure, (rods, correlation, potential, density) = panels(4, height=2.5, columns=2, margin=2.5)
    densest = int(np.argmax(system["density"][:_PROFILES_SHOWN].mean(axis=1)))
    rods.barh(0, 1, 0.3, [0.3, 2.1, 3.4, 6.0, 7.2, 10.5, 13.0, 14.1, 17.6], color="#0072B2")
    rods.vlines([0, 20], -0.6, 0.6, color="black", lw=3)
    rods.set(
        title="(a) Rods of length 1 between walls", yticks=[], ylim=(-1, 1), xlabel="Position s"
    )
    drawn.draw(correlation, densest, palette.order({drawn.main, *results.featured} & set(shown)))
    correlation.set_title("(b) Truth, prediction and 95% band")
    correlation.legend()
    potential.plot(s, system["potential"][densest], color="black")
    potential.set(title="(c) External potential", xlabel="Position s", ylabel="V")
    middle = 300 + int(system["density"][densest, 300:-300].argmax())
    window = slice(middle - 100, middle + 101)
    density.plot(s, system["density"][densest], color="black")
    density.plot(s[window], system["density"][densest, window], color="#D55E00", lw=2.2)
    density.set(title="(d) Density, and one window of 201 inputs", xlabel="Position s", ylabel="ρ")
    yield Plot("", "The hard-rod task, on one test profile.", figure)


def _figure_6(results: Results, palette: Palette) -> Iterator[Plot]:
    rows = results.rows[(results.rows.task == PAPER.name) & results.rows.nrmse.notna()]
    if rows.empty:
        return
    figure, (errors, times) = panels(2, height=3.4, width=3.6)
    in_paper = {(PAPER.name, _LARGEST, name.lower()): float(v) for name, v in _QUOTED.items()}
    timed = timed_jobs(rows, _TIMED)
    draw_curves(errors, rows, PAPERS_ERROR, palette, in_paper)
    draw_times(times, timed, palette)
    errors.set(title="(a) Error", ylabel=PAPERS_ERROR.title)
    times.set(title="(b) Time", ylabel="Seconds to fit and predict")
    palette.legend(figure, rows.model)
    caption = f"cDFT. {repeats_of(rows)}, with their range. Rings mark the paper's values."
    yield Plot("", caption + diverged_note(rows, PAPERS_ERROR) + hollow_note(timed), figure)


def _profiles(results: Results, palette: Palette) -> Iterator[Plot]:
    shown = stored(results, PAPER.name, "mean", palette)
    if not shown:
        return
    drawn = _Profiles(shown, palette)
    figure, grid = panels(_PROFILES_SHOWN, height=2.2, columns=1, margin=6.5, sharex=True)
    for profile, axes in enumerate(grid):
        drawn.draw(axes, profile, list(shown))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")
    caption = f"Three test profiles at the largest size, with the 95% band of {drawn.main}."
    yield Plot("cdft-profiles", caption, figure)


def _rivals_errors(evidence: Evidence) -> Verdict:
    errors = {model: evidence.estimate(PAPER.name, _LARGEST, model) for model in NETWORKS}
    outcomes = [judged(e, _RIVALS_LEAST / SLACK, np.inf).outcome for e in errors.values()]
    text = "; ".join(
        f"{model} {error.beside(_RIVALS_LEAST / SLACK)}" for model, error in errors.items() if error
    )
    return Verdict(text, at_least(len(NETWORKS), outcomes))


def _other_draws(evidence: Evidence) -> str:
    errors = {}
    for task in (PAPER.name, "cdft-picard", "cdft"):
        estimates = [evidence.estimate(task, _LARGEST, model) for model in NETWORKS]
        if any(estimates):
            errors[task] = min(estimate.value for estimate in estimates if estimate)
    listed = ", ".join(f"{rounded(error)} on {task}" for task, error in errors.items())
    return f"Our draws are not the paper's, and decide the figure. The best rival has {listed}."


def _parameters(evidence: Evidence) -> Verdict:
    counts = {
        model: int(jobs.n_parameters.max())
        for (task, _, model), jobs in evidence.cells.items()
        if task == PAPER.name and jobs.n_parameters.notna().any()
    }
    found = [counts.get("gnet-1l"), counts.get("fnn-r")]
    if None in found:
        return ABSENT
    return Verdict("{:,} and {:,}".format(*found), HOLDS if found == [2031, 629_249] else FAILS)


CHAPTER = Chapter(
    topic="cDFT",
    title="Density functional theory of hard rods",
    caution=(
        "Both KANs are unstable here at the paper's learning rate, and one test profile that lies "
        "far beyond the training profiles can decide a model's error. Quote a lead over fnn-r."
    ),
    paper_tasks=[PAPER.name],
    claims=[
        *(
            quoted(
                f"On cDFT, {name}'s NRMSE is {value}", PAPER.name, _LARGEST, name.lower(), value
            )._replace(cause=_other_draws)
            for name, value in _QUOTED.items()
        ),
        Claim(
            "On cDFT, every rival's NRMSE is above 0.030",
            "above 0.030",
            "each is at least 0.0261: the paper's less 15%",
            _rivals_errors,
            _other_draws,
        ),
        Claim(
            "On cDFT, a GNet has under 0.4 of the best rival's error",
            "under 0.4",
            "a GNet is at most 0.46 of every rival: the paper's and 15%",
            lead([PAPER.name], _LARGEST, GNETS, NETWORKS, SLACK * 0.4, 1),
            _other_draws,
        ),
        Claim(
            "On cDFT, GNet-1L takes minutes",
            "about 5 minutes",
            "minutes do not carry across machines, so on one machine it is faster than FNN-R",
            lead([PAPER.name], _LARGEST, ["gnet-1l"], ["fnn-r"], 1.0, 1, "seconds"),
        ),
        Claim(
            "On cDFT, GNet-1L has 300 times fewer parameters than FNN-R",
            "2,031 and 629,249",
            "both counts are equal to the paper's",
            _parameters,
        ),
    ],
    figures=[PaperFigure(5, _figure_5), PaperFigure(6, _figure_6, (*GNETS, *NETWORKS))],
    plots=_profiles,
    timed_sizes=_TIMED,
    exported=_exported,
)
