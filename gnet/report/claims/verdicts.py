"""How a claim is judged: by our estimate, against a rule that the table states."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gnet.bench.plugins.tasks import registered_tasks
from gnet.bench.results.metrics import NRMSE
from gnet.report.results import Results
from gnet.report.tables.text import rounded

GNETS = ("gnet-1l", "gnet-2l")
NETWORKS = ("fnn-r", "fnn-s", "kan-1l", "kan-2l")
RIVALS = (*NETWORKS, "vecchia", "svecchia")
PAPERS_METRIC = NRMSE
SLACK = 1.15
"""The paper's figures come from other random draws, and have an error of their own."""
HOLDS = "reproduced"
FAILS = "not reproduced"
JUST_HOLDS = f"{HOLDS}, narrowly"
JUST_FAILS = f"{FAILS}, narrowly"
"""A verdict is narrow where the estimate's interval crosses the limit."""
UNSURE = "cannot tell"
"""This is the verdict where the rows do not exist."""
_BEST_FIRST = (HOLDS, JUST_HOLDS, UNSURE, JUST_FAILS, FAILS)


class Verdict(NamedTuple):
    """Our figure as text, and whether it bears the claim out."""

    ours: str
    outcome: str


ABSENT = Verdict("", UNSURE)


class Estimate(NamedTuple):
    """A geometric mean, with its 90% interval. For one value that runs from 0 to infinity."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float], overlap: float = 0.0) -> "Estimate":
        """Estimate from k values, whose mean has (1/k + `overlap`) times their variance."""
        logs = np.log(np.maximum(list(values), 1e-300))
        k = len(logs)
        half_width = np.inf
        if k > 1:
            half_width = stdtrit(k - 1, 0.95) * logs.std(ddof=1) * np.sqrt(1 / k + overlap)
        return cls(*np.exp(logs.mean() + np.array([0, -half_width, half_width])))

    def within(self, low: float, high: float) -> str:
        """Judge the claim that the value lies between these limits."""
        if low <= self.value <= high:
            return HOLDS if low <= self.low and self.high <= high else JUST_HOLDS
        return FAILS if self.low > high or self.high < low else JUST_FAILS

    def beside(self, *limits: float) -> str:
        """Write the estimate, with as many digits as it takes to tell it from the limits."""
        digits = 3
        while digits < 8 and any(_look_alike(self.value, limit, digits) for limit in limits):
            digits += 1
        value = rounded(self.value) if digits == 3 else f"{self.value:#.{digits}g}"
        spread = f"{rounded(self.low)} to {rounded(self.high)}" if self.low else "one repeat"
        return f"{value} ({spread})"

    def __str__(self) -> str:
        return self.beside()


def _look_alike(value: float, limit: float, digits: int) -> bool:
    return value != limit and f"{value:.{digits}g}" == f"{limit:.{digits}g}"


def at_least(count: int, outcomes: Sequence[str]) -> str:
    """Return the outcome of a claim that needs `count` of these to hold."""
    padded = [*outcomes, *[FAILS] * count]
    return sorted(padded, key=_BEST_FIRST.index)[count - 1]


class Evidence:
    """The finished rows at the paper's settings."""

    def __init__(self, results: Results) -> None:
        self._tasks, _ = registered_tasks()
        self.measurements = results.measurements
        rows = results.rows
        is_standard = np.array(list(map(self._has_papers_settings, rows.itertuples())), dtype=bool)
        rows = rows[is_standard & (rows.status == "ok")]
        rows = rows.drop_duplicates(["task", "size", "model_source", "repeat"])
        # Two times are only compared if they are from one machine, so every job keeps its own.
        rows = rows.assign(seconds=rows.fit_seconds + rows.predict_seconds)
        numbers = rows.select_dtypes("number").astype(float).assign(cpu=rows.cpu)
        cell = [rows[name].to_numpy() for name in ("task", "size", "model_source")]
        # Cross-validation counts once all its folds are in.
        self.cells = {
            (task, size, model): jobs
            for (task, size, model), jobs in numbers.set_index(rows.repeat).groupby(cell)
            if len(jobs) >= (self._tasks[task].folds or 1)
        }

    def estimate(
        self, task: str, size: int, model: str, column: str = PAPERS_METRIC.name
    ) -> Estimate | None:
        """Estimate a column's value for one model. The result is None if it has no rows."""
        jobs = self.cells.get((task, size, model))
        return None if jobs is None else self._estimate(task, jobs[column])

    def ratio(
        self, task: str, size: int, model: str, other: str, column: str = PAPERS_METRIC.name
    ) -> Estimate | None:
        """Estimate a ratio over the repeats that both have. Times need one CPU and thread count."""
        if not all((task, size, name) in self.cells for name in (model, other)):
            return None
        first = self.cells[task, size, model]
        first, second = first.align(self.cells[task, size, other], "inner", axis=0)
        ratios = first[column] / second[column]
        if column == "seconds":
            ratios = ratios[(first.cpu == second.cpu) & (first.threads == second.threads)]
        return self._estimate(task, ratios)

    def measured(self, quantity: str) -> pd.DataFrame:
        """Return one of the engine's measurements, with repeats in rows and sizes in columns."""
        rows = self.measurements[self.measurements.quantity == quantity]
        return rows.pivot_table("value", "repeat", "n")

    def _has_papers_settings(self, row: Any) -> bool:
        task = self._tasks.get(row.task)
        return (
            task is not None
            and row.model.partition(" (")[0] == row.model_source
            and json.loads(row.parameters) == task.overrides.get(row.model_source, {})
        )

    def _estimate(self, task: str, values: pd.Series) -> Estimate | None:
        # Folds share training rows, for which Nadeau and Bengio (2003) add test over training.
        folds = self._tasks[task].folds
        overlap = 1 / (folds - 1) if folds else 0.0
        return Estimate.of(values.dropna(), overlap) if values.notna().any() else None


Judge = Callable[[Evidence], Verdict]


class Claim(NamedTuple):
    """What the paper says, its figure, our rule in words, and the function that applies that."""

    text: str
    paper: str
    rule: str
    judge: Judge
    cause: Callable[[Evidence], str] = lambda evidence: ""
    """It gives the likeliest cause, with its evidence, which is shown if the claim fails."""


def judged(estimate: Estimate | None, low: float, high: float) -> Verdict:
    """Judge the claim that an estimate lies between two limits."""
    return Verdict(estimate.beside(low, high), estimate.within(low, high)) if estimate else ABSENT


def quoted(text: str, task: str, size: int, model: str, paper: str) -> Claim:
    """Make the claim that a model has the error which the paper quotes.

    A GNet may do better than the paper says. A rival that does so undoes the paper's lead.
    """
    high = float(paper) * SLACK
    if model in GNETS:
        low = 0.0
        rule = f"{PAPERS_METRIC} at most {high:.5g}: the paper's and 15%"
    else:
        low = float(paper) / SLACK
        rule = f"{PAPERS_METRIC} from {low:.4g} to {high:.5g}: within 15% of the paper's"

    def judge(evidence: Evidence) -> Verdict:
        return judged(evidence.estimate(task, size, model), low, high)

    return Claim(text, paper, rule, judge)


class _Duel(NamedTuple):
    """One model's ratio to a rival. Duels sort from the one that bears a lead out best."""

    standing: int
    """The place of its outcome in `_BEST_FIRST`."""
    ratio: Estimate
    rival: str


def lead(
    tasks: Sequence[str],
    size: int,
    leaders: Sequence[str],
    rivals: Sequence[str],
    limit: float,
    needed: int,
    column: str = PAPERS_METRIC.name,
) -> Judge:
    """Judge that on `needed` tasks, one of the `leaders` is within `limit` times every rival.

    The text gives the best leader's ratio to its closest rival. If another rival decides the
    verdict, it gives that ratio too.
    """

    def judge(evidence: Evidence) -> Verdict:
        outcomes = []
        texts = []
        absent: set[str] = set()
        for task in tasks:
            by_leader = []
            described = []
            for model in leaders:
                ratios = {
                    other: evidence.ratio(task, size, model, other, column) for other in rivals
                }
                by_rival = [judged(ratio, 0, limit).outcome for ratio in ratios.values()]
                by_leader.append(at_least(len(rivals), by_rival))
                duels = [
                    _Duel(_BEST_FIRST.index(ratio.within(0, limit)), ratio, rival)
                    for rival, ratio in ratios.items()
                    if ratio
                ]
                if duels:
                    described.append((max(duels)[:2], f"{task}: {model} {_describe(duels, limit)}"))
                    absent |= {rival for rival, ratio in ratios.items() if not ratio}
            outcomes.append(at_least(1, by_leader))
            if described:
                texts.append(min(described)[1])
        if absent:
            texts.append(f"without {', '.join(sorted(absent))}")
        return Verdict("; ".join(texts), at_least(needed, outcomes))

    return judge


def _describe(duels: list[_Duel], limit: float) -> str:
    deciding = max(duels)
    closest = max(duels, key=lambda duel: duel.ratio)
    text = f"over {closest.rival} {closest.ratio.beside(limit)}"
    if deciding.rival != closest.rival:
        text += f", but over {deciding.rival} {deciding.ratio.beside(limit)}"
    return text
