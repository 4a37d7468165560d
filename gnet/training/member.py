"""One network from start to finish: train, predict the held-out rows, condition on all rows."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.engine.posterior import MAX_RANK, MEAN_RANK, Posterior, noise_floor
from gnet.training.adam import AdamRecipe
from gnet.training.fast import FastRecipe
from gnet.training.monitor import Monitor, Step

Recipe = AdamRecipe | FastRecipe
_CALIBRATION_ROWS = 10_000
"""At most this many rows predict the held-out ones."""
_ROWS_A_PARAMETER = 20
"""With this many, the weights shrink the variance of their own rows' residuals by at most a tenth,
so that those rows can calibrate."""
_TWIN = 0.5
"""The twin's share of the steps. With fewer, two layers are too far from their final error."""


class Problem(NamedTuple):
    """Standardised training data, and the split that all members share."""

    X: Floats
    y: Floats
    kept: Integers
    held_out: Integers
    weights: Floats | None = None
    """Each row's noise variance is σ₀² over its weight."""


@dataclass(frozen=True)
class Member:
    network: Network
    kernel: Kernel
    history: list[Step]
    held_out_mean: Floats
    """From weights that had not seen these rows, or that are too few to remember them."""
    held_out_variance: Floats
    """Equation (7) with the final weights, whose scale it must match. It needs no targets."""
    noise: float = 0.0
    """The part of that variance that is σ₀²."""


def train_member(problem: Problem, recipe: Recipe, seed: int, monitor: Monitor) -> Member:
    (X, y, kept, held_out, weights), kernel = problem, recipe.kernel
    stream = np.random.default_rng(seed)
    if isinstance(recipe, AdamRecipe):
        blind, network = _with_twin(problem, recipe, stream, monitor)
    else:
        blind, network = _in_phases(problem, recipe, stream, monitor)
    rows = kept[:_CALIBRATION_ROWS]
    own = None if weights is None else weights[rows]
    mean, variance, noise = np.empty(0), np.empty(0), 0.0
    if len(held_out):
        rank = MAX_RANK if blind is network else MEAN_RANK
        posterior = Posterior.fit(blind, kernel, X[rows], y[rows], max_rank=rank, weights=own)
        mean = posterior.mean(posterior.project(X[held_out]))
        if blind is not network:
            posterior = Posterior.fit(network, kernel, X[rows], np.zeros(len(rows)), weights=own)
        variance = posterior.variance(posterior.project(X[held_out]))
        noise = float(posterior.state.noise[0])
    return Member(network, kernel, monitor.history, mean, variance, noise)


def _in_phases(
    problem: Problem, recipe: FastRecipe, stream: np.random.Generator, monitor: Monitor
) -> tuple[Network, Network]:
    """The network that predicts the held-out rows, and the one that it goes on to become."""
    (X, y, kept, held_out, weights), trainer = problem, recipe.trainer(stream, monitor)
    # A few rows in a hundred are not worth a second phase.
    one_phase = len(held_out) < 0.05 * len(y)
    blind = floored(trainer.start(X, y, kept, one_phase, weights), len(y))
    return blind, blind if one_phase else floored(trainer.finish(X, y), len(y))


def _with_twin(
    problem: Problem, recipe: AdamRecipe, stream: np.random.Generator, monitor: Monitor
) -> tuple[Network, Network]:
    """The paper's network gets all rows and all steps. A twin predicts the held-out rows."""
    (X, y, kept, held_out, weights), twin = problem, None
    if len(held_out) and len(y) < _ROWS_A_PARAMETER * recipe.size(X.shape[1]):
        steps = math.ceil(_TWIN * recipe.n_steps(len(y)))
        seconds = monitor.seconds and monitor.seconds * _TWIN / (1 + _TWIN)
        shorter = replace(recipe, epochs=0, min_steps=steps)
        trainer = shorter.trainer(stream.spawn(1)[0], Monitor(seconds))
        twin = floored(trainer.start(X, y, kept, True, weights), len(y))
        monitor.restart(monitor.seconds and monitor.seconds * (1 - monitor.time_used()))
    trainer = recipe.trainer(stream, monitor)
    network = floored(trainer.start(X, y, np.arange(len(y)), True, weights), len(y))
    return twin or network, network


def floored(network: Network, n_rows: int, least: float = 1e-10) -> Network:
    """With the noise that the final solve will use, so that the calibration carries over.

    `least` bounds its ratio to the neurons' variance.
    """
    last = network.last
    floor = np.log(max(least, noise_floor(n_rows)) * np.exp(last.log_variances).sum())
    return network._replace(last=last._replace(log_noise=np.maximum(last.log_noise, floor)))
