"""Two layers whose neurons all live on knots, as the paper's hidden ones do.

While it trains, the last layer is then a few numbers a neuron too, and a step needs no solve.
Afterwards those numbers are dropped, and the last layer is the exact GP again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gnet.arrays import Floats, Terms
from gnet.compiled import decay, jit, polynomial
from gnet.engine.hidden import JITTER, KNOT_REACH
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer, LastLayer, Network


class Basis:
    """ψ(x̃) = L⁻¹·R(knots, x̃), as in equation (25). A neuron is zᵀψ, with z ~ N(0, I) a priori."""

    def __init__(self, kernel: Kernel, inverse_range: float, n_knots: int) -> None:
        self.kernel, self.inverse_range = kernel, inverse_range
        self._rate = kernel.rate * inverse_range
        self._knots = self._rate * np.linspace(-KNOT_REACH, KNOT_REACH, n_knots)
        among = kernel.value(np.abs(self._knots[:, None] - self._knots)) + JITTER * np.eye(n_knots)
        self._whiten = solve_triangular(np.linalg.cholesky(among), np.eye(n_knots), lower=True)

    def __call__(self, inputs: Floats, slope: bool = False) -> Floats:
        """ψ or its derivative, with the knots on a new first axis."""
        terms = self.kernel.slope_terms if slope else self.kernel.terms
        raw = _to_knots(self._rate * inputs.ravel(), self._knots, terms, slope)
        return ((self._rate if slope else 1.0) * self._whiten @ raw).reshape(-1, *inputs.shape)

    def ramp(self) -> Floats:
        """The z of a neuron that passes its input on."""
        grid = np.linspace(-2.5, 2.5, 50)
        values = self(grid)
        ridge = values @ values.T + 0.01 * np.eye(len(values))
        return np.asarray(np.linalg.solve(ridge, values @ grid), np.float64)


@jit
def _to_knots(t: Floats, knots: Floats, terms: Terms, odd: bool) -> Floats:
    result, x, up, down = (
        np.empty((len(knots), len(t))),
        np.empty_like(t),
        np.empty_like(t),
        np.empty_like(t),
    )
    for i in range(len(t)):
        x[i] = min(max(t[i], -400.0), 400.0)
        down[i] = decay(x[i])
        up[i] = 1.0 / down[i]
    flip = -1.0 if odd else 1.0
    for k in range(len(knots)):
        out, knot, below, above = result[k], knots[k], decay(knots[k]), decay(-knots[k])
        for i in range(len(t)):
            a, b = up[i] * below, down[i] * above
            out[i] = polynomial(terms, abs(x[i] - knot)) * (flip * a if a < b else b)
    return result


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
        pieces = np.split(vector, np.cumsum([array.size for array in self])[:-1])
        return Parts(*(piece.reshape(a.shape) for piece, a in zip(pieces, self, strict=True)))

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
