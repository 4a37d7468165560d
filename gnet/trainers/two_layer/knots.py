"""Two layers whose neurons all live on knots, as the paper's hidden ones do.

While it trains, the last layer is then a few numbers a neuron too, and a step needs no solve.
Afterwards those numbers are dropped, and the last layer is the exact GP again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from gnet.arrays import Floats, Terms, views_like
from gnet.engine.compiled import FAR, decay, jit, polynomial
from gnet.engine.hidden import JITTER, KNOT_REACH
from gnet.engine.kernels import Kernel
from gnet.engine.network import HiddenLayer, LastLayer, Network


class Activation(NamedTuple):
    """The outputs of d neurons at n rows."""

    values: Floats  # (d, n)
    slopes: Floats  # Their derivatives in the neurons' inputs, (d, n)
    features: Floats  # Their derivatives in z, which are ψ, (d, knots, n)


class Basis:
    """ψ(x̃) = L⁻¹·R(knots, x̃), as in equation (25). A neuron is zᵀψ, with z ~ N(0, I) a priori."""

    def __init__(self, kernel: Kernel, inverse_range: float, n_knots: int) -> None:
        self.kernel = kernel
        self.inverse_range = inverse_range
        self._rate = kernel.rate * inverse_range
        self._knots = np.linspace(-KNOT_REACH, KNOT_REACH, n_knots)
        among_knots = self._correlations(self._knots) + JITTER * np.eye(n_knots)
        self._factor = np.linalg.cholesky(among_knots)
        self._whitening = solve_triangular(self._factor, np.eye(n_knots), lower=True)

    def __call__(self, inputs: Floats) -> Floats:
        """Evaluate ψ, as (knots, inputs)."""
        return solve_triangular(self._factor, self._correlations(inputs), lower=True)

    def activate(self, inputs: Floats, z: Floats) -> Floats:
        """Evaluate d neurons, with the knot values z, at their inputs, (d, n)."""
        correlations = _to_knots(
            self._rate * inputs, self._rate * self._knots, self.kernel.terms, False
        )
        return ((z @ self._whitening)[:, None] @ correlations)[:, 0]

    def linearise(self, inputs: Floats, z: Floats) -> Activation:
        """Evaluate the neurons as `activate` does, with their derivatives."""
        scaled = self._rate * inputs, self._rate * self._knots
        features = self._whitening @ _to_knots(*scaled, self.kernel.terms, False)
        slopes = (z @ self._whitening)[:, None] @ _to_knots(*scaled, self.kernel.slope_terms, True)
        return Activation((z[:, None] @ features)[:, 0], self._rate * slopes[:, 0], features)

    def ramp(self) -> Floats:
        """Fit the z of a neuron that passes its input on, by ridge regression."""
        grid = np.linspace(-2.5, 2.5, 50)
        values = self(grid)
        gram = values @ values.T + 0.01 * np.eye(len(values))
        return np.asarray(np.linalg.solve(gram, values @ grid), np.float64)

    def _correlations(self, inputs: Floats) -> Floats:
        return self.kernel.value(self._rate * np.abs(self._knots[:, None] - inputs))


@jit
def _to_knots(inputs: Floats, knots: Floats, terms: Terms, is_odd: bool) -> Floats:
    """Evaluate polynomial(h)·e^(−h) at the distance h of each input from each knot, (d, knots, n).

    With `is_odd`, it has the opposite sign below a knot, as the kernel's derivative has.
    """
    d, n = inputs.shape
    result = np.empty((d, len(knots), n))
    sign_below = -1.0 if is_odd else 1.0
    for j in range(d):
        line = inputs[j]
        for k in range(len(knots)):
            out = result[j, k]
            knot = knots[k]
            for i in range(n):
                h = min(abs(line[i] - knot), FAR)
                out[i] = (1.0 if line[i] > knot else sign_below) * polynomial(terms, h) * decay(h)
    return result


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
