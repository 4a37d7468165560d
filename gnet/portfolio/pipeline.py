"""A fit, from checked rows to a model: list the candidates, select, stack, condition, calibrate."""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import ConvergenceError
from gnet.portfolio.assembly import assemble, calibrate, with_lift
from gnet.portfolio.components import fit_outputs
from gnet.portfolio.far_folds import calibrate_far_rows
from gnet.portfolio.selection import Rules, select
from gnet.portfolio.table import Candidate
from gnet.portfolio.trials import Entry, Resources, Trials
from gnet.portfolio.views import View, binary_views, learned_views
from gnet.predictive.bounds import Bounds
from gnet.predictive.outputs import Outputs, at_two_levels
from gnet.predictive.predictor import Predictor
from gnet.predictive.remoteness import Metric
from gnet.predictive.untested import Holding, TwoLevels
from gnet.preprocess.data import Data
from gnet.preprocess.folds import factorial_levels, level_folds, random_folds
from gnet.preprocess.replicates import crowded, equal_rows, near_rows
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.preprocess.transforms import Transform
from gnet.trainers import Monitor, Rows, Tied
from gnet.trainers.tied.problem import unskewed_columns

_FEWEST_DISTINCT_ROWS = 10
"""With fewer, folds hold a row or two and cannot judge between candidates."""
_FEWEST_TO_HOLD_OUT = 5
_HELD_OUT_ROWS = 2000
"""A fold needs no more rows than this, which measure an error to about 2%."""
_HELD_OUT_GROUPS = 8
"""Nor does it need more groups than this, however many rows they have."""
_CALIBRATING_GROUPS = 30
_MOST_FOLDS = 20
_SURVEY_TIME = 0.2
"""The share of a time budget in which the link and the warps are found."""


class Recipe(NamedTuple):
    """What a fit is to try, and how it holds rows out."""

    portfolio: Sequence[Candidate]
    named: Candidate
    """The network that is fitted alone, if the portfolio is empty or cannot be judged."""
    n_members: int | None = None
    held_out_share: float = 0.2
    learned: bool | None = None
    """Whether the distribution is learned or normal. By default a portfolio's is learned."""
    bounds: Bounds | None = None
    is_binary: bool = False
    """Whether the targets are 0 or 1, with a Bernoulli likelihood."""


class Prepared(NamedTuple):
    """The candidates of one output on their folds, before any is trained."""

    trials: Trials
    order: Integers
    """The place among the given rows of each row that the trials have."""
    groups: Integers | None = None
    """The groups of the rows, in the order that the trials have."""
    is_factorial: bool = False
    """Whether the rows are a factorial design, whose folds are its levels."""
    metric: Metric | None = None
    """The measure of distance, if the folds hold out random rows of a portfolio's fit."""


def fit_model(data: Data, recipe: Recipe, resources: Resources) -> Outputs:
    """Fit all the outputs. Weights are scaled to a mean of 1, that of a new observation."""
    weight_unit = 1.0
    weights = None
    if data.weights is not None:
        weight_unit = float(data.weights.mean())
        weights = data.weights / weight_unit if np.ptp(data.weights) else None
    is_default = bool(recipe.portfolio)
    x_range = column_ranges(data.X)
    has_two_levels = at_two_levels(data.X, x_range)
    first_stream = deepcopy(resources.stream)
    streams = iter([resources.stream])

    def fit(y: Floats, good_enough: float, time_share: float) -> Predictor:
        allowance = resources.for_one_output(time_share, data.y.shape[1])
        if is_default:  # Each output gets the random numbers that it would have got alone.
            allowance = replace(allowance, stream=next(streams, deepcopy(first_stream)))
        predictor = fit_output(data._replace(y=y, weights=weights), recipe, allowance, good_enough)
        ends = predictor.transform.inputs(x_range)
        inputs = np.flatnonzero(has_two_levels & (ends[0] < ends[1]))
        if is_default and len(inputs):
            predictor = replace(predictor, two_levels=TwoLevels(inputs, ends[:, inputs]))
        return replace(predictor, weight_unit=weight_unit)

    return replace(
        fit_outputs(data.y, weights, fit, checks_sharing=is_default),
        x_range=x_range,
        two_levels=has_two_levels,
        bounds=recipe.bounds,
        training=deepcopy(data) if is_default else None,
    )


def fit_output(
    data: Data, recipe: Recipe, resources: Resources, good_enough: float = 0.0
) -> Predictor:
    """Fit one output. At the held-out RMSE `good_enough`, no more candidates are tried."""
    prepared = prepare(data, recipe, resources)
    trials, order, groups, is_factorial, metric = prepared
    winners = choose(prepared, Rules(), good_enough)

    is_named = next(iter(winners)).candidate is recipe.named
    learned = not is_named if recipe.learned is None else recipe.learned
    predictor = assemble(winners, order, resources)
    is_learned = learned and not is_factorial
    predictor = calibrate(predictor, winners, groups, is_learned, resources.n_threads)
    predictor = with_lift(predictor, next(iter(winners)).rows)
    if is_named:
        return replace(predictor, held_out_rmse=trials.rmse(winners))
    if metric:
        predictor = calibrate_far_rows(predictor, winners, trials, metric, resources)
    return with_record(predictor, winners, trials, data.X)


def choose(prepared: Prepared, rules: Rules, good_enough: float = 0.0) -> dict[Entry, float]:
    """Run the selection, and return each winner with its share of the stack."""
    trials = prepared.trials
    entries = trials.entries.values()
    enough_nrmse = good_enough / trials.y_std
    contenders = [
        entry.candidate.contender(entry.view.transform.name, enough_nrmse) for entry in entries
    ]
    groups = prepared.groups
    if groups is not None:  # The evidence grows with the groups, and not with their rows.
        rules = rules.with_at_least(_CALIBRATING_GROUPS * len(groups) // (groups.max() + 1))
    shares = select(contenders, trials.score, len(trials.folds), rules)
    if not shares:
        causes = "; ".join(f"{entry.candidate.name}: {entry.note}" for entry in entries)
        raise ConvergenceError(f"No candidate could be fitted. {causes}")
    return trials.affordable({trials.entries[name]: share for name, share in shares.items()})


def with_record(
    predictor: Predictor, winners: dict[Entry, float], trials: Trials, X: Floats
) -> Predictor:
    """Add what the trials showed: the error, the candidates, and how far a trend is trusted."""
    tried = [entry for entry in trials.entries.values() if entry.trials or entry.note]
    summaries = tuple(trials.summary(entry, winners.get(entry, 0.0)) for entry in tried)
    error = trials.rmse(winners)
    holding = Holding.for_error(predictor.transform.inputs(column_ranges(X)), error / trials.y_std)
    return replace(predictor, held_out_rmse=error, candidates=summaries, holding=holding)


def prepare(data: Data, recipe: Recipe, resources: Resources) -> Prepared:
    """List the candidates that suit the rows, each with its view of them, and make their folds."""
    order = np.arange(len(data.y))
    if not recipe.portfolio:
        return Prepared(_prepare_named(data, recipe, resources), order)
    cells = near_rows(data.X, unskewed_columns(Scaler.fit(data.X).transform(data.X)))
    if cells.max() + 1 < _FEWEST_DISTINCT_ROWS or not Scaler.fit(data.y).scale:
        return Prepared(_prepare_named(data, recipe, resources), order)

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
    monitor = Monitor(resources.seconds_left(_SURVEY_TIME))
    metric = None
    if recipe.is_binary:
        views = binary_views(data)
    else:
        views, metric = learned_views(data, n_spread, resources.stream, monitor)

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
        most_rows = max(most_rows, _HELD_OUT_GROUPS * n_spread // (units.max() + 1))
        folds = random_folds(units, n_folds, share, most_rows, resources.stream)
    trials = Trials(_entries(data, candidates, views), folds, data, resources)
    has_random_folds = not levels and data.groups is None
    return Prepared(trials, order, data.groups, bool(levels), metric if has_random_folds else None)


def _prepare_named(data: Data, recipe: Recipe, resources: Resources) -> Trials:
    """Prepare the named network alone, with a fold for each of its members."""
    n = len(data.y)
    units = np.arange(n) if data.groups is None else data.groups
    sites = equal_rows(data.X)
    if data.groups is None and _FEWEST_TO_HOLD_OUT <= sites.max() + 1 < n:
        units = sites  # A replicate would give a held-out row away.
    share = recipe.held_out_share if n >= _FEWEST_TO_HOLD_OUT else 0
    folds = random_folds(units, recipe.n_members or 1, share, _HELD_OUT_ROWS, resources.stream)
    views = {"plain": View(Transform.fit(data.X, data.y))}
    if recipe.is_binary:
        views = binary_views(data)
    return Trials(_entries(data, [recipe.named], views), folds, data, resources)


def _entries(data: Data, candidates: Sequence[Candidate], views: dict[str, View]) -> list[Entry]:
    """Enter each candidate, unless an earlier one has its trainer and sees the rows as it does."""
    entries: dict[tuple[int, str], Entry] = {}
    rows_under: dict[str, Rows] = {}
    trainers = [candidate.trainer for candidate in candidates]
    for candidate in candidates:
        view = views[candidate.transform]
        if isinstance(candidate.trainer, Tied):  # It fits a trend of its own.
            view = replace(view, trend=None)
        if view.transform.name not in rows_under:
            rows_under[view.transform.name] = view.rows(data)
        key = trainers.index(candidate.trainer), view.name
        entries.setdefault(key, Entry(candidate, view, rows_under[view.transform.name]))
    return list(entries.values())
