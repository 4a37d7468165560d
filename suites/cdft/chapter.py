"""The paper's claims about cDFT, its Figure 5, and predicted profiles."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gnet.report import Chapter
from gnet.report.chapter import stored
from gnet.report.gather import Results
from gnet.report.style import Palette, Plot, label, panels
from gnet.report.verdicts import GNETS, NETWORKS, SLACK, Claim, lead, quoted

from . import ROWS_PER_PROFILE, TASK

_PROFILES_SHOWN = 3
_BAND = 1.959964
_LARGEST = 50 * ROWS_PER_PROFILE


def _exported(task: str, arrays: dict[str, Any]) -> dict[str, Any]:
    count = _PROFILES_SHOWN * ROWS_PER_PROFILE
    return {name: arrays[name][:count] for name in ("mean", "std") if name in arrays}


def _plots(results: Results, palette: Palette) -> Iterator[Plot]:
    shown = stored(results, TASK.name, "mean", palette)
    if not shown or TASK.illustration is None:
        return
    system = TASK.illustration(0)
    s, truth = system["position"], system["correlation"]
    banded = [model for model, arrays in shown.items() if "std" in arrays]
    main = "gnet-1l" if "gnet-1l" in shown else next(iter(banded or shown))

    def draw(axes: Any, profile: int, models: list[str]) -> None:
        rows = slice(profile * len(s), (profile + 1) * len(s))
        axes.plot(s, truth[profile], color="black", lw=1.6, label="truth")
        for model in models:
            mean, colour = shown[model]["mean"][rows], palette(model)["color"]
            axes.plot(s, mean, color=colour, lw=0.8, label=label(model))
            if model == main and model in banded:
                half = _BAND * shown[model]["std"][rows]
                axes.fill_between(s, mean - half, mean + half, color=colour, alpha=0.3, lw=0)
        axes.set(xlabel="Position s", ylabel="Direct correlation y")

    figure, (rods, correlation, potential, density) = panels(4, height=2.5, columns=2, margin=2.5)
    densest = int(np.argmax(system["density"][:_PROFILES_SHOWN].mean(axis=1)))
    rods.barh(0, 1, 0.3, [0.3, 2.1, 3.4, 6.0, 7.2, 10.5, 13.0, 14.1, 17.6], color="#0072B2")
    rods.vlines([0, 20], -0.6, 0.6, color="black", lw=3)
    rods.set(
        title="(a) Rods of length 1 between walls", yticks=[], ylim=(-1, 1), xlabel="Position s"
    )
    draw(correlation, densest, [main])
    correlation.set_title("(b) Truth, prediction and 95% band")
    correlation.legend()
    potential.plot(s, system["potential"][densest], color="black")
    potential.set(title="(c) External potential", xlabel="Position s", ylabel="V")
    window = slice(len(s) // 2 - 100, len(s) // 2 + 101)
    density.plot(s, system["density"][densest], color="black")
    density.plot(s[window], system["density"][densest, window], color="#D55E00", lw=2.2)
    density.set(title="(d) Density, and one window of 201 inputs", xlabel="Position s", ylabel="ρ")
    yield Plot("cdft-system", "The hard-rod task, on one test profile.", figure)

    figure, grid = panels(_PROFILES_SHOWN, height=2.2, columns=1, margin=6.5, sharex=True)
    for profile, axes in enumerate(grid):
        draw(axes, profile, list(shown))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside right center")
    caption = f"The first three test profiles at the largest size, with the 95% band of {main}."
    yield Plot("cdft-profiles", caption, figure)


CHAPTER = Chapter(
    claims=[
        quoted("cDFT, n = 95,050: GNet-1L", "cdft", _LARGEST, "gnet-1l", "0.013"),
        quoted("cDFT, n = 95,050: GNet-2L", "cdft", _LARGEST, "gnet-2l", "0.012"),
        Claim(
            "cDFT, n = 95,050: GNet over the best rival",
            "under 0.4",
            "a GNet is at most 0.46 of every rival: the paper's and 15%",
            lead(["cdft"], _LARGEST, GNETS, NETWORKS, SLACK * 0.4, 1),
        ),
        Claim(
            "cDFT, n = 95,050: GNet-1L's time",
            "about 5 minutes",
            "minutes do not carry across machines, so on one machine it is faster than FNN-R",
            lead(["cdft"], _LARGEST, ["gnet-1l"], ["fnn-r"], 1.0, 1, "seconds"),
        ),
    ],
    plots=_plots,
    timed_sizes=(30 * ROWS_PER_PROFILE, _LARGEST),
    exported=_exported,
)
