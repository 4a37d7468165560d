"""The table of the paper's claims: those about the engine and the intervals, and each suite's."""

import numpy as np
import pandas as pd

from gnet.report.chapter import chapters
from gnet.report.gather import Results
from gnet.report.verdicts import (
    ABSENT,
    FAILS,
    GNETS,
    HOLDS,
    UNSURE,
    Claim,
    Estimate,
    Evidence,
    Verdict,
    at_least,
)
from gnet.report.verdicts import RIVALS as RIVALS


def _exactness(evidence: Evidence) -> Verdict:
    errors = evidence.measured("rmse")
    if errors.empty:
        return ABSENT
    worst = errors.max(axis=None)
    return Verdict(
        f"at most {worst:.1e}, up to n = {errors.columns.max()}", HOLDS if worst < 1e-8 else FAILS
    )


def _coverage(evidence: Evidence) -> Verdict:
    """The paper itself reports less for GNet-2L at small n, so each task's largest size counts."""
    papers = {suite for suite, chapter in chapters().items() if chapter.claims}
    largest = {
        (task, model): jobs
        for (task, _, model), jobs in sorted(evidence.cells.items())
        if model in GNETS and jobs.suite.iloc[0] in papers
    }
    estimates = [
        Estimate.of(jobs.coverage) for jobs in largest.values() if jobs.coverage.notna().all()
    ]
    if len(estimates) < 5:
        return ABSENT
    outcomes = [estimate.within(0.92, 0.98) for estimate in estimates]
    values = [estimate.value for estimate in estimates]
    text = (
        f"of {len(values)} cases {outcomes.count(HOLDS)} are inside, {outcomes.count(FAILS)} "
        f"outside and {outcomes.count(UNSURE)} unsure; means {min(values):.2f} to {max(values):.2f}"
    )
    return Verdict(text, at_least(int(np.ceil(0.8 * len(values))), outcomes))


def _one_point(evidence: Evidence) -> Verdict:
    seconds = evidence.measured("point_seconds")
    if seconds.empty or seconds.columns[-1] < 10 * seconds.columns[0]:
        return ABSENT
    small, large = seconds.columns[[0, -1]]
    growth = Estimate.of((seconds[large] / seconds[small]).dropna())
    outcome, text = (
        growth.within(0, np.log(large) / np.log(small)),
        f"{growth} from n = {small} to {large}",
    )
    if outcome == HOLDS and growth.low <= 1:
        return Verdict(f"{text}: no growth shows above the fixed cost of a call", UNSURE)
    return Verdict(text, outcome)


_FIRST = [
    Claim(
        "JIKF-PCG matches the direct predictive mean",
        "RMSE under 1e-8",
        "in every repeat",
        _exactness,
    )
]
_LAST = [
    Claim(
        "GNet's 95% intervals",
        "cover about 0.95",
        "0.92 to 0.98 in four of five cases: each GNet on each of the paper's tasks, at its "
        "largest size",
        _coverage,
    ),
    Claim(
        "The cost of predicting one point",
        "grows as log n",
        "from the smallest n to the largest, the time grows, and by no more than log n does",
        _one_point,
    ),
]


def claims(results: Results) -> pd.DataFrame:
    evidence = Evidence(results)
    of_suites = [claim for chapter in chapters().values() for claim in chapter.claims]
    lines = [(c.text, c.paper, c.rule, *c.judge(evidence)) for c in (*_FIRST, *of_suites, *_LAST)]
    return pd.DataFrame(lines, columns=["Claim", "Paper", "Rule", "Ours", "Verdict"])
