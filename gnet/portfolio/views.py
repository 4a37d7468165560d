"""The ways in which a candidate may see the rows: through a link, through warps, or plainly."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from gnet.arrays import Floats
from gnet.engine.links import ExponentialLink, LogisticLink
from gnet.engine.network import Network
from gnet.engine.noise import UnequalNoise
from gnet.engine.posterior import Posterior
from gnet.engine.trend import Trend
from gnet.engine.warps import InputWarps
from gnet.predictive.remoteness import Metric
from gnet.preprocess.codes import drawing_in_codes
from gnet.preprocess.data import Data
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.transforms import Transform
from gnet.preprocess.warps import by_column, logarithm
from gnet.trainers import Monitor, Rows
from gnet.trainers.tied.problem import Curving
from gnet.trainers.tied.survey import Survey, survey

_RELEVANCE_POWER = 0.5
"""A distance weighs each input by this power of its slope. An input that seems idle may not be."""
_SAMPLE = 5000
_LEAST_BINARY_NOISE = 0.2
"""Least squares can leave no noise, by overfitting or on separable classes. The log odds would then
be infinite."""
_TRUSTED_ERROR = 0.1
"""At this NRMSE, a link's inverse is trusted up to one range of y beyond the rows. At a tenth of
the error, it is trusted ten times as far."""


class MeanLink(NamedTuple):
    """A link on the mean, and the rough fit near which trainers see the rows linearised."""

    link: ExponentialLink
    rough_fit: Posterior

    def guess(self, X: Floats) -> Floats:
        """Guess the network's output, before the link, at standardised inputs."""
        return self.rough_fit.mean(self.rough_fit.project(X))


class Lesson(NamedTuple):
    """The rows as a trainer gets them."""

    rows: Rows
    weight_unit: float = 1.0
    """Their weights were divided by this, to have a mean of 1."""


@dataclass(frozen=True, eq=False)
class View:
    """A transform of the rows, and the parts of a network that are settled before it is trained.

    Candidates whose views share a `transform` predict the same targets, and so can be
    stacked.
    """

    transform: Transform
    noise: UnequalNoise | None = None
    warps: InputWarps | None = None
    trend: Trend | None = None
    mean_link: MeanLink | None = None
    prevalence: float | None = None
    """The share of the targets that are 1, if all the others are 0."""

    @property
    def name(self) -> str:
        """A few words on what it does."""
        parts = {
            self.transform.name: self.transform.name,
            "link on the mean": self.mean_link,
            "unequal noise": self.noise,
            "warps": self.warps,
            "trend": self.trend,
        }
        return ", ".join(phrase for phrase, part in parts.items() if part)

    def rows(self, data: Data) -> Rows:
        """Make the rows that a finished network is conditioned on."""
        return Rows(self.transform.inputs(data.X), self.transform.targets(data.y), data.weights)

    def lesson(self, rows: Rows) -> Lesson:
        """Take from those rows what the settled parts explain."""
        X, y, weights = rows
        weight_unit = 1.0
        if self.prevalence:
            y = (y - self.prevalence) / np.sqrt(self.prevalence * (1 - self.prevalence))
        if self.noise:
            weights = (1.0 if weights is None else weights) / self.noise.factors(X)
        if self.mean_link:
            y, link_weights = self.mean_link.link.linearised(self.mean_link.guess(X), y)
            weights = link_weights if weights is None else weights * link_weights
            weight_unit = float(weights.mean())
            weights = weights / weight_unit
        if self.warps:
            X = self.warps(X)
        if self.trend:
            y = y - self.trend.features(X)[0]
        return Lesson(Rows(X, y, weights), weight_unit)

    def completed(self, network: Network, lesson: Lesson) -> Network:
        """Add the settled parts to a network that was trained on the lesson."""
        if self.trend and not network.trend and not network.warps:
            network = network._replace(trend=self.trend)
        if self.warps:
            network = network._replace(warps=(self.warps, *network.warps))
        if self.noise:
            network = network._replace(unequal_noise=self.noise)
        if self.mean_link:
            log_noise = network.last.log_noise + np.log(lesson.weight_unit)
            last = network.last._replace(log_noise=log_noise)
            network = network._replace(last=last, link=self.mean_link.link)
        if self.prevalence:
            network = _under_logistic_link(network, self.prevalence)
        return network


def learned_views(
    data: Data, n_spread: int, stream: np.random.Generator, monitor: Monitor
) -> tuple[dict[str, View], Metric]:
    """Survey the rows, and make the view that each of `table.TRANSFORMS` means on them."""
    scaling = by_column([drawing_in_codes(column) for column in data.X.T])
    plain = View(Transform.fit(data.X, data.y, scaling))
    rows = plain.rows(data)
    found = survey(rows, n_spread, stream, monitor)

    likeliest = View(plain.transform, found.noise, found.warps, found.trend)
    if found.link and found.posterior:
        link = _with_ceiling(found.link, found, rows.y)
        likeliest = replace(likeliest, mean_link=MeanLink(link, found.posterior))
    elif found.link:
        transform = _with_link_on_y(
            plain.transform, _with_ceiling(found.link, found, rows.y), found, data
        )
        likeliest = replace(likeliest, transform=transform)
    # A trend on the scale of a link on the mean is none without that link.
    warped = View(
        likeliest.transform, warps=found.warps, trend=None if likeliest.mean_link else found.trend
    )
    views = {
        "likeliest": likeliest,
        "other inputs": _without_warps(likeliest, rows.X),
        "warped": warped,
        "plain": plain,
    }
    return views, Metric.fit(rows.X, found.warps, found.slopes**_RELEVANCE_POWER)


def binary_views(data: Data) -> dict[str, View]:
    """Make the views of rows whose targets are 0 or 1. Their warps only remove skew."""
    scaling = by_column([drawing_in_codes(column) for column in data.X.T])
    transform = Transform.fit(data.X, data.y, scaling)
    transform = transform._replace(y_scaler=Scaler(np.zeros(()), np.ones(())))
    # Half a row of each class keeps a class possible that no row has.
    prevalence = (np.average(data.y, weights=data.weights) * len(data.y) + 0.5) / (len(data.y) + 1)
    plain = View(transform, prevalence=float(prevalence))
    X = transform.inputs(data.X)
    curving = Curving.of(X)
    warped = replace(plain, warps=InputWarps.fit(X, curving.ends, curving.centres))
    return {"likeliest": warped, "other inputs": plain, "warped": warped, "plain": plain}


def _under_logistic_link(network: Network, prevalence: float) -> Network:
    """Turn a network that least squares fitted to standardised 0s and 1s into one of log odds.

    Its noise variance estimates the mean of p·(1 − p), which is the logistic curve's mean slope. So
    a change of the probability, over that slope, is one of the log odds.
    """
    noise = float(np.exp(network.last.log_noise[0]).clip(_LEAST_BINARY_NOISE, 1))
    gain = 1 / (noise * np.sqrt(prevalence * (1 - prevalence)))
    link = LogisticLink(float(logit(prevalence)), gain, noise)
    return network._replace(last=network.last._replace(log_noise=np.log([noise])), link=link)


def _without_warps(view: View, X: Floats) -> View:
    """Drop a view's warps. Its trend becomes the nearest line in each standardised input."""
    trend = view.trend
    if trend and view.warps:
        sample = X[:: max(1, len(X) // _SAMPLE)]
        correlations = np.mean(view.warps(sample) * sample, axis=0)
        trend = trend._replace(loadings=trend.loadings * correlations[trend.factors[:, 0]])
    return replace(view, warps=None, trend=trend)


def _with_ceiling(link: ExponentialLink, found: Survey, y: Floats) -> ExponentialLink:
    """Let the link go on along its tangent where the fit is too rough to trust its curve."""
    with np.errstate(over="ignore"):
        left_out = link.mean(found.left_out).clip(y.min(), y.max())
    error = max(float(np.sqrt(np.mean((left_out - y[found.rows]) ** 2))), 1e-12)
    farthest = np.abs(y - link.asymptote).max() + np.ptp(y) * _TRUSTED_ERROR / error
    return link._replace(ceiling=float(np.log(farthest * abs(link.curvature) / link.gain)))


def _with_link_on_y(
    plain: Transform, link: ExponentialLink, found: Survey, data: Data
) -> Transform:
    """Write the survey's link on y in the user's units."""
    origin = float(plain.y_scaler.restore(np.asarray(link.asymptote)))
    log = logarithm(data.y, origin)
    if log is None:  # The asymptote is within rounding of a target.
        return plain
    transform = Transform.fit(data.X, data.y, plain.scaling, log, "link on y")
    highest = plain.y_scaler.restore(link.mean(np.asarray(link.ceiling / link.curvature)))
    transform = transform._replace(ceiling=float(abs(log(highest))))
    observed = transform.targets(data.y[found.rows])
    # Both scales are logarithms of the distance from one origin, so they differ by a factor.
    residuals = found.residuals * abs(link.curvature) / transform.y_scaler.scale
    return transform.lifted(observed - residuals, observed)
