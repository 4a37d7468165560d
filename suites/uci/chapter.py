"""The paper's claims about the UCI targets, and its Figure 4. The spread is over the five folds."""

from collections.abc import Iterator

from gnet.report import Chapter, PaperFigure
from gnet.report.comparisons import comparison_plots
from gnet.report.gather import Results
from gnet.report.style import Palette, Plot
from gnet.report.verdicts import (
    ABSENT,
    RIVALS,
    SLACK,
    UNSURE,
    Claim,
    Evidence,
    Verdict,
    at_least,
    lead,
)

_FOUR = ("concrete", "energy-heat", "energy-cool", "airfoil")


def _parkinsons(evidence: Evidence) -> Verdict:
    error, time = (
        evidence.ratio("parkinsons", 0, "gnet-2l", "svecchia", c) for c in ("nrmse", "seconds")
    )
    if error is None:
        return ABSENT
    outcomes = [error.within(0, SLACK), time.within(0, SLACK / 4) if time else UNSURE]
    return Verdict(f"NRMSE {error}, time {time or 'on different machines'}", at_least(2, outcomes))


def _figure_4(results: Results, palette: Palette) -> Iterator[Plot]:
    return comparison_plots(results.rows[results.rows.suite == "uci"], palette)


CHAPTER = Chapter(
    figures=[PaperFigure(4, _figure_4)],
    claims=[
        Claim(
            "Four UCI targets: GNet-2L over the best rival",
            "0.7 to 0.9",
            "at most 0.9 of every rival's NRMSE, on all four",
            lead(_FOUR, 0, ["gnet-2l"], (*RIVALS, "gp"), 0.9, 4),
        ),
        Claim(
            "Parkinsons: GNet-2L over SVecchia",
            "NRMSE about 1×, time 0.25×",
            "NRMSE at most 1.15×, and time on one machine at most 0.29×: the paper's and 15%",
            _parkinsons,
        ),
    ],
)
