"""From a tied layer's fitted parameters to a network of finitely many neurons."""

from math import ceil, log2

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from gnet.arrays import Floats, Integers
from gnet.engine.network import LastLayer, Network
from gnet.engine.trend import NO_INPUT, Trend
from gnet.engine.warps import InputWarps
from gnet.trainers.tied.likelihood import Likelihood

_FEWEST_DRAWS = 128
_MOST_DRAWS = 512
_MOST_POINTS = 1_000_000
"""The most draws times rows, which is what conditioning costs."""
_SURPLUS = 8
"""It takes this many random directions to do the work of one that is placed with care."""


def network(fitted: Likelihood, draws: Floats, inputs: Integers, n_features: int) -> Network:
    """Build the network: a neuron on each axis, and one on each draw. β is part of the weights.

    The layer was fitted to the listed `inputs`, of `n_features` in all.
    """
    weights = np.zeros((len(inputs) + len(draws), n_features))
    weights[:, inputs] = np.vstack([np.diag(fitted.inverse_ranges), draws])
    relative_variances = np.append(fitted.axis_variances, np.full(len(draws), 1 / len(draws)))
    last = LastLayer(
        weights,
        log_inverse_ranges=np.zeros(len(weights)),
        log_variances=np.log(fitted.variance * relative_variances),
        log_noise=np.log([fitted.noise_variance]),
    )
    return Network(
        (), last, (spread_out(fitted.warps, inputs, n_features),), _trend(fitted, inputs)
    )


def spread_out(warps: InputWarps, inputs: Integers, n_features: int) -> InputWarps:
    """Extend the warps of some inputs to all, with the identity for the others."""
    whole = InputWarps.identity(n_features)
    for of_all, of_some in zip(whole, warps, strict=True):
        of_all[inputs] = of_some
    return whole


def _trend(fitted: Likelihood, inputs: Integers) -> Trend:
    """Gather the constant, the linear terms and any polynomial."""
    polynomial = fitted.problem.polynomial or Trend(np.empty((0, 1), int), np.empty((0, 0)))
    factors = np.full((1 + len(inputs), polynomial.factors.shape[1]), NO_INPUT)
    factors[1:, 0] = inputs
    factors = np.vstack([factors, np.append(inputs, NO_INPUT)[polynomial.factors]])
    variances = np.concatenate(
        [
            [fitted.trend_variances.sum()],
            fitted.trend_variances,
            fitted.polynomial_variance * polynomial.loadings.diagonal() ** 2,
        ]
    )
    return Trend(factors, np.diag(np.sqrt(fitted.variance * variances)), polynomial.reach)


def draw_weights(fitted: Likelihood, factor: int, stream: np.random.Generator) -> Floats:
    """Draw the weights θ ∘ B·u of `factor` times as many neurons as the rows need.

    Sobol's points are most even in their first coordinates, so the largest singular values of that
    map get those.
    """
    scales = fitted.scales
    p = len(scales)
    n = fitted.problem.final_rows
    mixed = np.unique(fitted.problem.pairs)
    singular_values = scales.copy()
    mixed_block = (fitted.mixing * scales)[np.ix_(mixed, mixed)]
    _, singular_values[mixed], directions = np.linalg.svd(mixed_block)

    # In r dimensions a neuron resolves n^(1/r) steps, so n^(1 − 1/r) of them span the rows.
    inverse_dimension = singular_values @ singular_values / singular_values.sum() ** 2
    needed = _SURPLUS * n ** (1 - inverse_dimension)
    count = factor * int(max(_FEWEST_DRAWS, min(needed, _MOST_DRAWS, _MOST_POINTS / n)))

    sobol = qmc.Sobol(min(p, 64), seed=stream).random_base2(ceil(log2(count)))[:count]
    uniform = np.hstack([sobol, stream.random((count, p - sobol.shape[1]))])
    ranks = np.argsort(np.argsort(-singular_values))
    normal = ndtri(uniform.clip(1e-6, 1 - 1e-6))[:, ranks]
    # A neuron's share of the fine detail grows as a high power of its weights' length. With
    # unequal lengths, a few would carry it all.
    draws = normal / np.sqrt(np.mean(normal**2, axis=1, keepdims=True)) * singular_values
    draws[:, mixed] = draws[:, mixed] @ directions
    return draws
