"""Links for the target and scalings for the inputs, which are one kind of map."""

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
    """asinh((x − centre)/width): a logarithm far from the centre, yet defined everywhere.

    A width of 0 leaves its column as it is.
    """

    centre: Floats
    width: Floats

    @classmethod
    def none(cls, *shape: int) -> "Warp":
        return cls(np.zeros(shape), np.zeros(shape))

    def __call__(self, values: Floats) -> Floats:
        if not self.width.any():
            return values
        bent = np.arcsinh((values - self.centre) / np.where(self.width > 0, self.width, 1))
        return np.where(self.width > 0, bent, values)

    def slope(self, values: Floats) -> Floats:
        return 1 / np.where(self.width > 0, np.hypot(values - self.centre, self.width), 1.0)

    def inverse(self, bent: Floats, lift: float = 1.0) -> Floats:
        """`lift` is a factor on the distance from the centre."""
        if not self.width.any():
            return bent
        straight = self.centre + lift * self.width * np.sinh(np.where(self.width > 0, bent, 0))
        return np.where(self.width > 0, straight, bent)


def logarithm(column: Floats) -> Warp | None:
    """For values of one sign."""
    if not ((column > 0).all() or (column < 0).all()):
        return None
    return Warp(np.zeros(()), np.asarray(_NEAR_LOG * np.abs(column).min()))


def unskewing(column: Floats) -> Warp | None:
    """The warp that leaves the column most like a normal sample, if it is far from one."""
    column = np.sort(column)
    # Evenly spaced in rank, with both ends: a few extreme rows are what there is to tame.
    sample = column[np.linspace(0, len(column) - 1, min(len(column), _SAMPLE)).astype(int)]
    if len(np.unique(sample)) < 5 or (before := _misshape(sample)) < _SKEWED**2:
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
    return Warp(*np.transpose([warp or Warp.none() for warp in warps]).copy())


def _misshape(sample: Floats) -> float:
    """The statistic of Jarque and Bera, per row, but for light tails, which do no harm."""
    z = Scaler.fit(sample).transform(sample)
    return float(np.mean(z**3) ** 2 + max(np.mean(z**4) - 3, 0) ** 2 / 4)
