"""From the selected candidates to a predictor: finish their networks, condition, and calibrate."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import thread_map
from gnet.engine.network import Network
from gnet.engine.posterior import MEAN_RANK, Posterior, noise_floor
from gnet.errors import ConvergenceError
from gnet.portfolio.trials import Entry, Resources, Trial, held_out
from gnet.predictive.calibration import at_unit_weight, common_scale, variance_scale
from gnet.predictive.distribution import Scale, fit_distribution
from gnet.predictive.ensemble import Ensemble, spread
from gnet.predictive.predictor import Predictor
from gnet.preprocess.folds import Fold
from gnet.trainers import Rows

_TRAINING_TIME = 0.85
"""The share of a time budget by which all training ends. The rest is for the final solves."""
_FINISH_TIME = 2.0
"""A finish may take this many times as long as its fold. Adam's starts afresh, with twice the
steps of its twin."""
_LIFTING_ROWS = 5000
_ROUNDING = 30.0
"""A noise variance of up to so many times its floor only makes up for rounding."""


def assemble(shares: dict[Entry, float], order: Integers, resources: Resources) -> Predictor:
    """Finish the networks of the stack, and condition them on all the rows.

    The entries have one transform. The first network of each gives that entry's variance. `order`
    holds the place of each of the entries' rows among the training rows.
    """
    entries = list(shares)
    counts = _network_counts(entries)
    members = [
        (entry, trial)
        for entry, count in zip(entries, counts, strict=True)
        for trial in entry.trials[:count]
    ]
    rows = entries[0].rows
    sizes = [entry.n_rows for entry in entries]
    if min(sizes) < len(rows.y):  # A network with fewer rows gets the last ones, so shuffle them.
        chosen = np.random.default_rng(0).permutation(len(rows.y))[: max(sizes)]
        rows = rows.take(chosen)
        order = order[chosen]
    threads_each = resources.n_threads if len(members) == 1 else 1

    def conditioned(member: tuple[Entry, Trial]) -> Posterior:
        entry, trial = member
        is_first = trial is entry.trials[0]
        network = _finished(trial, is_first, resources)
        network = _with_noise_of_surplus_rows(entry, trial, network)
        its_rows = rows.take(slice(-entry.n_rows, None))
        rank = None if is_first and not entry.view.prevalence else MEAN_RANK
        posterior = entry.condition(network, trial.trained.kernel, its_rows, threads_each, rank)
        posterior.prepare(threads_each)
        return posterior

    posteriors = thread_map(conditioned, members, resources.n_threads // threads_each)
    entry_of_network = np.repeat(np.arange(len(entries)), counts)
    weights = (np.array(list(shares.values())) / counts)[entry_of_network]
    is_first_of_entry = np.diff(entry_of_network, prepend=-1) > 0
    ensemble = Ensemble(
        tuple(posteriors),
        weights,
        variance_weights=weights * is_first_of_entry,
        spread_weight=1.0,
        groups=entry_of_network,
    )
    return Predictor(
        entries[0].view.transform,
        ensemble,
        row_weights=rows.weights,
        rows=order,
        choice=_describe(shares, counts),
        histories=tuple(trial.monitor.history for _, trial in members),
    )


def calibrate(
    predictor: Predictor,
    shares: dict[Entry, float],
    groups: Integers | None,
    learned: bool,
    n_threads: int,
) -> Predictor:
    """Set the size of the variance from held-out residuals, and if it is `learned`, its shape.

    Entry e has the variance v_e of equation (7). With c_e as its constant share `even`, and g_e as
    the geometric mean of v_e, its variance is taken as c_e + (1 − c_e)·v_e / g_e. These are brought
    to the residuals' scale and added up, together with the spread of the entries' means.
    """
    entries = list(shares)
    weights = np.array(list(shares.values()))
    rows = entries[0].rows
    held_out_rows, held_out_means = held_out(entries)
    if not len(held_out_rows):
        return predictor
    mean = weights @ held_out_means
    residuals = rows.y[held_out_rows] - mean

    ensemble = predictor.ensemble
    folds = [trial.fold for trial in min((entry.trials for entry in entries), key=len)]
    raw_variances, raw_noises = _held_out_variances(entries, ensemble, folds, n_threads)
    constants = np.array([entry.candidate.conditioning.even for entry in entries])
    factors = (1 - constants) / np.exp(np.log(raw_variances).mean(axis=1))
    noise_factors = raw_noises / [[final.state.noise[0]] for _, final in ensemble.variance_givers()]
    noise_factors[[not entry.view.noise for entry in entries]] = 1.0
    constants = constants / np.exp(np.log(noise_factors).mean(axis=1))
    variances = constants[:, None] * noise_factors + factors[:, None] * raw_variances
    scales = common_scale(residuals, variances, weights)
    variance = scales @ variances + spread(held_out_means, weights)
    if rows.weights is not None:
        noise = scales @ (constants[:, None] * noise_factors + factors[:, None] * raw_noises)
        residuals = at_unit_weight(residuals, variance, noise, rows.weights[held_out_rows])

    gives_variance = ensemble.variance_weights > 0
    ensemble = replace(
        ensemble,
        variance_weights=gives_variance * (scales * factors)[ensemble.groups],
        floor=float(scales @ constants),
    )
    if not learned:
        scale = Scale.plain(np.log(variance_scale(residuals, variance)) / 2)
        return replace(predictor, ensemble=ensemble, scale=scale)
    if predictor.transform.link.width:
        residuals = predictor.calibrated_errors(0 * residuals, residuals)
    X = rows.X[held_out_rows]
    its_groups = None if groups is None else groups[held_out_rows]
    scale, shape = fit_distribution(X, mean, np.sqrt(variance), residuals, its_groups)
    rounding = _rounding_variance(ensemble)
    return replace(predictor, ensemble=ensemble, scale=scale, shape=shape, rounding=rounding)


def with_lift(predictor: Predictor, rows: Rows) -> Predictor:
    """Under a link on y, set the factor that turns the median into the mean."""
    if not predictor.transform.link.width:
        return predictor
    X, y, _ = rows.take(slice(None, None, math.ceil(len(rows.y) / _LIFTING_ROWS)))
    ensemble = predictor.ensemble
    transform = predictor.transform.lifted(ensemble.mean(X), y, ensemble.noise_factors(X).mean())
    return replace(predictor, transform=transform)


def held_out_moments(
    predictor: Predictor,
    shares: dict[Entry, float],
    folds: list[Fold],
    means: Floats,
    n_threads: int,
) -> tuple[Floats, Floats]:
    """Return the mean and the calibrated scale at some folds' held-out rows, given their others.

    `means` are the entries' predictions of those rows.
    """
    entries = list(shares)
    weights = np.array(list(shares.values()))
    ensemble = predictor.ensemble
    rows = entries[0].rows.take(np.concatenate([fold.held_out for fold in folds]))
    raw_variances, _ = _held_out_variances(entries, ensemble, folds, n_threads)
    noise_factors = ensemble.noise_factors(rows.X)
    variance = ensemble.variance_weights[ensemble.variance_weights > 0] @ raw_variances
    variance += ensemble.floor * noise_factors + spread(means, weights)
    mean = weights @ means
    scales = predictor.scale(rows.X, mean, np.sqrt(variance))
    if rows.weights is not None:
        noise = (ensemble.noise + ensemble.floor) * noise_factors
        scales /= at_unit_weight(np.ones(len(mean)), variance, noise, rows.weights)
    return mean, scales


def _finished(trial: Trial, is_first: bool, resources: Resources) -> Network:
    """Train a fold's network on, with all the rows.

    The network of the fold is whole, and was validated. It stays if the finish fails, or if that
    of a later fold might be cut short.
    """
    seconds = resources.seconds_left(_TRAINING_TIME)
    trial.monitor.restart(seconds)
    if is_first or seconds > _FINISH_TIME * trial.seconds:
        with suppress(ConvergenceError):
            return trial.trained.finish()
    return trial.trained.network


def _held_out_variances(
    entries: list[Entry], ensemble: Ensemble, folds: list[Fold], n_threads: int
) -> Floats:
    """Evaluate each entry's variance and noise at the held-out rows, as (2, entries, rows)."""
    by_entry = []
    for entry, (_, final) in zip(entries, ensemble.variance_givers(), strict=True):
        by_fold = thread_map(partial(_fold_variance, entry, final), folds, n_threads)
        by_entry.append(np.hstack(by_fold))
    return np.stack(by_entry, axis=1)


def _fold_variance(entry: Entry, final: Posterior, fold: Fold) -> Floats:
    """Evaluate equation (7) at a fold's held-out rows given its others, and the noise, as (2, m).

    It is that of the final network, whose scale the calibration must match.
    """
    rows = entry.judging_rows(fold.kept)
    if not final.network.link:  # Then the targets do not matter, and zeros need no solve.
        rows = rows._replace(y=0 * rows.y)
    posterior = entry.condition(final.network, final.kernel, rows)
    points = posterior.project(entry.rows.X[fold.held_out])
    return np.array([posterior.variance(points), posterior.noise(points)])


def _rounding_variance(ensemble: Ensemble) -> float:
    """Return the nugget that rounding forces on the final networks.

    The folds cannot show it. Their networks may have had smaller variances, and so less rounding.
    """
    most = _ROUNDING * noise_floor(ensemble.n_rows)
    posteriors = ensemble.posteriors
    nuggets = [min(each.state.noise[0], most * each.network.variance) for each in posteriors]
    return float(ensemble.weights @ nuggets)


def _network_counts(entries: list[Entry]) -> Integers:
    """Give each entry one network from each of its folds, as far as the memory allows."""
    counts = np.array([len(entry.trials) for entry in entries])
    counts[[entry.candidate.conditioning.single for entry in entries]] = 1
    memory_each = [entry.memory for entry in entries]
    while counts @ memory_each > 1 and counts.max() > 1:
        counts[counts.argmax()] -= 1
    return counts


def _with_noise_of_surplus_rows(entry: Entry, trial: Trial, network: Network) -> Network:
    """Raise the noise variance to the median squared error on the clustered rows.

    Those were left out of training, and may show a noise that the others were too few to show.
    """
    trained_rows = np.append(trial.fold.held_out, trial.fold.kept)
    surplus = entry.rows.take(slice(len(trained_rows), None))
    if not len(surplus.y) or entry.view.prevalence:
        return network
    posterior = entry.condition(network, trial.trained.kernel, entry.judging_rows(trained_rows))
    errors = posterior.mean(posterior.project(surplus.X)) - surplus.y
    return network.with_noise(np.median(errors**2) + 1e-300)


def _describe(shares: dict[Entry, float], counts: Integers) -> str:
    """Write the line that `choice_` shows."""
    phrases = []
    for (entry, share), count in zip(shares.items(), counts, strict=True):
        phrase = f"{count} × {entry.candidate.name} {entry.layers()}"
        if entry.view.mean_link:
            phrase += " with a link on the mean"
        if entry.n_rows < len(entry.rows.y):
            phrase += f" on {entry.n_rows:,} rows"
        if len(shares) > 1:
            phrase += f", weight {share:.2f}"
        phrases.append(phrase)
    networks = " + ".join(phrases)
    has_unequal_noise = any(entry.view.noise for entry in shares)
    phrases = [next(iter(shares)).view.transform.name, "unequal noise" * has_unequal_noise]
    shared = ", ".join(filter(None, phrases))
    return f"{networks}; {shared}" if shared else networks
