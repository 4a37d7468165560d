"""The arrays of a model file: the layout of a conditioned network, and checked reading."""

from typing import Any

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.laplace import LinkedPosterior
from gnet.engine.links import ExponentialLink, Link, LogisticLink
from gnet.engine.network import HiddenLayer, LastLayer, Network
from gnet.engine.noise import N_SHAPES, UnequalNoise
from gnet.engine.posterior import Posterior, PosteriorState
from gnet.engine.projection import Projection
from gnet.engine.trend import NO_INPUT, Trend
from gnet.engine.warps import N_BENDS, InputWarps

Arrays = dict[str, Any]


class Stored:
    """The arrays of a file. Compiled code does not check bounds, so every shape is checked here."""

    def __init__(self, arrays: Arrays, prefix: str = "") -> None:
        self._arrays = arrays
        self._prefix = prefix

    def within(self, prefix: str) -> "Stored":
        """Return the arrays whose names go on with this prefix."""
        return Stored(self._arrays, self._prefix + prefix)

    def array(self, name: str, *shape: int | None) -> Floats:
        """Return a finite array of this shape, in which None stands for any size."""
        array = self._arrays[self._prefix + name]
        has_shape = array.ndim == len(shape) and all(
            found > 0 and wanted in (None, found)
            for found, wanted in zip(array.shape, shape, strict=True)
        )
        if not (has_shape and array.dtype.kind == "f" and np.isfinite(array).all()):
            raise ValueError(f"{self._prefix}{name} has a wrong shape or wrong values")
        return np.require(array, np.float64, ["C", "W"])

    def optional(self, name: str, *shape: int | None) -> Floats | None:
        """Return such an array, or None if the file has none of this name."""
        return self.array(name, *shape) if self.has(name) else None

    def has(self, name: str) -> bool:
        """Say whether the file has an array of this name."""
        return self._prefix + name in self._arrays

    def indices(self, name: str, least: int, stop: int, *shape: int | None) -> Integers:
        """Return an array of this shape, whose entries are whole numbers in this range."""
        array = self._arrays[self._prefix + name]
        Stored({name: array.astype(float)}).array(name, *shape)
        if array.dtype.kind != "i" or array.min() < least or array.max() >= stop:
            raise ValueError(f"{self._prefix}{name} points to something that does not exist")
        return array.astype(np.int64)

    def limit(self, name: str) -> float:
        """Return a number that `if_finite` stored."""
        return float(self.array(name, 1)[0]) if self.has(name) else np.inf


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    """Put a prefix before each array's name."""
    return {prefix + name: array for name, array in arrays.items()}


def if_finite(limit: float) -> Floats | None:
    """Make the array of a limit. An infinite one is left out of the file."""
    return np.array([limit]) if np.isfinite(limit) else None


def posterior_arrays(posterior: Posterior, with_points: bool, gives_variance: bool) -> Arrays:
    """Name the arrays of a conditioned network. Those that it does not have may be None.

    The points can be projected again from the training rows, and only a variance needs the pivots.
    The two factors are stored: near the noise floor, new ones would give another variance.
    """
    network = posterior.network
    state = posterior.state
    arrays = prefixed("last.", network.last._asdict())
    arrays |= {"state.alpha": state.alpha, "state.noise": state.noise}
    if with_points:
        arrays["state.points"] = state.points
    if gives_variance and not isinstance(network.link, LogisticLink):
        arrays["state.pivot_rows"] = state.pivot_rows
        arrays["state.pivots"] = state.pivots if state.pivot_rows is None else None
        arrays["state.pivot_triangle"] = state.pivot_factor[
            np.tril_indices_from(state.pivot_factor)
        ]
        arrays["state.core_triangle"] = state.core[np.tril_indices_from(state.core)]
    for depth, layer in enumerate(network.hidden):
        arrays |= prefixed(f"hidden{depth}.", layer._asdict())
    for depth, warps in enumerate(network.warps):
        arrays |= prefixed(f"warps{depth}.", warps._asdict())
    if network.trend:
        arrays |= prefixed("trend.", network.trend._asdict())
        arrays["trend.reach"] = if_finite(network.trend.reach)
    if network.unequal_noise:
        arrays |= prefixed("noise.warps.", network.unequal_noise.warps._asdict())
        arrays["noise.amounts"] = network.unequal_noise.amounts
        arrays["noise.unit"] = network.unequal_noise.unit
    if isinstance(posterior, LinkedPosterior):
        name = "logistic" if isinstance(posterior.link, LogisticLink) else "link"
        arrays[name] = np.array(posterior.link)
        arrays["guess"] = posterior.guess
    return arrays


def restore_warps(stored: Stored, p: int) -> InputWarps:
    """Read the warps of p inputs."""
    by_input = (stored.array(name, p) for name in InputWarps._fields[:-1])
    return InputWarps._make([*by_input, stored.array("bends", p, N_BENDS)])


def restore_network(stored: Stored, n_warps: int, n_hidden: int, p: int) -> Network:
    """Read a network on p inputs."""
    hidden = []
    width = p
    for depth in range(n_hidden):
        layer = stored.within(f"hidden{depth}.")
        weights = layer.array("weights", None, width)
        width = len(weights)
        log_inverse_ranges = layer.array("log_inverse_ranges", width)
        knot_values = layer.array("knot_values", width, None)
        hidden.append(HiddenLayer(weights, log_inverse_ranges, knot_values))
    layer = stored.within("last.")
    weights = layer.array("weights", None, width)
    last = LastLayer(
        weights,
        layer.array("log_inverse_ranges", len(weights)),
        layer.array("log_variances", len(weights)),
        layer.array("log_noise", 1),
    )
    warps = tuple(restore_warps(stored.within(f"warps{depth}."), p) for depth in range(n_warps))
    link: Link | None = None
    trend = noise = None
    if stored.has("trend.factors"):
        factors = stored.indices("trend.factors", NO_INPUT, p, None, None)
        loadings = stored.array("trend.loadings", None, len(factors))
        trend = Trend(factors, loadings, stored.limit("trend.reach"))
    if stored.has("link"):
        link = ExponentialLink(*stored.array("link", 4))
    if stored.has("logistic"):
        link = LogisticLink(*stored.array("logistic", 3))
    if stored.has("noise.amounts"):
        noise = UnequalNoise(
            restore_warps(stored.within("noise.warps."), p),
            stored.array("noise.amounts", p, N_SHAPES),
            stored.array("noise.unit", 1),
        )
    return Network(tuple(hidden), last, warps, trend, link, noise)


def restore_posterior(
    stored: Stored, network: Network, kernel: Kernel, inputs: Floats | None, gives_variance: bool
) -> Posterior:
    """Read what conditioning added to a network. It had the last rows of any `inputs`."""
    project = Projection(network, kernel)
    alpha = stored.array("state.alpha", None)
    n = len(alpha)
    if inputs is None:
        points = stored.array("state.points", project.n_points, n)
    else:
        points = project(inputs[-n:]).reshape(project.n_points, n)

    pivot_rows = None
    pivots = np.empty((network.layers[-1], 0))
    pivot_factor = core = np.empty((0, 0))
    if gives_variance and not isinstance(network.link, LogisticLink):
        if stored.has("state.pivot_rows"):
            pivot_rows = stored.indices("state.pivot_rows", 0, n, None)
            pivots = np.ascontiguousarray(points[project.neurons, pivot_rows])
        else:
            pivots = stored.array("state.pivots", network.layers[-1], None)
        rank = pivots.shape[1]
        n_features = rank + (len(network.trend.loadings) if network.trend else 0)
        pivot_factor = _lower_matrix(stored, "state.pivot_triangle", "state.pivot_factor", rank)
        core = _lower_matrix(stored, "state.core_triangle", "state.core", n_features)
    noise = stored.array("state.noise", 1)
    state = PosteriorState(points, alpha, pivots, pivot_factor, core, noise, pivot_rows)
    if network.link:
        return LinkedPosterior(network, kernel, state, stored.array("guess", n))
    return Posterior(network, kernel, state)


def _lower_matrix(stored: Stored, name: str, earlier_name: str, size: int) -> Floats:
    """Read a lower triangle, row by row. Files before format 7 hold the whole matrix."""
    if stored.has(earlier_name):
        return stored.array(earlier_name, size, size)
    entries = stored.array(name, size * (size + 1) // 2)
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = entries
    return matrix
