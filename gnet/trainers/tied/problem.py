"""The rows, and the form of the model, whose likelihood a tied layer maximises."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.noise import N_SHAPES, noise_shapes
from gnet.engine.trend import Trend
from gnet.engine.warps import MOST_CURVED, InputWarps, curve, curve_slope
from gnet.trainers.base import Rows
from gnet.trainers.tied.parameters import Layout

_TRIED_CURVATURES = np.array([1, 1.5, 2, 3, 4, 5, 6.5, 8, 10, 12, 14, 17, 20])
_SAMPLE = 2000
_SKEW_EVIDENCE = 0.05
"""A column counts as skewed if a warp adds this to its normal log likelihood for each row, beyond
the log n that the warp's parameter costs."""


class Curving(NamedTuple):
    """What the values of some columns say about their warps, before any target is looked at."""

    ends: Floats
    """Each column's least and greatest value, (2, columns)."""
    limits: Floats
    """The least and the greatest curvature that each may have, (2, columns)."""
    centres: Floats
    """The curvature that removes a column's skew, or 0 if it has none to speak of."""

    @classmethod
    def of(cls, columns: Floats) -> "Curving":
        """Examine the columns of a matrix."""
        ordered = np.sort(columns, axis=0)
        # These are evenly spaced in rank, with both ends.
        sample = ordered[np.linspace(0, len(ordered) - 1, min(len(ordered), _SAMPLE)).astype(int)]
        limits = np.array([[-_most_curved(-x[::-1]), _most_curved(x)] for x in ordered.T]).T
        return cls(sample[[0, -1]], limits, _unskewing(sample, limits))

    def of_inputs(self, inputs: Integers) -> "Curving":
        """Select some of the columns."""
        return Curving(self.ends[:, inputs], self.limits[:, inputs], self.centres[inputs])

    def frozen(self) -> "Curving":
        """Hold each warp at its centre."""
        return self._replace(limits=np.array([self.centres, self.centres]))


class Targets(NamedTuple):
    """The rows' targets and weights on the scale of a link."""

    values: Floats
    weights: Floats
    anchors: Floats
    """The values at which the link's tangents touch it."""
    log_jacobian: float = 0.0
    """This makes the likelihood that of the observations themselves."""
    centre: float = 0.0
    scale: float = 1.0
    """The values are the link's, less the centre and over the scale."""


class LinkFamily(NamedTuple):
    """The links that a search chooses among. They are the curves that warp the inputs."""

    curving: Curving
    means: Floats | None = None
    """A guess of each row's mean, if the link is on the mean. Otherwise it is on y."""

    def targets(self, y: Floats, weights: Floats, curvature: float) -> Targets:
        """Put observations on the scale of one link, by its tangent at any guess."""
        low, high = self.curving.ends[:, 0]
        touched = y if self.means is None else self.means
        u = (touched - low) / (high - low)
        linked = curve(u, curvature)
        centre = linked.mean()
        scale = linked.std()
        slopes = curve_slope(u, curvature) / (high - low) / scale
        anchors = (linked - centre) / scale
        values = anchors + slopes * (y - touched)
        if self.means is not None:
            weights = weights / slopes**2 / np.mean(slopes**-2)
        return Targets(values, weights, anchors, np.log(slopes).sum(), centre, scale)


class Problem(NamedTuple):
    """The rows and the model whose likelihood is wanted."""

    X: Floats  # (n, p)
    y: Floats
    weights: Floats
    kernel: Kernel
    curving: Curving
    """The limits and the centres of the inputs' warps."""
    pairs: Integers = np.empty((2, 0), np.int64)
    """The pairs of inputs that B mixes, (2, k)."""
    bent: Integers = np.empty(0, np.int64)
    """The inputs whose warps have bends."""
    noisy: Integers = np.empty(0, np.int64)
    """The inputs along which the noise varies."""
    polynomial: Trend | None = None
    """The trend's terms beyond the linear ones. With these, the warps must be frozen."""
    links: LinkFamily | None = None
    final_rows: int = 0
    """The rows of the solve that is to follow, if they are more. Its least noise holds here too: a
    search would otherwise choose a variance so large that this noise drowned the rows."""
    whole_X: Floats | None = None
    """The inputs that the warps standardise, if X is only a part of them."""

    @classmethod
    def of(cls, rows: Rows, kernel: Kernel, curving: Curving, final_rows: int = 0) -> "Problem":
        """State the simplest problem of some rows."""
        weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
        return cls(
            rows.X, rows.y, weights, kernel, curving, final_rows=max(final_rows, len(rows.y))
        )

    def warps(self, curvatures: Floats) -> InputWarps:
        """Make the warps of these curvatures, without bends."""
        X = self.X if self.whole_X is None else self.whole_X
        return InputWarps.fit(X, self.curving.ends, curvatures)

    def part(self, rows: Integers) -> "Problem":
        """Select some of the rows. The parameters keep their meaning."""
        X, y, weights = Rows(self.X, self.y, self.weights).take(rows)
        assert weights is not None
        return self._replace(X=X, y=y, weights=weights, whole_X=self.X)

    def noise_shapes(self, inputs: Integers) -> Floats:
        """Evaluate the shapes by which some inputs may change the log noise, (n, inputs, 2)."""
        if not len(inputs):
            return np.empty((len(self.y), 0, N_SHAPES))
        return noise_shapes(self.warps(self.curving.centres).of_inputs(inputs), self.X[:, inputs])

    @property
    def layout(self) -> Layout:
        """The layout of its parameter vector."""
        return Layout(self.X.shape[1], self.pairs.shape[1], len(self.bent), len(self.noisy))

    def targets(self, link: float) -> Targets:
        """Return the targets under the link of this curvature, if there are links."""
        if self.links is None:
            return Targets(self.y, self.weights, self.y)
        return self.links.targets(self.y, self.weights, link)


def unskewed_columns(X: Floats) -> Floats:
    """Warp each skewed column of X so that it is no longer skewed, and return those as rows."""
    curving = Curving.of(X)
    skewed = np.flatnonzero(curving.centres)
    ends, _, centres = curving.of_inputs(skewed)
    return InputWarps.fit(X[:, skewed], ends, centres)(X[:, skewed]).T


def _most_curved(ordered: Floats) -> float:
    """Find the greatest curvature for a sorted column.

    The warp's pole lies below the least value. If it came close, it would tear that value away from
    the next one, and where many rows share it, a likelihood would grow without limit. So it keeps a
    distance of up to half the gap between the two.
    """
    n_least = np.searchsorted(ordered, ordered[0], side="right")
    if n_least == len(ordered) or ordered[n_least] == ordered[-1]:
        return 0.0
    gap = (ordered[n_least] - ordered[0]) / (ordered[-1] - ordered[0])
    distance = gap / 2 * (n_least - 0.99) / n_least
    return min(float(np.log1p(1 / distance)), MOST_CURVED)


def _unskewing(sample: Floats, limits: Floats) -> Floats:
    """Find the curvature under which each sorted column is likeliest to be normal."""
    n, p = sample.shape
    varies = limits[1] > 0
    u = (sample[:, varies] - sample[0, varies]) / np.ptp(sample[:, varies], axis=0)
    towards_tail = np.where(((u - u.mean(axis=0)) ** 3).mean(axis=0) > 0, 1, -1)
    tried = (np.append(0, _TRIED_CURVATURES)[:, None] * towards_tail).clip(*limits[:, varies])
    fits = np.array(
        [np.log(curve_slope(u, k)).mean(axis=0) - np.log(curve(u, k).std(axis=0)) for k in tried]
    )
    fits[0] += _SKEW_EVIDENCE + np.log(n) / n
    centres = np.zeros(p)
    centres[varies] = np.take_along_axis(tried, fits.argmax(axis=0)[None], axis=0)[0]
    return centres
