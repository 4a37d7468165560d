"""The jointly inverse Kalman filter (Lemma 1 and Theorem 1), in four vector lanes.

Along a neuron's sorted inputs, carry S_r = Σ v·h^r·e^(−h) over the points passed, where h is the
scaled distance back to each, and r counts the kernel's terms. This is Theorem 1's state in a basis
where G is triangular. One sweep each way gives the product, the S_r times those terms. Only
e^(−gap) is ever formed, so any span is safe, and ties are gaps of 0.

A group is two neurons, and a lane is one half of one neuron's points. The lanes sweep inward from
the ends, trade their sums at the middle, and sweep back out: one gather and one scatter a point.

In the compiled functions, `sums` is the tuple of the S_r, each with a value in every lane.
"""

from functools import partial
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers, Terms, aligned_empty
from gnet.engine.compiled import FAR, decay, in_pair, jit, replaced
from gnet.engine.kernels import Kernel
from gnet.engine.quad import (
    LANES,
    gather,
    load,
    multiply_add,
    prefetch,
    scatter_add,
    splat,
    store,
    swap_pairs,
    where_zero,
)

_THREADED_FROM = 100_000
"""Below this many points times neurons, handing work to a thread costs more than it saves."""
_PREFETCH_FROM = 200_000
"""Beyond this many points, a vector no longer stays in the nearest caches."""
_AHEAD = 16
"""A prefetch looks this many steps ahead."""

# The arguments `inward` and `outward` of `_sweep`.
_BOTH_WAYS = (True, True)
_INWARD = (True, False)
_OUTWARD = (False, True)


class Sweeps(NamedTuple):
    """What the products need, computed once per parameter value.

    Lanes 0 and 1 of a group start from the left ends, and 2 and 3 from the right. An odd count of
    neurons is made up by one of variance 0, and of points by one far to the right.
    """

    order: Integers  # The row at each step, (groups, m, 4), where m = ⌈n/2⌉.
    gaps: Floats  # The gap before each step, and last that between the halves, (groups, m + 1, 4).
    decays: Floats  # e^(−gaps)
    variances: Floats  # σ_j², (groups, 4)
    terms: Terms


def prepare(
    inputs: Floats, order: Integers, rates: Floats, variances: Floats, kernel: Kernel, n_rows: int
) -> Sweeps:
    """Prepare sweeps over the first `n_rows` points of `inputs`, (d, n), sorted by `order`."""
    n_groups = (len(inputs) + 1) // 2
    n_steps = (n_rows + 1) // 2
    gaps, decays = aligned_empty(2, n_groups, n_steps + 1, LANES)
    lane_order = np.empty((n_groups, n_steps, LANES), np.uint32)
    lane_variances = np.empty((n_groups, LANES))
    _arrange(inputs, order, rates, variances, n_rows, lane_order, gaps, decays, lane_variances)
    return Sweeps(lane_order, gaps, decays, lane_variances, kernel.terms)


class Product:
    """The map v ↦ (Σ_j σ_j²·R_j + noise·I)·v, with the same bits for one thread and for two."""

    def __init__(self, sweeps: Sweeps, noise: float = 0.0, n_threads: int = 1) -> None:
        self._sweeps = sweeps
        self._diagonal = noise + float(sweeps.variances.sum()) / 2  # Each neuron has two lanes.
        n_groups, n_steps, _ = sweeps.order.shape
        # The groups before and after this one add up apart, however many threads there are.
        self._split = n_groups // 2 if sweeps.order.size >= _THREADED_FROM else 0
        self._threaded = n_threads > 1 and self._split > 0
        self._work_shape = (3 if self._threaded else 1, n_steps + len(sweeps.terms) // 2, 2 * LANES)
        # Work arrays are kept: faulting in fresh pages would cost a third of a large product.
        # They come from NumPy, which asks for huge pages. Each caller at a time takes its own.
        self._spare_work: list[Floats] = []

    def __call__(self, v: Floats) -> Floats:
        try:
            work = self._spare_work.pop()
        except IndexError:
            work = aligned_empty(*self._work_shape)
        result = self._in_two_threads(v, work) if self._threaded else self._in_one_thread(v, work)
        self._spare_work.append(work)
        return result

    def _in_one_thread(self, v: Floats, work: Floats) -> Floats:
        n_groups = len(self._sweeps.order)
        result = self._diagonal * v
        _sweep(*self._sweeps, v, self._split, n_groups, *_BOTH_WAYS, work[0], result)
        if self._split:
            first_half = np.zeros(len(v))
            _sweep(*self._sweeps, v, 0, self._split, *_BOTH_WAYS, work[0], first_half)
            result += first_half
        return result

    def _in_two_threads(self, v: Floats, work: Floats) -> Floats:
        """Give each thread half of the groups.

        A group that is left over is shared: one thread sweeps it inward, the other outward.
        """
        sweep = partial(_sweep, *self._sweeps, v)
        split = self._split
        left_over = (2 * split, len(self._sweeps.order))
        swept_inward = Event()

        def first_half() -> Floats:
            try:
                sweep(*left_over, *_INWARD, work[2], work[2, 0])
            finally:
                swept_inward.set()
            out = np.zeros(len(v))
            sweep(0, split, *_BOTH_WAYS, work[0], out)
            return out

        def second_half() -> Floats:
            out = self._diagonal * v
            sweep(split, 2 * split, *_BOTH_WAYS, work[1], out)
            swept_inward.wait()
            sweep(*left_over, *_OUTWARD, work[2], out)
            return out

        first, result = in_pair(first_half, second_half)
        result += first
        return result


def bilinear_gradient(
    sweeps: Sweeps, kernel: Kernel, a: Floats, c: Floats, d: int
) -> tuple[Floats, Floats]:
    """Return each neuron's σ_j²·cᵀR_j·a, (d,), and its derivative in the scaled inputs, (d, n)."""
    return _bilinear_gradient(*sweeps, kernel.slope_terms, a, c, d)


@jit
def _arrange(
    inputs: Floats,
    order: Integers,
    rates: Floats,
    variances: Floats,
    n: int,
    lane_order: Integers,
    gaps: Floats,
    decays: Floats,
    lane_variances: Floats,
) -> None:
    """Fill in the arrays of `Sweeps`, for the first n points."""
    n_groups, n_steps, _ = lane_order.shape
    d = len(inputs)
    first_n_sorted = np.empty(n + 1, np.uint32)
    for group in range(n_groups):
        rows = lane_order[group]
        steps = gaps[group]
        for lane in range(2):  # It sweeps from the left, and its partner, lane + 2, from the right.
            j = min(2 * group + lane, d - 1)
            variance = variances[j] if 2 * group + lane < d else 0.0
            lane_variances[group, lane] = lane_variances[group, lane + 2] = variance
            x = inputs[j]
            rate = rates[j]
            sorted_rows = order[j]
            if n < len(sorted_rows):
                count = np.uint64(0)
                for row in sorted_rows:  # A branch here would be mispredicted half the time.
                    first_n_sorted[count] = row
                    count += np.uint64(row < n)
                sorted_rows = first_n_sorted
            left = x[sorted_rows[0]]
            right = x[sorted_rows[n - 1]]
            for i in range(n_steps):
                low = sorted_rows[np.uint64(i)]
                high = sorted_rows[np.uint64(min(2 * n_steps - 1 - i, n - 1))]
                rows[i, lane] = low
                rows[i, lane + 2] = high
                next_left = x[low]
                next_right = x[high]
                steps[i, lane] = min(rate * (next_left - left), FAR)
                steps[i, lane + 2] = min(rate * (right - next_right), FAR)
                left = next_left
                right = next_right
            steps[n_steps, lane] = steps[n_steps, lane + 2] = min(rate * (right - left), FAR)
            if n % 2:  # The right lane starts with the made-up point.
                steps[1, lane + 2] = FAR
            if n == 1:
                steps[1, lane] = FAR
        flat_gaps = steps.reshape(-1)
        flat_decays = decays[group].reshape(-1)
        for i in range(len(flat_gaps)):
            flat_decays[i] = decay(flat_gaps[i])


@jit
def _cross(sums: Any, gap: Any, e: Any, cubic: bool) -> Any:
    """Carry the sums across a gap δ, with e = e^(−δ): equations (15) and (16) without the new term.

    S₀ ← e·S₀                       S₂ ← e·(S₂ + 2δ·S₁ + δ²·S₀)
    S₁ ← e·(S₁ + δ·S₀)              S₃ ← e·(S₃ + 3δ·S₂ + 3δ²·S₁ + δ³·S₀), if the kernel is `cubic`
    """
    if len(sums) != 4:
        return _cross_any(sums, gap, e)
    s0, s1, s2, s3 = sums
    linear = multiply_add(gap, s0, s1)  # S₁ + δ·S₀
    doubled = s1 + linear  # 2·S₁ + δ·S₀
    if cubic:
        s3 = e * multiply_add(gap, multiply_add(gap, s1 + doubled, splat(3.0) * s2), s3)
    return e * s0, e * linear, e * multiply_add(gap, doubled, s2), s3


@jit
def _cross_any(sums: Any, gap: Any, e: Any) -> Any:
    """Do the same for any number of sums, by expanding (h + δ)^r with Pascal's triangle.

    Both loops have a fixed length, so that the compiler unrolls them.
    """
    for first in range(1, len(sums)):
        for r in range(len(sums) - 1, 0, -1):
            if r >= first:
                sums = replaced(sums, r, multiply_add(gap, sums[r - 1], sums[r]))
    for r in range(len(sums)):
        sums = replaced(sums, r, e * sums[r])
    return sums


@jit
def _zeros(terms: Terms) -> Any:
    """Make the sums of no points."""
    four = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    if len(terms) == 4:
        return four
    return four + four


@jit
def _higher_terms(terms: Terms, sums: Any, cubic: bool) -> Any:
    """Compute Σ terms[r]·S_r, from r = 1."""
    total = multiply_add(splat(terms[2]), sums[2], splat(terms[1]) * sums[1])
    if cubic:
        for r in range(3, len(sums)):
            total = multiply_add(splat(terms[r]), sums[r], total)
    return total


@jit
def _with_point(sums: Any, value: Any) -> Any:
    """Add a point at the distance 0, which enters S₀ alone."""
    return replaced(sums, 0, sums[0] + value)


@jit
def _traded(sums: Any) -> Any:
    """Give each lane the sums of its partner, which came from the other end."""
    for r in range(len(sums)):
        sums = replaced(sums, r, swap_pairs(sums[r]))
    return sums


@jit
def _inward(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    terms: Terms,
    v: Floats,
    work: Floats,
    cubic: bool,
) -> None:
    """Sweep one group from its ends to its middle.

    It leaves in `work` each point's v and its product with the points further out, and after those
    the traded sums.
    """
    n_steps = len(order)
    sums = _zeros(terms)
    prefetch_until = n_steps - _AHEAD if len(v) >= _PREFETCH_FROM else 0
    for i in range(n_steps):
        at = LANES * i
        if i < prefetch_until:
            prefetch(v, order, at + LANES * _AHEAD)
        sums = _cross(sums, load(gaps, at), load(decays, at), cubic)
        value = gather(v, order, at)
        store(work, 2 * at, value)
        store(work, 2 * at + LANES, sums[0] + _higher_terms(terms, sums, cubic))
        sums = _with_point(sums, value)
    for r, traded_sum in enumerate(_traded(sums)):
        store(work, LANES * (2 * n_steps + r), traded_sum)


@jit
def _outward(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    terms: Terms,
    variances: Any,
    work: Floats,
    out: Floats,
    cubic: bool,
) -> None:
    """Sweep one group from its middle back to its ends, and add both sweeps' products to `out`."""
    n_steps = len(order)
    sums = _zeros(terms)
    prefetch_from = _AHEAD if len(out) >= _PREFETCH_FROM else n_steps
    for r in range(len(sums)):
        sums = replaced(sums, r, load(work, LANES * (2 * n_steps + r)))
    for i in range(n_steps - 1, -1, -1):
        at = LANES * i
        if i >= prefetch_from:
            prefetch(out, order, at - LANES * _AHEAD)
        sums = _cross(sums, load(gaps, at + LANES), load(decays, at + LANES), cubic)
        total = (sums[0] + load(work, 2 * at + LANES)) + _higher_terms(terms, sums, cubic)
        scatter_add(out, order, at, variances * total)
        sums = _with_point(sums, load(work, 2 * at))


@jit
def _sweep(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    variances: Floats,
    terms: Terms,
    v: Floats,
    start: int,
    stop: int,
    inward: bool,
    outward: bool,
    work: Floats,
    out: Floats,
) -> None:
    """Add the products of the groups from `start` to `stop`, less their diagonal, to `out`.

    One function serves any thread count, because two inlined copies of the loops could fuse their
    multiply-adds differently.
    """
    cubic = terms[3] != 0
    for group in range(start, stop):
        if inward:
            _inward(order[group], gaps[group], decays[group], terms, v, work, cubic)
        if outward:
            weights = load(variances, LANES * group)
            _outward(order[group], gaps[group], decays[group], terms, weights, work, out, cubic)


@jit
def _bilinear_gradient(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    variances: Floats,
    terms: Terms,
    slope_terms: Terms,
    a: Floats,
    c: Floats,
    d: int,
) -> tuple[Floats, Floats]:
    """Sweep a and c together. The derivative of cᵀR·a is c ∘ D·a + a ∘ D·c.

    D·v sums k′(h)·v over the points to the left, less the same over those to the right. k′ has a
    constant term only for the exponential kernel. That term is left out for the points that tie
    with the present one, whose values `a_tied` and `c_tied` add up.
    """
    n_groups, n_steps, _ = order.shape
    forms = np.empty((n_groups, LANES))
    gradient = np.empty((d, len(a)))
    slopes = np.empty((n_steps, LANES))
    zero = splat(0.0)
    constant_term = splat(slope_terms[0])
    cubic = terms[3] != 0
    diagonal = np.dot(a, c)
    for group in range(n_groups):
        rows = order[group]
        group_gaps = gaps[group]
        group_decays = decays[group]
        weights = load(variances, LANES * group)
        form = a_tied = c_tied = zero
        a_sums = _zeros(terms)
        c_sums = _zeros(terms)
        for side in range(2):  # Inward, and then outward.
            at = 0 if side == 0 else LANES * (n_steps - 1)
            step = LANES if side == 0 else -LANES
            for _ in range(n_steps):
                gap = load(group_gaps, at + LANES * side)
                e = load(group_decays, at + LANES * side)
                a_sums = _cross(a_sums, gap, e, cubic)
                c_sums = _cross(c_sums, gap, e, cubic)
                a_here = gather(a, rows, at)
                c_here = gather(c, rows, at)
                a_slope = _higher_terms(slope_terms, a_sums, cubic)
                c_slope = _higher_terms(slope_terms, c_sums, cubic)
                if slope_terms[0]:
                    a_tied = where_zero(gap, a_tied)
                    c_tied = where_zero(gap, c_tied)
                    a_slope = multiply_add(constant_term, a_sums[0] - a_tied, a_slope)
                    c_slope = multiply_add(constant_term, c_sums[0] - c_tied, c_slope)
                    a_tied = a_tied + a_here
                    c_tied = c_tied + c_here
                slope = multiply_add(c_here, a_slope, a_here * c_slope)
                store(slopes, at, slope if side == 0 else weights * (load(slopes, at) - slope))
                form = multiply_add(c_here, a_sums[0] + _higher_terms(terms, a_sums, cubic), form)
                a_sums = _with_point(a_sums, a_here)
                c_sums = _with_point(c_sums, c_here)
                at += step
            a_sums = _traded(a_sums)
            c_sums = _traded(c_sums)
            a_tied = swap_pairs(a_tied)
            c_tied = swap_pairs(c_tied)
        store(forms, LANES * group, weights * (form + swap_pairs(form) + splat(diagonal)))
        for lane in range(min(2, d - 2 * group)):
            by_input = gradient[2 * group + lane]
            for i in range(n_steps):  # The made-up point comes before the one whose row it shares.
                by_input[rows[i, lane + 2]] = -slopes[i, lane + 2]
                by_input[rows[i, lane]] = slopes[i, lane]
    return forms[:, :2].copy().reshape(-1)[:d], gradient
