"""The table of the paper's claims, and its summary in words."""

from collections.abc import Mapping, Sequence

import pandas as pd

from gnet.report.claims.verdicts import FAILS, HOLDS, JUST_HOLDS, UNSURE, Claim, Evidence

_COLUMNS = ["Claim", "Paper", "Rule", "Ours", "Verdict", "Likeliest cause", "Topic"]


def claims_table(evidence: Evidence, by_topic: Mapping[str, Sequence[Claim]]) -> pd.DataFrame:
    """Judge each claim."""
    lines = []
    for topic, claims in by_topic.items():
        for claim in claims:
            ours, outcome = claim.judge(evidence)
            cause = claim.cause(evidence) if outcome.startswith(FAILS) else ""
            lines.append((claim.text, claim.paper, claim.rule, ours, outcome, cause, topic))
    return pd.DataFrame(lines, columns=_COLUMNS)


def in_brief(table: pd.DataFrame) -> str:
    """Say in three sentences how many claims hold, on which topics, and which do not."""
    holds = table.Verdict.str.startswith(HOLDS)
    fails = table.Verdict.str.startswith(FAILS)
    n_narrow = (table.Verdict == JUST_HOLDS).sum()
    n_unsure = (table.Verdict == UNSURE).sum()
    unsure = f", while {n_unsure} lack their rows" if n_unsure else ""
    counts = holds.groupby(table.Topic, sort=False).agg(["sum", "size"])
    shares = [f"{held} of {size} on {topic}" for topic, held, size in counts.itertuples()]
    failures = "; ".join(f"“{text}”" for text in table.Claim[fails])
    return (
        f"Of the paper's {len(table)} claims, {holds.sum()} are reproduced ({n_narrow} narrowly) "
        f"and {fails.sum()} are not{unsure}. Those that hold are {', '.join(shares)}. "
        f"Not reproduced: {failures or 'none'}."
    )
