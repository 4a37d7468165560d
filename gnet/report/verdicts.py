"""How a claim is judged: by our estimate, against a rule that the table states."""

import json
from collections.abc import Callable, Iterable, Sequence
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
HOLDS, FAILS = "reproduced", "not reproduced"
JUST_HOLDS, JUST_FAILS = f"{HOLDS}, narrowly", f"{FAILS}, narrowly"
"""The estimate's interval crosses the limit."""
UNSURE = "cannot tell"
"""The rows do not exist."""
_BEST_FIRST = (HOLDS, JUST_HOLDS, UNSURE, JUST_FAILS, FAILS)


class Verdict(NamedTuple):
    ours: str
    outcome: str


ABSENT = Verdict("", UNSURE)


class Estimate(NamedTuple):
    """A geometric mean, with its 90% interval. One value gives 0 to infinity."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float], overlap: float = 0.0) -> "Estimate":
        """The mean's variance is (1/k + `overlap`) times that of k values which share rows."""
        logs = np.log(np.maximum([*values], 1e-300))
        k, half = len(logs), np.inf
        if k > 1:
            half = stdtrit(k - 1, 0.95) * logs.std(ddof=1) * np.sqrt(1 / k + overlap)
        return cls(*np.exp(logs.mean() + np.array([0, -half, half])))

    def within(self, low: float, high: float) -> str:
        if low <= self.value <= high:
            return HOLDS if low <= self.low and self.high <= high else JUST_HOLDS
        return FAILS if self.low > high or self.high < low else JUST_FAILS

    def __str__(self) -> str:
        spread = f"{figure(self.low)} to {figure(self.high)}" if self.low else "one repeat"
        return f"{figure(self.value)} ({spread})"


def at_least(count: int, outcomes: Sequence[str]) -> str:
    """The outcome of a claim that needs `count` of these to hold."""
    return sorted([*outcomes, *[FAILS] * count], key=_BEST_FIRST.index)[count - 1]


class Evidence:
    """The finished rows at the paper's settings."""

    def __init__(self, results: Results) -> None:
        rows, self._tasks = results.rows, registered_tasks()[0]
        standard = [
            (task := self._tasks.get(row.task)) is not None
            and row.model.partition(" (")[0] == row.model_source
            and json.loads(row.parameters) == task.overrides.get(row.model_source, {})
            for row in rows.itertuples()
        ]
        rows = rows[np.array(standard, dtype=bool) & (rows.status == "ok")]
        rows = rows.drop_duplicates(["task", "size", "model_source", "repeat"])
        rows = rows.assign(seconds=rows.fit_seconds + rows.predict_seconds)
        # Cross-validation counts once all its folds are in.
        self.cells = {
            cell: jobs.set_index("repeat")
            for cell, jobs in rows.groupby(["task", "size", "model_source"])
            if len(jobs) >= (self._tasks[cell[0]].folds or 1)
        }
        self.measurements = results.measurements

    def estimate(self, task: str, size: int, model: str, column: str = "nrmse") -> Estimate | None:
        jobs = self.cells.get((task, size, model))
        return None if jobs is None else self._of(task, jobs[column])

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
        return self._of(task, ratios)

    def measured(self, quantity: str) -> pd.DataFrame:
        """Repeats by sizes."""
        rows = self.measurements[self.measurements.quantity == quantity]
        return rows.pivot_table("value", "repeat", "n")

    def _of(self, task: str, values: pd.Series) -> Estimate | None:
        """Folds share training rows, for which Nadeau and Bengio (2003) add test over training."""
        overlap = 1 / (folds - 1) if (folds := self._tasks[task].folds) else 0.0
        return Estimate.of(values.dropna(), overlap) if values.notna().any() else None


Judge = Callable[[Evidence], Verdict]


class Claim(NamedTuple):
    text: str
    paper: str
    rule: str
    judge: Judge
    cause: Callable[[Evidence], str] = lambda evidence: ""
    """The likeliest one, with its evidence. It is shown if the claim fails."""


def judged(estimate: Estimate | None, low: float, high: float) -> Verdict:
    return Verdict(str(estimate), estimate.within(low, high)) if estimate else ABSENT


def quoted(text: str, task: str, size: int, model: str, paper: str) -> Claim:
    """A GNet may do better than the paper says. A rival that does undoes the paper's lead."""
    low, high = 0 if model in GNETS else float(paper) / SLACK, float(paper) * SLACK
    rule = f"NRMSE at most {figure(high)}: the paper's and 15%"
    if low:
        rule = f"NRMSE from {figure(low)} to {figure(high)}: within 15% of the paper's"
    return Claim(text, paper, rule, lambda e: judged(e.estimate(task, size, model), low, high))


def lead(
    tasks: Sequence[str],
    size: int,
    own: Sequence[str],
    others: Sequence[str],
    limit: float,
    needed: int,
    column: str = "nrmse",
) -> Judge:
    """On `needed` of the tasks, one of `own` is within `limit` times each of the `others`.

    The text gives the best of `own` over its closest rival, and over one that fares worse by the
    limit.
    """

    def judge(evidence: Evidence) -> Verdict:
        outcomes, texts, absent = [], [], set[str]()
        for task in tasks:
            by_model, deciding = [], []
            for model in own:
                ratios = {o: evidence.ratio(task, size, model, o, column) for o in others}
                found = {o: judged(r, 0, limit).outcome for o, r in ratios.items()}
                by_model.append(at_least(len(others), [*found.values()]))
                if known := [(_BEST_FIRST.index(found[o]), r, o) for o, r in ratios.items() if r]:
                    rank, ratio, other = max(known)
                    closest = max(known, key=lambda each: each[1])[2]
                    text = f"over {closest} {ratios[closest]}"
                    text += f", but over {other} {ratio}" * (other != closest)
                    deciding.append((rank, ratio, f"{task}: {model} {text}"))
                    absent |= {o for o, r in ratios.items() if not r}
            outcomes.append(at_least(1, by_model))
            texts += [min(deciding)[2]] if deciding else []
        texts += [f"without {', '.join(sorted(absent))}"] if absent else []
        return Verdict("; ".join(texts), at_least(needed, outcomes))

    return judge
