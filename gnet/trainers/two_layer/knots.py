"""Two layers whose neurons all live on knots, as the paper's hidden ones do.

While it trains, the last layer is then a few numbers a neuron too, and a step needs no solve.
Afterwards those numbers are dropped, and the last layer is the exact GP again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gnet.arrays import Floats
from gnet.engine.hidden import JITTER, KNOT_REACH
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer, LastLayer, Network


class Basis:
    """ψ(x̃) = L⁻¹·R(knots, x̃), as in equation (25). A neuron is zᵀψ, with z ~ N(0, I) a priori."""

    def __init__(self, kernel: Kernel, inverse_range: float, n_knots: int) -> None:
        self.kernel, self.inverse_range = kernel, inverse_range
        self._knots = np.linspace(-KNOT_REACH, KNOT_REACH, n_knots)
        self._factor = np.linalg.cholesky(
            self._correlations(self._knots) + JITTER * np.eye(n_knots)
        )

    def __call__(self, inputs: Floats) -> Floats:
        """ψ, (knots, inputs)."""
        return solve_triangular(self._factor, self._correlations(inputs), lower=True)

    def _correlations(self, inputs: Floats) -> Floats:
        rate = self.kernel.rate * self.inverse_range
        return self.kernel.value(rate * np.abs(self._knots[:, None] - inputs))

    def ramp(self) -> Floats:
        """The z of a neuron that passes its input on."""
        grid = np.linspace(-2.5, 2.5, 50)
        values = self(grid)
        ridge = values @ values.T + 0.01 * np.eye(len(values))
        return np.asarray(np.linalg.solve(ridge, values @ grid), np.float64)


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
        parts = np.split(vector, np.cumsum([array.size for array in self[:-1]]))
        return Parts(*(part.reshape(array.shape) for part, array in zip(parts, self, strict=True)))

    def network(self, bases: Sequence[Basis], variances: Floats, noise: float) -> Network:
        first, knot_values, second = (array.astype(np.float64) for array in self[:3])
        below, above = (np.log(basis.inverse_range) for basis in bases)
        top = LastLayer(second, np.full(len(second), above), np.log(variances), np.log([noise]))
        return Network((HiddenLayer(first, np.full(len(first), below), knot_values),), top)


def starting_parts(
    layers: Sequence[int], p: int, hidden: Basis, on_axes: float, stream: np.random.Generator
) -> Parts:
    """Every layer's inputs start with a spread of about 1, and the output near 0.

    The share `on_axes` of the hidden neurons start near single inputs. Each is a ramp, plus a
    little of a draw from its prior.
    """
    (d1, d2), ramp = layers, hidden.ramp()
    first, count = stream.normal(0, p**-0.5, (d1, p)), round(on_axes * d1)
    first[:count] *= 0.1
    first[np.arange(count), np.resize(stream.permutation(p), count)] = 1
    return Parts(
        first,
        0.5 * ramp + 0.3 * stream.normal(size=(d1, len(ramp))),
        stream.normal(0, d1**-0.5, (d2, d1)),
        np.zeros(d2),
        stream.normal(0, 0.3 * d2**-0.5, (d2, len(ramp))),
    )
