"""Which candidates enter the model, and with what weights. It sees held-out errors and costs alone.

1. The candidates start in the table's order, each on the first few folds.
2. After each fold, those with too small a share of the stack leave (successive halving).
3. Of those that are left, the best stack under one transform is the model.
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
    transform: str
    """Only those with one transform can be stacked."""
    finest: float = 0.0
    after: str = ""
    single: bool = False
    """Whether the model takes one network of it, so that more folds only measure its error."""


class Score(NamedTuple):
    """Of one network on one fold."""

    errors: Floats
    """At the held-out rows, over the target's std."""
    memory: float = 0.0
    """Its share of what one model may keep."""


Scorer = Callable[[Sequence[tuple[str, int]]], Iterable[Score | None]]
"""Trains each named candidate on its fold. None stands for one that failed, or ran out of time."""


class Rules(NamedTuple):
    """scripts/study_portfolio.py measures what each is worth."""

    first_rows: int = 30
    """Held-out rows on which the first verdict rests."""
    hopeless: float = 1.5
    """A candidate with this many times the leader's error leaves before that verdict."""
    least_share: float = 0.08
    """Of the stack, to stay in it or to bring in a later row. A smaller one changes the error by
    less than a percent."""
    calibrating_rows: int = 150
    """Held-out rows that calibrate a model which more folds would not improve."""
    weighing_rows: int = 500
    """Held-out rows that weigh a `single` candidate against others."""


def select(
    contenders: Sequence[Contender], scorer: Scorer, n_folds: int, rules: Rules | None = None
) -> dict[str, float]:
    """The winners' shares, by name. It is empty if no candidate could be fitted."""
    rules, board = rules or Rules(), _Board(scorer)
    alive = _start(contenders, board, n_folds, rules)
    while alive:
        shares = stack(board.errors(alive))
        least = min(rules.least_share, shares.max())
        alive = [c for c, share in zip(alive, shares, strict=True) if share >= least]
        going = _worth_a_fold(alive, board, rules)
        if not going or (done := board.folds(going[0])) == n_folds:
            break
        # A lone candidate has no verdict to wait for, so its folds can run side by side.
        alone = len(alive) == 1 and not alive[0].single and n_folds * board.memory(alive) <= 1
        if not (through := board.run(going, range(done, n_folds if alone else done + 1))):
            break
        alive = [c for c in alive if c in through or c not in going]
    return _best_stack(alive, board, rules) if alive else {}


def stack(errors: Floats) -> Floats:
    """Least-squares weights that are non-negative and sum to 1, for errors (candidates, rows)."""
    count, n = errors.shape
    errors = errors / max(np.linalg.norm(errors, axis=1).min(), 1e-100)
    # Minimising ‖Eᵀw‖² + (Σw − 1)² gives the constrained solution, up to its scale.
    system, target = np.vstack([errors.T, np.ones(count)]), np.append(np.zeros(n), 1.0)
    weights = nnls(system, target, maxiter=100 * count)[0]
    return weights / weights.sum()


class _Board:
    """The scores so far, by name and then by fold."""

    def __init__(self, scorer: Scorer) -> None:
        self._scorer, self.scores = scorer, dict[str, list[Score]]()

    def run(self, contenders: Sequence[Contender], folds: range) -> list[Contender]:
        """Returns those that got through all these folds."""
        jobs = [(c.name, fold) for fold in folds for c in contenders]
        for (name, _), score in zip(jobs, self._scorer(jobs), strict=True):
            self.scores.setdefault(name, []).extend([score] if score else [])
        return [c for c in contenders if self.folds(c) == folds.stop]

    def folds(self, contender: Contender) -> int:
        return len(self.scores[contender.name])

    def errors(self, contenders: Sequence[Contender]) -> Floats:
        """On the folds that all of them have run, (contenders, rows)."""
        by_fold = zip(*(self.scores[c.name] for c in contenders), strict=False)
        return np.hstack([[score.errors for score in fold] for fold in by_fold])

    def rmse(self, contenders: Sequence[Contender]) -> Floats:
        errors = self.errors(contenders)
        return np.linalg.norm(errors, axis=1) / math.sqrt(max(errors.shape[1], 1))

    def memory(self, contenders: Sequence[Contender]) -> float:
        """Of one network of each."""
        return sum(self.scores[c.name][0].memory for c in contenders)


def _start(
    contenders: Sequence[Contender], board: _Board, n_folds: int, rules: Rules
) -> list[Contender]:
    """Those that have a prospect, and get through the first folds."""
    alive, names = list[Contender](), {c.name for c in contenders}
    for contender in contenders:
        if alive and board.rmse(alive).min() < contender.finest:
            continue
        if contender.after in names:
            shares = stack(board.errors(alive)) if alive else ()
            pairs = zip(alive, shares, strict=True)
            if not any(c.name == contender.after and s >= rules.least_share for c, s in pairs):
                continue
        for fold in range(n_folds):
            if not board.run([contender], range(fold, fold + 1)):
                break
            if board.errors([contender]).size >= rules.first_rows or fold == n_folds - 1:
                alive.append(contender)
                break
            *others, own = board.rmse([*alive, contender])
            if own > rules.hopeless * min(others, default=math.inf):
                break
    # If the time ran out before any got through, the first folds of one must do.
    return alive or [c for c in contenders if board.scores.get(c.name)][:1]


def _worth_a_fold(alive: Sequence[Contender], board: _Board, rules: Rules) -> list[Contender]:
    """Those of which the model can take another network, or that have too few held-out rows."""
    enough = rules.weighing_rows if alive[1:] else rules.calibrating_rows
    has_room = (1 + max(map(board.folds, alive))) * board.memory(alive) <= len(alive)
    return [c for c in alive if (has_room and not c.single) or board.errors([c]).size < enough]


def _best_stack(alive: Sequence[Contender], board: _Board, rules: Rules) -> dict[str, float]:
    stacks = []
    for transform in dict.fromkeys(c.transform for c in alive):
        members = [c for c in alive if c.transform == transform]
        shares = stack(board.errors(members))
        while members[1:] and (shares.min() < rules.least_share or board.memory(members) > 1):
            del members[shares.argmin()]
            shares = stack(board.errors(members))
        error = np.linalg.norm(shares @ board.errors(members))
        named = {c.name: float(share) for c, share in zip(members, shares, strict=True)}
        stacks.append((error, named))
    return min(stacks, key=lambda pair: pair[0])[1]
