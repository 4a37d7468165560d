"""A first look at the rows, which finds the warps, link and noise that the candidates share.

A tied layer is fitted to a few hundred rows three times: without a link, with one on y, and with
one on the mean. The evidence decides among them.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.links import ExponentialLink
from gnet.engine.network import Network
from gnet.engine.noise import N_SHAPES, UnequalNoise
from gnet.engine.posterior import MEAN_RANK, Posterior
from gnet.engine.trend import Trend
from gnet.engine.warps import InputWarps
from gnet.errors import ConvergenceError
from gnet.preprocess.replicates import has_common_ties
from gnet.preprocess.screening import likely_inputs
from gnet.trainers.base import Monitor, Rows
from gnet.trainers.tied import layer, stages
from gnet.trainers.tied.modes import Point, Search
from gnet.trainers.tied.problem import Curving, LinkFamily, Problem
from gnet.trainers.tied.starts import plain_starts

_SURVEYED_ROWS = 300
"""A link or a warp that matters shows in this many rows, and a dense fit to them is quick."""
_LINEARISATIONS = 3
_CLEARLY_WORSE = 2.0
"""A link is refused if its leave-one-out squared errors exceed those without it by so many standard
errors. The evidence alone cares little for the largest targets, which decide those errors."""


class Survey(NamedTuple):
    """What the first look found. All of it is in the units of the standardised rows."""

    warps: InputWarps
    trend: Trend
    """The fitted linear trend in the warped inputs, as one feature."""
    slopes: Floats
    """How steep the function is expected to be along each warped input."""
    link: ExponentialLink | None
    """The map from the fitted function to y, if it is not the identity."""
    noise: UnequalNoise | None
    rows: Integers
    """The rows that were looked at."""
    left_out: Floats
    """The function at each of those, given the others."""
    residuals: Floats
    """Their targets, on the scale of that function, less its mean given all of them."""
    posterior: Posterior | None
    """The fitted function, if the link is on the mean."""


def survey(rows: Rows, n_spread: int, stream: np.random.Generator, monitor: Monitor) -> Survey:
    """Look at a random sample of the first `n_spread` rows. What it finds suits all the rows."""
    p = rows.X.shape[1]
    chosen = stream.permutation(n_spread)[:_SURVEYED_ROWS]
    sample = rows.take(chosen)
    curving = Curving.of(rows.X)
    # With more inputs than rows, any link would fit as well as any other.
    inputs = likely_inputs(sample.X, sample.y) if p > len(chosen) else np.arange(p)
    sample = sample._replace(X=sample.X[:, inputs])
    problem = Problem.of(sample, stages.USUAL, curving.of_inputs(inputs))
    mode = _likeliest_mode(problem, Curving.of(rows.y[:, None]), monitor)
    fitted = mode.likelihood

    curvatures = curving.centres.copy()
    curvatures[inputs] = mode.parameters.curvatures
    warps = InputWarps.fit(rows.X, curving.ends, curvatures)
    coefficients = fitted.trend_coefficients() * warps.scale[inputs] / fitted.warps.scale
    slopes = np.zeros(p)
    slopes[inputs] = stages.expected_slopes(mode)

    noise = None
    if len(mode.problem.noisy):
        amounts = np.zeros((p, N_SHAPES))
        amounts[inputs[mode.problem.noisy]] = mode.parameters.noise_amounts.reshape(-1, N_SHAPES)
        noise = UnequalNoise(InputWarps.fit(rows.X, curving.ends, curving.centres), amounts)
        noise = noise._replace(unit=np.mean(1 / noise.factors(rows.X), keepdims=True))

    is_on_mean = mode.problem.links is not None and mode.problem.links.means is not None
    posterior = None
    if is_on_mean:
        network = layer.network(fitted, layer.draw_weights(fitted, 1, stream), inputs, p)
        posterior = _conditioned(network, mode, rows.X[chosen])
    return Survey(
        warps,
        Trend(inputs[:, None], coefficients[None]),
        slopes,
        link=_link(mode) if mode.problem.links else None,
        noise=noise,
        rows=chosen,
        left_out=fitted.targets.values - fitted.left_out_errors(),
        residuals=fitted.targets.values - fitted.fitted(),
        posterior=posterior,
    )


def _likeliest_mode(problem: Problem, y_curving: Curving, monitor: Monitor) -> Point:
    plain = stages.with_unequal_noise(stages.first_mode(problem, monitor), monitor)
    linked = []
    if y_curving.limits.any() and np.ptp(problem.y):
        with suppress(ConvergenceError):
            linked.append(_link_on_y(plain, y_curving, monitor))
            if stages.has_noise(linked[0]):  # Without any, both kinds of link are the same.
                linked.append(_link_on_mean(linked[0], monitor))
    if has_common_ties(problem.y):  # A link on y would win by stretching the gap beside a tie.
        linked = linked[1:]
    for mode in sorted(linked, key=lambda mode: mode.value):
        if mode.value + stages.EVIDENCE < plain.value and not _is_clearly_worse(mode, plain):
            return stages.with_equal_noise(mode, monitor)
    return plain


def _link_on_y(plain: Point, y_curving: Curving, monitor: Monitor) -> Point:
    """Search from the mode without a link and, for a skewed target, afresh from its unskewing."""
    search = Search(plain.problem._replace(links=LinkFamily(y_curving)))
    modes = [search.mode([plain.parameters], monitor)]
    if y_curving.centres.any():
        starts = [start._replace(link=y_curving.centres) for start in plain_starts(plain.problem)]
        modes.append(search.mode(starts, monitor))
    return min(modes, key=lambda mode: mode.value)


def _link_on_mean(on_y: Point, monitor: Monitor) -> Point:
    """Alternate between linearising the observations at the fit, and a search on those."""
    mode = on_y
    guess = mode.likelihood.fitted()
    for _ in range(_LINEARISATIONS):
        link = _link(mode)
        means = link.mean(guess)
        curving = Curving.of(means[:, None])
        if not curving.limits.any():
            raise ConvergenceError("The fitted mean is flat.")
        # The new curve is over the range of these means, and starts with the same asymptote.
        low, high = curving.ends[:, 0] - link.asymptote
        start = mode.parameters._replace(link=np.log(high / low))
        problem = mode.problem._replace(links=LinkFamily(curving, means))
        starts = [start, start._replace(log_noise=start.log_noise - 1.5)]
        mode = Search(problem).mode(starts, monitor)

        anchors = mode.likelihood.targets.anchors
        longest = _link(mode).longest_step
        guess = anchors + (mode.likelihood.fitted() - anchors).clip(-longest, longest)
    return mode


def _link(mode: Point) -> ExponentialLink:
    """Write the inverse of a mode's curve as a function of its standardised targets."""
    assert mode.problem.links
    low, high = mode.problem.links.curving.ends[:, 0]
    targets = mode.likelihood.targets
    kappa = mode.parameters.link[0] or 1e-7
    unit = (high - low) / np.expm1(kappa)
    curvature = kappa * targets.scale
    level = low + unit * np.expm1(kappa * targets.centre)
    return ExponentialLink(level, unit * np.exp(kappa * targets.centre) * curvature, curvature)


def _is_clearly_worse(linked: Point, plain: Point) -> bool:
    y = plain.problem.y
    fitted = linked.likelihood
    with np.errstate(over="ignore", invalid="ignore"):
        left_out = _link(linked).mean(fitted.targets.values - fitted.left_out_errors())
    errors = np.nan_to_num(left_out, nan=np.inf).clip(y.min(), y.max()) - y
    excess = plain.problem.weights * (errors**2 - plain.likelihood.left_out_errors() ** 2)
    return bool(excess.mean() > _CLEARLY_WORSE * excess.std() / np.sqrt(len(y)))


def _conditioned(network: Network, mode: Point, X: Floats) -> Posterior:
    fitted = mode.likelihood
    kernel = mode.problem.kernel
    y = fitted.targets.values
    return Posterior.fit(network, kernel, X, y, 1, MEAN_RANK, fitted.weights, slack=1e-2)
