"""The jointly inverse Kalman filter (Lemma 1 and Theorem 1), in four vector lanes.

Along a neuron's sorted inputs, carry S_r = Σ v·h^r·e^(−h) over the points passed, where h is the
scaled distance back to each, and r counts the kernel's terms. This is Theorem 1's state in a basis
where G is triangular. One sweep each way gives the product, the S_r times those terms. Only
e^(−gap) is ever formed, so any span is safe, and ties are gaps of 0.

A group is two neurons, and a lane is one half of one neuron's points. The lanes sweep inward from
the ends, trade their sums at the middle, and sweep back out: one gather and one scatter a point.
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
"""Points times neurons below which handing work to a thread costs more than it saves."""
_PREFETCH_FROM = 200_000
"""Points beyond which a vector no longer stays in the nearest caches."""
_AHEAD = 16


class Sweeps(NamedTuple):
    """What the products need, computed once per parameter value.

    Lanes 0 and 1 of a group start from the left ends, and 2 and 3 from the right. An odd count of
    neurons is made up by one of variance 0, and of points by one far to the right.
    """

    order: Integers  # (groups, m, 4), where m = ⌈n/2⌉
    gaps: Floats  # (groups, m + 1, 4): before each step, and last the gap between the halves
    decays: Floats  # e^(−gaps)
    variances: Floats  # (groups, 4)
    terms: Terms


def prepare(
    inputs: Floats, order: Integers, rates: Floats, variances: Floats, kernel: Kernel, n_rows: int
) -> Sweeps:
    """Sweeps over the first `n_rows` points of `inputs`, (d, n), which `order` sorts."""
    groups, m = (len(inputs) + 1) // 2, (n_rows + 1) // 2
    gaps, decays = aligned_empty(2, groups, m + 1, LANES)
    lanes, by_lane = np.empty((groups, m, LANES), np.uint32), np.empty((groups, LANES))
    _arrange(inputs, order, rates, variances, n_rows, lanes, gaps, decays, by_lane)
    return Sweeps(lanes, gaps, decays, by_lane, kernel.terms)


class Product:
    """v ↦ (Σ_j σ_j²·R_j + noise·I)·v, with the same bits for one thread and for two."""

    def __init__(self, sweeps: Sweeps, noise: float = 0.0, n_threads: int = 1) -> None:
        self._sweeps, self._diagonal = sweeps, noise + float(sweeps.variances.sum()) / 2
        groups, m, _ = sweeps.order.shape
        # Groups from here on add up apart, however many threads there are.
        self._split = groups // 2 if sweeps.order.size >= _THREADED_FROM else 0
        self._threaded = n_threads > 1 and self._split > 0
        self._shape = (3 if self._threaded else 1, m + len(sweeps.terms) // 2, 2 * LANES)
        # Work arrays are kept: faulting in fresh pages would cost a third of a large product.
        # They come from NumPy, which asks for huge pages. Each caller at a time takes its own.
        self._spare: list[Floats] = []

    def __call__(self, v: Floats) -> Floats:
        try:
            work = self._spare.pop()
        except IndexError:
            work = aligned_empty(*self._shape)
        groups = len(self._sweeps.order)
        if self._threaded:
            result = self._in_two_threads(v, work)
        else:
            result = self._diagonal * v
            _sweep(*self._sweeps, v, self._split, groups, True, True, work[0], result)
            if self._split:
                rest = np.zeros(len(v))
                _sweep(*self._sweeps, v, 0, self._split, True, True, work[0], rest)
                result += rest
        self._spare.append(work)
        return result

    def _in_two_threads(self, v: Floats, work: Floats) -> Floats:
        """Of an odd group left over, one thread sweeps inward first and the other outward last."""
        sweep, split, handed = partial(_sweep, *self._sweeps, v), self._split, Event()
        odd = 2 * split, len(self._sweeps.order)

        def here() -> Floats:
            try:
                sweep(*odd, True, False, work[2], work[2, 0])
            finally:
                handed.set()
            out = np.zeros(len(v))
            sweep(0, split, True, True, work[0], out)
            return out

        def there() -> Floats:
            out = self._diagonal * v
            sweep(split, 2 * split, True, True, work[1], out)
            handed.wait()
            sweep(*odd, False, True, work[2], out)
            return out

        rest, result = in_pair(here, there)
        result += rest
        return result


def bilinear_gradient(
    sweeps: Sweeps, kernel: Kernel, a: Floats, c: Floats, d: int
) -> tuple[Floats, Floats]:
    """For each neuron, σ_j²·cᵀR_j·a and its derivative in the scaled inputs, (d,) and (d, n)."""
    return _bilinear_gradient(*sweeps, kernel.slope_terms, a, c, d)


@jit
def _arrange(
    inputs: Floats,
    order: Integers,
    rates: Floats,
    variances: Floats,
    n: int,
    lanes: Integers,
    gaps: Floats,
    decays: Floats,
    by_lane: Floats,
) -> None:
    (groups, m, _), d = lanes.shape, len(inputs)
    filtered = np.empty(n + 1, np.uint32)
    for g in range(groups):
        indices, steps = lanes[g], gaps[g]
        for lane in range(2):
            j = min(2 * g + lane, d - 1)
            by_lane[g, lane] = by_lane[g, lane + 2] = variances[j] if 2 * g + lane < d else 0.0
            x, rate, kept = inputs[j], rates[j], order[j]
            if n < len(kept):
                count = np.uint64(0)
                for index in kept:  # Without a branch, which would be mispredicted half the time.
                    filtered[count] = index
                    count += np.uint64(index < n)
                kept = filtered
            left, right = x[kept[0]], x[kept[n - 1]]
            for i in range(m):
                low, high = kept[np.uint64(i)], kept[np.uint64(min(2 * m - 1 - i, n - 1))]
                indices[i, lane], indices[i, lane + 2] = low, high
                steps[i, lane], left = min(rate * (x[low] - left), FAR), x[low]
                steps[i, lane + 2], right = min(rate * (right - x[high]), FAR), x[high]
            steps[m, lane] = steps[m, lane + 2] = min(rate * (right - left), FAR)
            if n % 2:
                steps[1, lane + 2] = FAR
            if n == 1:
                steps[1, lane] = FAR
        flat, out = steps.reshape(-1), decays[g].reshape(-1)
        for i in range(len(flat)):
            out[i] = decay(flat[i])


@jit
def _cross(s: Any, gap: Any, e: Any, cubic: bool) -> Any:
    """The sums after a gap: equations (15) and (16) without their new term."""
    if len(s) != 4:
        return _cross_any(s, gap, e)
    s0, s1, s2, s3 = s
    moved = multiply_add(gap, s0, s1)
    both = s1 + moved
    if cubic:
        s3 = e * multiply_add(gap, multiply_add(gap, s1 + both, splat(3.0) * s2), s3)
    return e * s0, e * moved, e * multiply_add(gap, both, s2), s3


@jit
def _cross_any(s: Any, gap: Any, e: Any) -> Any:
    """(h + gap)^r by Pascal's triangle. Loops of a fixed length are unrolled."""
    for first in range(1, len(s)):
        for r in range(len(s) - 1, 0, -1):
            if r >= first:
                s = replaced(s, r, multiply_add(gap, s[r - 1], s[r]))
    for r in range(len(s)):
        s = replaced(s, r, e * s[r])
    return s


@jit
def _zeros(terms: Terms) -> Any:
    four = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    if len(terms) == 4:
        return four
    return four + four


@jit
def _weighted(terms: Terms, s: Any, cubic: bool) -> Any:
    """Σ terms[r]·S_r, from r = 1."""
    total = multiply_add(splat(terms[2]), s[2], splat(terms[1]) * s[1])
    if cubic:
        for r in range(3, len(s)):
            total = multiply_add(splat(terms[r]), s[r], total)
    return total


@jit
def _plus(s: Any, value: Any) -> Any:
    return replaced(s, 0, s[0] + value)


@jit
def _traded(s: Any) -> Any:
    for r in range(len(s)):
        s = replaced(s, r, swap_pairs(s[r]))
    return s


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
    """Leaves in `work` each point's v and its sum from outside, and then the traded sums."""
    m = len(order)
    s, fetching = _zeros(terms), m - _AHEAD if len(v) >= _PREFETCH_FROM else 0
    for i in range(m):
        at = LANES * i
        if i < fetching:
            prefetch(v, order, at + LANES * _AHEAD)
        s = _cross(s, load(gaps, at), load(decays, at), cubic)
        value = gather(v, order, at)
        store(work, 2 * at, value)
        store(work, 2 * at + LANES, s[0] + _weighted(terms, s, cubic))
        s = _plus(s, value)
    for r, sums in enumerate(_traded(s)):
        store(work, LANES * (2 * m + r), sums)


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
    m = len(order)
    s, fetching = _zeros(terms), _AHEAD if len(out) >= _PREFETCH_FROM else m
    for r in range(len(s)):
        s = replaced(s, r, load(work, LANES * (2 * m + r)))
    for i in range(m - 1, -1, -1):
        at = LANES * i
        if i >= fetching:
            prefetch(out, order, at - LANES * _AHEAD)
        s = _cross(s, load(gaps, at + LANES), load(decays, at + LANES), cubic)
        total = (s[0] + load(work, 2 * at + LANES)) + _weighted(terms, s, cubic)
        scatter_add(out, order, at, variances * total)
        s = _plus(s, load(work, 2 * at))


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
    """Add these groups' products, less their diagonal, to `out`. One function serves any thread
    count: two inlined copies of the loops could fuse their multiply-adds differently."""
    cubic = terms[3] != 0
    for g in range(start, stop):
        if inward:
            _inward(order[g], gaps[g], decays[g], terms, v, work, cubic)
        if outward:
            weights = load(variances, LANES * g)
            _outward(order[g], gaps[g], decays[g], terms, weights, work, out, cubic)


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
    """The derivative is c ∘ D·a + a ∘ D·c, where D·v sums ±k′(h)·v from the left and right.

    k′ has a constant term only for the exponential kernel; `tied` takes it out at ties.
    """
    groups, m, _ = order.shape
    forms, gradient = np.empty((groups, LANES)), np.empty((d, len(a)))
    slopes, zero, constant = np.empty((m, LANES)), splat(0.0), splat(slope_terms[0])
    cubic, diagonal = terms[3] != 0, np.dot(a, c)
    for g in range(groups):
        lanes, lane_gaps, lane_decays = order[g], gaps[g], decays[g]
        weights, form = load(variances, LANES * g), zero
        of_a, of_c, a_tied, c_tied = _zeros(terms), _zeros(terms), zero, zero
        for side in range(2):
            at, step = (0, LANES) if side == 0 else (LANES * (m - 1), -LANES)
            for _ in range(m):
                gap, e = load(lane_gaps, at + LANES * side), load(lane_decays, at + LANES * side)
                of_a, of_c = _cross(of_a, gap, e, cubic), _cross(of_c, gap, e, cubic)
                ai, ci = gather(a, lanes, at), gather(c, lanes, at)
                by_a, by_c = (
                    _weighted(slope_terms, of_a, cubic),
                    _weighted(slope_terms, of_c, cubic),
                )
                if slope_terms[0]:
                    a_tied, c_tied = where_zero(gap, a_tied), where_zero(gap, c_tied)
                    by_a = multiply_add(constant, of_a[0] - a_tied, by_a)
                    by_c = multiply_add(constant, of_c[0] - c_tied, by_c)
                    a_tied, c_tied = a_tied + ai, c_tied + ci
                slope = multiply_add(ci, by_a, ai * by_c)
                store(slopes, at, slope if side == 0 else weights * (load(slopes, at) - slope))
                form = multiply_add(ci, of_a[0] + _weighted(terms, of_a, cubic), form)
                of_a, of_c = _plus(of_a, ai), _plus(of_c, ci)
                at += step
            of_a, of_c = _traded(of_a), _traded(of_c)
            a_tied, c_tied = swap_pairs(a_tied), swap_pairs(c_tied)
        store(forms, LANES * g, weights * (form + swap_pairs(form) + splat(diagonal)))
        for lane in range(min(2, d - 2 * g)):
            row = gradient[2 * g + lane]
            for i in range(m):  # The made-up point comes before the one whose index it shares.
                row[lanes[i, lane + 2]] = -slopes[i, lane + 2]
                row[lanes[i, lane]] = slopes[i, lane]
    return forms[:, :2].copy().reshape(-1)[:d], gradient
