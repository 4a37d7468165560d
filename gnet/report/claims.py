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
    JUST_HOLDS,
    UNSURE,
    Claim,
    Estimate,
    Evidence,
    Verdict,
    judged,
)


def _exactness(evidence: Evidence) -> Verdict:
    errors = evidence.measured("rmse")
    if errors.empty:
        return ABSENT
    worst = errors.max(axis=None)
    return Verdict(
        f"at most {worst:.1e}, up to n = {errors.columns.max()}", HOLDS if worst < 1e-8 else FAILS
    )


def _one_point(evidence: Evidence) -> Verdict:
    seconds = evidence.measured("point_seconds")
    if seconds.empty or seconds.columns[-1] < 10 * seconds.columns[0]:
        return ABSENT
    small, large = seconds.columns[[0, -1]]
    growth = Estimate.of((seconds[large] / seconds[small]).dropna())
    outcome = growth.within(1, np.log(large) / np.log(small))
    return Verdict(f"{growth} from n = {small} to {large}", outcome)


def _coverage(evidence: Evidence) -> Verdict:
    """The paper itself reports less for GNet-2L at small n, so each task's largest size counts."""
    tasks = [task for chapter in chapters().values() for task in chapter.paper_tasks]
    largest = {
        (task, model): jobs.coverage.mean()
        for (task, _, model), jobs in sorted(evidence.cells.items())
        if model in GNETS and task in tasks
    }
    if len(largest) < len(tasks) * len(GNETS):
        return ABSENT
    shares = pd.Series(largest)
    ours, outcome = judged(Estimate.of(shares.groupby(level=0).mean()), 0.92, 0.98)
    return Verdict(f"{ours}; single cases from {shares.min():.2f} to {shares.max():.2f}", outcome)


_GENERAL = {
    "the engine": [
        Claim(
            "JIKF-PCG matches the direct predictive mean",
            "RMSE under 1e-8",
            "in every repeat",
            _exactness,
        ),
        Claim(
            "The cost of predicting one point grows as log n",
            "log n",
            "from the smallest n to the largest, the time grows, and by no more than log n does",
            _one_point,
        ),
    ],
    "the intervals": [
        Claim(
            "GNet's 95% intervals cover about 95%",
            "about 0.95",
            "0.92 to 0.98, pooled over both GNets and the paper's tasks at their largest sizes",
            _coverage,
        )
    ],
}


def claims(results: Results) -> pd.DataFrame:
    evidence, lines = Evidence(results), []
    topics = _GENERAL | {c.topic or suite: c.claims for suite, c in chapters().items()}
    for topic, listed in topics.items():
        for claim in listed:
            ours, outcome = claim.judge(evidence)
            cause = claim.cause(evidence) if outcome.startswith(FAILS) else ""
            lines.append((claim.text, claim.paper, claim.rule, ours, outcome, cause, topic))
    columns = ["Claim", "Paper", "Rule", "Ours", "Verdict", "Likeliest cause", "Topic"]
    return pd.DataFrame(lines, columns=columns)


def in_brief(table: pd.DataFrame) -> str:
    """Three sentences: how many claims hold, which, and which do not."""
    holds, fails = (table.Verdict.str.startswith(word) for word in (HOLDS, FAILS))
    unsure, narrow = ((table.Verdict == word).sum() for word in (UNSURE, JUST_HOLDS))
    counts = holds.groupby(table.Topic, sort=False).agg(["sum", "size"])
    shares = [f"{held} of {size} on {topic}" for topic, held, size in counts.itertuples()]
    return (
        f"Of the paper's {len(table)} claims, {holds.sum()} are reproduced ({narrow} narrowly) and "
        f"{fails.sum()} are not{f', while {unsure} lack their rows' * bool(unsure)}. "
        f"Those that hold are {', '.join(shares)}. "
        f"Not reproduced: {'; '.join(f'“{text}”' for text in table.Claim[fails]) or 'none'}."
    )
