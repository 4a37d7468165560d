"""Hidden layers, z = R^{C,K}·L^{−T}·z^{K,W}, and their gradients (Lemma 3).

With ten knots, direct sums over factored exponentials vectorise and beat a sorted sweep.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnet.arrays import Floats, Terms
from gnet.engine.compiled import decay, jit, jit_sums, polynomial, scaled
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer

KNOT_REACH = 3.0
"""Knots lie evenly on [−3, 3]."""
JITTER = 1e-8
"""Added to the diagonal of the knots' correlation matrix R^K = L·Lᵀ."""
LOG_INVERSE_RANGE_BOUNDS = (np.log(0.01), np.log(20.0))
"""Beyond these the knots are all alike or all unrelated. The upper one keeps e^t finite."""
_REACH = 400.0


class Activations:
    """One hidden layer's functions at one parameter value."""

    def __init__(self, layer: HiddenLayer, kernel: Kernel) -> None:
        self._layer, self._kernel = layer, kernel
        self._rates = kernel.rate * np.exp(layer.log_inverse_ranges)
        grid = np.linspace(-KNOT_REACH, KNOT_REACH, layer.knot_values.shape[1])
        self._knots = self._rates[:, None] * grid
        self._distances = np.abs(self._knots[:, :, None] - self._knots[:, None, :])
        correlation = kernel.value(self._distances) + JITTER * np.eye(len(grid))
        self._whiten = invert_lower(np.linalg.cholesky(correlation))
        self._alpha = (layer.knot_values[:, None, :] @ self._whiten)[:, 0]

    def project(self, below: Floats) -> Floats:
        """The neurons' scaled inputs t, from the layer below, (d_{l−1}, n)."""
        return (self._rates[:, None] * self._layer.weights) @ below

    def apply(self, t: Floats) -> Floats:
        return _forward(t, self._knots, self._alpha, self._kernel.terms)

    def pull_back(self, t: Floats, upstream: Floats) -> Floats:
        """From derivatives in this layer's outputs to those in the layer below."""
        terms, slope_terms = self._kernel.terms, self._kernel.slope_terms
        by_t = _backward(t, self._knots, self._alpha, terms, slope_terms, upstream)[0]
        return (self._rates[:, None] * self._layer.weights).T @ by_t

    def backward(self, below: Floats, t: Floats, upstream: Floats) -> tuple[HiddenLayer, Floats]:
        """The gradient in this layer's parameters and in its unscaled inputs x̃, from ∂E/∂z."""
        kernel, whiten = self._kernel, self._whiten
        by_t, by_alpha, by_range = _backward(
            t, self._knots, self._alpha, kernel.terms, kernel.slope_terms, upstream
        )
        by_knots = whiten @ by_alpha[:, :, None]
        # β also moves α through L: dL = L·Φ(L⁻¹·dR·L⁻ᵀ), where Φ keeps the lower triangle
        # and half the diagonal.
        change = whiten @ (self._distances * kernel.slope(self._distances)) @ whiten.mT
        m = change.shape[1]
        change *= np.tri(m) - np.eye(m) / 2
        by_range -= (self._layer.knot_values[:, None, :] @ change @ by_knots)[:, 0, 0]
        by_t *= self._rates[:, None]
        return HiddenLayer(by_t @ below.T, by_range, by_knots[:, :, 0]), by_t


@jit
def invert_lower(factors: NDArray[np.floating[Any]]) -> Floats:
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
def _tabulate(t: Floats, clipped: Floats, up: Floats, down: Floats) -> None:
    for i in range(len(t)):
        clipped[i] = min(max(t[i], -_REACH), _REACH)
        down[i] = decay(clipped[i])
        up[i] = 1.0 / down[i]


@jit
def _forward(t: Floats, knots: Floats, alpha: Floats, terms: Terms) -> Floats:
    d, n = t.shape
    z, x, up, down = np.zeros((d, n)), np.empty(n), np.empty(n), np.empty(n)
    for j in range(d):
        _tabulate(t[j], x, up, down)
        out = z[j]
        for k in range(knots.shape[1]):
            knot, own = knots[j, k], scaled(terms, alpha[j, k])
            below, above = decay(knot), decay(-knot)
            for i in range(n):
                h, a, b = abs(x[i] - knot), up[i] * below, down[i] * above
                out[i] += polynomial(own, h) * (a if a < b else b)
    return z


@jit_sums
def _backward(
    t: Floats, knots: Floats, alpha: Floats, terms: Terms, slope_terms: Terms, upstream: Floats
) -> tuple[Floats, Floats, Floats]:
    """∂E/∂t, ∂E/∂α, and ∂E/∂log β at a fixed α."""
    d, n = t.shape
    by_t, by_alpha, by_range = np.zeros((d, n)), np.empty(alpha.shape), np.zeros(d)
    x, up, down = np.empty(n), np.empty(n), np.empty(n)
    for j in range(d):
        _tabulate(t[j], x, up, down)
        out, g = by_t[j], upstream[j]
        for k in range(knots.shape[1]):
            knot, weight = knots[j, k], alpha[j, k]
            below, above = decay(knot), decay(-knot)
            value = stretch = 0.0
            for i in range(n):
                offset, a, b = x[i] - knot, up[i] * below, down[i] * above
                h, e = abs(offset), g[i] * (a if a < b else b)
                slope = polynomial(slope_terms, h) * e
                value += polynomial(terms, h) * e
                stretch += h * slope
                out[i] += slope * (weight if offset > 0 else -weight if offset < 0 else 0.0)
            by_alpha[j, k] = value
            by_range[j] += weight * stretch
    return by_t, by_alpha, by_range
