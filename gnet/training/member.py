"""One network from start to finish: train, predict the held-out rows, condition on all rows."""

from dataclasses import dataclass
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
    """From weights that had not seen these rows."""
    held_out_variance: Floats
    """Equation (7) with the final weights, whose scale it must match. It needs no targets."""
    noise: float = 0.0
    """The part of that variance that is σ₀²."""


def train_member(problem: Problem, recipe: Recipe, seed: int, monitor: Monitor) -> Member:
    (X, y, kept, held_out, weights), kernel = problem, recipe.kernel
    trainer = recipe.trainer(np.random.default_rng(seed), monitor)
    rows = kept[:_CALIBRATION_ROWS]
    own = None if weights is None else weights[rows]
    # A few rows in a hundred are not worth a second phase.
    one_phase = len(held_out) < 0.05 * len(y)
    network = floored(trainer.start(X, y, kept, one_phase, weights), len(y))
    mean, variance, noise = np.empty(0), np.empty(0), 0.0
    if len(held_out):
        rank = MAX_RANK if one_phase else MEAN_RANK
        posterior = Posterior.fit(network, kernel, X[rows], y[rows], max_rank=rank, weights=own)
        mean = posterior.mean(posterior.project(X[held_out]))
        if not one_phase:
            network = floored(trainer.finish(X, y), len(y))
            posterior = Posterior.fit(network, kernel, X[rows], np.zeros(len(rows)), weights=own)
        variance = posterior.variance(posterior.project(X[held_out]))
        noise = float(posterior.state.noise[0])
    return Member(network, kernel, monitor.history, mean, variance, noise)


def floored(network: Network, n_rows: int, least: float = 1e-10) -> Network:
    """With the noise that the final solve will use, so that the calibration carries over.

    `least` bounds its ratio to the neurons' variance.
    """
    last = network.last
    floor = np.log(max(least, noise_floor(n_rows)) * np.exp(last.log_variances).sum())
    return network._replace(last=last._replace(log_noise=np.maximum(last.log_noise, floor)))
