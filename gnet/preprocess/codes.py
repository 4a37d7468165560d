"""Codes: numbers such as −999 that stand for a failed run or a missing value.

A code is told by its value, not by how often it occurs. The work is therefore done on a column's
distinct values, its levels, where a thousand failed runs count as one.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, ndtri

from gnet.arrays import Floats
from gnet.preprocess.gaps import GAP, TAIL, far_rows, nearest_neighbours
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.warps import Warp

_FEWEST_LEVELS = 10
"""A column with fewer levels is a count, a rating or a list of prices, whose values all repeat."""
_MOST_CODES = 3
"""The most codes that are looked for at each end of a column."""
_CHANCE = 0.01
"""A pattern that is less likely than this is taken for no coincidence."""
_JUDGED_ROWS = 50
_NINES = re.compile(r"(-9+|99+)(\.9+)?|-?(7{3,}|8{3,})")
_FILL_VALUES = np.array(
    [2.0**15 - 1, 2.0**15, 2.0**16 - 1, 2.0**31 - 1, 2.0**31, 9.96921e36, 3.4028235e38]
)
"""The ends of the integer types and of single precision, and netCDF's fill value."""


class TargetCodes(NamedTuple):
    """The values of a target that are codes, and those that may be codes or real plateaus."""

    certain: list[float]
    doubtful: list[float]


class _End(NamedTuple):
    """A level at one end of a column, beside the ordinary levels."""

    value: float
    n_rows: int
    others: Floats
    """The ordinary levels, in rising order."""
    commonest: int
    """The count of the commonest ordinary level."""

    @property
    def nearest(self) -> float:
        return self.others[0] if self.value < self.others[0] else self.others[-1]

    @property
    def gap(self) -> float:
        return abs(self.value - self.nearest)

    @property
    def is_far(self) -> bool:
        low, high = np.quantile(self.others, [TAIL, 1 - TAIL])
        return bool(self.gap > GAP * (high - low))

    @property
    def is_spike(self) -> bool:
        """Whether it is much the commonest level, and no other comes close to it.

        Other values do come close to a floor or a cap.
        """
        is_apart = bool(self.gap > abs(self.nearest - np.median(self.others)))
        return is_apart and self.n_rows > 2 * self.commonest and len(self.others) >= _FEWEST_LEVELS

    @property
    def has_wrong_sign(self) -> bool:
        """Whether it is a negative whole number that a non-negative column would hardly give."""
        if not (self.value < 0 <= self.others[0] and self.value.is_integer()):
            return False
        if self.is_far or self.is_spike:
            return True
        share_whole = np.isclose(self.others, self.others.round(), rtol=0, atol=1e-4).mean()
        is_too_round = share_whole**self.n_rows < _CHANCE
        skips_levels = self.gap > _FEWEST_LEVELS * np.median(np.diff(self.others))
        repeats_apart = self.n_rows > 1 and skips_levels
        return len(self.others) >= _FEWEST_LEVELS and bool(is_too_round or repeats_apart)


def is_usual_code(value: float) -> bool:
    """Say whether a number is one that people and programs write for no value, such as −999."""
    # Seven digits recognise a code that has been through single precision.
    is_nines = any(_NINES.fullmatch(f"{value:.{digits}g}") for digits in (7, 15))
    is_fill = np.isclose(abs(value), _FILL_VALUES, rtol=1e-6).any() or abs(value) > 1e300
    return bool(is_nines or is_fill or _is_power_of_ten(value, 20))


def input_codes(column: Floats) -> list[float]:
    """Find the usual codes that lie far from an input's other values."""
    ends = _ends(column, is_usual_code)
    return [end.value for end in ends if is_usual_code(end.value) and end.is_far]


def drawing_in_codes(column: Floats) -> Warp | None:
    """Make a warp that is straight over an input's real values, and draws its codes in close.

    Returns None for an input without codes. Unwarped, they would squeeze the real values together.
    """
    codes = input_codes(column)
    if not codes:
        return None
    real = np.setdiff1d(column, codes)
    return Warp(np.asarray(np.median(real)), np.asarray(np.ptp(real)))


def target_codes(y: Floats, X: Floats | None = None) -> TargetCodes:
    """Find the codes in a target. 0 is always an ordinary value.

    With the inputs X, a far value that repeats is a code whatever its digits, unless the inputs
    tell where it occurs. Then it may be a plateau of the function.
    """
    codes = TargetCodes([], [])
    for end in _ends(y, _may_mark_failure):
        is_code = end.has_wrong_sign
        if not is_code and _may_mark_failure(end.value) and (end.is_far or end.is_spike):
            # Among a few levels, such as prices, 99 may be one like any other.
            is_plausible = end.value > 0 and len(end.others) < _FEWEST_LEVELS
            is_code = not (is_plausible and X is not None and _follows_inputs(X, y == end.value))
        if not is_code and X is not None and _repeats_far_away(end):
            is_code = not _follows_inputs(X, y == end.value)
        if is_code:
            codes.certain.append(end.value)
        elif end.value and end.is_spike:
            codes.doubtful.append(end.value)
    return codes


def _may_mark_failure(value: float) -> bool:
    """A large power of ten is an ordinary setting of an input, but in a target it is a penalty."""
    return is_usual_code(value) or _is_power_of_ten(value, 4)


def _is_power_of_ten(value: float, least_exponent: int) -> bool:
    digits, _, exponent = f"{abs(value):.6e}".partition("e")
    return float(digits) == 1 and int(exponent) >= least_exponent


def _ends(column: Floats, looks_coded: Callable[[float], bool]) -> Iterator[_End]:
    """Yield the levels at both ends of a column, each beside the levels that are ordinary.

    Levels that look like codes are set aside together, so that one does not hide another.
    """
    levels, counts = np.unique(column, return_counts=True)
    n_low = _leading(levels, looks_coded)
    n_high = _leading(levels[::-1], looks_coded)
    stop = len(levels) - n_high
    lowest = [(k, slice(max(n_low, 1), stop)) for k in range(max(n_low, 1))]
    highest = [(-1 - k, slice(n_low, len(levels) - max(n_high, 1))) for k in range(max(n_high, 1))]
    for k, ordinary in lowest + highest:
        if len(levels[ordinary]) >= 2:
            yield _End(float(levels[k]), int(counts[k]), levels[ordinary], counts[ordinary].max())


def _leading(levels: Floats, looks_coded: Callable[[float], bool]) -> int:
    """Count the first levels that look like codes, or like −1 before non-negative values."""
    count = 0
    while count < min(_MOST_CODES, len(levels) - 1):
        is_last_negative = levels[count] < 0 <= levels[count + 1] and levels[count].is_integer()
        if not (looks_coded(levels[count]) or is_last_negative):
            break
        count += 1
    return count


def _repeats_far_away(end: _End) -> bool:
    if not (end.value and end.n_rows > 1 and len(end.others) >= _FEWEST_LEVELS and end.is_far):
        return False
    # Repeating the levels gives even a few of them the rows that `far_rows` needs.
    column = np.append(np.repeat(end.others, 2), end.value)
    return len(column) - 1 in far_rows(column)


def _follows_inputs(X: Floats, marked: np.ndarray) -> bool:
    """Say whether the marked rows gather at one end of an input, or beside each other."""
    n, p = X.shape
    flags = marked.astype(float)
    correlations = Scaler.fit(flags).transform(flags) @ Scaler.fit(X).transform(X) / n
    if np.abs(correlations).max() * np.sqrt(n) > -ndtri(_CHANCE / 2 / p):
        return True
    neighbours = nearest_neighbours(X, np.flatnonzero(marked)[:_JUDGED_ROWS])
    # Two neighbours mostly find each other, so each pair is counted once.
    hits = marked[neighbours].sum() // 2
    base_rate = (marked.sum() - 1) / (n - 1)
    return bool(hits and bdtrc(hits - 1, (neighbours.size + 1) // 2, base_rate) < _CHANCE)
