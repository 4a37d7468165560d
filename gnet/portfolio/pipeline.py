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
from gnet.portfolio.components import fit_outputs
from gnet.portfolio.selection import select
from gnet.portfolio.table import Candidate
from gnet.portfolio.trials import Entry, Resources, Trials
from gnet.predictive.outputs import Outputs, at_two_levels
from gnet.predictive.predictor import Predictor
from gnet.preprocess.folds import factorial_levels, level_folds, random_folds
from gnet.preprocess.replicates import crowded, near_rows
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.preprocess.transforms import Transform, judged_rows, likeliest_transforms
from gnet.trainers import Monitor, Rows
from gnet.trainers.tied.trainer import judge

_FEWEST_DISTINCT_ROWS = 10
"""With fewer, folds hold a row or two and cannot judge between candidates."""
_FEWEST_TO_HOLD_OUT = 5
_HELD_OUT_ROWS = 2000
"""A fold needs no more rows than this, which measure an error to about 2%."""
_MOST_FOLDS = 20
_TRANSFORM_TIME = 0.2
"""The share of a time budget in which the transforms are ranked."""


class Data(NamedTuple):
    """The checked rows of a fit, in the user's units."""

    X: Floats
    y: Floats
    """Its shape is (n,), or (n, k) for `fit_model`."""
    weights: Floats | None = None
    groups: Integers | None = None

    def take(self, rows: Integers | slice) -> "Data":
        """Select some rows."""
        weights = None if self.weights is None else self.weights[rows]
        groups = None if self.groups is None else self.groups[rows]
        return Data(self.X[rows], self.y[rows], weights, groups)


class Recipe(NamedTuple):
    """What a fit is to try, and how it holds rows out."""

    portfolio: Sequence[Candidate]
    named: Candidate
    """The network that is fitted alone, if the portfolio is empty or cannot be judged."""
    n_members: int | None = None
    held_out_share: float = 0.2
    learned: bool | None = None
    """Whether the distribution is learned or normal. By default a portfolio's is learned."""


def fit_model(data: Data, recipe: Recipe, resources: Resources) -> Outputs:
    """Fit all the outputs. Weights are scaled to a mean of 1, that of a new observation."""
    weight_unit = 1.0
    weights = None
    if data.weights is not None:
        weight_unit = float(data.weights.mean())
        weights = data.weights / weight_unit if np.ptp(data.weights) else None

    def fit(y: Floats, good_enough: float, time_share: float) -> Predictor:
        allowance = resources.for_one_output(time_share, data.y.shape[1])
        predictor = fit_output(data._replace(y=y, weights=weights), recipe, allowance, good_enough)
        return replace(predictor, weight_unit=weight_unit)

    outputs = fit_outputs(data.y, weights, fit)
    x_range = column_ranges(data.X)
    return replace(outputs, x_range=x_range, two_levels=at_two_levels(data.X, x_range))


def fit_output(
    data: Data, recipe: Recipe, resources: Resources, good_enough: float = 0.0
) -> Predictor:
    """Fit one output. At the held-out RMSE `good_enough`, no more candidates are tried."""
    trials, is_factorial = prepare(data, recipe, resources)
    entries = trials.entries.values()

    enough_nrmse = good_enough / trials.y_std
    contenders = [
        entry.candidate.contender(entry.transform.name, enough_nrmse) for entry in entries
    ]
    shares = select(contenders, trials.score, len(trials.folds))
    if not shares:
        causes = "; ".join(f"{entry.candidate.name}: {entry.note}" for entry in entries)
        raise ConvergenceError(f"No candidate could be fitted. {causes}")
    winners = {trials.entries[name]: share for name, share in shares.items()}

    is_named = next(iter(winners)).candidate is recipe.named
    learned = not is_named if recipe.learned is None else recipe.learned
    predictor = assemble(winners, resources)
    predictor = calibrate(predictor, winners, learned and not is_factorial, resources.n_threads)
    predictor = replace(predictor, held_out_rmse=trials.rmse(winners))
    if is_named:
        return predictor

    tried = [entry for entry in entries if entry.trials or entry.note]
    summaries = tuple(trials.summary(entry, winners.get(entry, 0.0)) for entry in tried)
    ends = predictor.transform.ends(data.X, predictor.held_out_rmse / trials.y_std)
    # The inverse of a link can turn a modest error into one of many orders of magnitude.
    y_ends = column_ranges(data.y) if ends is not None and predictor.transform.link.width else None
    return replace(predictor, candidates=summaries, ends=ends, y_ends=y_ends)


def prepare(data: Data, recipe: Recipe, resources: Resources) -> tuple[Trials, bool]:
    """List the candidates that suit the rows, each under its transform, and make their folds.

    Also says whether the rows are a factorial design, whose folds are its levels.
    """
    if not recipe.portfolio:
        return _prepare_named(data, recipe, resources), False
    cells = near_rows(data.X)
    if cells.max() + 1 < _FEWEST_DISTINCT_ROWS or not Scaler.fit(data.y).scale:
        return _prepare_named(data, recipe, resources), False

    # A cluster of runs would have the networks fitted to its own small region alone. So its
    # surplus rows go last, where they condition the final networks but do not train them.
    is_surplus = crowded(data.X, cells)
    if is_surplus.any():
        order = np.argsort(is_surplus, kind="stable")
        data = data.take(order)
        cells = cells[order]
    n_spread = len(cells) - is_surplus.sum()
    spread = data.take(slice(n_spread))

    levels = factorial_levels(spread.X) if spread.groups is None else []
    most_levels = max(map(len, levels), default=math.inf)
    p = spread.X.shape[1]
    suited = [each for each in recipe.portfolio if each.suits(n_spread, p, most_levels)]
    candidates = suited or recipe.portfolio
    transforms = _transforms(spread, resources)

    share = recipe.held_out_share
    n_folds = recipe.n_members or min(round(1 / share), _MOST_FOLDS)
    if levels:
        folds = level_folds(spread.X, levels, n_folds, resources.stream)
        # Between the levels of a grid, the networks' own variance is no guide.
        candidates = [
            replace(each, conditioning=each.conditioning._replace(even=0.5)) for each in candidates
        ]
    else:
        units = cells[:n_spread] if spread.groups is None else spread.groups
        units = np.unique(units, return_inverse=True)[1]
        # The stack's own error must fall with the rows, as the networks' does.
        most_rows = max(_HELD_OUT_ROWS, n_spread // 25)
        folds = random_folds(units, n_folds, share, most_rows, resources.stream)
    return Trials(_entries(data, candidates, transforms), folds, data.y, resources), bool(levels)


def _prepare_named(data: Data, recipe: Recipe, resources: Resources) -> Trials:
    """Prepare the named network alone, with a fold for each of its members."""
    n = len(data.y)
    units = np.arange(n) if data.groups is None else data.groups
    share = recipe.held_out_share if n >= _FEWEST_TO_HOLD_OUT else 0
    folds = random_folds(units, recipe.n_members or 1, share, _HELD_OUT_ROWS, resources.stream)
    entries = _entries(data, [recipe.named], {"plain": Transform.fit(data.X, data.y)})
    return Trials(entries, folds, data.y, resources)


def _transforms(data: Data, resources: Resources) -> dict[str, Transform]:
    """Find the transform that each of `table.TRANSFORMS` means on these rows."""
    rows = judged_rows(data.X, resources.stream.permutation(len(data.y)))
    monitor = Monitor(resources.seconds_left(_TRANSFORM_TIME))
    by_tied_layer = partial(judge, weights=data.take(rows).weights, monitor=monitor)
    best, *others = likeliest_transforms(data.X, data.y, rows, by_tied_layer)
    best_is_scaled = best.scaling.width.any()
    rescaled = (
        other
        for other in others
        if other.link is best.link and other.scaling.width.any() != best_is_scaled
    )
    plain = Transform.fit(data.X, data.y)
    return {"likeliest": best, "other inputs": next(rescaled, best), "plain": plain}


def _entries(
    data: Data, candidates: Sequence[Candidate], transforms: dict[str, Transform]
) -> list[Entry]:
    """Enter each candidate, unless an earlier one has its trainer and the same transformed rows."""
    entries: list[Entry] = []
    rows_under: dict[str, Rows] = {}
    for candidate in candidates:
        transform = transforms[candidate.transform]
        if transform.name not in rows_under:
            inputs = transform.inputs(data.X)
            rows_under[transform.name] = Rows(inputs, transform.targets(data.y), data.weights)
        on_same_rows = [entry for entry in entries if entry.transform.name == transform.name]
        if candidate.trainer not in [entry.candidate.trainer for entry in on_same_rows]:
            entries.append(Entry(candidate, transform, rows_under[transform.name]))
    return entries
