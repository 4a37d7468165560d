"""The parameters of a tied layer, and the vector in which the search holds them.

A draw u, of length √p, gives a neuron the weights θ ∘ B·u. The vector θ scales each of the p
inputs. The matrix B is symmetric with a unit diagonal, and mixes some pairs of them. Each input
also has a neuron on its axis, a linear trend, and a warp. Variances are relative to that of all
the draws.
"""

from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine.noise import N_SHAPES
from gnet.engine.warps import N_BENDS


class Blocks(NamedTuple):
    """One value, or one array, for each kind of parameter, in the order of the vector."""

    log_scales: Any = 0.0
    """The log θ of each input."""
    log_inverse_ranges: Any = 0.0
    """The log β of each axis neuron."""
    log_slope_variances: Any = 0.0
    """The log of each axis neuron's σ²·β², which is the variance of its slope."""
    log_trend_variances: Any = 0.0
    """The log variance of each input's coefficient in the trend."""
    log_noise: Any = 0.0
    log_polynomial_variance: Any = 0.0
    """The log of a common factor on the variances of the trend's other terms."""
    link: Any = 0.0
    """The curvature of the link."""
    curvatures: Any = 0.0
    """The κ of each input's warp."""
    entries: Any = 0.0
    """B's entry for each pair."""
    bends: Any = 0.0
    """The amounts of each bent input's bends."""
    noise_amounts: Any = 0.0
    """The amounts of the shapes by which some inputs change the log noise."""

    @property
    def axis_variances(self) -> Floats:
        """The σ² of each axis neuron."""
        return np.exp(self.log_slope_variances - 2 * self.log_inverse_ranges)


class Layout(NamedTuple):
    """Where each kind of parameter stands in the vector."""

    p: int
    n_pairs: int = 0
    n_bent: int = 0
    n_noisy: int = 0

    @property
    def sizes(self) -> Blocks:
        """The number of parameters of each kind."""
        p = self.p
        return Blocks(
            p, p, p, p, 1, 1, 1, p, self.n_pairs, self.n_bent * N_BENDS, self.n_noisy * N_SHAPES
        )

    def pack(self, blocks: Blocks) -> Floats:
        """Lay values out as the vector is. One number stands for all of its kind."""
        vector = np.empty(sum(self.sizes))
        for place, values in zip(self.unpack(vector), blocks, strict=True):
            place[:] = values
        return vector

    def unpack(self, vector: Floats) -> Blocks:
        """Split a vector, or the rows of a matrix, into views of each kind."""
        views = []
        start = 0
        for size in self.sizes:
            views.append(vector[start : start + size])
            start += size
        return Blocks(*views)
