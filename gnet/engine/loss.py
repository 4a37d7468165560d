"""The paper's loss, equation (17), and its gradient.

The last layer is conditioned on a building batch, and the loss E is its mean squared error on a
validation batch.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine import jikf, pcg
from gnet.engine.hidden import Activations
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer, LastLayer, Network
from gnet.engine.nystrom import pivoted_cholesky
from gnet.engine.sorting import argsort_rows

_SINGLE_CONDITION = 5e5
"""Woodbury's identity errs by ε times the condition number. In single precision that is some 5%
here, and beyond it further iterations cost what was saved."""


class SolveSettings(NamedTuple):
    """The limits of the two solves in one step."""

    tolerance: float = 1e-7
    """A loose one biases the gradient. At 1e-3 the noise variance can collapse."""
    max_rank: int = 100
    max_iterations: int = 2000


class Loss(NamedTuple):
    """The loss of one batch, its gradient, and what they cost."""

    value: float
    gradient: Network
    iterations: int
    """The PCG iterations of both solves."""
    rank: int
    """The rank of the preconditioner."""


def batch_loss(
    network: Network,
    kernel: Kernel,
    X: Floats,
    y: Floats,
    n_building: int,
    settings: SolveSettings,
    weights: Floats | None = None,
) -> Loss:
    """Predict the rest of X, (n, p), from its first `n_building` rows; differentiate the error.

    `weights` divide each row's noise variance, and multiply its squared error.
    """
    layers = [Activations(layer, kernel) for layer in network.hidden]
    values = [X.T]
    projected = []
    for layer in layers:
        projected.append(layer.project(values[-1]))
        values.append(layer.apply(projected[-1]))
    loss, by_input = _last_layer(network.last, kernel, values[-1], y, n_building, settings, weights)

    # Lemma 3: the chain rule, from the last layer down.
    hidden_gradients: list[HiddenLayer] = []
    weights_above = network.last.weights
    for k in reversed(range(len(layers))):
        gradient, by_input = layers[k].backward(values[k], projected[k], weights_above.T @ by_input)
        hidden_gradients.insert(0, gradient)
        weights_above = network.hidden[k].weights
    return loss._replace(gradient=Network(tuple(hidden_gradients), loss.gradient.last))


def _last_layer(
    layer: LastLayer,
    kernel: Kernel,
    below: Floats,
    y: Floats,
    n_building: int,
    settings: SolveSettings,
    weights: Floats | None,
) -> tuple[Loss, Floats]:
    """Apply Lemma 2. Returns the loss with the last layer's gradient, and ∂E/∂x̃ for each neuron.

    Let Σ̃ be the building rows' covariance, and C their covariance with the validation rows. Then

        u = Σ̃⁻¹·y,    Δ = (Cᵀ·u − the validation targets) / their number,    ũ = Σ̃⁻¹·C·Δ.

    On the merged batch put a = (u, 0) and c = (−ũ, Δ). Every gradient of the lemma is then a
    derivative of 2·Σ_j σ_j²·cᵀR_j·a at fixed a and c.
    """
    rates = layer.rates(kernel)
    variances = np.exp(layer.log_variances)
    noise = float(np.exp(layer.log_noise[0]))
    points = (rates[:, None] * layer.weights) @ below
    d, n = points.shape
    building = slice(n_building)
    validation = slice(n_building, None)
    order = argsort_rows(points)
    merged_sweeps = jikf.prepare(points, order, np.ones(d), variances, kernel, n)
    building_sweeps = jikf.prepare(points, order, np.ones(d), variances, kernel, n_building)

    factor = _nystrom_factor(points[:, building], variances, kernel, noise, settings.max_rank)
    row_weights = np.ones(n) if weights is None else weights
    roots = np.sqrt(row_weights[building])
    multiply: Callable[[Floats], Floats] = jikf.Product(building_sweeps, noise)
    if weights is not None:
        multiply = pcg.weighted(jikf.Product(building_sweeps), roots, noise)
        factor = factor * roots
    preconditioner = pcg.precondition_with(factor, noise)

    def solve(b: Floats) -> tuple[Floats, int]:
        solution = pcg.solve(
            multiply, roots * b, preconditioner, settings.tolerance, settings.max_iterations
        )
        return roots * solution.x, solution.iterations

    merged_product = jikf.Product(merged_sweeps)
    a = np.zeros(n)
    c = np.zeros(n)
    a[building], first_iterations = solve(y[building])
    errors = merged_product(a)[validation] - y[validation]
    c[validation] = row_weights[validation] * errors / len(errors)
    c[building], second_iterations = solve(-merged_product(c)[building])

    by_log_variance, by_input = jikf.bilinear_gradient(merged_sweeps, kernel, a, 2 * c, d)
    by_input *= rates[:, None]
    by_weights = by_input @ below.T
    # β and the weights enter only through their product.
    by_log_inverse_range = (by_weights * layer.weights).sum(axis=1)
    by_log_noise = np.array([2 * noise * (a @ (c / row_weights))])
    gradient = LastLayer(by_weights, by_log_inverse_range, by_log_variance, by_log_noise)
    value = float(errors @ c[validation])
    iterations = first_iterations + second_iterations
    return Loss(value, Network((), gradient), iterations, len(factor)), by_input


def _nystrom_factor(
    points: Floats, variances: Floats, kernel: Kernel, noise: float, max_rank: int
) -> Floats:
    """Factor the covariance for the preconditioner, in single precision where the noise allows.

    That halves the preconditioner's cost. The solves are as exact, as they stay in double.
    """
    n = points.shape[1]
    condition_bound = n * variances.sum() / noise
    dtype = np.float32 if condition_bound < _SINGLE_CONDITION else np.float64
    points = np.ascontiguousarray(points, dtype)
    terms: Any = tuple(map(dtype, kernel.terms))
    return pivoted_cholesky(points, variances.astype(dtype), terms, 2 * noise / n, max_rank)[0]
