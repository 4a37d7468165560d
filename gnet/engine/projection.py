"""From a network's inputs to the points on which its last layer is conditioned, and back."""

import numpy as np

from gnet.arrays import Floats
from gnet.engine.hidden import Activations
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network

_CHUNK = 1024


class Projection:
    """The map from a network's inputs to its points.

    A row's points are the scaled inputs of the last layer's neurons, then the features of the
    trend, and last any factor on its noise variance.

    Attributes
    ----------
    neurons, trend : slice
        The places of the first two kinds.
    """

    def __init__(self, network: Network, kernel: Kernel) -> None:
        self._warps = network.warps
        self._trend = network.trend
        self._noise = network.unequal_noise
        d = network.layers[-1]
        self.neurons = slice(d)
        self.trend = slice(d, d + (len(network.trend.loadings) if network.trend else 0))
        self.n_points = self.trend.stop + (network.unequal_noise is not None)
        self._layers = [Activations(layer, kernel) for layer in network.hidden]
        self._weights = network.last.rates(kernel)[:, None] * network.last.weights

    def __call__(self, X: Floats) -> Floats:
        points = np.empty((self.n_points, len(X)))
        if self._noise:
            points[-1] = self._noise.factors(X)
        for start in range(0, len(X), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            inputs = X[chunk]
            for warps in self._warps:
                inputs = warps(inputs)
            values = inputs.T
            for layer in self._layers:
                values = layer.apply(layer.project(values))
            points[self.neurons, chunk] = self._weights @ values
            if self._trend:
                points[self.trend, chunk] = self._trend.features(inputs)
        return points

    def pull_back(self, X: Floats, by_points: Floats) -> Floats:
        """Turn derivatives in the points into those in X, (m, p), by the chain rule."""
        of_noise = by_points[-1][:, None] * self._noise.gradient(X) if self._noise else 0.0
        warp_slopes: Floats | float = 1.0
        for warps in self._warps:
            warp_slopes = warp_slopes * warps.slopes(X)
            X = warps(X)
        values = X.T
        scaled = []
        for layer in self._layers:
            scaled.append(layer.project(values))
            values = layer.apply(scaled[-1])
        upstream = self._weights.T @ by_points[self.neurons]
        for layer, t in zip(reversed(self._layers), reversed(scaled), strict=True):
            upstream = layer.pull_back(t, upstream)
        by_inputs = upstream.T
        if self._trend:
            by_inputs = by_inputs + self._trend.pull_back(X, by_points[self.trend])
        return warp_slopes * by_inputs + of_noise

    def noise_factors(self, points: Floats) -> Floats:
        """Read each row's factor on the noise variance from its points."""
        return points[-1] if self._noise else np.ones(points.shape[1])
