"""Two layers whose neurons all live on knots, as the paper's hidden ones do.

While it trains, the last layer is then a few numbers a neuron too, and a step needs no solve.
Afterwards those numbers are dropped, and the last layer is the exact GP again.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gnet.arrays import Floats, Terms
from gnet.compiled import decay, jit, polynomial, scaled
from gnet.engine.hidden import JITTER, KNOT_REACH
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer, LastLayer, Network


class Tables(NamedTuple):
    """A basis as compiled code takes it. The knots are scaled by the rate."""

    rate: float
    knots: Floats
    whiten: Floats
    terms: Terms
    slope_terms: Terms


class Basis:
    """ψ(x̃) = L⁻¹·R(knots, x̃), as in equation (25). A neuron is zᵀψ, with z ~ N(0, I) a priori."""

    def __init__(self, kernel: Kernel, inverse_range: float, n_knots: int) -> None:
        self.kernel, self.inverse_range = kernel, inverse_range
        rate = kernel.rate * inverse_range
        knots = rate * np.linspace(-KNOT_REACH, KNOT_REACH, n_knots)
        among = kernel.value(np.abs(knots[:, None] - knots)) + JITTER * np.eye(n_knots)
        whiten = solve_triangular(np.linalg.cholesky(among), np.eye(n_knots), lower=True)
        self.tables = Tables(rate, knots, whiten.copy(), kernel.terms, kernel.slope_terms)

    def __call__(self, inputs: Floats) -> Floats:
        """ψ, with the knots on a new first axis."""
        raw = np.empty((2, len(self.tables.knots), inputs.size))
        _to_knots(inputs.ravel(), self.tables, False, raw)
        return (self.tables.whiten @ raw[0]).reshape(-1, *inputs.shape)

    def ramp(self) -> Floats:
        """The z of a neuron that passes its input on."""
        grid = np.linspace(-2.5, 2.5, 50)
        values = self(grid)
        ridge = values @ values.T + 0.01 * np.eye(len(values))
        return np.asarray(np.linalg.solve(ridge, values @ grid), np.float64)


@jit
def _to_knots(inputs: Floats, tables: Tables, with_slopes: bool, out: Floats) -> None:
    """R(knots, x̃) and on request its derivative in x̃, (2, knots, n)."""
    n, terms, slope_terms = len(inputs), tables.terms, scaled(tables.slope_terms, tables.rate)
    t, up, down = np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        t[i] = min(max(tables.rate * inputs[i], -400.0), 400.0)
        down[i] = decay(t[i])
        up[i] = 1.0 / down[i]
    for k, knot in enumerate(tables.knots):
        values, slopes, below, above = out[0, k], out[1, k], decay(knot), decay(-knot)
        for i in range(n):
            a, b = up[i] * below, down[i] * above
            values[i] = polynomial(terms, abs(t[i] - knot)) * (a if a < b else b)
        if with_slopes:
            for i in range(n):
                a, b = up[i] * below, down[i] * above
                slopes[i] = polynomial(slope_terms, abs(t[i] - knot)) * (-a if a < b else b)


@jit
def activate(inputs: Floats, z: Floats, tables: Tables, features: Floats) -> tuple[Floats, Floats]:
    """A layer's values at its inputs, (d, n), and its slopes.

    ψ goes to `features`, (d, knots, n). If that is empty, the slopes are not computed either.
    """
    (d, n), wanted = inputs.shape, features.size > 0
    results, raw = np.empty((2, d, n)), np.empty((2, len(tables.knots), n))
    coefficients = np.dot(z, tables.whiten)
    for j in range(d):
        _to_knots(inputs[j], tables, wanted, raw)
        np.dot(coefficients[j], raw[0], results[0, j])
        if wanted:
            np.dot(coefficients[j], raw[1], results[1, j])
            np.dot(tables.whiten, raw[0], features[j])
    return results[0], results[1]


class Parts(NamedTuple):
    """Views of one parameter vector."""

    first: Floats  # (d₁, p)
    hidden: Floats  # z, (d₁, knots)
    second: Floats  # (d₂, d₁)
    offsets: Floats  # (d₂,). They keep the last layer on its knots; the exact GP needs none.
    last: Floats  # z, (d₂, knots)

    def flatten(self) -> Floats:
        return np.concatenate([array.ravel() for array in self])

    def viewing(self, vector: Floats) -> "Parts":
        """Further axes of `vector`, as a Jacobian has, follow each part's own."""
        spans, rest = pairwise(accumulate((a.size for a in self), initial=0)), vector.shape[1:]
        pairs = zip(spans, self, strict=True)
        return Parts(*(vector[low:high].reshape(a.shape + rest) for (low, high), a in pairs))

    def network(self, bases: Sequence[Basis], variances: Floats, noise: float) -> Network:
        first, knot_values, second = (array.astype(np.float64) for array in self[:3])
        below, above = (np.log(basis.inverse_range) for basis in bases)
        top = LastLayer(second, np.full(len(second), above), np.log(variances), np.log([noise]))
        return Network((HiddenLayer(first, np.full(len(first), below), knot_values),), top)


def starting_parts(
    layers: Sequence[int],
    p: int,
    hidden: Basis,
    on_axes: float,
    rough: float,
    stream: np.random.Generator,
) -> Parts:
    """Every layer's inputs start with a spread of about 1, and the output near 0.

    The share `on_axes` of the hidden neurons start near single inputs. Each is a ramp, plus
    `rough` times a draw from its prior.
    """
    (d1, d2), ramp = layers, hidden.ramp()
    first, count = stream.normal(0, p**-0.5, (d1, p)), round(on_axes * d1)
    first[:count] *= 0.1
    first[np.arange(count), np.resize(stream.permutation(p), count)] = 1
    return Parts(
        first,
        0.5 * ramp + rough * stream.normal(size=(d1, len(ramp))),
        stream.normal(0, d1**-0.5, (d2, d1)),
        np.zeros(d2),
        stream.normal(0, 0.3 * d2**-0.5, (d2, len(ramp))),
    )
