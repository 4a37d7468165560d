"""Candidates trained on folds, with their predictions of the held-out rows."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import on_demand, thread_map
from gnet.engine.kernels import Kernel
from gnet.engine.laplace import LinkedPosterior
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior, System, noise_floor
from gnet.engine.projection import Projection
from gnet.errors import ConvergenceError
from gnet.portfolio.selection import Score
from gnet.portfolio.table import Candidate
from gnet.portfolio.views import Lesson, View
from gnet.preprocess.data import Data
from gnet.preprocess.folds import Fold
from gnet.preprocess.scaling import Scaler
from gnet.trainers import Monitor, Rows, Trained

_SELECTING_TIME = 0.65
"""The share of a time budget by which the selection ends. The rest is for finishing."""
_JUDGING_ROWS = 10_000
"""At most this many rows predict the held-out ones."""
MAX_POINTS = 14_000_000
"""The most rows times last-layer neurons, over all networks. A model keeps 72 bytes for each."""


@dataclass(frozen=True)
class Resources:
    """What one fit may draw on."""

    stream: np.random.Generator
    n_threads: int = 1
    seconds: float = math.inf
    on_progress: Callable[[float], None] = lambda share: None
    """It is called with each increase in the share of the work that is done."""
    points: float = MAX_POINTS
    started: float = field(default_factory=time.perf_counter)

    def seconds_left(self, share: float = 1.0) -> float:
        """Return the time until this share of the budget is used."""
        return share * self.seconds - (time.perf_counter() - self.started)

    def for_one_output(self, time_share: float, n_outputs: int) -> "Resources":
        """Give one output a share of the time that is left, and its part of the memory."""
        n_parts = min(n_outputs, 4)  # Many outputs mostly come down to a few scores.

        def on_progress(done: float) -> None:
            self.on_progress(done / n_parts)

        seconds = time_share * self.seconds_left()
        return Resources(self.stream, self.n_threads, seconds, on_progress, self.points / n_parts)


class Trial(NamedTuple):
    """One candidate, trained on one fold."""

    fold: Fold
    trained: Trained
    monitor: Monitor
    mean: Floats
    """Its prediction of the held-out rows' standardised targets."""
    seconds: float


@dataclass(eq=False)
class Entry:
    """A candidate in one fit, with the rows as it sees them and its trials so far."""

    candidate: Candidate
    view: View
    rows: Rows
    """The rows that the folds share out, and then any that only condition the final networks."""
    trials: list[Trial] = field(default_factory=list)
    note: str = ""
    n_rows: int = 0
    """The number of rows that a final network is conditioned on."""
    memory: float = 0.0
    """One network's share of the memory that the model may keep."""

    @on_demand
    def lesson(self) -> Lesson:
        """The rows as the trainer gets them."""
        return self.view.lesson(self.rows)

    def attempt(self, fold: Fold, seed: int, monitor: Monitor, points: float) -> Trial:
        """Train a network on a fold's kept rows, and predict the held-out ones."""
        began = time.perf_counter()
        lesson = self.lesson
        rows = lesson.rows.take(slice(len(fold.kept) + len(fold.held_out)))
        stream = np.random.default_rng(seed)
        network, kernel, finish = self.candidate.trainer.train(rows, fold.kept, stream, monitor)
        completed = partial(self.view.completed, lesson=lesson)
        trained = Trained(completed(network), kernel, lambda: completed(finish()))
        if not self.trials:
            # The smoothest kernel has eight terms in place of four, and so counts twice.
            points_per_row = trained.network.layers[-1] * len(trained.kernel.terms) / 4
            most_rows = min(self.candidate.conditioning.most_rows, points / points_per_row)
            self.n_rows = int(min(len(self.rows.y), most_rows))
            self.memory = points_per_row * self.n_rows / points
        posterior = self.condition(trained.network, trained.kernel, self.judging_rows(fold.kept))
        mean = posterior.mean(posterior.project(self.rows.X[fold.held_out]))
        return Trial(fold, trained, monitor, mean, time.perf_counter() - began)

    def judging_rows(self, kept: Integers) -> Rows:
        """Select the kept rows that predict a fold's held-out ones.

        A network that would get only a share of all the rows gets that share of these.
        """
        count = min(len(kept), _JUDGING_ROWS) * self.n_rows / len(self.rows.y)
        return self.rows.take(kept[: math.ceil(count)])

    def condition(
        self,
        network: Network,
        kernel: Kernel,
        rows: Rows,
        n_threads: int = 1,
        rank: int | None = None,
    ) -> Posterior:
        """Condition a network on some rows.

        It gets the least noise that all its rows will call for, so that a calibration on fewer
        carries over.
        """
        how = self.candidate.conditioning
        least_noise = max(how.least_noise, noise_floor(self.n_rows))
        least_noise *= network.variance

        def fit(noise: float) -> Posterior:
            noisier = network.with_noise(noise)
            points = Projection(noisier, kernel)(rows.X)
            system = System(noisier, kernel, points, n_threads, rank or how.rank)
            if self.view.prevalence:
                return LinkedPosterior.of_classes(system, rows.y, rows.weights, how.slack)
            if self.view.mean_link:
                guess = self.view.mean_link.guess(rows.X)
                return LinkedPosterior.at_mode(system, rows.y, rows.weights, guess, how.slack)
            return system.solve(rows.y, rows.weights, how.slack)

        try:
            return fit(least_noise)
        except ConvergenceError:  # One digit of precision is given up to save the fit.
            return fit(100 * least_noise)

    def layers(self) -> tuple[int, ...]:
        """Return the layers that the trainer was asked for. It may have dropped idle neurons."""
        trained = self.trials[0].trained.network.layers if self.trials else ()
        return getattr(self.candidate.trainer, "layers", trained)


class Trials:
    """Trains the entries on the folds that the selection asks for."""

    def __init__(
        self, entries: list[Entry], folds: list[Fold], data: Data, resources: Resources
    ) -> None:
        self.entries = {entry.candidate.name: entry for entry in entries}
        self.folds = folds
        self.y_std = float(Scaler.fit(data.y).scale) or 1.0
        self._y = data.y
        self._resources = resources
        self._seeds = resources.stream.integers(2**63, size=len(folds)).tolist()

    def score(self, jobs: Sequence[tuple[str, int]]) -> Iterator[Score | None]:
        """Score each named entry on its fold. Yields None where it failed, or the time is up."""
        n_threads = self._resources.n_threads if len(jobs) > 1 else 1
        trials = thread_map(self._attempt, jobs, n_threads)
        for (name, fold), trial in zip(jobs, trials, strict=True):
            entry = self.entries[name]
            if trial is None or len(entry.trials) < fold:  # This or an earlier fold failed.
                yield None
            else:
                entry.trials.append(trial)
                yield Score(self._errors(entry, trial.mean, trial.fold.held_out), entry.memory)

    def affordable(self, shares: dict[Entry, float]) -> dict[Entry, float]:
        """Keep the entry with the largest share, and as many others as can be finished in time.

        A final solve is taken to cost what a fold did, times the ratio of their rows.
        """
        seconds_left = self._resources.seconds_left()
        kept: list[Entry] = []
        for entry in sorted(shares, key=lambda entry: -shares[entry]):
            first = entry.trials[0]
            seconds_left -= (
                first.seconds * entry.n_rows / len(entry.judging_rows(first.fold.kept).y)
            )
            if seconds_left > 0 or not kept:
                kept.append(entry)
        if len(kept) == len(shares):
            return shares
        total = sum(shares[entry] for entry in kept)
        return {entry: shares[entry] / total for entry in kept}

    def rmse(self, shares: dict[Entry, float]) -> float:
        """Return a stack's RMSE in y's units, on the folds that all its entries have run."""
        return self.rmse_at(shares, *held_out(list(shares)))

    def rmse_at(self, shares: dict[Entry, float], rows: Integers, means: Floats) -> float:
        """Return a stack's RMSE in y's units, from its entries' means at some rows."""
        if not len(rows):
            return np.nan
        errors = self._errors(next(iter(shares)), list(shares.values()) @ means, rows)
        return self.y_std * float(np.sqrt(np.mean(errors**2)))

    def on_other_folds(self, entries: list[Entry], folds: list[Fold]) -> tuple[list[Fold], Floats]:
        """Train entries on folds that are no part of the selection, and keep only their means.

        Returns the folds that all got through in time, and each entry's means at the held-out rows.
        """

        def predict(job: tuple[Entry, Fold]) -> Floats | None:
            entry, fold = job
            seconds = self._resources.seconds_left()
            if seconds > 2 * entry.trials[0].seconds:
                with suppress(ConvergenceError, np.linalg.LinAlgError):
                    return entry.attempt(fold, self._seeds[0], Monitor(seconds), 0.0).mean
            return None

        jobs = [(entry, fold) for fold in folds for entry in entries]
        means = iter(thread_map(predict, jobs, self._resources.n_threads))
        whole_folds = []
        by_fold = [np.empty((len(entries), 0))]
        for fold in folds:
            by_entry = [mean for mean in islice(means, len(entries)) if mean is not None]
            if len(by_entry) == len(entries):
                whole_folds.append(fold)
                by_fold.append(np.array(by_entry))
        return whole_folds, np.hstack(by_fold)

    def summary(self, entry: Entry, weight: float) -> dict[str, Any]:
        """Make an entry's row of `candidates_`."""
        return {
            "candidate": entry.candidate.name,
            "layers": str(entry.layers()),
            "networks": len(entry.trials),
            "validation_rows": sum(len(trial.mean) for trial in entry.trials),
            "validation_rmse": self.rmse({entry: 1.0}) if entry.trials else np.nan,
            "seconds": sum(trial.seconds for trial in entry.trials),
            "weight": weight,
            "note": entry.note,
            "transform": entry.view.name,
        }

    def _attempt(self, job: tuple[str, int]) -> Trial | None:
        name, fold = job
        entry = self.entries[name]
        resources = self._resources
        seconds = resources.seconds_left(_SELECTING_TIME)
        # A fold starts only if it can end. But whatever the budget, something must be fitted.
        needed = max((trial.seconds for trial in entry.trials), default=0.0)
        if seconds <= needed and any(other.trials for other in self.entries.values()):
            if not entry.trials:
                entry.note = "out of time"
            return None
        most_trials = len(self.folds) * len(self.entries)
        monitor = Monitor(seconds, lambda done: resources.on_progress(done / most_trials))
        try:
            return entry.attempt(self.folds[fold], self._seeds[fold], monitor, resources.points)
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            entry.note = str(error)
            return None

    def _errors(self, entry: Entry, mean: Floats, rows: Integers) -> Floats:
        """Return the errors over y's std, each times the root of its row's relative weight."""
        errors = (entry.view.transform.restore(mean) - self._y[rows]) / self.y_std
        weights = entry.rows.weights
        if weights is not None and len(rows):
            errors *= np.sqrt(weights[rows] / weights[rows].mean())
        return np.nan_to_num(errors, nan=1e100).clip(-1e100, 1e100)


def held_out(entries: Sequence[Entry]) -> tuple[Integers, Floats]:
    """Return the rows of the folds that all these entries have run, and each one's means there."""
    by_fold = list(zip(*(entry.trials for entry in entries), strict=False))
    rows = np.concatenate([trials[0].fold.held_out for trials in by_fold])
    return rows, np.hstack([[trial.mean for trial in trials] for trials in by_fold])
