"""The default GNet, from the user's rows to a predictor."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import thread_map
from gnet.engine.kernels import Kernel
from gnet.engine.posterior import MEAN_RANK, Posterior, noise_floor
from gnet.errors import ConvergenceError
from gnet.training.auto.attempts import Attempt, Line, Viewed
from gnet.training.auto.entries import Entry
from gnet.training.auto.folds import erring_together, make_folds, scouted_rows
from gnet.training.auto.race import RACING_SHARE, Race
from gnet.training.auto.runs import JUDGING_ROWS, Run
from gnet.training.auto.views import View, choose_views, is_far_fetched, is_in_doubt, plain_view
from gnet.training.calibration import at_unit_weight, common_scale, variance_scale
from gnet.training.candidates.base import MAX_POINTS
from gnet.training.candidates.tied import scout
from gnet.training.distribution import fit_distribution
from gnet.training.ensemble import Ensemble, spread
from gnet.training.member import floored
from gnet.training.monitor import Monitor, Resources
from gnet.training.predictor import Predictor

_SLACK = 1e-5
"""A residual of this share of the noise's std changes no prediction that matters."""
_RETREAT = 100
"""Times the least noise: one digit of precision, given up to save a fit."""
_WITH_VARIANCE = 2
"""Networks of each candidate whose variance is computed, which is the dearer part."""


class Choices(NamedTuple):
    """What the user may fix."""

    n_folds: int = 5
    n_members: int | None = None
    kernel: Kernel | None = None
    learned: bool = True
    """Whether the distribution is learned. Otherwise it is a calibrated normal."""
    good_enough: float = 0.0
    """A held-out RMSE, in y's units, at which to stop searching."""


def fit_default(
    X: Floats, y: Floats, weights: Floats | None, choices: Choices, resources: Resources
) -> Predictor:
    views = [plain_view(X.shape[1])] if choices.good_enough else _views(X, y, weights, resources)
    attempt, lost = _best_attempt(X, y, weights, views, choices, resources)
    (_, view, x_scaler, y_scaler, data), race = attempt.viewed, attempt.race
    winners, shares, rows, mean = attempt.winners, attempt.shares, attempt.rows, attempt.mean
    members = _members(race, winners, choices.n_members)

    residuals = data.y[rows] - mean
    relative = common_scale(residuals, attempt.variances, shares)
    variance = relative @ attempt.variances + spread(attempt.means, shares)
    if weights is not None:
        noise = relative @ [np.mean([run.noise for run in entry.runs]) for entry in winners]
        residuals = at_unit_weight(residuals, variance, noise, weights[rows])

    kept = _conditioning_rows(winners, len(y))
    ensemble = _ensemble(
        race, dict(zip(winners, members, strict=True)), kept, relative, resources.n_threads
    )
    predictor = Predictor(
        view.inputs,
        x_scaler,
        view.link,
        y_scaler,
        ensemble,
        row_weights=None if weights is None else weights[kept],
        choice=_describe(view, winners, members, len(y)),
        histories=tuple(run.monitor.history for runs in members for run in runs),
        held_out_rmse=attempt.rmse,
        candidates=(*attempt.lines(won=True), *lost),
        ends=attempt.viewed.ends(attempt.rmse),
    )
    # A grid's folds err each in its own input, and a new row in all. Only the worst ones count.
    if not choices.learned or race.on_grid:
        return replace(
            predictor,
            scale=predictor.scale._replace(offset=np.log(variance_scale(residuals, variance)) / 2),
        )
    if view.link.width:
        residuals = np.sinh(residuals * y_scaler.scale) / y_scaler.scale
    # Where a sample of exact rows judged, the final solve moves the std of every kind of network.
    sampled = len(y) > JUDGING_ROWS
    exact = winners[shares.argmax()].exact or (sampled and any(e.exact for e in race.entries))
    scale, shape = fit_distribution(data.X[rows], mean, np.sqrt(variance), residuals, exact)
    return replace(predictor, scale=scale, shape=shape)


def _views(X: Floats, y: Floats, weights: Floats | None, resources: Resources) -> list[View]:
    rows = scouted_rows(X, resources.stream.permutation(len(y)))
    own = np.ones(len(rows)) if weights is None else weights[rows]
    judge = partial(scout, weights=own, monitor=Monitor(resources.seconds_left(0.2)))
    return choose_views(X, y, rows, judge, resources.n_threads)


def _best_attempt(
    X: Floats,
    y: Floats,
    weights: Floats | None,
    views: Sequence[View],
    choices: Choices,
    resources: Resources,
) -> tuple[Attempt, list[Line]]:
    """With the lines of the races that it beat."""
    first = Viewed.of(X, y, weights, views[0])
    folds = make_folds(first.data.X, choices.n_folds, resources.stream)
    folds = [folds[k % len(folds)] for k in range(choices.n_members or len(folds))]
    blocks = erring_together(first.data.X, choices.n_folds)

    def raced(viewed: Viewed, own: Resources) -> Attempt:
        good_enough = choices.good_enough / float(viewed.y_scaler.scale)
        view, other = viewed.view, viewed.view.rescaled
        rescaled = cache(lambda: Viewed.of(X, y, weights, other).data) if other else None
        fixed = choices.kernel, good_enough
        return Attempt(viewed, Race(viewed.data, folds, blocks, own, *fixed, view.mode, rescaled))

    def better(best: Attempt, view: View) -> Attempt:
        if view.name not in tried and resources.seconds_left(RACING_SHARE) > 0:
            tried.add(view.name)
            quiet = replace(resources, on_progress=lambda share: None)
            with suppress(ConvergenceError):  # The earlier race stands.
                later = raced(Viewed.of(X, y, weights, view), quiet)
                # One that a budget cut short has fewer held-out rows, perhaps the easy ones.
                if resources.seconds_left(RACING_SHARE) > 0 and later.rmse < best.rmse:
                    best, later = later, best
                lost.extend(later.lines(won=False))
        return best

    best, tried, lost = raced(first, resources), {views[0].name}, list[Line]()
    if is_in_doubt(views[0].link, y, best.rmse):
        best = better(best, views[1])
    if best.race.swayed and (other := best.viewed.view.rescaled):
        best = better(best, other)
    if is_far_fetched(best.viewed.view.inputs, X, y, best.rmse):
        best = better(best, plain_view(X.shape[1]))
    return best, lost


def _members(race: Race, winners: Sequence[Entry], n_members: int | None) -> list[list[Run]]:
    """Each winner's runs that enter the model, as many as its memory allows."""
    n_rows = len(race.data.y)
    members = [entry.runs[: 1 if entry.candidate.unique else n_members] for entry in winners]
    pairs = list(zip(winners, members, strict=True))
    while sum(entry.points(runs, n_rows) for entry, runs in pairs) > MAX_POINTS:
        if len(most := max(members, key=len)) == 1:
            break
        most.pop()
    return members


def _conditioning_rows(winners: Sequence[Entry], n_rows: int) -> Integers | slice:
    """Those that any network gets, in an order whose last ones are a sample of all."""
    counts = [entry.candidate.rows(n_rows) for entry in winners]
    if min(counts) == n_rows:
        return slice(None)
    return np.random.default_rng(0).permutation(n_rows)[-max(counts) :]


def _ensemble(
    race: Race,
    members: dict[Entry, list[Run]],
    kept: Integers | slice,
    relative: Floats,
    n_threads: int,
) -> Ensemble:
    data = race.data.take(kept)
    orders = [(entry, *pair) for entry, runs in members.items() for pair in enumerate(runs)]
    inner = 1 if orders[1:] else n_threads

    def conditioned(order: tuple[Entry, int, Run]) -> tuple[Posterior, float]:
        """With its variance's weight. The networks of a candidate differ little there."""
        entry, place, run = order
        network, counts = race.finish(entry.candidate, run), place < _WITH_VARIANCE
        X, y, weights = data.take(slice(-entry.candidate.rows(len(data.y)), None))[:3]
        kernel, rank = run.trainer.kernel, entry.candidate.rank if counts else MEAN_RANK
        try:
            posterior = Posterior.fit(network, kernel, X, y, inner, rank, weights, _SLACK)
        except ConvergenceError:  # The folds were solved. All rows may need more than the floor.
            network = floored(network, len(y), _RETREAT * noise_floor(len(y)))
            posterior = Posterior.fit(network, kernel, X, y, inner, rank, weights, _SLACK)
        posterior.prepare(inner)
        return posterior, race.factor(entry, run, posterior) if counts else 0.0

    posteriors, factors = zip(*thread_map(conditioned, orders, n_threads // inner), strict=True)
    sizes = np.array([len(runs) for runs in members.values()])
    shares, groups = [entry.share for entry in members], np.repeat(np.arange(len(sizes)), sizes)
    in_variance = (relative / sizes.clip(max=_WITH_VARIANCE))[groups] * factors
    floor = float(relative @ [entry.floor for entry in members])
    return Ensemble(posteriors, (shares / sizes)[groups], in_variance, 1.0, groups, floor)


def _describe(
    view: View, winners: Sequence[Entry], members: Sequence[Sequence[Run]], n_rows: int
) -> str:
    parts = [
        f"{len(runs)} × {entry.candidate.name} {entry.layers}"
        + (f" on {rows:,} rows" if (rows := entry.candidate.rows(n_rows)) < n_rows else "")
        + (f", weight {entry.share:.2f}" if winners[1:] else "")
        for entry, runs in zip(winners, members, strict=True)
    ]
    return " + ".join(parts) + (f"; {view.name}" if view.name else "")
