"""Values of an input that no row has tested: those far outside, and those between two levels.

All inputs and variances here are standardised.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.codes import is_usual_code
from gnet.preprocess.scaling import column_ranges, held_back

_REACH_PER_PRECISION = 2.0
"""A fit with the held-out NRMSE e follows its trends for this many ranges over e."""
_LONGEST_REACH = 1000.0
_CODE_DISTANCE = 10.0
"""A value such as 9999 is taken for a code if it lies so many ranges outside the rows."""


class Holding(NamedTuple):
    """Keeps a trend from running away, by holding each input at some distance outside its range.

    What is held back adds to the variance, as if the function went on with a standard normal slope.
    A code counts as the input's mean, with the doubt of a value that is one range off.
    """

    ends: Floats
    """Each input's least and greatest value, (2, p)."""
    reach: float = 1.0
    """The distance, in ranges."""
    widens: bool = False
    """Whether it adds variance and knows codes. Models from files before format 7 do neither."""

    @classmethod
    def for_error(cls, ends: Floats, nrmse: float) -> "Holding":
        """Trust the trends of a fit the farther, the more precise it is."""
        reach = _REACH_PER_PRECISION / max(np.nan_to_num(nrmse, nan=1.0), 1e-100)
        return cls(ends, float(np.clip(reach, 1, _LONGEST_REACH)), widens=True)

    def held(self, X: Floats, inputs: Floats) -> Floats:
        """Hold back the standardised `inputs` of the user's rows X."""
        return np.where(self._is_code(X, inputs), 0, held_back(inputs, self.ends, self.reach))

    def variances(self, X: Floats, inputs: Floats) -> Floats:
        """Return the added variance at each row."""
        if not self.widens:
            return np.zeros(len(X))
        excess = np.where(self._is_code(X, inputs), np.ptp(self.ends, axis=0), self._excess(inputs))
        return (excess**2).sum(axis=1)

    def gradient(self, X: Floats, inputs: Floats) -> Floats:
        """Differentiate that variance in the standardised inputs."""
        return 2 * self.widens * self._excess(inputs) * ~self._is_code(X, inputs)

    def extended(self, inputs: Floats) -> "Holding":
        """Widen the ranges to hold these rows."""
        return self._replace(ends=column_ranges(np.vstack([self.ends, inputs])))

    def _excess(self, inputs: Floats) -> Floats:
        return (inputs - held_back(inputs, self.ends, self.reach)).clip(-1e50, 1e50)

    def _is_code(self, X: Floats, inputs: Floats) -> np.ndarray:
        is_code = self.widens & (held_back(inputs, self.ends, _CODE_DISTANCE) != inputs)
        if not is_code.any():
            return is_code
        codes = [value for value in np.unique(X[is_code]) if is_usual_code(value)]
        return is_code & np.isin(X, codes)


class TwoLevels(NamedTuple):
    """The inputs that had only two values, between which nothing is known of the curvature.

    Each adds a parabola through both levels, whose height in the middle has the target's own std.
    """

    inputs: Integers
    ends: Floats
    """Their two standardised values, (2, inputs)."""

    def variances(self, X: Floats) -> Floats:
        """Add up the parabolas' variances at each row of X."""
        return ((1 - self._coded(X) ** 2) ** 2).sum(axis=1)

    def gradient(self, X: Floats) -> Floats:
        """Differentiate that sum in each input, as (m, p)."""
        coded = self._coded(X)
        slopes = np.zeros(X.shape)
        slopes[:, self.inputs] = -8 * coded * (1 - coded**2) / np.ptp(self.ends, axis=0)
        return slopes

    def extended(self, X: Floats) -> "TwoLevels":
        """Drop the inputs that have a third value in these rows."""
        stays = np.isclose(X[:, None, self.inputs], self.ends).any(axis=1).all(axis=0)
        return TwoLevels(self.inputs[stays], self.ends[:, stays])

    def _coded(self, X: Floats) -> Floats:
        low, high = self.ends
        return ((2 * X[:, self.inputs] - low - high) / (high - low)).clip(-1, 1)
