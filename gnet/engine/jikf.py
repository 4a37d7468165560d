"""The jointly inverse Kalman filter (Lemma 1 and Theorem 1), four neurons at a time.

Along a neuron's sorted inputs, carry S_r = Σ v·h^r·e^(−h), r = 0, 1, 2, over the points passed,
where h is the scaled distance back to each. This is Theorem 1's state in a basis where G is
triangular. One sweep each way gives the product, S₀ + linear·S₁ + quadratic·S₂. Only e^(−gap)
is ever formed, so any span is safe, and ties are gaps of 0.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import decay, in_pair, jit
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
    where_zero,
)

_THREADED_FROM = 100_000
"""Points times neurons below which handing work to a thread costs more than it saves."""
_PREFETCH_FROM = 200_000
"""Points beyond which a vector no longer stays in the nearest caches."""
_AHEAD = 16


class Sweeps(NamedTuple):
    """What the products need, computed once per parameter value. Neuron j is lane j % 4 of
    group j // 4; spare lanes have variance 0."""

    order: Integers  # (groups, n, 4)
    gaps: Floats  # (groups, n + 1, 4): between sorted points i − 1 and i, and 0 at both ends
    decays: Floats  # e^(−gaps)
    variances: Floats  # (groups, 4)
    linear: float
    quadratic: float


def prepare(
    inputs: Floats, order: Integers, rates: Floats, variances: Floats, kernel: Kernel, n_rows: int
) -> Sweeps:
    """Sweeps over the first `n_rows` points of `inputs`, (d, n), which `order` sorts."""
    groups = -(-len(inputs) // LANES)
    padded = np.zeros(groups * LANES)
    padded[: len(inputs)] = variances
    lanes = np.empty((groups, n_rows, LANES), np.uint32)
    gaps, decays = np.zeros((groups, n_rows + 1, LANES)), np.empty((groups, n_rows + 1, LANES))
    _arrange(inputs, order, rates, lanes, gaps)
    _exponentiate(gaps.reshape(-1), decays.reshape(-1))
    return Sweeps(lanes, gaps, decays, padded, kernel.linear, kernel.quadratic)


class Product:
    """v ↦ (Σ_j σ_j²·R_j + noise·I)·v, with the same bits for one thread and for two."""

    def __init__(self, sweeps: Sweeps, noise: float = 0.0, n_threads: int = 1) -> None:
        self._sweeps, self._noise = sweeps, noise
        groups, n, _ = sweeps.order.shape
        self._threaded = n_threads > 1 and sweeps.order.size >= _THREADED_FROM
        self._shape = (groups if self._threaded else 1, n, 2, LANES)
        # Work arrays are kept: faulting in fresh pages would cost a third of a large product.
        # They come from NumPy, which asks for huge pages. Each caller at a time takes its own.
        self._spare: list[Floats] = []

    def __call__(self, v: Floats) -> Floats:
        try:
            work = self._spare.pop()
        except IndexError:
            work = np.empty(self._shape)
        low, high = np.zeros(len(v)), np.zeros(len(v))
        sweep = partial(
            _sweep, *self._sweeps, v, work, np.empty((len(work), 2, 3, LANES)), low, high
        )
        if self._threaded:
            in_pair(lambda half: sweep(half, half + 1, True, False))
            in_pair(lambda half: sweep(half, half + 1, False, True))
        else:
            sweep(0, 2, True, True)
        self._spare.append(work)
        return _combine(low, high, v, self._noise)


def bilinear_gradient(sweeps: Sweeps, a: Floats, c: Floats, d: int) -> tuple[Floats, Floats]:
    """For each neuron, σ_j²·cᵀR_j·a and its derivative in the scaled inputs, (d,) and (d, n)."""
    return _bilinear_gradient(*sweeps, a, c, d)


@jit
def _arrange(inputs: Floats, order: Integers, rates: Floats, lanes: Integers, gaps: Floats) -> None:
    groups, n, _ = lanes.shape
    kept = np.empty(n + 1, np.uint32)
    for j in range(groups * LANES):
        g, lane = divmod(j, LANES)
        if j >= len(inputs):
            lanes[g, :, lane] = np.arange(n)
            continue
        count = np.uint64(0)
        for index in order[j]:  # Without a branch, which would be mispredicted half the time.
            kept[count] = index
            count += np.uint64(index < n)
        x, rate = inputs[j], rates[j]
        previous = x[kept[0]]
        for i in range(n):
            lanes[g, i, lane] = kept[i]
            gaps[g, i, lane] = min(rate * (x[kept[i]] - previous), 800.0)
            previous = x[kept[i]]


@jit
def _exponentiate(gaps: Floats, decays: Floats) -> None:
    for i in range(len(gaps)):
        decays[i] = decay(gaps[i])


@jit
def _cross(s0: Any, s1: Any, s2: Any, gap: Any, e: Any) -> tuple[Any, Any, Any]:
    """The sums after a gap: equations (15) and (16) without their new term."""
    moved = multiply_add(gap, s0, s1)
    return e * s0, e * moved, e * multiply_add(gap, s1 + moved, s2)


# A product runs from both ends to the middle, then on from the middle to the other end. Each half
# of the points is thus swept both ways by one thread, with one gather and one scatter a point.


@jit
def _inward(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    linear: float,
    quadratic: float,
    v: Floats,
    work: Floats,
    states: Floats,
    half: int,
) -> None:
    n = len(order)
    at, step, count = (0, LANES, n // 2) if half == 0 else (LANES * (n - 1), -LANES, n - n // 2)
    behind = LANES * half
    c1, c2 = splat(linear), splat(quadratic)
    s0 = s1 = s2 = splat(0.0)
    fetching = count - _AHEAD if n >= _PREFETCH_FROM else 0
    for i in range(count):
        if i < fetching:
            prefetch(v, order, at + _AHEAD * step)
        s0, s1, s2 = _cross(s0, s1, s2, load(gaps, at + behind), load(decays, at + behind))
        value = gather(v, order, at)
        s0 = s0 + value
        store(work, 2 * at, value)
        store(work, 2 * at + LANES, multiply_add(c2, s2, multiply_add(c1, s1, s0)))
        at += step
    store(states, 3 * behind, s0)
    store(states, 3 * behind + LANES, s1)
    store(states, 3 * behind + 2 * LANES, s2)


@jit
def _outward(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    linear: float,
    quadratic: float,
    variances: Any,
    work: Floats,
    states: Floats,
    half: int,
    out: Floats,
) -> None:
    n = len(order)
    at, step, count = LANES * (n // 2), LANES, n - n // 2
    if half == 0:
        at, step, count = at - LANES, -LANES, n // 2
    behind = LANES * (1 - half)
    c1, c2 = splat(linear), splat(quadratic)
    s0, s1 = load(states, 3 * behind), load(states, 3 * behind + LANES)
    s2 = load(states, 3 * behind + 2 * LANES)
    fetching = count - _AHEAD if n >= _PREFETCH_FROM else 0
    for i in range(count):
        if i < fetching:
            prefetch(out, order, at + _AHEAD * step)
        s0, s1, s2 = _cross(s0, s1, s2, load(gaps, at + behind), load(decays, at + behind))
        total = multiply_add(c2, s2, multiply_add(c1, s1, s0)) + load(work, 2 * at + LANES)
        scatter_add(out, order, at, variances * total)
        s0 = s0 + load(work, 2 * at)
        at += step


@jit
def _combine(low: Floats, high: Floats, v: Floats, noise: float) -> Floats:
    for i in range(len(v)):
        low[i] = (low[i] + high[i]) + noise * v[i]
    return low


@jit
def _sweep(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    variances: Floats,
    c1: float,
    c2: float,
    v: Floats,
    work: Floats,
    states: Floats,
    low: Floats,
    high: Floats,
    start: int,
    stop: int,
    inward: bool,
    outward: bool,
) -> None:
    """The halves from `start` to `stop`. One function serves any thread count: two inlined
    copies of the loops could fuse their multiply-adds differently."""
    for g in range(len(order)):
        own, ends = work[g % len(work)], states[g % len(work)]
        weights = load(variances, LANES * g)
        for half in range(start, stop if inward else start):
            _inward(order[g], gaps[g], decays[g], c1, c2, v, own, ends, half)
        # The half that is still in cache goes first.
        for half in range(stop - 1, start - 1 if outward else stop - 1, -1):
            out = high if half else low
            _outward(order[g], gaps[g], decays[g], c1, c2, weights, own, ends, half, out)


@jit
def _bilinear_gradient(
    order: Integers,
    gaps: Floats,
    decays: Floats,
    variances: Floats,
    linear: float,
    quadratic: float,
    a: Floats,
    c: Floats,
    d: int,
) -> tuple[Floats, Floats]:
    """The derivative is c ∘ D·a + a ∘ D·c, where D·v sums ±k′(h)·v from the left and right.

    k′ has a constant term only for the exponential kernel; `tied` takes it out at ties.
    """
    groups, n, _ = order.shape
    forms, gradient = np.empty(groups * LANES), np.empty((d, n))
    slopes = np.empty((n, LANES))
    c1, c2, zero = splat(linear), splat(quadratic), splat(0.0)
    d0, d1, d2 = splat(linear - 1.0), splat(2.0 * quadratic - linear), splat(-quadratic)
    for g in range(groups):
        lanes, lane_gaps, lane_decays = order[g], gaps[g], decays[g]
        weights, form = load(variances, LANES * g), zero
        for side in range(2):
            at, step = (0, LANES) if side == 0 else (LANES * (n - 1), -LANES)
            a0 = a1 = a2 = a_tied = b0 = b1 = b2 = b_tied = zero
            for _ in range(n):
                gap, e = load(lane_gaps, at + LANES * side), load(lane_decays, at + LANES * side)
                a0, a1, a2 = _cross(a0, a1, a2, gap, e)
                b0, b1, b2 = _cross(b0, b1, b2, gap, e)
                a_tied, b_tied = where_zero(gap, a_tied), where_zero(gap, b_tied)
                ai, ci = gather(a, lanes, at), gather(c, lanes, at)
                slope = ci * multiply_add(d2, a2, multiply_add(d1, a1, d0 * (a0 - a_tied)))
                slope = slope + ai * multiply_add(d2, b2, multiply_add(d1, b1, d0 * (b0 - b_tied)))
                value = multiply_add(c2, a2, multiply_add(c1, a1, a0))
                if side == 0:
                    store(slopes, at, slope)
                    value = value + ai
                else:
                    store(slopes, at, weights * (load(slopes, at) - slope))
                form = multiply_add(ci, value, form)
                a0, b0, a_tied, b_tied = a0 + ai, b0 + ci, a_tied + ai, b_tied + ci
                at += step
        store(forms, LANES * g, weights * form)
        for lane in range(min(LANES, d - LANES * g)):
            row = gradient[LANES * g + lane]
            for i in range(n):
                row[lanes[i, lane]] = slopes[i, lane]
    return forms[:d], gradient
