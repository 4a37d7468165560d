"""Replays the default's selection with one part taken away. Each network is trained only once."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gnet import GNetRegressor
from gnet.arrays import Floats
from gnet.estimator.settings import recipe_for
from gnet.portfolio import DEFAULT, Candidate
from gnet.portfolio.pipeline import prepare
from gnet.portfolio.selection import Rules, Score, select
from gnet.portfolio.trials import Resources
from gnet.predictive.untested import Holding
from gnet.preprocess.data import Data
from gnet.preprocess.rows import check_rows
from gnet.preprocess.scaling import column_ranges
from scripts.wide_study.scoring import nrmse

WHOLE = "Nothing"
_RULES_OFF = {"shrinkage": 0.0, "large_error": math.inf, "hopeless": math.inf, "first_rows": 1}


class _Finished(NamedTuple):
    mean: Floats
    """The prediction of the test rows' standardised targets."""
    seconds: float


class _Replay:
    """The networks of one case, which are trained when a selection first asks for them."""

    def __init__(self, rows: Any, portfolio: Sequence[Candidate]) -> None:
        self._rows = rows
        groups = rows.get("groups")
        data = Data(rows["X_train"], rows["y_train"], None, groups)
        self._data = data.take(check_rows(data.X, data.y[:, None], None, groups).rows)
        start = time.perf_counter()
        recipe = recipe_for(GNetRegressor(portfolio=portfolio))
        self._trials = prepare(self._data, recipe, Resources(np.random.default_rng(0))).trials
        self._survey_seconds = time.perf_counter() - start
        self._scores: dict[tuple[str, int], Score | None] = {}
        self._finished: dict[tuple[str, int], _Finished] = {}

    def fit(self, rules: Rules, without: str = "") -> tuple[float, float]:
        """Replay a fit without its calibration, and return its test NRMSE and its seconds."""
        entries = self._trials.entries
        asked: list[tuple[str, int]] = []

        def scorer(jobs: Sequence[tuple[str, int]]) -> Iterator[Score | None]:
            for job in jobs:
                if job not in self._scores:
                    self._scores[job] = next(self._trials.score([job]))
                if self._scores[job]:
                    asked.append(job)
                yield self._scores[job]

        names = [name for name in entries if name != without] or list(entries)
        contenders = [
            entries[name].candidate.contender(entries[name].view.transform.name) for name in names
        ]
        shares = select(contenders, scorer, len(self._trials.folds), rules)
        seconds = self._survey_seconds + sum(entries[name].trials[k].seconds for name, k in asked)
        mean = np.zeros(len(self._rows["X_test"]))
        for name, share in shares.items():
            jobs = [job for job in asked if job[0] == name]
            if entries[name].candidate.conditioning.single:
                jobs = jobs[:1]
            networks = [self._finish(*job) for job in jobs]
            mean += share * np.mean([network.mean for network in networks], axis=0)
            seconds += sum(network.seconds for network in networks)
        transform = entries[next(iter(shares))].view.transform
        return nrmse(transform.restore(mean), self._rows), seconds

    def _finish(self, name: str, fold: int) -> _Finished:
        if (name, fold) not in self._finished:
            entry = self._trials.entries[name]
            trained = entry.trials[fold].trained
            start = time.perf_counter()
            rows = entry.rows.take(slice(entry.n_rows))
            posterior = entry.condition(trained.finish(), trained.kernel, rows)
            seconds = time.perf_counter() - start

            transform = entry.view.transform
            ends = transform.inputs(column_ranges(self._data.X))
            holding = Holding.for_error(ends, self._trials.rmse({entry: 1.0}) / self._trials.y_std)
            X = self._rows["X_test"]
            inputs = holding.held(X, transform.inputs(X))
            self._finished[name, fold] = _Finished(
                posterior.mean(posterior.project(inputs)), seconds
            )
        return self._finished[name, fold]


def ablate(rows: Any) -> dict[str, Any]:
    """Find the NRMSE and the seconds of the whole default, and of the default without each part."""
    if rows["y_train"].ndim > 1:
        raise ValueError("The replay takes one output.")
    replay = _Replay(rows, DEFAULT)
    designs = {WHOLE: replay.fit(Rules())}
    for candidate in DEFAULT:
        designs[f"`{candidate.name}`"] = replay.fit(Rules(), without=candidate.name)
    for rule, value in _RULES_OFF.items():
        designs[f"The rule `{rule}`"] = replay.fit(Rules()._replace(**{rule: value}))
    all_plain = [replace(candidate, transform="plain") for candidate in DEFAULT]
    designs["What the survey finds"] = _Replay(rows, all_plain).fit(Rules())
    return {"designs": designs}
