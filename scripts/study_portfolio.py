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
from gnet.report.tables.markup import markdown

FOLDER = Path(__file__).parents[1] / "runs" / "portfolio"
RULES_OFF = {
    "first_rows": 1,
    "hopeless": math.inf,
    "least_share": 1e-9,
    "calibrating_rows": 10**9,
    "weighing_rows": 10**9,
}


class Stored(NamedTuple):
    """What is kept of one network."""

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
    """The time that it took to choose the transforms."""
    rows: dict[str, tuple[str, list[Stored]]]
    """By candidate that suits the case: the name of its transform, and its networks by fold."""


def study(case: Case) -> Study:
    """Train whatever the case's file lacks, and return all its networks."""
    data = case.make()
    path = FOLDER / f"{case.name}.pickle"
    stored = pickle.loads(path.read_bytes()) if path.exists() else {}
    X = data.X_train
    y = data.y_train
    kept = check_rows(X, y[:, None]).rows
    start = time.process_time()
    resources = Resources(np.random.default_rng(0))
    trials, _ = prepare(Data(X[kept], y[kept]), recipe_for(GNetRegressor()), resources)
    seconds = time.process_time() - start
    rows = {}
    for candidate in (c for c in DEFAULT if c.suits(*X[kept].shape)):
        alike = [
            entry
            for entry in trials.entries.values()
            if entry.candidate.trainer == candidate.trainer
        ]
        entry = next((each for each in alike if each.candidate.name == candidate.name), alike[0])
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
        score = next(trials.score([(entry.candidate.name, fold)]))
        if not score:
            return
        trial = entry.trials[-1]
        transform = entry.transform
        if fold and entry.candidate.conditioning.single:
            yield Stored(score, trial.seconds, None, 0.0)
            continue
        start = time.process_time()
        rows = entry.rows.take(slice(entry.n_rows))
        posterior = entry.condition(trial.trained.finish(), trial.trained.kernel, rows)
        seconds = time.process_time() - start
        test = transform.restore(posterior.mean(posterior.project(transform.inputs(data.X_test))))
        if transform.link.width and transform.ends(data.X_train, score.errors.std()) is not None:
            test = held_back(test, column_ranges(data.y_train))
        yield Stored(score, trial.seconds, test, seconds)


def replay(recorded: Study, portfolio: Sequence[Candidate], rules: Rules) -> tuple[float, float]:
    """Replay a fit without its calibration, and return its test NRMSE and its seconds."""
    contenders: dict[int, Contender] = {}
    spent: dict[tuple[str, int], Stored] = {}
    for c in portfolio:
        if c.name in recorded.rows:
            transform, networks = recorded.rows[c.name]
            contenders.setdefault(id(networks), c.contender(transform))

    def scorer(jobs: Sequence[tuple[str, int]]) -> list[Score | None]:
        spent.update(
            {(n, k): recorded.rows[n][1][k] for n, k in jobs if k < len(recorded.rows[n][1])}
        )
        return [spent[job].score if job in spent else None for job in jobs]

    mean = 0.0
    seconds = recorded.seconds
    for name, share in select([*contenders.values()], scorer, recorded.n_folds, rules).items():
        networks = [one for (n, _), one in spent.items() if n == name and one.test is not None]
        mean = mean + share * np.mean([one.test for one in networks], axis=0)
        seconds += sum(one.finishing_seconds for one in networks)
    return nrmse(recorded.data, np.asarray(mean)), seconds + sum(
        one.seconds for one in spent.values()
    )


def designs() -> Iterator[tuple[str, Sequence[Candidate], Rules]]:
    for row in DEFAULT:
        yield f"`{row.name}`", [c for c in DEFAULT if c is not row], Rules()
    yield "The column `finest`", [replace(c, finest=0.0) for c in DEFAULT], Rules()
    yield "The column `after`", [replace(c, after="") for c in DEFAULT], Rules()
    for rule, value in RULES_OFF.items():
        yield f"The rule `{rule}`", DEFAULT, Rules()._replace(**{rule: value})


def ablation(studies: Sequence[Study]) -> pd.DataFrame:
    """Compare each design with the whole one, by geometric means and on its worst case."""

    def logs(portfolio: Sequence[Candidate], rules: Rules) -> pd.DataFrame:
        found = [replay(recorded, portfolio, rules) for recorded in studies]
        return pd.DataFrame(np.log(found), columns=["error", "time"])

    whole = logs(DEFAULT, Rules())
    kinds = np.array([each.case.kind for each in studies])
    families = np.array([each.case.family for each in studies])
    lines = []
    for name, portfolio, rules in designs():
        ratios = logs(portfolio, rules) - whole
        line = {kind.title(): ratios.error[kinds == kind].mean() for kind in dict.fromkeys(kinds)}
        line["Worst case"] = ratios.error.max()
        line["Less its best function"] = min(
            ratios.error[families != family].mean() for family in families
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
