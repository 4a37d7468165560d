"""Scores designs of the default from stored predictions, in seconds and without a fit.

    python scripts/study_portfolio.py

It first trains each row of `DEFAULT` on every fold of every development case, unless
runs/portfolio has that. Then it replays the selection without each row and without each rule, and
prints what that does to the error and the time. To try a new row, add it to the table and run this.
Delete runs/portfolio after a change to a trainer's code.
"""

import math
import pickle
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from development_cases import Case, cases, nrmse
from threadpoolctl import threadpool_limits

from gnet import GNetRegressor
from gnet.arrays import Floats
from gnet.bench import Dataset
from gnet.estimator.settings import recipe_for
from gnet.portfolio import DEFAULT, Candidate
from gnet.portfolio.pipeline import Data, prepare
from gnet.portfolio.selection import Contender, Rules, Score, select
from gnet.portfolio.trials import Entry, Resources, Trials
from gnet.preprocess.rows import check_rows
from gnet.preprocess.scaling import column_ranges, held_back
from gnet.report.markup import markdown

FOLDER = Path(__file__).parents[1] / "runs" / "portfolio"
RULES_OFF = {
    "first_rows": 1,
    "hopeless": math.inf,
    "least_share": 1e-9,
    "calibrating_rows": 10**9,
    "weighing_rows": 10**9,
}


class Stored(NamedTuple):
    """One network."""

    score: Score
    seconds: float
    test: Floats | None
    """What it predicts once it is finished, if the model could take it."""
    finishing_seconds: float


class Study(NamedTuple):
    case: Case
    data: Dataset
    n_folds: int
    seconds: float
    """Of choosing the transforms."""
    rows: dict[str, tuple[str, list[Stored]]]
    """By candidate that suits the case: the name of its transform, and its networks by fold."""


def study(case: Case) -> Study:
    """Trains what the case's file lacks."""
    data, path = case.make(), FOLDER / f"{case.name}.pickle"
    stored = pickle.loads(path.read_bytes()) if path.exists() else {}
    X, y = data.X_train, data.y_train
    kept = check_rows(X, y[:, None]).rows
    start, resources = time.process_time(), Resources(np.random.default_rng(0))
    trials, _ = prepare(Data(X[kept], y[kept]), recipe_for(GNetRegressor()), resources)
    seconds, rows = time.process_time() - start, {}
    for candidate in (c for c in DEFAULT if c.suits(*X[kept].shape)):
        alike = [
            entry
            for entry in trials.entries.values()
            if entry.candidate.trainer == candidate.trainer
        ]
        entry = next((own for own in alike if own.candidate.name == candidate.name), alike[0])
        key = repr((candidate.trainer, candidate.conditioning, entry.transform.name))
        if key not in stored:
            print(f"{case.name}: {candidate.name}", file=sys.stderr)
            stored[key] = list(_networks(trials, entry, data))
            FOLDER.mkdir(parents=True, exist_ok=True)
            path.write_bytes(pickle.dumps(stored))
        rows[candidate.name] = entry.transform.name, stored[key]
    return Study(case, data, len(trials.folds), seconds, rows)


def _networks(trials: Trials, entry: Entry, data: Dataset) -> Iterator[Stored]:
    for fold in range(len(trials.folds)):
        if not (score := next(trials.score([(entry.candidate.name, fold)]))):
            return
        trial, transform = entry.trials[-1], entry.transform
        if fold and entry.candidate.conditioning.single:
            yield Stored(score, trial.seconds, None, 0.0)
            continue
        start, rows = time.process_time(), entry.rows.take(slice(entry.n_rows))
        posterior = entry.condition(trial.trained.finish(), trial.trained.kernel, rows)
        seconds = time.process_time() - start
        test = transform.restore(posterior.mean(posterior.project(transform.inputs(data.X_test))))
        if transform.link.width and transform.ends(data.X_train, score.errors.std()) is not None:
            test = held_back(test, column_ranges(data.y_train))
        yield Stored(score, trial.seconds, test, seconds)


def replay(own: Study, portfolio: Sequence[Candidate], rules: Rules) -> tuple[float, float]:
    """The test NRMSE and the seconds of a fit, without its calibration."""
    contenders, spent = dict[int, Contender](), dict[tuple[str, int], Stored]()
    for c in portfolio:
        if c.name in own.rows:
            transform, networks = own.rows[c.name]
            contenders.setdefault(id(networks), c.contender(transform))

    def scorer(jobs: Sequence[tuple[str, int]]) -> list[Score | None]:
        spent.update({(n, k): own.rows[n][1][k] for n, k in jobs if k < len(own.rows[n][1])})
        return [spent[job].score if job in spent else None for job in jobs]

    mean, seconds = 0.0, own.seconds
    for name, share in select([*contenders.values()], scorer, own.n_folds, rules).items():
        networks = [one for (n, _), one in spent.items() if n == name and one.test is not None]
        mean = mean + share * np.mean([one.test for one in networks], axis=0)
        seconds += sum(one.finishing_seconds for one in networks)
    return nrmse(own.data, np.asarray(mean)), seconds + sum(one.seconds for one in spent.values())


def designs() -> Iterator[tuple[str, Sequence[Candidate], Rules]]:
    for row in DEFAULT:
        yield f"`{row.name}`", [c for c in DEFAULT if c is not row], Rules()
    yield "The column `finest`", [replace(c, finest=0.0) for c in DEFAULT], Rules()
    yield "The column `after`", [replace(c, after="") for c in DEFAULT], Rules()
    for rule, value in RULES_OFF.items():
        yield f"The rule `{rule}`", DEFAULT, Rules()._replace(**{rule: value})


def ablation(studies: Sequence[Study]) -> pd.DataFrame:
    """Geometric means of ratios to the whole design, and the ratio on the case that loses most."""

    def logs(portfolio: Sequence[Candidate], rules: Rules) -> pd.DataFrame:
        found = [replay(own, portfolio, rules) for own in studies]
        return pd.DataFrame(np.log(found), columns=["error", "time"])

    whole, lines = logs(DEFAULT, Rules()), []
    kinds, families = (
        np.array([getattr(s.case, key) for s in studies]) for key in ("kind", "family")
    )
    for name, portfolio, rules in designs():
        ratios = logs(portfolio, rules) - whole
        line = {kind.title(): ratios.error[kinds == kind].mean() for kind in dict.fromkeys(kinds)}
        line["Worst case"] = ratios.error.max()
        line["Less its best function"] = min(
            ratios.error[families != own].mean() for own in families
        )
        line["Time"] = ratios.time.mean()
        lines.append({"Without": name} | {key: f"{np.exp(log):.2f}" for key, log in line.items()})
    return pd.DataFrame(lines)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    toy = np.random.default_rng(0).normal(size=(64, 3))
    GNetRegressor().warm_up(toy, np.sin(toy[:, 0]))
    print(markdown(ablation([study(case) for case in cases()])).replace("\\", ""))
