"""What the held-out rows say of the race's entries."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.training.auto.entries import Entry
from gnet.training.auto.folds import look_like_noise
from gnet.training.auto.runs import Data, Run
from gnet.training.auto.stacking import stack

Finding = TypeVar("Finding")


class Scores:
    def __init__(self, data: Data, folds: Sequence[Integers], blocks: Integers) -> None:
        """Rows with one label in `blocks` are one piece of evidence."""
        self._data, self._blocks, self._rows = data, blocks, np.unique(np.concatenate(folds))
        self._places = [np.searchsorted(self._rows, fold) for fold in folds]
        self._findings: dict[tuple[str, tuple[Run, ...]], Any] = {}

    def once(self, what: str, entries: Sequence[Entry], find: Callable[[], Finding]) -> Finding:
        """What follows from these entries' runs alone. A race and its rehearsals share it."""
        key = what, tuple(run for entry in entries for run in entry.runs)
        if key not in self._findings:
            self._findings[key] = find()
        return self._findings[key]

    def held_out(self, entries: Sequence[Entry]) -> tuple[Integers, Floats, Floats]:
        """The rows that all these entries have predicted, and their means and variances there."""
        totals = np.zeros((3, len(entries), len(self._rows)))
        for k, entry in enumerate(entries):
            for run in entry.runs:
                own = np.ones_like(run.mean), run.mean, run.variance
                totals[:, k, self._places[run.fold]] += own
        shared = totals[0].all(axis=0)
        counts, means, variances = totals[:, :, shared]
        return self._rows[shared], means / counts, variances / counts

    def error(self, *entries: Entry) -> float:
        """The RMSE of one entry, or of several by their shares."""
        if entries[1:]:
            return self._rms(entries, [entry.share for entry in entries])
        return self.once("error", entries, lambda: self._rms(entries, [1.0]))

    def apart(self, one: Entry, other: Entry) -> float:
        """The root mean square difference of their predictions."""
        return self._rms([one, other], [1.0, -1.0])

    def gain(self, old: Entry, new: Entry) -> float:
        """The new one's error over the old one's, on the rows that both have predicted."""
        rows, errors = self._errors([old, new])
        before, after = errors**2 @ self._data.importance[rows]
        return float(np.sqrt(after / max(before, 1e-300)))

    def shares(self, entries: Sequence[Entry]) -> Floats:
        def stacked() -> Floats:
            rows, errors = self._errors(entries)
            return stack(errors, self._data.importance[rows], self._blocks[rows])

        return self.once("shares", entries, stacked)

    def leaves_noise(self, entry: Entry) -> bool:
        def judged() -> bool:
            rows, (errors,) = self._errors([entry])
            return look_like_noise(self._data.X[rows], errors)

        return self.once("noise", [entry], judged)

    def _errors(self, entries: Sequence[Entry]) -> tuple[Integers, Floats]:
        rows, means, _ = self.held_out(entries)
        return rows, means - self._data.y[rows]

    def _rms(self, entries: Sequence[Entry], factors: Sequence[float]) -> float:
        rows, errors = self._errors(entries)
        squares = np.dot(factors, errors) ** 2
        return float(np.sqrt(np.average(squares, weights=self._data.importance[rows])))
