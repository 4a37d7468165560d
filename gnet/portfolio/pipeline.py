"""A fit, from checked rows to a model: list the candidates, select, stack, condition, calibrate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import ConvergenceError
from gnet.portfolio.assembly import assemble, calibrate
from gnet.portfolio.selection import select
from gnet.portfolio.table import TRANSFORMS, Candidate
from gnet.portfolio.trials import Entry, Resources, Trials
from gnet.predictive.outputs import Outputs, at_two_levels, fit_outputs
from gnet.predictive.predictor import Predictor
from gnet.preprocess.copies import crowded, near_rows
from gnet.preprocess.folds import factorial_levels, level_folds, random_folds
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.preprocess.transforms import Transform, judged_rows, likeliest_transforms
from gnet.trainers import Monitor, Rows
from gnet.trainers.tied.trainer import judge

_FEWEST_ROWS = 10
"""Distinct ones. With fewer, folds hold a row or two and can judge nothing."""
_HELD_OUT = 2000
"""Rows in a fold. These measure an error to about 2%."""


class Data(NamedTuple):
    X: Floats
    y: Floats
    """(n,), or (n, k) for `fit_model`."""
    weights: Floats | None = None
    groups: Integers | None = None

    def take(self, rows: Integers | slice) -> "Data":
        X, y, weights, groups = (None if own is None else own[rows] for own in self)
        return Data(X, y, weights, groups)  # type: ignore[arg-type]


class Plan(NamedTuple):
    portfolio: Sequence[Candidate]
    named: Candidate
    """It is fitted alone, if the portfolio is empty or there is nothing to judge it on."""
    n_members: int | None = None
    share: float = 0.2
    """Of the rows, that is held out at a time."""
    learned: bool | None = None
    """Whether the distribution is learned or normal. By default a portfolio's is learned."""


def fit_model(data: Data, plan: Plan, resources: Resources) -> Outputs:
    X, Y, weights, groups = data
    unit = 1.0 if weights is None else float(weights.mean())
    weights = None if weights is None or np.ptp(weights) == 0 else weights / unit

    def fit(y: Floats, enough: float, share: float) -> Predictor:
        own = Data(X, y, weights, groups), plan, resources.part(share, Y.shape[1])
        return replace(fit_output(*own, enough), weight_unit=unit)

    outputs, x_range = fit_outputs(Y, weights, fit), column_ranges(X)
    return replace(outputs, x_range=x_range, two_levels=at_two_levels(X, x_range))


def fit_output(data: Data, plan: Plan, resources: Resources, enough: float = 0.0) -> Predictor:
    """`enough` is a held-out RMSE, in y's units, at which no more candidates are tried."""
    trials, on_levels = prepare(data, plan, resources)
    entries = trials.entries.values()
    contenders = [e.candidate.contender(e.transform.name, enough / trials.spread) for e in entries]
    shares = select(contenders, trials.score, len(trials.folds))
    if not (winners := {trials.entries[name]: share for name, share in shares.items()}):
        causes = "; ".join(f"{entry.candidate.name}: {entry.note}" for entry in entries)
        raise ConvergenceError(f"No candidate could be fitted. {causes}")
    named = next(iter(winners)).candidate is plan.named
    learned = (not named if plan.learned is None else plan.learned) and not on_levels
    predictor = calibrate(assemble(winners, resources), winners, learned, resources.n_threads)
    predictor = replace(predictor, held_out_rmse=trials.rmse(winners))
    if named:
        return predictor
    lines = tuple(trials.line(e, winners.get(e, 0.0)) for e in entries if e.trials or e.note)
    ends = predictor.transform.ends(data.X, predictor.held_out_rmse / trials.spread)
    # The inverse of a link can turn a modest error into one of many orders of magnitude.
    y_ends = column_ranges(data.y) if ends is not None and predictor.transform.link.width else None
    return replace(predictor, candidates=lines, ends=ends, y_ends=y_ends)


def prepare(data: Data, plan: Plan, resources: Resources) -> tuple[Trials, bool]:
    """The candidates that suit the rows, each under its transform, and the folds that they share.
    Also whether those are the levels of a factorial design."""
    cells = near_rows(data.X) if plan.portfolio else np.zeros(1, int)
    if cells.max() + 1 < _FEWEST_ROWS or not Scaler.fit(data.y).scale:
        return _alone(data, plan, resources), False
    # A cluster of runs would have the networks fitted to its own small region alone.
    if (surplus := crowded(data.X, cells)).any():
        order = np.argsort(surplus, kind="stable")
        data, cells = data.take(order), cells[order]
    X, _, _, groups = spread = data.take(slice(n := len(cells) - surplus.sum()))
    levels = factorial_levels(X) if groups is None else []
    finest = max(map(len, levels), default=math.inf)
    candidates = [c for c in plan.portfolio if c.suits(n, X.shape[1], finest)] or plan.portfolio
    transforms = _transforms(spread, resources)
    count = plan.n_members or min(round(1 / plan.share), 20)
    if levels:  # There the networks' own variance is no guide between the levels.
        folds = level_folds(X, levels, count, resources.stream)
        candidates = [
            replace(c, conditioning=c.conditioning._replace(even=0.5)) for c in candidates
        ]
    else:
        units = np.unique(cells[:n] if groups is None else groups, return_inverse=True)[1]
        # The stack's own error must fall with the rows, as the networks' does.
        folds = random_folds(units, count, plan.share, max(_HELD_OUT, n // 25), resources.stream)
    return Trials(_entries(data, candidates, transforms), folds, data.y, resources), bool(levels)


def _alone(data: Data, plan: Plan, resources: Resources) -> Trials:
    """The named network, with a fold for each member. Under 5 rows none are held out."""
    n, count = len(data.y), plan.n_members or 1
    groups = np.arange(n) if data.groups is None else data.groups
    folds = random_folds(groups, count, plan.share if n >= 5 else 0, _HELD_OUT, resources.stream)
    entries = _entries(data, [plan.named], {"plain": Transform.fit(data.X, data.y)})
    return Trials(entries, folds, data.y, resources)


def _transforms(data: Data, resources: Resources) -> dict[str, Transform]:
    """By the word for it in the table."""
    rows = judged_rows(data.X, resources.stream.permutation(len(data.y)))
    own = partial(
        judge, weights=data.take(rows).weights, monitor=Monitor(resources.seconds_left(0.2))
    )
    first, *others = likeliest_transforms(data.X, data.y, rows, own)
    scaled = first.scaling.width.any()
    rescaled = (t for t in others if t.link is first.link and t.scaling.width.any() != scaled)
    found = first, next(rescaled, first), Transform.fit(data.X, data.y)
    return dict(zip(TRANSFORMS, found, strict=True))


def _entries(
    data: Data, candidates: Sequence[Candidate], transforms: dict[str, Transform]
) -> list[Entry]:
    """Two rows with one trainer are one, if their transforms come to the same on these data."""
    entries, seen = list[Entry](), dict[str, Rows]()
    for candidate in candidates:
        own = transforms[candidate.transform]
        if own.name not in seen:
            seen[own.name] = Rows(own.inputs(data.X), own.targets(data.y), data.weights)
        if candidate.trainer not in [
            e.candidate.trainer for e in entries if e.transform.name == own.name
        ]:
            entries.append(Entry(candidate, own, seen[own.name]))
    return entries
