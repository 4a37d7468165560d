"""Candidates trained on folds, with their predictions of the held-out rows."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import thread_map
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior, noise_floor
from gnet.errors import ConvergenceError
from gnet.portfolio.selection import Score
from gnet.portfolio.table import Candidate
from gnet.preprocess.folds import Fold
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.transforms import Transform
from gnet.trainers import Monitor, Rows, Trained

_SELECTING = 0.65
"""Of a time budget. The rest is for finishing and the final solves."""
_JUDGING_ROWS = 10_000
"""At most this many rows predict the held-out ones."""
MAX_POINTS = 14_000_000
"""Rows times last-layer neurons over all networks. A fitted model keeps 72 bytes for each."""


@dataclass(frozen=True)
class Resources:
    """What one fit may draw on."""

    stream: np.random.Generator
    n_threads: int = 1
    seconds: float = math.inf
    on_progress: Callable[[float], None] = lambda share: None
    """Called with each increase in the share of the work that is done."""
    points: float = MAX_POINTS
    started: float = field(default_factory=time.perf_counter)

    def seconds_left(self, share: float = 1.0) -> float:
        """Until this share of the budget is used."""
        return share * self.seconds - (time.perf_counter() - self.started)

    def part(self, share: float, n_outputs: int) -> "Resources":
        """For one output, with a share of the time left. Many mostly come down to a few scores."""
        seconds, count = share * self.seconds_left(), min(n_outputs, 4)

        def on_progress(done: float) -> None:
            self.on_progress(done / count)

        return Resources(self.stream, self.n_threads, seconds, on_progress, self.points / count)


class Trial(NamedTuple):
    fold: Fold
    trained: Trained
    monitor: Monitor
    mean: Floats
    """At the held-out rows, standardised."""
    seconds: float


@dataclass(eq=False)
class Entry:
    """A candidate in one fit, with the rows as it sees them and its trials so far."""

    candidate: Candidate
    transform: Transform
    rows: Rows
    """Those that the folds share out, and then any that only condition the final networks."""
    trials: list[Trial] = field(default_factory=list)
    note: str = ""
    n_rows: int = 0
    """Those that a final network is conditioned on."""
    memory: float = 0.0
    """One network's share of what the model may keep."""

    def attempt(self, fold: Fold, seed: int, monitor: Monitor, points: float) -> Trial:
        began, stream = time.perf_counter(), np.random.default_rng(seed)
        rows = self.rows.take(slice(len(fold.kept) + len(fold.held_out)))
        network, kernel, _ = trained = self.candidate.trainer.train(
            rows, fold.kept, stream, monitor
        )
        if not self.trials:
            width = network.layers[-1] * len(kernel.terms) / 4  # The smoothest kernel counts twice.
            most = min(self.candidate.conditioning.most_rows, points / width)
            self.n_rows = int(min(len(self.rows.y), most))
            self.memory = width * self.n_rows / points
        posterior = self.condition(network, kernel, self.judging_rows(fold.kept))
        mean = posterior.mean(posterior.project(rows.X[fold.held_out]))
        return Trial(fold, trained, monitor, mean, time.perf_counter() - began)

    def judging_rows(self, kept: Integers) -> Rows:
        """A network that would get only a share of all rows gets that share of these."""
        count = min(len(kept), _JUDGING_ROWS) * self.n_rows / len(self.rows.y)
        return self.rows.take(kept[: math.ceil(count)])

    def condition(
        self, network: Network, kernel: Kernel, rows: Rows, n_threads: int = 1, rank: int = 0
    ) -> Posterior:
        """With the noise that all its rows will call for, so that the calibration carries over."""
        how = self.candidate.conditioning
        least = max(how.least_noise, noise_floor(self.n_rows))
        least *= np.exp(network.last.log_variances).sum()
        settings = rows.X, rows.y, n_threads, rank or how.rank, rows.weights, how.slack
        try:
            return Posterior.fit(network.with_noise(least), kernel, *settings)
        except ConvergenceError:  # One digit of precision is given up to save the fit.
            return Posterior.fit(network.with_noise(100 * least), kernel, *settings)

    def layers(self) -> tuple[int, ...]:
        """As asked for, where the trainer says: it may drop idle neurons."""
        own = self.trials[0].trained.network.layers if self.trials else ()
        return getattr(self.candidate.trainer, "layers", own)


class Trials:
    """Trains the entries on the folds that the selection asks for."""

    def __init__(
        self, entries: list[Entry], folds: list[Fold], y: Floats, resources: Resources
    ) -> None:
        self.entries, self.folds = {entry.candidate.name: entry for entry in entries}, folds
        self._y, self._resources, self.spread = y, resources, float(Scaler.fit(y).scale) or 1.0
        self._seeds = resources.stream.integers(2**63, size=len(folds)).tolist()

    def score(self, jobs: Sequence[tuple[str, int]]) -> Iterator[Score | None]:
        """For each name and fold. None where it failed, or the time is up."""
        done = thread_map(self._attempt, jobs, self._resources.n_threads if jobs[1:] else 1)
        for (name, k), trial in zip(jobs, done, strict=True):
            entry = self.entries[name]
            if trial is None or len(entry.trials) < k:
                yield None
            else:
                entry.trials.append(trial)
                yield Score(self._errors(entry, trial.mean, trial.fold.held_out), entry.memory)

    def rmse(self, shares: dict[Entry, float]) -> float:
        """Of a stack, in y's units, on the folds that all its entries have run."""
        rows, means = held_out(list(shares))
        if not len(rows):
            return np.nan
        errors = self._errors(next(iter(shares)), [*shares.values()] @ means, rows)
        return self.spread * float(np.sqrt(np.mean(errors**2)))

    def line(self, entry: Entry, weight: float) -> dict[str, Any]:
        """Its row of `candidates_`."""
        return {
            "candidate": entry.candidate.name,
            "layers": str(entry.layers()),
            "networks": len(entry.trials),
            "validation_rows": sum(len(trial.mean) for trial in entry.trials),
            "validation_rmse": self.rmse({entry: 1.0}) if entry.trials else np.nan,
            "seconds": sum(trial.seconds for trial in entry.trials),
            "weight": weight,
            "note": entry.note,
            "transform": entry.transform.name,
        }

    def _attempt(self, job: tuple[str, int]) -> Trial | None:
        (name, k), resources = job, self._resources
        entry, seconds = self.entries[name], resources.seconds_left(_SELECTING)
        # A fold starts only if it can end. But whatever the budget, something must be fitted.
        needed = max((trial.seconds for trial in entry.trials), default=0.0)
        if seconds <= needed and any(other.trials for other in self.entries.values()):
            entry.note = entry.note if entry.trials else "out of time"
            return None
        work = len(self.folds) * len(self.entries)
        monitor = Monitor(seconds, lambda done: resources.on_progress(done / work))
        try:
            return entry.attempt(self.folds[k], self._seeds[k], monitor, resources.points)
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            entry.note = str(error)
            return None

    def _errors(self, entry: Entry, mean: Floats, rows: Integers) -> Floats:
        """Over y's std, each by the root of its row's weight."""
        errors = (entry.transform.restore(mean) - self._y[rows]) / self.spread
        if (weights := entry.rows.weights) is not None and len(rows):
            errors *= np.sqrt(weights[rows] / weights[rows].mean())
        return np.nan_to_num(errors, nan=1e100).clip(-1e100, 1e100)


def held_out(entries: Sequence[Entry]) -> tuple[Integers, Floats]:
    """The rows of the folds that all these entries have run, and each one's means there."""
    by_fold = list(zip(*(entry.trials for entry in entries), strict=False))
    rows = np.concatenate([trials[0].fold.held_out for trials in by_fold])
    return rows, np.hstack([[trial.mean for trial in trials] for trials in by_fold])
