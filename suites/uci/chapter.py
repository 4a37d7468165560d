"""The paper's claims about the UCI targets, and its Figure 4. The spread is over the five folds."""

from collections.abc import Iterator

from gnet.report import Chapter, PaperFigure
from gnet.report.claims.verdicts import RIVALS, SLACK, Claim, Evidence, lead
from gnet.report.figures.panels import PAPERS_ERROR, dot_panels, repeats_of
from gnet.report.figures.style import Palette, Plot
from gnet.report.results import Results

_FOUR = ("concrete", "energy-heat", "energy-cool", "airfoil")


def _strong_kans(evidence: Evidence) -> str:
    others = [model for model in (*RIVALS, "gp") if not model.startswith("kan")]
    ratios = lead(_FOUR, 0, ["gnet-2l"], others, 0.9, 4)(evidence).ours
    return f"Our KANs seem stronger than the paper's. Against the other rivals, {ratios}."


def _quick_vecchia(evidence: Evidence) -> str:
    seconds = evidence.estimate("branin", 4000, "svecchia", "seconds")
    cause = "Our compiled SVecchia is much faster than the R original."
    if seconds:
        cause += (
            f" On Branin at 4,000 rows it takes {seconds.value:.0f} s, where that took 467 s on a "
            "busy machine."
        )
    return cause


def _figure_4(results: Results, palette: Palette) -> Iterator[Plot]:
    rows = results.rows[results.rows.suite == "uci"]
    if rows.nrmse.notna().any():
        caption = f"NRMSE on the UCI targets. {repeats_of(rows)}; lines span their range."
        yield Plot("", caption, dot_panels(rows, PAPERS_ERROR, palette))


CHAPTER = Chapter(
    topic="the UCI tables",
    title="The paper's real tables",
    caution="As in the paper, a Parkinsons patient has rows on both sides of each split.",
    paper_tasks=(*_FOUR, "parkinsons"),
    figures=[PaperFigure(4, _figure_4)],
    claims=[
        Claim(
            "GNet-2L leads by 10% to 30% on four UCI targets",
            "0.7 to 0.9",
            "at most 0.9 of every rival's NRMSE, on all four",
            lead(_FOUR, 0, ["gnet-2l"], (*RIVALS, "gp"), 0.9, 4),
            _strong_kans,
        ),
        Claim(
            "On Parkinsons, GNet-2L's error is close to SVecchia's",
            "about 1",
            "at most 1.15 of it: the paper's and 15%",
            lead(["parkinsons"], 0, ["gnet-2l"], ["svecchia"], SLACK, 1),
        ),
        Claim(
            "On Parkinsons, GNet-2L takes a quarter of SVecchia's time",
            "0.25",
            "at most 0.29 of it, on one machine: the paper's and 15%",
            lead(["parkinsons"], 0, ["gnet-2l"], ["svecchia"], SLACK / 4, 1, "seconds"),
            _quick_vecchia,
        ),
    ],
)
