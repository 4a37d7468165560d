"""The model in focus beside each of its rivals: as a table, and as the report's first sentences."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from gnet.report.names import DEFAULTS
from gnet.report.tables.contests import Contest
from gnet.report.tables.pairs import Gap, Pairs
from gnet.report.tables.text import interval, plural, rounded

_MOST_SUBJECTS = 3
_COLUMNS = [
    *("suite", "half", "tasks", "metric", "by_ratio", "model", "rival", "estimate", "low", "high"),
    *("units", "unit", "wins", "losses", "cells", "verdict"),
]


def paired(contests: Sequence[Contest], focus: Sequence[str]) -> pd.DataFrame:
    """Compare the models in focus with every other. Without a focus, that is `gnet` or the best."""
    lines: list[tuple[Any, ...]] = []
    for contest in contests:
        ranked = contest.pairs.best_first()
        subjects = contest.subjects(focus) if focus else contest.subjects(DEFAULTS) or ranked[:1]
        for model in subjects[:_MOST_SUBJECTS]:
            lines += _lines(contest, model, [rival for rival in ranked if rival != model])
    return pd.DataFrame(lines, columns=_COLUMNS)


def brief_paired(table: pd.DataFrame) -> pd.DataFrame:
    """Write the paired table as text."""
    by_ratio = table.by_ratio.astype(bool)
    estimates = table.estimate.map(rounded)
    return pd.DataFrame(
        {
            "Tasks": table.tasks,
            "Metric": table.metric,
            "Model": table.model,
            "Rival": table.rival,
            "Ratio": estimates.where(by_ratio, ""),
            "Difference": estimates.where(~by_ratio, ""),
            "95% interval": list(map(interval, table.low, table.high)),
            "Over": list(map(plural, table.units, table.unit)),
            "Cells won": [f"{a} of {b}" for a, b in zip(table.wins, table.cells, strict=True)],
            "Verdict": table.verdict.replace("", "cannot tell"),
        }
    )


def headline(contests: Sequence[Contest], focus: Sequence[str] = ()) -> list[str]:
    """Say where the model in focus stands, or else the best one, in a sentence for each suite.

    A suite with an unseen half is judged on that half alone.
    """
    if focus and any(contest.subjects(focus) for contest in contests):
        contests = [contest for contest in contests if contest.subjects(focus)]
    elif any(contest.half == "unseen" for contest in contests):
        contests = [contest for contest in contests if contest.half == "unseen"]
    with_unseen_half = {contest.suite for contest in contests if contest.half == "unseen"}
    judged = [c for c in contests if c.half == "unseen" or c.suite not in with_unseen_half]
    return [sentence for contest in judged for sentence in _standing(contest, focus)]


def _lines(contest: Contest, model: str, rivals: list[str]) -> Iterator[tuple[Any, ...]]:
    pairs = contest.pairs
    heading = (contest.suite, contest.half, contest.title, str(pairs.metric), pairs.by_ratio)
    for rival in rivals:
        gaps = pairs.shared(model, rival).gap
        if len(gaps):
            gap = pairs.gap(model, rival)
            record = ((gaps < 0).sum(), (gaps > 0).sum(), len(gaps))
            yield (
                *heading,
                model,
                rival,
                *pairs.shown(gap),
                gap.n_units,
                gap.unit,
                *record,
                gap.verdict,
            )


def _standing(contest: Contest, focus: Sequence[str]) -> Iterator[str]:
    pairs = contest.ranking
    ranked = pairs.best_first()
    if not ranked:
        return
    model = next((each for each in ranked if each in focus), ranked[0])
    rivals = [each for each in ranked if each != model and len(pairs.shared(model, each))]
    if not rivals:
        return
    rival = rivals[0]
    gap = pairs.gap(model, rival)
    n_cells = pairs.behind_the_best().count()
    n_ranked = (n_cells == n_cells.max()).sum()
    place = ranked.index(model) + 1

    if n_cells[model] < n_cells.max():
        standing = f"finished {n_cells[model]} of {n_cells.max()} cells, and has no rank"
    elif place == 1 and gap.verdict == "better":
        standing = "leads"
    else:
        standing = f"ranks {place} of {n_ranked}"
        if gap.verdict == "level":
            standing += f", level with {rival}"
    sentence = f"{contest.title}: {model} {standing}. {_comparison(pairs, gap, rival)}"
    if n_cells[rival] < n_cells[model]:
        sentence += f", on the {n_cells[rival]} of {n_cells[model]} cells that {rival} finished"
    if not gap.verdict:
        sentence += f", on a single {gap.unit}, which cannot show that either is better"
    yield sentence + "."


def _comparison(pairs: Pairs, gap: Gap, rival: str) -> str:
    value, low, high = pairs.shown(gap)
    if pairs.by_ratio:
        text = f"Its {pairs.metric} is {rounded(value)} times that of {rival}"
    else:
        text = f"Its {pairs.metric} minus that of {rival} is {rounded(value)}"
    return f"{text} (95% interval {interval(low, high)})" if gap.verdict else text
