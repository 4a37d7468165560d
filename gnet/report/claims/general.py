"""The paper's claims that belong to no single suite: those on the engine and on the intervals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from gnet.report.claims.verdicts import (
    ABSENT,
    FAILS,
    GNETS,
    HOLDS,
    Claim,
    Estimate,
    Evidence,
    Verdict,
    judged,
)


def general_claims(paper_tasks: Sequence[str]) -> dict[str, Sequence[Claim]]:
    """List the claims by topic. The one on coverage is pooled over the `paper_tasks`."""
    return {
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
                "from the smallest n to the largest, the time grows, by no more than log n does",
                _one_point,
            ),
        ],
        "the intervals": [
            Claim(
                "GNet's 95% intervals cover about 95%",
                "about 0.95",
                "0.92 to 0.98, pooled over both GNets and the paper's tasks at their largest sizes",
                partial(_coverage, paper_tasks),
            )
        ],
    }


def _exactness(evidence: Evidence) -> Verdict:
    errors = evidence.measured("rmse")
    if errors.empty:
        return ABSENT
    worst = errors.max(axis=None)
    ours = f"at most {worst:.1e}, up to n = {errors.columns.max()}"
    return Verdict(ours, HOLDS if worst < 1e-8 else FAILS)


def _one_point(evidence: Evidence) -> Verdict:
    seconds = evidence.measured("point_seconds")
    if seconds.empty or seconds.columns[-1] < 10 * seconds.columns[0]:
        return ABSENT
    small, large = seconds.columns[[0, -1]]
    growth = Estimate.of((seconds[large] / seconds[small]).dropna())
    ours, outcome = judged(growth, 1, np.log(large) / np.log(small))
    return Verdict(f"{ours} from n = {small} to {large}", outcome)


def _coverage(tasks: Sequence[str], evidence: Evidence) -> Verdict:
    """Judge each task's largest size, as the paper itself reports less for GNet-2L at small n."""
    at_largest_size = {
        (task, model): jobs.coverage.mean()
        for (task, _, model), jobs in sorted(evidence.cells.items())
        if model in GNETS and task in tasks
    }
    if len(at_largest_size) < len(tasks) * len(GNETS):
        return ABSENT
    shares = pd.Series(at_largest_size)
    ours, outcome = judged(Estimate.of(shares.groupby(level=0).mean()), 0.92, 0.98)
    return Verdict(f"{ours}; single cases from {shares.min():.2f} to {shares.max():.2f}", outcome)
