"""How a claim is judged: by an interval over repeats, against a rule that the table states."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gnet.bench.plugins.tasks import registered_tasks
from gnet.report.gather import Results
from gnet.report.tables import figure

GNETS = ("gnet-1l", "gnet-2l")
NETWORKS = ("fnn-r", "fnn-s", "kan-1l", "kan-2l")
RIVALS = (*NETWORKS, "vecchia", "svecchia")
SLACK = 1.15
"""The paper's figures come from other random draws, and have an error of their own."""
HOLDS, FAILS, UNSURE, NOT_RUN = "reproduced", "not reproduced", "cannot tell", "not run"
_BEST_FIRST = (HOLDS, UNSURE, FAILS, NOT_RUN)


class Verdict(NamedTuple):
    ours: str
    outcome: str


ABSENT = Verdict("", NOT_RUN)


class Estimate(NamedTuple):
    """A geometric mean over repeats, with its 90% interval. One repeat gives 0 to infinity."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Estimate":
        logs = np.log(np.maximum([*values], 1e-300))
        half = np.inf
        if len(logs) > 1:
            half = stdtrit(len(logs) - 1, 0.95) * logs.std(ddof=1) / np.sqrt(len(logs))
        return cls(*np.exp(logs.mean() + np.array([0, -half, half])))

    def within(self, low: float, high: float) -> str:
        if low <= self.low and self.high <= high:
            return HOLDS
        return FAILS if self.low > high or self.high < low else UNSURE

    def __str__(self) -> str:
        spread = f"{figure(self.low)} to {figure(self.high)}" if self.low else "one repeat"
        return f"{figure(self.value)} ({spread})"


def at_least(count: int, outcomes: Sequence[str]) -> str:
    """The outcome of a claim that needs `count` of these to hold."""
    if outcomes.count(HOLDS) >= count:
        return HOLDS
    if len(outcomes) - outcomes.count(FAILS) < count:
        return FAILS
    return NOT_RUN if set(outcomes) == {NOT_RUN} else UNSURE


class Evidence:
    """The finished rows at the paper's settings."""

    def __init__(self, results: Results) -> None:
        rows, tasks = results.rows, registered_tasks()[0]
        standard = [
            row.task in tasks
            and row.model.partition(" (")[0] == row.model_source
            and json.loads(row.parameters) == tasks[row.task].overrides.get(row.model_source, {})
            for row in rows.itertuples()
        ]
        rows = rows[np.array(standard, dtype=bool) & (rows.status == "ok")]
        rows = rows.drop_duplicates(["task", "size", "model_source", "repeat"])
        rows = rows.assign(seconds=rows.fit_seconds + rows.predict_seconds)
        # Cross-validation counts once all its folds are in.
        self.cells = {
            cell: jobs.set_index("repeat")
            for cell, jobs in rows.groupby(["task", "size", "model_source"])
            if len(jobs) >= (tasks[cell[0]].folds or 1)
        }
        self.measurements = results.measurements

    def ratio(
        self, task: str, size: int, model: str, other: str, column: str = "nrmse"
    ) -> Estimate | None:
        """Over the repeats that both have. Times count only from one CPU and thread count."""
        if not all((task, size, name) in self.cells for name in (model, other)):
            return None
        mine, theirs = self.cells[task, size, model].align(
            self.cells[task, size, other], "inner", axis=0
        )
        ratios = mine[column] / theirs[column]
        if column == "seconds":
            ratios = ratios[(mine.cpu == theirs.cpu) & (mine.threads == theirs.threads)]
        return Estimate.of(ratios.dropna()) if ratios.notna().any() else None

    def measured(self, quantity: str) -> pd.DataFrame:
        """Repeats by sizes."""
        rows = self.measurements[self.measurements.quantity == quantity]
        return rows.pivot_table("value", "repeat", "n")


class Claim(NamedTuple):
    text: str
    paper: str
    rule: str
    judge: Callable[[Evidence], Verdict]


def quoted(text: str, task: str, size: int, model: str, paper: str) -> Claim:
    """A GNet may do better than the paper says. A rival that does undoes the paper's lead."""
    low, high = 0 if model in GNETS else float(paper) / SLACK, float(paper) * SLACK

    def judge(evidence: Evidence) -> Verdict:
        if (jobs := evidence.cells.get((task, size, model))) is None:
            return ABSENT
        estimate = Estimate.of(jobs.nrmse)
        return Verdict(str(estimate), estimate.within(low, high))

    rule = f"NRMSE at most {figure(high)}: the paper's and 15%"
    if low:
        rule = f"NRMSE from {figure(low)} to {figure(high)}: within 15% of the paper's"
    return Claim(text, paper, rule, judge)


def lead(
    tasks: Sequence[str],
    size: int,
    own: Sequence[str],
    others: Sequence[str],
    limit: float,
    needed: int,
    column: str = "nrmse",
) -> Callable[[Evidence], Verdict]:
    """On `needed` of the tasks, one of `own` is within `limit` times each of the `others`."""

    def judge(evidence: Evidence) -> Verdict:
        outcomes, texts, absent = [], [], set[str]()
        for task in tasks:
            by_model, accounts = [], []
            for model in own:
                ratios = {o: evidence.ratio(task, size, model, o, column) for o in others}
                found = [NOT_RUN if r is None else r.within(0, limit) for r in ratios.values()]
                by_model.append(at_least(len(others), found))
                if known := {other: r for other, r in ratios.items() if r}:
                    rank = _BEST_FIRST.index(by_model[-1]), max(known.values())
                    accounts.append((rank, f"{task}: {model} {_deciding(known, limit)}"))
                    absent |= set(others) - set(known)
            outcomes.append(at_least(1, by_model))
            texts += [min(accounts)[1]] if accounts else []
        texts += [f"without {', '.join(sorted(absent))}"] if absent else []
        return Verdict("; ".join(texts), at_least(needed, outcomes))

    return judge


def _deciding(ratios: Mapping[str, Estimate], limit: float) -> str:
    """The ratio to the closest rival, and any other whose interval does worse by the limit."""
    ranks = {other: _BEST_FIRST.index(r.within(0, limit)) for other, r in ratios.items()}
    closest = max(ratios, key=ratios.__getitem__)
    worse = [f"over {o} {r}" for o, r in ratios.items() if ranks[o] > ranks[closest]]
    return f"over {closest} {ratios[closest]}" + f", but {' and '.join(worse)}" * bool(worse)
