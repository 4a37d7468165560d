"""From the selected candidates to a predictor: finish their networks, condition, and calibrate."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import thread_map
from gnet.engine.network import Network
from gnet.engine.posterior import MEAN_RANK, Posterior
from gnet.errors import ConvergenceError
from gnet.portfolio.trials import Entry, Resources, Trial, held_out
from gnet.predictive.calibration import at_unit_weight, common_scale, variance_scale
from gnet.predictive.distribution import Scale, fit_distribution
from gnet.predictive.ensemble import Ensemble, spread
from gnet.predictive.predictor import Predictor

_TRAINING = 0.85
"""Of a time budget. The rest is for the final solves."""
_FINISH = 2.0
"""Times as long as its fold. Adam's finish starts afresh, with twice its twin's steps."""


def assemble(shares: dict[Entry, float], resources: Resources) -> Predictor:
    """The entries have one transform. Each one's first network gives its variance."""
    entries, counts = list(shares), _network_counts(list(shares))
    members = [
        (e, trial) for e, count in zip(entries, counts, strict=True) for trial in e.trials[:count]
    ]
    rows, sizes = entries[0].rows, [entry.n_rows for entry in entries]
    if min(sizes) < len(rows.y):  # A network with fewer rows has the last ones: a fair sample.
        rows = rows.take(np.random.default_rng(0).permutation(len(rows.y))[: max(sizes)])
    inner = 1 if members[1:] else resources.n_threads

    def conditioned(member: tuple[Entry, Trial]) -> Posterior:
        (entry, trial), (network, kernel, finish) = member, member[1].trained
        trial.monitor.restart(seconds := resources.seconds_left(_TRAINING))
        # The network of the fold is whole, and was validated. It stays if a finish fails, or if a
        # later one might be cut short.
        if trial is entry.trials[0] or seconds > _FINISH * trial.seconds:
            with suppress(ConvergenceError):
                network = finish()
        network = _with_noise_of_the_rest(entry, trial, network)
        own = rows.take(slice(-entry.n_rows, None))
        rank = 0 if trial is entry.trials[0] else MEAN_RANK
        posterior = entry.condition(network, kernel, own, inner, rank)
        posterior.prepare(inner)
        return posterior

    posteriors = tuple(thread_map(conditioned, members, resources.n_threads // inner))
    groups = np.repeat(np.arange(len(entries)), counts)
    weights = ([*shares.values()] / counts)[groups]
    return Predictor(
        entries[0].transform,
        Ensemble(posteriors, weights, weights * (np.diff(groups, prepend=-1) > 0), 1.0, groups),
        row_weights=rows.weights,
        choice=_describe(shares, counts),
        histories=tuple(trial.monitor.history for _, trial in members),
    )


def calibrate(
    predictor: Predictor, shares: dict[Entry, float], learned: bool, n_threads: int
) -> Predictor:
    """Held-out residuals set the size of the variance, and if it is `learned`, its shape."""
    entries, weights, ensemble = list(shares), np.array([*shares.values()]), predictor.ensemble
    (held, means), data, firsts = held_out(entries), entries[0].rows, ensemble.variance_weights > 0
    if not len(held):
        return predictor
    mean, trials = weights @ means, min((entry.trials for entry in entries), key=len)
    residuals = data.y[held] - mean
    evens = np.array([e.candidate.conditioning.even for e in entries])
    pairs = zip(entries, compress(ensemble.posteriors, firsts), strict=True)
    own = np.stack(
        [np.hstack(thread_map(partial(_variance, *pair), trials, n_threads)) for pair in pairs], 1
    )
    factors = (1 - evens) / np.exp(np.log(own[0]).mean(axis=1))
    variances, noises = evens[:, None] + factors[:, None] * own
    relative = common_scale(residuals, variances, weights)
    variance = relative @ variances + spread(means, weights)
    if data.weights is not None:
        residuals = at_unit_weight(residuals, variance, relative @ noises, data.weights[held])
    in_variance = firsts * (relative * factors)[ensemble.groups]
    ensemble = replace(ensemble, variance_weights=in_variance, floor=float(relative @ evens))
    if not learned:
        scale = Scale.plain(np.log(variance_scale(residuals, variance)) / 2)
        return replace(predictor, ensemble=ensemble, scale=scale)
    if predictor.transform.link.width:  # See `Marginals`.
        size = predictor.transform.y_scaler.scale
        residuals = np.sinh(residuals * size) / size
    scale, shape = fit_distribution(data.X[held], mean, np.sqrt(variance), residuals)
    return replace(predictor, ensemble=ensemble, scale=scale, shape=shape)


def _variance(entry: Entry, final: Posterior, trial: Trial) -> Floats:
    """Equation (7) at a fold's held-out rows given its others, and the part that is noise, (2, m).

    It is that of the final network, whose scale the calibration must match. It needs no targets.
    """
    rows = entry.judging_rows(trial.fold.kept)
    posterior = entry.condition(final.network, final.kernel, rows._replace(y=0 * rows.y))
    variance = posterior.variance(posterior.project(entry.rows.X[trial.fold.held_out]))
    return np.array(np.broadcast_arrays(variance, posterior.state.noise))


def _network_counts(entries: list[Entry]) -> Integers:
    """One from each fold, as far as the memory allows."""
    counts = np.array([1 if e.candidate.conditioning.single else len(e.trials) for e in entries])
    while counts @ [entry.memory for entry in entries] > 1 and counts.max() > 1:
        counts[counts.argmax()] -= 1
    return counts


def _with_noise_of_the_rest(entry: Entry, trial: Trial, network: Network) -> Network:
    """Crowded rows, which no trainer got, may show a noise that the others were too few to."""
    trained = np.append(trial.fold.held_out, trial.fold.kept)
    if not len((rest := entry.rows.take(slice(len(trained), None))).y):
        return network
    posterior = entry.condition(network, trial.trained.kernel, entry.judging_rows(trained))
    errors = posterior.mean(posterior.project(rest.X)) - rest.y
    return network.with_noise(np.median(errors**2) + 1e-300)


def _describe(shares: dict[Entry, float], counts: Integers) -> str:
    parts = []
    for (entry, share), count in zip(shares.items(), counts, strict=True):
        sample = f" on {entry.n_rows:,} rows" if entry.n_rows < len(entry.rows.y) else ""
        weight = f", weight {share:.2f}" if len(shares) > 1 else ""
        parts.append(f"{count} × {entry.candidate.name} {entry.layers()}{sample}{weight}")
    return "; ".join(filter(None, [" + ".join(parts), entry.transform.name]))
