"""Two layers whose neurons all live on knots, as the paper's hidden ones do.

While it trains, the last layer is then a few numbers a neuron too, and a step needs no solve.
Afterwards those numbers are dropped, and the last layer is the exact GP again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gnet.arrays import Floats, views_like
from gnet.engine.hidden import JITTER, KNOT_REACH
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer, LastLayer, Network


class Basis:
    """ψ(x̃) = L⁻¹·R(knots, x̃), as in equation (25). A neuron is zᵀψ, with z ~ N(0, I) a priori."""

    def __init__(self, kernel: Kernel, inverse_range: float, n_knots: int) -> None:
        self.kernel = kernel
        self.inverse_range = inverse_range
        self._knots = np.linspace(-KNOT_REACH, KNOT_REACH, n_knots)
        among_knots = self._correlations(self._knots) + JITTER * np.eye(n_knots)
        self._factor = np.linalg.cholesky(among_knots)

    def __call__(self, inputs: Floats) -> Floats:
        """Evaluate ψ, as (knots, inputs)."""
        return solve_triangular(self._factor, self._correlations(inputs), lower=True)

    def ramp(self) -> Floats:
        """Fit the z of a neuron that passes its input on, by ridge regression."""
        grid = np.linspace(-2.5, 2.5, 50)
        values = self(grid)
        gram = values @ values.T + 0.01 * np.eye(len(values))
        return np.asarray(np.linalg.solve(gram, values @ grid), np.float64)

    def _correlations(self, inputs: Floats) -> Floats:
        rate = self.kernel.rate * self.inverse_range
        return self.kernel.value(rate * np.abs(self._knots[:, None] - inputs))


class Parts(NamedTuple):
    """The parameters of both layers, or a gradient in them."""

    first: Floats  # The first layer's weights, (d₁, p)
    hidden: Floats  # Its z, (d₁, knots)
    second: Floats  # The last layer's weights, (d₂, d₁)
    offsets: Floats  # (d₂,). They keep the last layer on its knots. The exact GP needs none.
    last: Floats  # The last layer's z, (d₂, knots)

    def flatten(self) -> Floats:
        """Pack the parts into one vector."""
        return np.concatenate([array.ravel() for array in self])

    def viewing(self, vector: Floats) -> "Parts":
        """Unpack a vector as parts of these shapes, which are views of that vector."""
        return Parts(*views_like(self, vector))

    def network(self, bases: Sequence[Basis], variances: Floats, noise: float) -> Network:
        """Return the GNet that has this hidden layer, and an exact last layer on these weights."""
        hidden_basis, last_basis = bases
        hidden = HiddenLayer(
            weights=self.first.astype(np.float64),
            log_inverse_ranges=np.full(len(self.first), np.log(hidden_basis.inverse_range)),
            knot_values=self.hidden.astype(np.float64),
        )
        last = LastLayer(
            weights=self.second.astype(np.float64),
            log_inverse_ranges=np.full(len(self.second), np.log(last_basis.inverse_range)),
            log_variances=np.log(variances),
            log_noise=np.log([noise]),
        )
        return Network((hidden,), last)


def starting_parts(
    layers: Sequence[int], p: int, hidden: Basis, on_axes: float, stream: np.random.Generator
) -> Parts:
    """Draw parameters at which every layer's inputs have a spread of about 1, and y is near 0.

    The share `on_axes` of the hidden neurons start near single inputs. Each hidden neuron is a
    ramp, plus a little of a draw from its prior.
    """
    d1, d2 = layers
    ramp = hidden.ramp()
    first = stream.normal(0, p**-0.5, (d1, p))
    n_on_axes = round(on_axes * d1)
    first[:n_on_axes] *= 0.1
    first[np.arange(n_on_axes), np.resize(stream.permutation(p), n_on_axes)] = 1
    return Parts(
        first=first,
        hidden=0.5 * ramp + 0.3 * stream.normal(size=(d1, len(ramp))),
        second=stream.normal(0, d1**-0.5, (d2, d1)),
        offsets=np.zeros(d2),
        last=stream.normal(0, 0.3 * d2**-0.5, (d2, len(ramp))),
    )
