"""The paper's claims, each with a verdict computed from the rows.

Only rows at the paper's settings count. A claim that lacks a rival is "not run", unless the
rivals present already refute it.
"""

import json
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gnet.bench.plugins.tasks import registered_tasks
from gnet.report.gather import Results
from gnet.report.tables import figure

GNETS = ("gnet-1l", "gnet-2l")
NETWORKS = ("fnn-r", "fnn-s", "kan-1l", "kan-2l")
RIVALS = (*NETWORKS, "vecchia", "svecchia")
FUNCTIONS = ("branin", "detpep", "park")
_SLACK = 1.15
"""A quoted figure counts as reproduced up to this factor: our random draws are not the paper's."""


class Verdict(NamedTuple):
    ours: str
    holds: bool | None
    """None where the rows cannot tell."""


class Evidence:
    def __init__(self, results: Results) -> None:
        rows, tasks = results.rows, registered_tasks()[0]
        standard = [
            row.task in tasks
            and row.model.partition(" (")[0] == row.model_source
            and json.loads(row.parameters) == tasks[row.task].overrides.get(row.model_source, {})
            for row in rows.itertuples()
        ]
        rows = rows[np.array(standard, dtype=bool) & (rows.status == "ok")]
        rows = rows.assign(seconds=rows.fit_seconds + rows.predict_seconds)
        groups = rows.groupby(["task", "size", "model_source"])
        means = groups[["nrmse", "coverage", "seconds"]].mean()
        # Cross-validation counts once all its folds are in.
        complete = [
            count >= (tasks[task].folds or 1) for (task, _, _), count in groups.size().items()
        ]
        self.means = means[np.array(complete, dtype=bool)]
        self.errors = rows.groupby(["task", "size", "model_source", "repeat"]).nrmse.mean()
        self.measurements = results.measurements

    def values(
        self, task: str, size: int, models: Iterable[str], column: str = "nrmse"
    ) -> dict[str, float]:
        known = self.means[column]
        return {m: known[task, size, m] for m in models if (task, size, m) in known.index}

    def ratio(self, task: str, size: int, model: str, other: str) -> float:
        """Of mean NRMSEs, over the repeats that both have: draws differ more than models do."""
        mine, theirs = self.errors[task, size, model].align(self.errors[task, size, other], "inner")
        return mine.mean() / theirs.mean()

    def measured(self, quantity: str) -> pd.Series:
        return self.measurements[self.measurements.quantity == quantity].groupby("n").value.mean()


_NOT_RUN = Verdict("", None)


def _exactness(evidence: Evidence) -> Verdict:
    errors = evidence.measured("rmse")
    if errors.empty:
        return _NOT_RUN
    return Verdict(
        f"at most {errors.max():.1e}, up to n = {errors.index.max()}", errors.max() < 1e-8
    )


def _quoted(task: str, size: int, model: str, paper: float) -> Callable[[Evidence], Verdict]:
    def judge(evidence: Evidence) -> Verdict:
        ours = evidence.values(task, size, [model]).get(model)
        return _NOT_RUN if ours is None else Verdict(figure(ours), ours <= _SLACK * paper)

    return judge


def _against_best(
    evidence: Evidence, tasks: Iterable[str], size: int, own: Iterable[str], others: Iterable[str]
) -> tuple[dict[str, float], set[str]]:
    """By task, the best of `own` over the best of `others`; and the models that are absent."""
    ratios, absent = {}, set[str]()
    for task in tasks:
        mine, theirs = evidence.values(task, size, own), evidence.values(task, size, others)
        absent |= {*own, *others} - {*mine, *theirs}
        if len(mine) == len([*own]) and theirs:
            ratios[task] = min(max(evidence.ratio(task, size, m, t) for t in theirs) for m in mine)
    return ratios, absent


def _ratio_verdict(found: tuple[dict[str, float], set[str]], limit: float, spare: int) -> Verdict:
    """The claim holds if all but `spare` of the ratios are within the limit."""
    ratios, absent = found
    if not ratios:
        return _NOT_RUN
    text = ", ".join(f"{task} {ratio:.2f}" for task, ratio in ratios.items())
    text += f" (without {', '.join(sorted(absent))})" if absent else ""
    refuted = sum(ratio > limit for ratio in ratios.values()) > spare
    return Verdict(text, False if refuted else None if absent else True)


def _large_n(evidence: Evidence) -> Verdict:
    return _ratio_verdict(_against_best(evidence, FUNCTIONS, 64_000, GNETS, RIVALS), 0.5, 1)


def _small_n(evidence: Evidence) -> Verdict:
    return _ratio_verdict(_against_best(evidence, FUNCTIONS, 500, ["gp"], GNETS + RIVALS), 1.0, 1)


def _uci(evidence: Evidence) -> Verdict:
    tasks = ("concrete", "energy-heat", "energy-cool", "airfoil")
    return _ratio_verdict(_against_best(evidence, tasks, 0, ["gnet-2l"], (*RIVALS, "gp")), 0.9, 0)


def _parkinsons(evidence: Evidence) -> Verdict:
    pair = ("gnet-2l", "svecchia")
    errors, seconds = (evidence.values("parkinsons", 0, pair, c) for c in ("nrmse", "seconds"))
    if len(errors) < 2:
        return _NOT_RUN
    error, time = (values[pair[0]] / values[pair[1]] for values in (errors, seconds))
    return Verdict(f"NRMSE {error:.2f}×, time {time:.2f}×", error <= _SLACK and time <= _SLACK / 4)


def _cdft_lead(evidence: Evidence) -> Verdict:
    found = _against_best(evidence, ["cdft"], 95_050, GNETS, NETWORKS)
    return _ratio_verdict(found, _SLACK * 0.012 / 0.030, 0)


def _cdft_time(evidence: Evidence) -> Verdict:
    seconds = evidence.values("cdft", 95_050, ["gnet-1l"], "seconds").get("gnet-1l")
    return (
        _NOT_RUN
        if seconds is None
        else Verdict(f"{seconds / 60:.1f} minutes", seconds <= _SLACK * 300)
    )


def _coverage(evidence: Evidence) -> Verdict:
    shares = evidence.means.coverage
    shares = shares[shares.index.get_level_values("model_source").isin(GNETS)]
    if len(shares) < 5:
        return _NOT_RUN
    inside = shares.between(0.92, 0.98)
    text = f"{inside.sum()} of {len(inside)} cells within 0.92 to 0.98; all within "
    return Verdict(f"{text}{shares.min():.2f} to {shares.max():.2f}", inside.mean() >= 0.8)


def _one_point(evidence: Evidence) -> Verdict:
    seconds = evidence.measured("point_seconds")
    if seconds.empty or seconds.index[-1] < 10 * seconds.index[0]:
        return _NOT_RUN
    (small, large), growth = seconds.index[[0, -1]], seconds.iloc[-1] / seconds.iloc[0]
    text = f"{growth:.2f}× from n = {small} to {large}"
    return Verdict(text, growth <= _SLACK * np.log(large) / np.log(small))


_CLAIMS: list[tuple[str, str, Callable[[Evidence], Verdict]]] = [
    ("JIKF-PCG matches the direct predictive mean", "RMSE under 1e-8", _exactness),
    ("Branin, n = 64,000: GNet-1L", "0.0030", _quoted("branin", 64_000, "gnet-1l", 0.0030)),
    ("Branin, n = 64,000: GNet-2L", "0.0026", _quoted("branin", 64_000, "gnet-2l", 0.0026)),
    ("Branin, n = 64,000: SVecchia", "0.0091", _quoted("branin", 64_000, "svecchia", 0.0091)),
    ("n = 64,000: GNet's NRMSE over the best rival's", "typically under 0.5", _large_n),
    ("n = 500: the exact GP's NRMSE over the next best", "typically under 1", _small_n),
    ("Four UCI targets: GNet-2L over the best rival", "0.7 to 0.9", _uci),
    ("Parkinsons: GNet-2L over SVecchia", "NRMSE about 1×, time 0.25×", _parkinsons),
    ("cDFT, n = 95,050: GNet-1L", "0.013", _quoted("cdft", 95_050, "gnet-1l", 0.013)),
    ("cDFT, n = 95,050: GNet-2L", "0.012", _quoted("cdft", 95_050, "gnet-2l", 0.012)),
    ("cDFT, n = 95,050: GNet over the best rival", "under 0.4", _cdft_lead),
    ("cDFT, n = 95,050: GNet-1L's time", "about 5 minutes", _cdft_time),
    ("GNet's 95% intervals", "cover about 0.95", _coverage),
    ("The cost of predicting one point", "grows as log n", _one_point),
]


def claims(results: Results) -> pd.DataFrame:
    evidence, lines = Evidence(results), []
    for claim, paper, judge in _CLAIMS:
        ours, holds = judge(evidence)
        verdict = "not run" if holds is None else "reproduced" if holds else "not reproduced"
        lines.append((claim, paper, ours, verdict))
    return pd.DataFrame(lines, columns=["Claim", "Paper", "Ours", "Verdict"])
