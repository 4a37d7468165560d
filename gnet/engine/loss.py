"""The paper's loss, a building batch's error on a validation batch, and its gradient."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine import jikf, pcg
from gnet.engine.hidden import Activations
from gnet.engine.kernels import Kernel
from gnet.engine.network import LastLayer, Network
from gnet.engine.nystrom import pivoted_cholesky
from gnet.engine.sorting import argsort_rows


class SolveSettings(NamedTuple):
    tolerance: float = 1e-7
    """A loose one biases the gradient; at 1e-3 the noise variance can collapse."""
    max_rank: int = 100
    max_iterations: int = 2000


class Loss(NamedTuple):
    value: float
    gradient: Network
    iterations: int
    """Of both solves."""
    rank: int


def batch_loss(
    network: Network,
    kernel: Kernel,
    X: Floats,
    y: Floats,
    n_building: int,
    settings: SolveSettings,
    weights: Floats | None = None,
) -> Loss:
    """The first `n_building` rows of X, (n, p), predict the others.

    `weights` divide each row's noise variance, and multiply its squared error.
    """
    layers = [Activations(layer, kernel) for layer in network.hidden]
    values, scaled = [X.T], []
    for layer in layers:
        scaled.append(layer.project(values[-1]))
        values.append(layer.apply(scaled[-1]))
    loss, by_input = _last_layer(network.last, kernel, values[-1], y, n_building, settings, weights)
    hidden, above = [], network.last.weights
    for k in reversed(range(len(layers))):  # Lemma 3.
        gradient, by_input = layers[k].backward(values[k], scaled[k], above.T @ by_input)
        hidden.append(gradient)
        above = network.hidden[k].weights
    return loss._replace(gradient=Network(tuple(reversed(hidden)), loss.gradient.last))


def _last_layer(
    layer: LastLayer,
    kernel: Kernel,
    below: Floats,
    y: Floats,
    n_b: int,
    settings: SolveSettings,
    weights: Floats | None,
) -> tuple[Loss, Floats]:
    """Lemma 2, and ∂E/∂x̃.

    On the merged batch put a = (u, 0) and c = (−ũ, Δ). Every gradient of the lemma is then a
    derivative of 2·Σ_j σ_j²·cᵀR_j·a at fixed a and c.
    """
    rates, variances = layer.rates(kernel), np.exp(layer.log_variances)
    noise = float(np.exp(layer.log_noise[0]))
    t = (rates[:, None] * layer.weights) @ below
    d, n = t.shape
    sweeps_over = partial(jikf.prepare, t, argsort_rows(t), np.ones(d), variances, kernel)
    merged, building = sweeps_over(n), sweeps_over(n_b)
    factor, _, _ = pivoted_cholesky(
        np.ascontiguousarray(t[:, :n_b]),
        variances,
        kernel.terms,
        2 * noise / n_b,
        settings.max_rank,
    )
    w = np.ones(n) if weights is None else weights
    roots = np.sqrt(w[:n_b])
    multiply: Callable[[Floats], Floats] = jikf.Product(building, noise)
    if weights is not None:
        multiply, factor = pcg.weighted(jikf.Product(building), roots, noise), factor * roots
    preconditioner = pcg.precondition_with(factor, noise)

    def solve(b: Floats) -> tuple[Floats, int]:
        found = pcg.solve(
            multiply, roots * b, preconditioner, settings.tolerance, settings.max_iterations
        )
        return roots * found.x, found.iterations

    a, c, across = np.zeros(n), np.zeros(n), jikf.Product(merged)
    a[:n_b], first = solve(y[:n_b])
    errors = across(a)[n_b:] - y[n_b:]
    c[n_b:] = w[n_b:] * errors / len(errors)
    c[:n_b], second = solve(-across(c)[:n_b])
    by_variance, by_t = jikf.bilinear_gradient(merged, kernel, a, 2 * c, d)
    by_t *= rates[:, None]
    by_weights = by_t @ below.T
    # β and the weights enter only through their product.
    by_range = (by_weights * layer.weights).sum(axis=1)
    gradient = LastLayer(by_weights, by_range, by_variance, np.array([2 * noise * (a @ (c / w))]))
    value = float(errors @ c[n_b:])
    return Loss(value, Network((), gradient), first + second, len(factor)), by_t
