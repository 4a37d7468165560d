"""A fixed map of each column that tames its tails. It serves as a link, and as an input scaling."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.preprocess.scaling import Scaler

_NEAR_LOG = 1e-3
"""With a width of this share of the smallest value, the map is a logarithm to six digits."""
_SKEWED = 1.0
"""A column is left alone below this skewness, which uniform and normal samples hardly reach."""
_SAMPLE = 5000


class Warp(NamedTuple):
    """The map asinh((x − centre)/width): a logarithm far from the centre, yet defined everywhere.

    A width of 0 leaves its column as it is.
    """

    centre: Floats
    width: Floats

    @classmethod
    def none(cls, *shape: int) -> "Warp":
        """Make the identity."""
        return cls(np.zeros(shape), np.zeros(shape))

    def __call__(self, values: Floats) -> Floats:
        if not self.width.any():
            return values
        warped = np.arcsinh((values - self.centre) / np.where(self.width > 0, self.width, 1))
        return np.where(self.width > 0, warped, values)

    def slope(self, values: Floats) -> Floats:
        """Differentiate the map."""
        return 1 / np.where(self.width > 0, np.hypot(values - self.centre, self.width), 1.0)

    def inverse(self, warped: Floats) -> Floats:
        """Undo the map."""
        if not self.width.any():
            return warped
        values = self.centre + self.width * np.sinh(np.where(self.width > 0, warped, 0))
        return np.where(self.width > 0, values, warped)


def logarithm(column: Floats, origin: float = 0.0) -> Warp | None:
    """Make the logarithm of the distance from the origin, if all values lie to one side of it."""
    if not ((column > origin).all() or (column < origin).all()):
        return None
    return Warp(np.asarray(origin), np.asarray(_NEAR_LOG * np.abs(column - origin).min()))


def unskewing(column: Floats) -> Warp | None:
    """Find the warp that leaves the column most like a normal sample, if it is far from one."""
    column = np.sort(column)
    # The sample is evenly spaced in rank, with both ends: a few extreme rows are what needs taming.
    sample = column[np.linspace(0, len(column) - 1, min(len(column), _SAMPLE)).astype(int)]
    if len(np.unique(sample)) < 5:
        return None
    before = _misshape(sample)
    if before < _SKEWED**2:
        return None
    options = [logarithm(column)]
    for centre in (column[0], np.median(column), column[-1]):
        distances = np.abs(sample - centre)
        typical = np.median(distances[distances > 0])
        options += [Warp(np.asarray(centre), np.asarray(k * typical)) for k in (3, 1, 0.3, 0.1)]
    # Among those that do it well the first is the plainest: the logarithm, or else a mild one.
    scored = [(max(_misshape(warp(sample)), 0.1), warp) for warp in options if warp]
    after, best = min(scored, key=lambda pair: pair[0])
    return best if after < before / 2 else None


def by_column(warps: list[Warp | None]) -> Warp:
    """Join the warps of single columns. None leaves a column as it is."""
    return Warp(*np.transpose([warp or Warp.none() for warp in warps]).copy())


def _misshape(sample: Floats) -> float:
    """Compute Jarque and Bera's statistic for each row, but for light tails, which do no harm."""
    z = Scaler.fit(sample).transform(sample)
    return float(np.mean(z**3) ** 2 + max(np.mean(z**4) - 3, 0) ** 2 / 4)
