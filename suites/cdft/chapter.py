"""The paper's claims about cDFT, and its Figures 5 and 6."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnet.report import Chapter, PaperFigure
from gnet.report.chapter import stored
from gnet.report.comparisons import comparison_plots
from gnet.report.gather import Results
from gnet.report.style import Palette, Plot, label, panels
from gnet.report.verdicts import GNETS, NETWORKS, SLACK, Claim, lead, quoted

from . import PICARD, ROWS_PER_PROFILE, TASK, illustration, profiles

_PROFILES_SHOWN = 3
_BAND = 1.959964
_LARGEST = 50 * ROWS_PER_PROFILE
_TIMED = (30 * ROWS_PER_PROFILE, _LARGEST)
_QUOTED = {"GNet-1L": "0.013", "GNet-2L": "0.012"}


def _exported(task: str, arrays: dict[str, Any]) -> dict[str, Any]:
    count = _PROFILES_SHOWN * ROWS_PER_PROFILE
    return {name: arrays[name][:count] for name in ("mean", "std") if name in arrays}


class _Profiles:
    """The first test profiles of the exact task, and the models' stored predictions of them."""

    def __init__(self, shown: dict[str, Any], palette: Palette) -> None:
        self.shown, self._palette, self.system = shown, palette, illustration(profiles, 0)
        banded = [model for model, arrays in shown.items() if "std" in arrays]
        self.main = "gnet-1l" if "gnet-1l" in shown else next(iter(banded or shown))

    def draw(self, axes: Any, profile: int, models: list[str]) -> None:
        s, truth = self.system["position"], self.system["correlation"]
        rows = slice(profile * len(s), (profile + 1) * len(s))
        axes.plot(s, truth[profile], color="black", lw=1.6, label="truth")
        for model in models:
            mean, colour = self.shown[model]["mean"][rows], self._palette(model)["color"]
            axes.plot(s, mean, color=colour, lw=0.8, label=label(model))
            if model == self.main and "std" in self.shown[model]:
                half = _BAND * self.shown[model]["std"][rows]
                axes.fill_between(s, mean - half, mean + half, color=colour, alpha=0.3, lw=0)
        axes.set(xlabel="Position s", ylabel="Direct correlation y")


def _figure_5(results: Results, palette: Palette) -> Iterator[Plot]:
    if not (shown := stored(results, TASK.name, "mean", palette)):
        return
    drawn = _Profiles(shown, palette)
    system, s = drawn.system, drawn.system["position"]
    figure, (rods, correlation, potential, density) = panels(4, height=2.5, columns=2, margin=2.5)
    densest = int(np.argmax(system["density"][:_PROFILES_SHOWN].mean(axis=1)))
    rods.barh(0, 1, 0.3, [0.3, 2.1, 3.4, 6.0, 7.2, 10.5, 13.0, 14.1, 17.6], color="#0072B2")
    rods.vlines([0, 20], -0.6, 0.6, color="black", lw=3)
    rods.set(
        title="(a) Rods of length 1 between walls", yticks=[], ylim=(-1, 1), xlabel="Position s"
    )
    drawn.draw(correlation, densest, [drawn.main])
    correlation.set_title("(b) Truth, prediction and 95% band")
    correlation.legend()
    potential.plot(s, system["potential"][densest], color="black")
    potential.set(title="(c) External potential", xlabel="Position s", ylabel="V")
    window = slice(len(s) // 2 - 100, len(s) // 2 + 101)
    density.plot(s, system["density"][densest], color="black")
    density.plot(s[window], system["density"][densest, window], color="#D55E00", lw=2.2)
    density.set(title="(d) Density, and one window of 201 inputs", xlabel="Position s", ylabel="ρ")
    yield Plot("system", "The hard-rod task, on one test profile.", figure)


def _figure_6(results: Results, palette: Palette) -> Iterator[Plot]:
    marks = {
        (task.name, _LARGEST, name.lower()): float(value)
        for task in (PICARD, TASK)
        for name, value in _QUOTED.items()
    }
    yield from comparison_plots(results.rows[results.rows.suite == "cdft"], palette, _TIMED, marks)
    if shown := stored(results, TASK.name, "mean", palette):
        drawn = _Profiles(shown, palette)
        figure, grid = panels(_PROFILES_SHOWN, height=2.2, columns=1, margin=6.5, sharex=True)
        for profile, axes in enumerate(grid):
            drawn.draw(axes, profile, list(shown))
        figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")
        caption = f"Three test profiles at the largest size, with the 95% band of {drawn.main}."
        yield Plot("profiles", caption, figure)


def _claims(title: str, task: str) -> Iterator[Claim]:
    title += ", n = 95,050"
    for name, value in _QUOTED.items():
        yield quoted(f"{title}: {name}", task, _LARGEST, name.lower(), value)
    yield Claim(
        f"{title}: GNet over the best rival",
        "under 0.4",
        "a GNet is at most 0.46 of every rival: the paper's and 15%",
        lead([task], _LARGEST, GNETS, NETWORKS, SLACK * 0.4, 1),
    )
    yield Claim(
        f"{title}: GNet-1L's time",
        "about 5 minutes",
        "minutes do not carry across machines, so on one machine it is faster than FNN-R",
        lead([task], _LARGEST, ["gnet-1l"], ["fnn-r"], 1.0, 1, "seconds"),
    )


CHAPTER = Chapter(
    claims=[*_claims("cDFT by Picard", PICARD.name), *_claims("cDFT, every draw", TASK.name)],
    figures=[PaperFigure(5, _figure_5), PaperFigure(6, _figure_6, (*GNETS, *NETWORKS))],
    timed_sizes=_TIMED,
    exported=_exported,
)
