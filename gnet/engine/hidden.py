"""Hidden layers, equation (25), and their gradients, Lemma 3.

A neuron keeps whitened values z on its knots. With R^K = L·Lᵀ as the knots' correlation matrix, its
function at the scaled input t is Σ_k α_k·k(|t − knot_k|), where α = L⁻ᵀ·z.

With ten knots, direct sums vectorise and beat a sorted sweep. They need no exponential for each
pair, because e^(−|t − knot|) is the smaller of e^t·e^(−knot) and e^(−t)·e^knot.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnet.arrays import Floats, Terms
from gnet.engine.compiled import decay, jit, jit_sums, polynomial, scaled, smaller
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer

KNOT_REACH = 3.0
"""The knots lie evenly on [−3, 3]."""
JITTER = 1e-8
"""It is added to the diagonal of the knots' correlation matrix."""
LOG_INVERSE_RANGE_BOUNDS = (np.log(0.01), np.log(20.0))
"""Beyond these the knots are all alike or all unrelated. The upper one keeps e^t finite."""
_REACH = 400.0


class Activations:
    """One hidden layer's functions at one parameter value."""

    def __init__(self, layer: HiddenLayer, kernel: Kernel) -> None:
        self._layer = layer
        self._kernel = kernel
        self._rates = kernel.rate * np.exp(layer.log_inverse_ranges)
        grid = np.linspace(-KNOT_REACH, KNOT_REACH, layer.knot_values.shape[1])
        self._knots = self._rates[:, None] * grid
        self._distances = np.abs(self._knots[:, :, None] - self._knots[:, None, :])
        correlation = kernel.value(self._distances) + JITTER * np.eye(len(grid))
        self._inverse_factor = invert_lower(np.linalg.cholesky(correlation))
        self._alpha = (layer.knot_values[:, None, :] @ self._inverse_factor)[:, 0]

    def project(self, below: Floats) -> Floats:
        """Turn the layer below, (d_{l−1}, n), into the neurons' scaled inputs t."""
        return (self._rates[:, None] * self._layer.weights) @ below

    def apply(self, t: Floats) -> Floats:
        """Evaluate each neuron at its scaled inputs."""
        return _forward(t, self._knots, self._alpha, self._kernel.terms)

    def pull_back(self, t: Floats, upstream: Floats) -> Floats:
        """Turn derivatives in this layer's outputs into derivatives in the layer below."""
        by_t, _, _ = self._derivatives(t, upstream)
        return (self._rates[:, None] * self._layer.weights).T @ by_t

    def backward(self, below: Floats, t: Floats, upstream: Floats) -> tuple[HiddenLayer, Floats]:
        """Turn derivatives in the outputs into those in the parameters and the unscaled inputs."""
        inverse_factor = self._inverse_factor
        by_t, by_alpha, by_log_inverse_range = self._derivatives(t, upstream)
        by_knot_values = inverse_factor @ by_alpha[:, :, None]
        # β also moves α through L: dL = L·Φ(L⁻¹·dR·L⁻ᵀ), where Φ keeps the lower triangle
        # and half the diagonal.
        correlation_change = self._distances * self._kernel.slope(self._distances)
        change = inverse_factor @ correlation_change @ inverse_factor.mT
        n_knots = change.shape[1]
        change *= np.tri(n_knots) - np.eye(n_knots) / 2
        knot_values = self._layer.knot_values[:, None, :]
        by_log_inverse_range -= (knot_values @ change @ by_knot_values)[:, 0, 0]
        by_input = by_t * self._rates[:, None]
        gradient = HiddenLayer(by_input @ below.T, by_log_inverse_range, by_knot_values[:, :, 0])
        return gradient, by_input

    def _derivatives(self, t: Floats, upstream: Floats) -> tuple[Floats, Floats, Floats]:
        kernel = self._kernel
        return _backward(t, self._knots, self._alpha, kernel.terms, kernel.slope_terms, upstream)


@jit
def invert_lower(factors: NDArray[np.floating[Any]]) -> Floats:
    """Invert each of a stack of small lower triangles, by forward substitution."""
    inverses = np.zeros(factors.shape)
    for b in range(len(factors)):
        for i in range(factors.shape[1]):
            inverses[b, i, i] = 1.0
            for k in range(i):
                for j in range(k + 1):
                    inverses[b, i, j] -= factors[b, i, k] * inverses[b, k, j]
            for j in range(i + 1):
                inverses[b, i, j] /= factors[b, i, i]
    return inverses


@jit
def _tabulate(t: Floats, clipped: Floats, exp_plus: Floats, exp_minus: Floats) -> None:
    """Fill in t, held within reach of the knots, with e^t and e^(−t)."""
    for i in range(len(t)):
        clipped[i] = min(max(t[i], -_REACH), _REACH)
        exp_minus[i] = decay(clipped[i])
        exp_plus[i] = 1.0 / exp_minus[i]


@jit
def _forward(t: Floats, knots: Floats, alpha: Floats, terms: Terms) -> Floats:
    d, n = t.shape
    outputs = np.zeros((d, n))
    x = np.empty(n)
    exp_plus = np.empty(n)
    exp_minus = np.empty(n)
    for j in range(d):
        _tabulate(t[j], x, exp_plus, exp_minus)
        output = outputs[j]
        for k in range(knots.shape[1]):
            knot = knots[j, k]
            weighted_terms = scaled(terms, alpha[j, k])
            knot_minus = decay(knot)
            knot_plus = decay(-knot)
            for i in range(n):
                h = abs(x[i] - knot)
                if_left = exp_plus[i] * knot_minus
                if_right = exp_minus[i] * knot_plus
                output[i] += polynomial(weighted_terms, h) * smaller(if_left, if_right)
    return outputs


@jit_sums
def _backward(
    t: Floats, knots: Floats, alpha: Floats, terms: Terms, slope_terms: Terms, upstream: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return ∂E/∂t, ∂E/∂α, and ∂E/∂log β at a fixed α, from the derivatives in the outputs."""
    d, n = t.shape
    by_t = np.zeros((d, n))
    by_alpha = np.empty(alpha.shape)
    by_log_inverse_range = np.zeros(d)
    x = np.empty(n)
    exp_plus = np.empty(n)
    exp_minus = np.empty(n)
    for j in range(d):
        _tabulate(t[j], x, exp_plus, exp_minus)
        by_input = by_t[j]
        by_output = upstream[j]
        for k in range(knots.shape[1]):
            knot = knots[j, k]
            weight = alpha[j, k]
            knot_minus = decay(knot)
            knot_plus = decay(-knot)
            value = stretch = 0.0
            for i in range(n):
                offset = x[i] - knot
                if_left = exp_plus[i] * knot_minus
                if_right = exp_minus[i] * knot_plus
                h = abs(offset)
                factor = by_output[i] * smaller(if_left, if_right)
                slope = polynomial(slope_terms, h) * factor
                value += polynomial(terms, h) * factor
                stretch += h * slope
                by_input[i] += slope * (weight if offset > 0 else -weight if offset < 0 else 0.0)
            by_alpha[j, k] = value
            by_log_inverse_range[j] += weight * stretch
    return by_t, by_alpha, by_log_inverse_range
