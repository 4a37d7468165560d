"""Which candidates enter the model, and with what weights. It sees held-out errors and costs alone.

1. The candidates start in the table's order, each on the first few folds.
2. After each fold, those with too small a share of the stack leave (successive halving).
3. Of those that are left, the best stack under one link on y is the model.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from gnet.arrays import Floats


class Contender(NamedTuple):
    """What the selection knows of a candidate. `Candidate` explains `finest` and `after`."""

    name: str
    link: str
    """The name of its link on y. Only contenders with one link can be stacked."""
    finest: float = 0.0
    after: str = ""
    single: bool = False
    """Whether the model takes one network of it, so that more folds only measure its error."""


class Score(NamedTuple):
    """How one network did on one fold."""

    errors: Floats
    """Its errors at the held-out rows, over the target's std."""
    memory: float = 0.0
    """Its share of the memory that one model may keep."""


Scorer = Callable[[Sequence[tuple[str, int]]], Iterable[Score | None]]
"""Trains each named candidate on its fold. None stands for one that failed, or ran out of time."""


class Rules(NamedTuple):
    """The selection's settings. scripts/wide_study measures what each is worth."""

    first_rows: int = 30
    """The number of held-out rows on which the first verdict rests."""
    hopeless: float = 1.5
    """A candidate with this many times the leader's error leaves before that verdict."""
    least_share: float = 0.08
    """The share of the stack that a candidate needs to stay, or to bring in a later one. A
    smaller share changes the error by less than a percent."""
    calibrating_rows: int = 150
    """The number of held-out rows that calibrate a model which more folds would not improve."""
    weighing_rows: int = 500
    """The number of held-out rows that weigh a `single` candidate against others."""
    shrinkage: float = 4.0
    """The pull of the shares towards equal ones. It is the precision of their normal prior."""
    large_error: float = 20.0
    """A row counts less once its squared errors are this many times the median row's."""

    def with_at_least(self, n_rows: int) -> "Rules":
        """Ask for at least so many held-out rows, if the folds have them."""
        return self._replace(
            calibrating_rows=max(self.calibrating_rows, n_rows),
            weighing_rows=max(self.weighing_rows, n_rows),
        )


def select(
    contenders: Sequence[Contender], scorer: Scorer, n_folds: int, rules: Rules | None = None
) -> dict[str, float]:
    """Return the winners' shares by name. There are none if no candidate could be fitted."""
    rules = rules or Rules()
    board = _Board(scorer)
    alive = _start(contenders, board, n_folds, rules)
    while alive:
        shares = stack(board.errors(alive), rules)
        least = min(rules.least_share, shares.max())
        alive = [each for each, share in zip(alive, shares, strict=True) if share >= least]
        running = _worth_a_fold(alive, board, rules)
        if not running or board.n_folds(running[0]) == n_folds:
            break
        # A lone candidate has no verdict to wait for, so its folds can run side by side.
        is_lone = len(alive) == 1 and not alive[0].single and n_folds * board.memory(alive) <= 1
        next_fold = board.n_folds(running[0])
        finished = board.run(running, range(next_fold, n_folds if is_lone else next_fold + 1))
        if not finished:
            break
        alive = [each for each in alive if each in finished or each not in running]
    return _best_stack(alive, board, rules) if alive else {}


def stack(errors: Floats, rules: Rules) -> Floats:
    """Find the non-negative shares, summing to 1, that give the mixture the least squared error.

    `errors` has the shape (candidates, rows). Two things keep chance from deciding. A row on which
    most candidates are far off counts less. And where noise hides the differences between the
    candidates, a prior keeps their shares near equal ones.
    """
    n_candidates, n_rows = errors.shape
    errors = _in_leaders_units(_evened(errors, rules))
    # In these units, the variance of the noise is at most 1/n.
    prior = np.sqrt(rules.shrinkage / max(n_rows, 1)) * (np.eye(n_candidates) - 1 / n_candidates)
    # Minimising ‖A·w‖² + (Σw − 1)² gives the constrained solution, up to its scale.
    system = np.vstack([errors.T, prior, np.ones(n_candidates)])
    target = np.append(np.zeros(len(system) - 1), 1.0)
    shares = nnls(system, target, maxiter=100 * n_candidates)[0]
    return shares / shares.sum()


def _evened(errors: Floats, rules: Rules) -> Floats:
    """Divide each row's errors by their typical size, where that is large."""
    if not errors.size:
        return errors
    errors = _in_leaders_units(errors)
    typical = np.median(errors**2, axis=0)
    return errors / np.sqrt(1 + typical / (rules.large_error * max(np.median(typical), 1e-30)))


def _in_leaders_units(errors: Floats) -> Floats:
    return errors / max(np.linalg.norm(errors, axis=1).min(), 1e-50)


class _Board:
    """The scores so far, by name and then by fold."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self.scores: dict[str, list[Score]] = {}

    def run(self, contenders: Sequence[Contender], folds: range) -> list[Contender]:
        """Score the contenders on these folds, and return those that got through them all."""
        jobs = [(contender.name, fold) for fold in folds for contender in contenders]
        for (name, _), score in zip(jobs, self._scorer(jobs), strict=True):
            scores = self.scores.setdefault(name, [])
            if score:
                scores.append(score)
        return [contender for contender in contenders if self.n_folds(contender) == folds.stop]

    def n_folds(self, contender: Contender) -> int:
        """Count the folds that a contender has got through."""
        return len(self.scores[contender.name])

    def errors(self, contenders: Sequence[Contender]) -> Floats:
        """Return the errors on the folds that all of them have run, as (contenders, rows)."""
        by_fold = zip(*(self.scores[contender.name] for contender in contenders), strict=False)
        return np.hstack([[score.errors for score in fold] for fold in by_fold])

    def rmse(self, contenders: Sequence[Contender]) -> Floats:
        """Return each one's RMSE on those folds."""
        errors = self.errors(contenders)
        return np.linalg.norm(errors, axis=1) / math.sqrt(max(errors.shape[1], 1))

    def memory(self, contenders: Sequence[Contender]) -> float:
        """Add up the memory of one network of each."""
        return sum(self.scores[contender.name][0].memory for contender in contenders)


def _start(
    contenders: Sequence[Contender], board: _Board, n_folds: int, rules: Rules
) -> list[Contender]:
    """Return the contenders that have a prospect, and get through the first folds."""
    names = {contender.name for contender in contenders}
    alive: list[Contender] = []
    for contender in contenders:
        if alive and board.rmse(alive).min() < contender.finest:
            continue
        if (
            contender.after in names
            and _share(contender.after, alive, board, rules) < rules.least_share
        ):
            continue
        if _passes_first_folds(contender, alive, board, n_folds, rules):
            alive.append(contender)
    # If the time ran out before any got through, the first folds of one must do.
    return alive or [each for each in contenders if board.scores.get(each.name)][:1]


def _share(name: str, alive: Sequence[Contender], board: _Board, rules: Rules) -> float:
    """Return a contender's share in the stack of those that are alive, or −∞ if it has left."""
    names = [contender.name for contender in alive]
    return stack(board.errors(alive), rules)[names.index(name)] if name in names else -math.inf


def _passes_first_folds(
    contender: Contender, alive: Sequence[Contender], board: _Board, n_folds: int, rules: Rules
) -> bool:
    for fold in range(n_folds):
        if not board.run([contender], range(fold, fold + 1)):
            return False
        if board.errors([contender]).size >= rules.first_rows or fold == n_folds - 1:
            break
        *rivals_errors, error = board.rmse([*alive, contender])
        if error > rules.hopeless * min(rivals_errors, default=math.inf):
            return False
    return True


def _worth_a_fold(alive: Sequence[Contender], board: _Board, rules: Rules) -> list[Contender]:
    """Select those of which the model can take another network, or that need more held-out rows."""
    enough_rows = rules.weighing_rows if len(alive) > 1 else rules.calibrating_rows
    has_room = (1 + max(map(board.n_folds, alive))) * board.memory(alive) <= len(alive)
    return [
        contender
        for contender in alive
        if (has_room and not contender.single) or board.errors([contender]).size < enough_rows
    ]


def _best_stack(alive: Sequence[Contender], board: _Board, rules: Rules) -> dict[str, float]:
    """Stack the contenders of each link, and return the shares of the best stack."""
    stacks = []
    for link in dict.fromkeys(contender.link for contender in alive):
        members = [contender for contender in alive if contender.link == link]
        shares = stack(board.errors(members), rules)
        while len(members) > 1 and (shares.min() < rules.least_share or board.memory(members) > 1):
            del members[shares.argmin()]
            shares = stack(board.errors(members), rules)
        names = [member.name for member in members]
        stacks.append(dict(zip(names, shares.tolist(), strict=True)))
    # The stacks are compared on the rows that all of them have predicted.
    errors = _evened(board.errors(alive), rules)
    names = [contender.name for contender in alive]
    return min(stacks, key=lambda each: np.linalg.norm([each.get(n, 0.0) for n in names] @ errors))
