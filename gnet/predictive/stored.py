"""The arrays of a model file: the layout of a conditioned network, and checked reading."""

from contextlib import suppress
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
from gnet.errors import ConvergenceError

Arrays = dict[str, Any]

_ROUNDING = 1e-7
"""Factors that are computed again may move a variance by this share."""
_TRIAL_ROWS = 200
_MOST_KERNEL_VALUES = 1e9
"""Loading evaluates at most so many for a network, which takes about half a second."""
_LEAST_RANK = 64
"""Smaller factors take too few bytes to be worth computing again."""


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
        arrays |= prefixed("state.", _factor_arrays(Posterior(network, posterior.kernel, state)))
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


def _factor_arrays(posterior: Posterior) -> Arrays:
    """Name those of the two Cholesky factors that loading could not compute again.

    Near the noise floor a factor holds its own rounding, and a new one gives another variance. So
    each saving is tried out, at some of the rows and midway between them.
    """
    state = posterior.state
    pivot_triangle = {
        "pivot_triangle": state.pivot_factor[np.tril_indices_from(state.pivot_factor)]
    }
    is_quick = state.pivots.size * len(state.alpha) <= _MOST_KERNEL_VALUES
    if state.pivot_rows is not None and len(state.pivot_rows) >= _LEAST_RANK and is_quick:
        rows = state.points[:, :_TRIAL_ROWS]
        trials = np.hstack([rows, (rows + np.roll(rows, 1, axis=1)) / 2])
        variances = posterior.variance(trials, noise=False)
        for pivot_factor, kept in (None, {}), (state.pivot_factor, pivot_triangle):
            with suppress(ConvergenceError):
                again = posterior.refactored(pivot_factor).variance(trials, noise=False)
                if np.allclose(again, variances, rtol=_ROUNDING, atol=0):
                    return kept | {"row_weights": state.row_weights}
    return pivot_triangle | {"core_triangle": state.core[np.tril_indices_from(state.core)]}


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

    no_pivots = np.empty((network.layers[-1], 0))
    no_factor = np.empty((0, 0))
    noise = stored.array("state.noise", 1)
    state = PosteriorState(points, alpha, no_pivots, no_factor, no_factor, noise)
    if gives_variance and not isinstance(network.link, LogisticLink):
        state = _with_factors(stored.within("state."), network, kernel, state)
    if network.link:
        return LinkedPosterior(network, kernel, state, stored.array("guess", n))
    return Posterior(network, kernel, state)


def _with_factors(
    stored: Stored, network: Network, kernel: Kernel, state: PosteriorState
) -> PosteriorState:
    """Add the pivots and the two Cholesky factors, each of which is read or else computed."""
    d = network.layers[-1]
    n = len(state.alpha)
    pivot_rows = None
    if stored.has("pivots"):
        pivots = stored.array("pivots", d, None)
    else:
        pivot_rows = stored.indices("pivot_rows", 0, n, None)
        pivots = np.ascontiguousarray(state.points[:d, pivot_rows])
    state = state._replace(pivots=pivots, pivot_rows=pivot_rows)

    rank = pivots.shape[1]
    n_features = rank + (len(network.trend.loadings) if network.trend else 0)
    pivot_factor = _lower_matrix(stored, "pivot_triangle", "pivot_factor", rank)
    core = _lower_matrix(stored, "core_triangle", "core", n_features)
    if pivot_factor is not None and core is not None:
        return state._replace(pivot_factor=pivot_factor, core=core)
    if pivot_rows is None or rank > n or pivots.size * n > _MOST_KERNEL_VALUES:
        raise ValueError("a Cholesky factor is missing")
    state = state._replace(row_weights=stored.optional("row_weights", n))
    try:
        return Posterior(network, kernel, state).refactored(pivot_factor).state
    except ConvergenceError as error:
        raise ValueError(str(error)) from None


def _lower_matrix(stored: Stored, name: str, earlier_name: str, size: int) -> Floats | None:
    """Read any lower triangle, row by row. Files before format 7 hold the whole matrix."""
    entries = stored.optional(name, size * (size + 1) // 2)
    if entries is None:
        return stored.optional(earlier_name, size, size)
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = entries
    return matrix
