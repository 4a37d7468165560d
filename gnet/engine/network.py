"""A GNet's parameters, in the form in which they are trained."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine.kernels import Kernel


class HiddenLayer(NamedTuple):
    weights: Floats  # (d_l, d_{l−1})
    log_inverse_ranges: Floats  # (d_l,)
    knot_values: Floats  # (d_l, knots), whitened


class LastLayer(NamedTuple):
    weights: Floats  # (d_L, d_{L−1})
    log_inverse_ranges: Floats  # (d_L,)
    log_variances: Floats  # (d_L,)
    log_noise: Floats  # (1,)

    def rates(self, kernel: Kernel) -> Floats:
        return kernel.rate * np.exp(self.log_inverse_ranges)


class Network(NamedTuple):
    """Parameters, or the gradient in them."""

    hidden: tuple[HiddenLayer, ...]
    last: LastLayer

    @classmethod
    def random(
        cls, n_features: int, layers: Sequence[int], n_knots: int, stream: np.random.Generator
    ) -> "Network":
        """The starting values that reproduce the paper, for standardised data."""
        weights = [
            stream.normal(0, fan_in**-0.5, (width, fan_in))
            for fan_in, width in pairwise((n_features, *layers))
        ]
        hidden = tuple(
            HiddenLayer(w, np.full(len(w), np.log(0.5)), stream.normal(size=(len(w), n_knots)))
            for w in weights[:-1]
        )
        d, stretch = layers[-1], 1.0 if hidden else n_features**0.5
        # One layer: the same β·w, but weights of size 1. Adam's steps are of a fixed size, and
        # would swamp weights of 1/√p where inputs are many.
        ranges, variances = np.full(d, np.log(0.3 / stretch)), np.full(d, -np.log(d))
        last = LastLayer(stretch * weights[-1], ranges, variances, np.log([0.1]))
        return cls(hidden, last)

    @property
    def layers(self) -> tuple[int, ...]:
        return (*(len(layer.weights) for layer in self.hidden), len(self.last.weights))

    def with_noise(self, least: float) -> "Network":
        """With σ₀² raised to this, if it is less."""
        log_noise = np.maximum(self.last.log_noise, np.log(least))
        return self._replace(last=self.last._replace(log_noise=log_noise))

    def arrays(self) -> Iterator[Floats]:
        for layer in self.hidden:
            yield from layer
        yield from self.last

    def flatten(self) -> Floats:
        return np.concatenate([array.ravel() for array in self.arrays()])

    def viewing(self, vector: Floats) -> "Network":
        """A network of this shape whose arrays are views of `vector`."""
        ends = np.cumsum([array.size for array in self.arrays()])
        parts = [
            part.reshape(array.shape)
            for part, array in zip(np.split(vector, ends[:-1]), self.arrays(), strict=True)
        ]
        hidden = tuple(HiddenLayer(*parts[3 * k : 3 * k + 3]) for k in range(len(self.hidden)))
        return Network(hidden, LastLayer(*parts[-4:]))
