"""A first layer that warps each input on its own, so that the user's units do not matter.

With u the input scaled to run from 0 to 1 over the rows, its warp is

    v = log(1 + (e^κ − 1)·u) / κ.

The curvature κ = 0 gives the identity, and a large κ a logarithm whose offset is learned. A
negative κ mirrors that. Bends may follow, which add Legendre's polynomials in v.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from gnet.arrays import Floats, Integers

MOST_CURVED = 20.0
"""At this κ, the slopes at the two ends differ by a factor of 5e8."""
_LEAST_CURVED = 1e-7
_TURN = 0.3
"""Outside the rows the logarithm's argument may near 0. Below this it goes on as an asinh."""
_BEND_DEGREES = np.arange(2, 6)
N_BENDS = len(_BEND_DEGREES)
_BEND_SIZES = 1.4 / 3.0 ** np.arange(N_BENDS) / np.sqrt(_BEND_DEGREES * (_BEND_DEGREES + 1) / 6)
"""The bends share one prior, and this holds the finer ones back. A bend's root mean square slope
is 1.4 at degree 2, and a third as much at each further degree."""
_BEND_REACH = 1.5
"""A quarter of a range outside the rows the bends stop, or they would fold the input back."""


def curve(u: Floats, curvature: Floats | float) -> Floats:
    """Compute v from u."""
    kappa = _away_from_zero(curvature)
    excess = np.expm1(kappa) * u
    beyond = np.minimum(1 + excess - _turn(kappa), 0) / _turn(kappa)
    return (np.log1p(np.maximum(excess, _turn(kappa) - 1)) + np.arcsinh(beyond)) / kappa


def curve_slope(u: Floats, curvature: Floats | float) -> Floats:
    """Compute dv/du."""
    kappa = _away_from_zero(curvature)
    argument = 1 + np.expm1(kappa) * u
    turn = _turn(kappa)
    return (
        np.expm1(kappa)
        / kappa
        / np.where(argument > turn, argument, np.hypot(argument - turn, turn))
    )


def bend_shapes(v: Floats) -> Floats:
    """Evaluate each bend, on a new last axis."""
    coded = (2 * v - 1).clip(-_BEND_REACH, _BEND_REACH)
    return legendre.legvander(coded, _BEND_DEGREES[-1])[..., 2:] * _BEND_SIZES


class InputWarps(NamedTuple):
    """The warps of p inputs. Each is followed by standardising, and then by its bends."""

    low: Floats  # (p,)
    span: Floats  # (p,)
    curvatures: Floats  # κ, (p,)
    centre: Floats  # The mean of v, (p,)
    scale: Floats  # Its std, (p,)
    bends: Floats  # The amount of each bend, (p, N_BENDS)

    @classmethod
    def fit(cls, X: Floats, ends: Floats, curvatures: Floats) -> "InputWarps":
        """Make warps without bends that standardise the rows X. `ends` are the inputs' ranges."""
        low, high = ends
        span = np.where(high > low, high - low, 1.0)
        v = curve((X - low) / span, curvatures)
        scale = np.where(np.ptp(X, axis=0) > 0, v.std(axis=0), 1 / span)
        return cls(low, span, curvatures, v.mean(axis=0), scale, np.zeros((len(low), N_BENDS)))

    @classmethod
    def identity(cls, p: int) -> "InputWarps":
        """Make warps that leave p inputs as they are."""
        return cls(
            np.zeros(p), np.ones(p), np.zeros(p), np.zeros(p), np.ones(p), np.zeros((p, N_BENDS))
        )

    def of_inputs(self, inputs: Integers) -> "InputWarps":
        """Select the warps of some inputs."""
        return InputWarps(*(array[inputs] for array in self))

    def __call__(self, X: Floats) -> Floats:
        v = self.curved(X)
        warped = (v - self.centre) / self.scale
        bent = self.bends.any(axis=1)
        if bent.any():
            warped[:, bent] += (bend_shapes(v[:, bent]) * self.bends[bent]).sum(axis=2)
        return warped

    def curved(self, X: Floats) -> Floats:
        """Compute v for each cell of X."""
        return curve((X - self.low) / self.span, self.curvatures)

    def slopes(self, X: Floats) -> Floats:
        """Differentiate each warped input in the input that it comes from."""
        coded = 2 * self.curved(X) - 1
        series = np.vstack([np.zeros((2, len(self.low))), (self.bends * _BEND_SIZES).T])
        of_bends = 2 * legendre.legval(coded, legendre.legder(series), tensor=False)
        by_v = 1 / self.scale + np.where(np.abs(coded) < _BEND_REACH, of_bends, 0)
        return by_v * curve_slope((X - self.low) / self.span, self.curvatures) / self.span


def _away_from_zero(curvature: Floats | float) -> Floats:
    return np.where(np.abs(curvature) < _LEAST_CURVED, _LEAST_CURVED, curvature)


def _turn(kappa: Floats) -> Floats:
    """Return the argument at which the asinh takes over. Over the rows it runs from 1 to e^κ."""
    return _TURN * np.exp(np.minimum(kappa, 0))
