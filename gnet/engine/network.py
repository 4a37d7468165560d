"""A GNet's parameters, in the form in which they are trained."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, views_like
from gnet.engine.kernels import Kernel
from gnet.engine.links import Link
from gnet.engine.noise import UnequalNoise
from gnet.engine.trend import Trend
from gnet.engine.warps import InputWarps


class HiddenLayer(NamedTuple):
    """A layer whose neurons keep their functions on a few knots."""

    weights: Floats  # w_j, (d_l, d_{l−1})
    log_inverse_ranges: Floats  # log β_j, (d_l,)
    knot_values: Floats  # The whitened values z_j, (d_l, knots)


class LastLayer(NamedTuple):
    """The layer whose functions are integrated out."""

    weights: Floats  # w_j, (d_L, d_{L−1})
    log_inverse_ranges: Floats  # log β_j, (d_L,)
    log_variances: Floats  # log σ_j², (d_L,)
    log_noise: Floats  # log σ₀², (1,)

    def rates(self, kernel: Kernel) -> Floats:
        """Return the factors that turn each neuron's distances into the kernel's h."""
        return kernel.rate * np.exp(self.log_inverse_ranges)


class Network(NamedTuple):
    """The parameters of all the layers, or a gradient in those parameters."""

    hidden: tuple[HiddenLayer, ...]
    last: LastLayer
    warps: tuple[InputWarps, ...] = ()
    """These act on the inputs first, one after another."""
    trend: Trend | None = None
    """It is a function of the warped inputs, and is added to the last layer's output."""
    link: Link | None = None
    """The map from that sum to the mean of y. `laplace.LinkedPosterior` applies it."""
    unequal_noise: UnequalNoise | None = None
    """A factor on σ₀², which is a function of the inputs before any warp."""

    @classmethod
    def random(
        cls, n_features: int, layers: Sequence[int], n_knots: int, stream: np.random.Generator
    ) -> "Network":
        """Draw the starting values that reproduce the paper, for standardised data."""
        *hidden_weights, last_weights = [
            stream.normal(0, fan_in**-0.5, (width, fan_in))
            for fan_in, width in pairwise((n_features, *layers))
        ]
        hidden = []
        for weights in hidden_weights:
            knot_values = stream.normal(size=(len(weights), n_knots))
            hidden.append(HiddenLayer(weights, np.full(len(weights), np.log(0.5)), knot_values))
        # A lone layer gets the same β·w, but weights of size 1. Adam's steps are of a fixed size,
        # and would swamp weights of 1/√p where the inputs are many.
        stretch = 1.0 if hidden else n_features**0.5
        d = layers[-1]
        last = LastLayer(
            weights=stretch * last_weights,
            log_inverse_ranges=np.full(d, np.log(0.3 / stretch)),
            log_variances=np.full(d, -np.log(d)),
            log_noise=np.log([0.1]),
        )
        return cls(tuple(hidden), last)

    @property
    def layers(self) -> tuple[int, ...]:
        """The number of neurons in each layer."""
        return (*(len(layer.weights) for layer in self.hidden), len(self.last.weights))

    @property
    def n_parameters(self) -> int:
        """The number of fitted parameters, with those of the warps and the trend."""
        of_warps = sum(np.count_nonzero(np.c_[each.curvatures, each.bends]) for each in self.warps)
        of_trend = np.count_nonzero(self.trend.loadings) if self.trend else 0
        return int(len(self.flatten()) + of_warps + of_trend)

    @property
    def variance(self) -> float:
        """The prior variance of the output before any link, at a typical standardised row."""
        of_trend = np.sum(self.trend.loadings**2) if self.trend else 0.0
        return float(np.exp(self.last.log_variances).sum() + of_trend)

    def with_noise(self, least: float) -> "Network":
        """Return the network with σ₀² raised to `least`, if it is less."""
        log_noise = np.maximum(self.last.log_noise, np.log(least))
        return self._replace(last=self.last._replace(log_noise=log_noise))

    def arrays(self) -> Iterator[Floats]:
        """Yield the arrays of every layer, from the first to the last."""
        for layer in self.hidden:
            yield from layer
        yield from self.last

    def flatten(self) -> Floats:
        """Pack the parameters of the layers into one vector."""
        return np.concatenate([array.ravel() for array in self.arrays()])

    def viewing(self, vector: Floats) -> "Network":
        """Unpack a vector as a network of this shape, whose arrays are views of that vector."""
        views = iter(views_like(list(self.arrays()), vector))
        hidden = tuple(HiddenLayer(*(next(views) for _ in layer)) for layer in self.hidden)
        return Network(hidden, LastLayer(*views))
