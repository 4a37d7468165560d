"""Unequal noise: a factor on the noise variance, whose logarithm is smooth in a few inputs."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine.warps import InputWarps

LOG_REACH = 5.0
"""The log factor levels off this far from its usual value, so that no row outweighs all others."""
N_SHAPES = 2


def noise_shapes(warps: InputWarps, X: Floats) -> Floats:
    """Evaluate a line and a parabola in each warped input, as (n, p, 2). Outside, they are flat."""
    coded = (2 * warps.curved(X) - 1).clip(-1, 1)
    return np.stack([coded, 1.5 * coded**2 - 0.5], axis=2)


def levelled_off(total: Floats) -> Floats:
    """Turn a sum of shapes into the log factor."""
    return LOG_REACH * np.tanh(total / LOG_REACH)


class UnequalNoise(NamedTuple):
    """The noise variance of a row, as a multiple of σ₀²."""

    warps: InputWarps
    amounts: Floats
    """The amount of each of the `noise_shapes`, (p, 2)."""
    unit: Floats = np.ones(1)
    """The factor where the shapes add up to 0."""

    def factors(self, X: Floats) -> Floats:
        """Evaluate the factor at each row of X."""
        return self.unit * np.exp(levelled_off(self._total(X)))

    def gradient(self, X: Floats) -> Floats:
        """Differentiate the factor in each input, as (n, p)."""
        coded = 2 * self.warps.curved(X) - 1
        by_coded = (np.abs(coded) < 1) * (self.amounts[:, 0] + 3 * self.amounts[:, 1] * coded)
        by_total = self.factors(X) / np.cosh(self._total(X) / LOG_REACH) ** 2
        return by_total[:, None] * by_coded * 2 * self.warps.scale * self.warps.slopes(X)

    def _total(self, X: Floats) -> Floats:
        inputs = np.flatnonzero(self.amounts.any(axis=1))
        shapes = noise_shapes(self.warps.of_inputs(inputs), X[:, inputs])
        return (shapes * self.amounts[inputs]).sum(axis=(1, 2))
