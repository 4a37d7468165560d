"""The race between candidates: effort goes only where the held-out error still falls.

1. Heats. Each ladder's first rung is trained on enough folds to be judged.
2. Climbing. A ladder at or near the lead gets its next rung, for as long as each one pays.
3. The last wave has its heats, if little error is left and that may not be noise.
4. A second opinion. Free directions run their heats again, on another scaling of the inputs.
5. Rounds. Those with a share in the stack are trained on the other folds, two at a time.
6. The winners' networks, one or more from each fold, finish their training on all rows.

A thread that would wait for a verdict starts on the run that the results so far would call for.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior
from gnet.errors import ConvergenceError
from gnet.training.auto.entries import Entry, open_orders
from gnet.training.auto.folds import grid_levels
from gnet.training.auto.lookahead import Lookahead
from gnet.training.auto.runs import Data, Order, Run, judging_posterior, train, variance_factor
from gnet.training.auto.scores import Scores
from gnet.training.auto.views import FITTED
from gnet.training.candidates import LAST_WAVE, WAVES
from gnet.training.candidates.base import MAX_POINTS, Candidate, Known, Ladder, Offer
from gnet.training.member import floored
from gnet.training.monitor import Monitor, Resources

_HEAT_ROWS = 150
"""Held-out rows on which a first verdict rests, where the folds have that many."""
_HOPELESS = 2.0
"""A first fold with this many times the leader's error ends a candidate's heats."""
_SURPRISE = 1.25
"""Winners that end with this many times the error of one that they beat may have been lucky."""
_NEAR = 1.1
"""A ladder climbs if its error is within this factor of the leader's."""
_PAYS = 0.95
"""A rung has paid if it leaves at most this share of the error of the one below."""
_COUNTS = 0.98
"""A rung or a round that leaves more of the error has gained nothing worth going on for."""
_SWAYS, _IN_REACH = 0.9, 1.25
"""Another scaling is worth a race of its own if it leaves this share of one kind's error, and
brings that kind within this factor of the leader."""
_UNALIKE = 0.8
"""Two networks' distance over their error, at which a third of the squared error is their own."""
_SPOILS = 0.9
"""A network is left out if the others' mean has this share of the error, which is not by chance."""
_MIN_SHARE = 0.08
"""Of the stack. A smaller one changes the error by less than a percent."""
_AGREEMENT = 0.05
"""Of the squared error. What is left to gain is then about 1% of the RMSE."""
_ROUND = 2
"""Folds between two stackings, so that a lone winner has work for two threads."""
_FEWEST_AVERAGED = 3
"""Averaging removes a part of the error that noisy held-out rows are too coarse to show."""
_MOST_ROWS_AVERAGED = 200_000
"""With more, a network's own error is too small to be worth the time and memory of others."""
RACING_SHARE = 0.65
"""Of a time budget. The rest is for finishing and the final solves."""


class Race:
    def __init__(
        self,
        data: Data,
        folds: Sequence[Integers],
        blocks: Integers,
        resources: Resources,
        kernel: Kernel | None = None,
        good_enough: float = 0.0,
        scouted: Floats | None = None,
        rescaled: Callable[[], Data] | None = None,
    ) -> None:
        """`kernel` replaces each candidate's own. An RMSE of `good_enough` ends the search.
        `rescaled` gives the rows under another scaling of the inputs, and `swayed` then says
        whether that deserves a race."""
        self._rescaled, self.swayed = rescaled, False
        self.probe: Entry | None = None
        """The entry that tried that scaling."""
        self.data, self.folds, self.entries = data, folds, list[Entry]()
        self._resources, self._kernel, self._good_enough = resources, kernel, good_enough
        self._seed, self._scouted = int(resources.stream.integers(2**63)), scouted
        self.on_grid, self.scores = bool(grid_levels(data.X)), Scores(data, folds, blocks)
        self._repeated = len(folds) > 1 and np.array_equal(folds[0], folds[-1])
        enough = np.cumsum([len(fold) for fold in folds]) >= _HEAT_ROWS
        self._heats = int(enough.argmax()) + 1 if enough.any() else len(folds)
        self._unknown: list[tuple[Entry, Order]] | None = None
        """In a rehearsal, the orders that have no result yet."""

    def run(self) -> list[Entry]:
        """The entries with a share in the model."""
        with Lookahead(self._run, self._resources.n_threads) as self._workers:
            return self._course()

    def _course(self) -> list[Entry]:
        easy = self._waves_and_ladders()
        self.swayed = self._prefers_rescaled()
        winners = self._reconsider(self._rounds(easy))
        for entry in winners if self._repeated else ():
            self._weed(entry)
        return self._restack(winners) if any(entry.weeded for entry in winners) else winners

    def _foresee(self) -> list[Order]:
        """The orders that a rehearsal gives, in which no unfinished run ever comes back.

        Under a time budget nothing is guessed: a wrong guess would use some of it.
        """
        if self._resources.seconds is not None:
            return []
        twin = copy(self)
        twin._resources = replace(self._resources, on_progress=lambda share: None)
        twin.entries, twin._unknown = [], []
        with suppress(ConvergenceError, ZeroDivisionError):  # Too little is known to go on.
            twin._course()
        unjudged = [entry for entry in twin.entries if not entry.runs and not entry.problem]
        return [order for _, order in twin._unknown + open_orders(unjudged, range(len(self.folds)))]

    def _waves_and_ladders(self) -> bool:
        """Returns whether the problem is easy."""
        if not (easy := self._stage(WAVES)) and not self._is_settled():
            self._stage([LAST_WAVE])
        return easy

    def _stage(self, waves: Sequence[Sequence[Offer]]) -> bool:
        ladders: list[tuple[Ladder, list[Entry]]] = []
        for wave in waves:
            fresh = [(ladder, list[Entry]()) for ladder in self._offers(wave)]
            self._climb(fresh)
            ladders += fresh
            self._resources.on_progress(0.4 / (len(WAVES) + 1))
            if easy := self._is_settled():
                break
        while not easy and (climbers := [pair for pair in ladders if self._may_climb(*pair)]):
            self._climb(climbers)
            for _, (*_, below, rung) in climbers:
                self._compare(below, rung)
        return easy

    def _compare(self, below: Entry, rung: Entry) -> None:
        """A rung that gains nothing leaves. With many rows, one that gains takes the other's place:
        beside it the smaller networks would add much time and little else."""
        if not rung.runs or rung.outrun:
            return
        gain, second = self.scores.gain(below, rung), range(1, len(self.folds))[:1]
        if _COUNTS < gain < 1 / _PAYS and self._heats == 1 and not self._repeated:
            # One fold's few large misses may have decided so close a verdict.
            self._train([below, rung], second)
            gain = self.scores.gain(below, rung)
        # Where networks err each in its own way, their mean gains, and that of larger ones most.
        unalike = self.scores.apart(below, rung) > _UNALIKE * self.scores.error(rung)
        rung.outrun = gain > (1 / _PAYS if unalike and not self._repeated else _COUNTS)
        below.outrun = self._repeated and not rung.outrun

    def _prefers_rescaled(self) -> bool:
        """The scaling was chosen by a tied layer, whose needs are not those of free directions:
        a logarithm may even out how fast y varies, yet bend the sums that it depends on."""
        judge = next((e for e in self.entries if e.runs and not e.candidate.unique), None)
        leader = self._leader()
        if not (self._rescaled and judge and leader and self.scores.error(leader) > FITTED):
            return False
        if self._leaves_noise(judge):  # No scaling could take a tenth off that.
            return False
        self.probe = again = Entry(judge.candidate, judge.seed, judge.floor, rescaled=True)
        self._train([again], [fold for fold in range(self._heats) if judge.has(fold)])
        if not again.runs:
            return False
        gain, behind = (self.scores.gain(other, again) for other in (judge, leader))
        return gain <= _SWAYS and behind <= _IN_REACH

    def _rounds(self, easy: bool) -> list[Entry]:
        racing, before = self._restack(self._judged()), np.inf
        n_folds = len(self.folds) if len(self.data.y) <= _MOST_ROWS_AVERAGED else 0
        if not self.on_grid and all(entry.exact for entry in self._judged()):
            return racing  # It has no rival, and the model needs none of its other folds.
        for fold in range(self._heats, n_folds, _ROUND):
            # Where all folds are the same rows, a round only adds to an average.
            stalled = fold > self._heats and (easy or self.scores.error(*racing) > _COUNTS * before)
            if self._repeated and stalled and fold >= _FEWEST_AVERAGED:
                break
            before, folds = self.scores.error(*racing), range(fold, n_folds)[:_ROUND]
            self._train([e for e in racing if not (self._repeated and e.candidate.unique)], folds)
            racing = self._restack(racing)
            self._resources.on_progress(0.4 * len(folds) / len(self.folds))
        return racing

    def finish(self, candidate: Candidate, run: Run) -> Network:
        X, y = self.data[:2]
        # A few rows in a hundred are not worth a second phase, unless that also widens the network.
        needless = len(self.folds[run.fold]) < 0.05 * len(y) and not candidate.unique
        if needless or self._seconds_left(0.85) <= 0:
            return run.network
        run.monitor.restart(self._seconds_left(0.85))
        try:
            return floored(run.trainer.finish(X, y), candidate.rows(len(y)), 0.0)
        except ConvergenceError:  # The network of the first phase is whole, and was validated.
            return run.network

    def factor(self, entry: Entry, run: Run, final: Posterior) -> float:
        """On the final posterior's variance, so that the fold's calibration holds for it."""
        fold = self.folds[run.fold]
        # With many rows its variance is much the same at its own rows as at new ones.
        if len(run.rows) + len(fold) == len(self.data.y):
            if not entry.floor or final.network is run.network:
                return run.factor
            blank = self.data._replace(y=np.zeros(len(self.data.y)))  # Which needs no iterations.
            final = judging_posterior(entry.candidate, final.kernel, final.network, blank, run.rows)
        return variance_factor(entry.floor, final.variance(final.project(self.data.X[fold])))

    def _judged(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.runs and not entry.outrun]

    def _leader(self) -> Entry | None:
        return min(self._judged(), key=self.scores.error, default=None)

    def _offers(self, wave: Sequence[Offer]) -> list[Ladder]:
        """Rehearsals must get the same objects: a recipe may hold a search that its runs share."""

        def offered() -> list[Ladder]:
            best = min(map(self.scores.error, self._judged()), default=1.0)
            seconds, points = self._seconds_left(1.0), self._resources.memory * MAX_POINTS
            known = Known(self.data.y, best, self._scouted, seconds, points)
            return [ladder for offer in wave for ladder in offer(self.data.X, known)]

        return self.scores.once(f"offers of {wave}", self._judged(), offered)

    def _next_entries(self, candidates: Sequence[Candidate]) -> list[Entry]:
        entries = []
        for place, candidate in enumerate(candidates, len(self.entries)):
            if self._kernel:
                recipe = replace(candidate.recipe, kernel=self._kernel)  # type: ignore[type-var]
                candidate = candidate._replace(recipe=recipe)
            floor = 0.0 if candidate.unique and not self.on_grid else 0.5
            entries.append(Entry(candidate, (self._seed, place), floor))
        return entries

    def _climb(self, ladders: Sequence[tuple[Ladder, list[Entry]]]) -> None:
        """Each ladder's next rung runs its heats."""
        fresh = self._next_entries([ladder[len(climbed)] for ladder, climbed in ladders])
        for (_, climbed), entry in zip(ladders, fresh, strict=True):
            climbed.append(entry)
        self.entries += fresh
        leader, heats = self._leader(), range(self._heats)
        if leader is None:
            self._train(fresh, heats)
            return
        self._train(fresh, [0])
        for entry in fresh:
            if entry.runs and self._heats > 1:
                entry.outrun = self.scores.gain(leader, entry) > _HOPELESS
        self._train([entry for entry in fresh if entry in self._judged()], heats[1:])

    def _may_climb(self, ladder: Ladder, climbed: list[Entry]) -> bool:
        if len(climbed) == len(ladder) or climbed[-1] not in self._judged():
            return False
        if climbed[-1].has_room():
            return False
        error, best = self.scores.error(climbed[-1]), min(map(self.scores.error, self._judged()))
        # The next rung is expected to gain as much as the last one did.
        gain = self.scores.gain(*climbed[-2:]) if climbed[1:] else _PAYS
        return gain <= _PAYS and error * gain <= _NEAR * best and best > self._good_enough

    def _is_settled(self) -> bool:
        return self._is_easy() or self._leaders_agree() or self._wants_rows()

    def _is_easy(self) -> bool:
        """Whether the leader is good enough, or leaves only noise."""
        if not (leader := self._leader()):
            return False
        return self.scores.error(leader) <= self._good_enough or self._leaves_noise(leader)

    def _leaves_noise(self, entry: Entry) -> bool:
        return self.scores.error(entry) < 0.5 and self.scores.leaves_noise(entry)

    def _wants_rows(self) -> bool:
        """Whether a candidate finds no noise in rows that are too few for a sure verdict.

        Its error is then for want of rows, which networks with more parameters do not make up.
        """
        return len(self.data.y) < _HEAT_ROWS and any(entry.exact for entry in self.entries)

    def _leaders_agree(self) -> bool:
        """With many rows, two kinds of network that predict alike have both left only noise."""
        if not self._repeated or len(judged := self._judged()) < 2:
            return False
        leaders = sorted(judged, key=self.scores.error)[:2]
        return self.scores.apart(*leaders) ** 2 < _AGREEMENT * self.scores.error(leaders[0]) ** 2

    def _reconsider(self, winners: list[Entry]) -> list[Entry]:
        """If the winners did far worse on later folds, those that they beat run these too."""
        folds = {run.fold for entry in winners for run in entry.runs}
        for entry in sorted((e for e in self._judged() if e not in winners), key=self.scores.error):
            if self.scores.error(*winners) > _SURPRISE * self.scores.error(entry):
                self._train([entry], sorted(folds))
                winners = self._restack([*winners, entry])
        return winners

    def _weed(self, entry: Entry) -> None:
        """Sets aside the networks that spoil the mean of the others.

        On exact rows one may end with several times another's error. All must have the same fold.
        """
        while entry.runs[1:]:
            worst = max(entry.runs, key=lambda run: self.scores.error(replace(entry, runs=[run])))
            rest = replace(entry, runs=[run for run in entry.runs if run is not worst])
            if self.scores.gain(entry, rest) > _SPOILS:
                break
            entry.runs = rest.runs
            entry.weeded.append(worst)

    def _restack(self, entries: list[Entry]) -> list[Entry]:
        if not (entries := [entry for entry in entries if entry.runs]):
            causes = "; ".join(f"{e.candidate.name}: {e.problem}" for e in self.entries)
            raise ConvergenceError(f"No candidate could be fitted. {causes}")
        for entry in self.entries:
            entry.share = 0.0
        while True:
            shares = self.scores.shares(entries)
            points = sum(entry.points(entry.runs[:1], len(self.data.y)) for entry in entries)
            fits = len(entries) == 1 or points <= MAX_POINTS
            if shares.min() >= _MIN_SHARE and fits:
                break
            entries = [entry for k, entry in enumerate(entries) if k != shares.argmin()]
        for entry, share in zip(entries, shares, strict=True):
            entry.share = float(share)
        return entries

    def _train(self, entries: Sequence[Entry], folds: Sequence[int]) -> None:
        pairs = open_orders(entries, folds)
        if self._resources.seconds is None:  # The longest first, so that threads end together.
            pairs.sort(key=lambda pair: -max((run.seconds for run in pair[0].runs), default=0.0))
        if self._unknown is None:
            outcomes = self._workers.results([order for _, order in pairs], self._foresee)
        else:
            outcomes = [self._workers.known(order) for _, order in pairs]
            self._unknown += [pair for pair, got in zip(pairs, outcomes, strict=True) if not got]
        for (entry, _), outcome in zip(pairs, outcomes, strict=True):
            if isinstance(outcome, Run):
                entry.runs.append(outcome)
            elif outcome:
                entry.problem = outcome

    def _run(self, order: Order, monitor: Monitor) -> Run | str | None:
        """None if the time is up."""
        if (left := self._seconds_left(RACING_SHARE)) <= 0:
            # Whatever the budget, something must be fitted.
            hopes = self.entries if self.entries[0].problem else self.entries[:1]
            if self._judged() or order not in [entry.orders(0)[0] for entry in hopes]:
                return None
        monitor.restart(left)
        data = self._rescaled() if self._rescaled and order.rescaled else self.data
        return train(order, data, self.folds[order.fold], monitor)

    def _seconds_left(self, share: float) -> float:
        return self._resources.seconds_left(share)
