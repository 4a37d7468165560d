"""The parameters of a tied layer, and the vector in which the search holds them.

Each of the p inputs has three: its scale θ in the random directions, the inverse range β of its
axis neuron, and that neuron's σ²·β², which is the variance of its slope. Then come the noise
variance, and one entry of the symmetric matrix B for each pair of inputs that it mixes. B has a
unit diagonal, and a draw u, of length √p, gives the weights θ ∘ B·u.

Variances are relative to that of all the draws. The vector holds the logarithms of all but B's
entries.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats


class Parameters(NamedTuple):
    """The parameters themselves, not their logarithms."""

    scales: Floats
    inverse_ranges: Floats
    variances: Floats
    """The σ² of each axis neuron."""
    noise: float
    entries: Floats
    """B's entry for each pair."""


class Layout(NamedTuple):
    """Where each kind of parameter stands in the vector, for p inputs and so many pairs."""

    p: int
    n_pairs: int = 0

    @property
    def noise(self) -> int:
        """The place of the log noise."""
        return 3 * self.p

    def pack(
        self, scales: Any, inverse_ranges: Any, slope_variances: Any, noise: Any, entries: Any = 0
    ) -> Floats:
        """Lay values out as the vector is. One number stands for all of its kind."""
        by_input = [
            np.broadcast_to(kind, self.p) for kind in (scales, inverse_ranges, slope_variances)
        ]
        return np.concatenate([*by_input, [noise], np.broadcast_to(entries, self.n_pairs)])

    def unpack(self, vector: Floats) -> Parameters:
        """Read the parameters from the vector."""
        scales, inverse_ranges, slope_variances = np.exp(vector[: self.noise]).reshape(3, self.p)
        variances = slope_variances / inverse_ranges**2
        noise = math.exp(vector[self.noise])
        return Parameters(scales, inverse_ranges, variances, noise, vector[self.noise + 1 :])
