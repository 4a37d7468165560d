"""Cubic B-spline features of neurons' inputs, for the fast trainer.

Positions u, (d, n), lie in [0, cells]. Each neuron has m = cells + 3 features, of which a point
touches four, so the n × (d·m) design Φ is never formed and the cost does not depend on m.

For a pair of neurons a point touches 4 × 4 entries of their block of a matrix. The kernels work
on that block unfolded, (cells, m, 4), where those entries are adjacent and aligned.
"""

from typing import Any

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import aligned_rows, jit, jit_sums
from gnet.engine.quad import load, multiply_add, splat, store

_SHORT, _LONG = 274, 2130
"""Sample in a chunk. With a power of two, all neurons' entries would share a few cache sets."""
_VALUE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""Row r holds the four features' coefficients of f^r, at the fraction f of a cell."""
_SLOPE = np.vstack([_VALUE[1:] * [[1], [2], [3]], np.zeros(4)])


@jit
def to_grids(u: Floats, cells: int) -> tuple[Floats, Integers]:
    """Neurons' inputs become positions. Returns their widths, and the rows at both ends."""
    widths, ends = np.empty(len(u)), np.zeros((len(u), 2), np.int64)
    for j in range(len(u)):
        line = u[j]
        low = high = line[0]
        for i in range(len(line)):
            if line[i] < low:
                low, ends[j, 0] = line[i], i
            elif line[i] > high:
                high, ends[j, 1] = line[i], i
        widths[j] = max(high - low, 1e-12)
        scale = cells / widths[j]
        for i in range(len(line)):
            line[i] = (line[i] - low) * scale
    return widths, ends


@jit_sums
def from_grids(by_u: Floats, u: Floats, ends: Integers, cells: int) -> None:
    """Derivatives in the positions take in that the grid's ends move with two rows."""
    for j in range(len(u)):
        line, own, total, by_high = u[j], by_u[j], 0.0, 0.0
        for i in range(len(line)):
            total += own[i]
            by_high += own[i] * line[i]
        own[ends[j, 0]] -= total - by_high / cells
        own[ends[j, 1]] -= by_high / cells


@jit
def _features(
    u: Floats, start: int, stop: int, cells: int, table: Floats
) -> tuple[Integers, Floats]:
    """Each point's cell, (d, rows), and its four entries of Φ from there on, (d, rows·4)."""
    d, count = len(u), stop - start
    first, entries = np.empty((d, count), np.int32), aligned_rows(d, 4 * count)
    c0, c1, c2, c3 = load(table, 0), load(table, 4), load(table, 8), load(table, 12)
    for j in range(d):
        positions, own, out = u[j, start:stop], first[j], entries[j]
        for i in range(count):
            own[i] = cell = max(0, min(int(positions[i]), cells - 1))
            f = splat(positions[i] - cell)
            store(out, 4 * i, multiply_add(multiply_add(multiply_add(c3, f, c2), f, c1), f, c0))
    return first, entries


@jit
def _add(array: Floats, at: int, a: Any, b: Any) -> None:
    store(array, at, multiply_add(a, b, load(array, at)))


@jit
def _splats(array: Floats, at: int) -> Any:
    return splat(array[at]), splat(array[at + 1]), splat(array[at + 2]), splat(array[at + 3])


@jit
def _add_outer(block: Floats, at: int, left: Any, right: Any) -> None:
    for a in range(4):
        _add(block, at + 4 * a, left[a], right)


@jit
def normal_equations(
    u: Floats, y: Floats, cells: int, roots: Floats | None = None
) -> tuple[Floats, Floats]:
    """ΦᵀΦ and Φᵀy, where `roots` first multiply the rows of Φ."""
    (d, n), m = u.shape, cells + 3
    gram, moments, by_cell = np.zeros((d * m, d * m)), np.zeros(d * m), np.zeros(4 * d * m)
    unfolded = aligned_rows(2, 4 * cells * m)
    for start in range(0, n, _LONG):
        stop = min(n, start + _LONG)
        (first, entries), targets = _features(u, start, stop, cells, _VALUE), y[start:stop]
        for j in range(d):
            rows, left = first[j], entries[j]
            for i in range(stop - start):
                if roots is not None:
                    store(left, 4 * i, load(left, 4 * i) * splat(roots[start + i]))
                _add(by_cell, 4 * (j * m + rows[i]), splat(targets[i]), load(left, 4 * i))
            for k in range(0, j + 1, 2):  # Two blocks fill the first cache.
                other = min(k + 1, j)
                unfolded[:] = 0.0
                columns, right, block = first[k], entries[k], unfolded[0]
                columns2, right2, block2 = first[other], entries[other], unfolded[1]
                for i in range(len(rows)):
                    quads = _splats(left, 4 * i)
                    _add_outer(block, 4 * (columns[i] * m + rows[i]), quads, load(right, 4 * i))
                    _add_outer(block2, 4 * (columns2[i] * m + rows[i]), quads, load(right2, 4 * i))
                for own in range(k, other + 1):
                    for cell in range(cells):
                        for r in range(m):
                            at = ((j * m + r) * d + own) * m + cell
                            more = load(unfolded, 4 * (((own - k) * cells + cell) * m + r))
                            store(gram, at, load(gram, at) + more)
    for at in range(d * m - 3):
        store(moments, at, load(moments, at) + load(by_cell, 4 * at))
    return mirrored(gram), moments


@jit
def mirrored(lower: Floats) -> Floats:
    """The symmetric matrix with this lower triangle, in place."""
    for i in range(len(lower)):
        for j in range(i):
            lower[j, i] = lower[i, j]
    return lower


@jit
def evaluate(u: Floats, coefficients: Floats, cells: int) -> tuple[Floats, Floats]:
    """Φ·c, (n,), and each neuron's derivative in u, (d, n)."""
    d, n = u.shape
    total, slopes = np.zeros(n), np.empty((d, n))
    polynomials = np.empty((cells, 4))
    for j in range(d):
        for cell in range(cells):
            at = j * (cells + 3) + cell
            for r in range(4):
                polynomials[cell, r] = 0.0
                for a in range(4):
                    polynomials[cell, r] += _VALUE[r, a] * coefficients[at + a]
        positions, out = u[j], slopes[j]
        for i in range(n):
            cell = max(0, min(int(positions[i]), cells - 1))
            f = positions[i] - cell
            p1, p2, p3 = polynomials[cell, 1], polynomials[cell, 2], polynomials[cell, 3]
            total[i] += polynomials[cell, 0] + f * (p1 + f * (p2 + f * p3))
            out[i] = p1 + f * (2.0 * p2 + 3.0 * f * p3)
    return total, slopes


@jit
def quadratic_slopes(u: Floats, matrix: Floats, cells: int) -> Floats:
    """The derivative of ½·φ_iᵀ·matrix·φ_i in each u_ji, for a symmetric matrix, (d, n).

    It reads the blocks on and below the diagonal. Each serves both its neurons.
    """
    (d, n), m = u.shape, cells + 3
    result, unfolded = np.empty((d, n)), aligned_rows(d * (d + 1) // 2, 4 * cells * m)
    for j in range(d):
        for k in range(j + 1):
            block, share = unfolded[j * (j + 1) // 2 + k], splat(1.0 if k < j else 0.5)
            for cell in range(cells):
                for r in range(m):
                    quad = load(matrix, ((j * m + r) * d + k) * m + cell)
                    store(block, 4 * (cell * m + r), share * quad)
    for start in range(0, n, _SHORT):
        stop = min(n, start + _SHORT)
        count = stop - start
        first, entries = _features(u, start, stop, cells, _VALUE)
        _, slopes = _features(u, start, stop, cells, _SLOPE)
        # What the blocks in each neuron's columns give, and then those in its rows.
        down, across = aligned_rows(d, 4 * count), aligned_rows(d, 4 * count)
        down[:] = 0.0
        for j in range(d):
            rows, left, rises = first[j], entries[j], slopes[j]
            for i in range(count):
                e0, e1, e2, e3 = _splats(left, 4 * i)
                a = b = c = e = splat(0.0)
                base = j * (j + 1) // 2 * cells * m + rows[i]
                for k in range(j + 1):
                    at, own = 4 * (base + (k * cells + first[k, i]) * m), 4 * (k * count + i)
                    b0, b1 = load(unfolded, at), load(unfolded, at + 4)
                    b2, b3 = load(unfolded, at + 8), load(unfolded, at + 12)
                    right = load(entries, own)
                    a, b = multiply_add(b0, right, a), multiply_add(b1, right, b)
                    c, e = multiply_add(b2, right, c), multiply_add(b3, right, e)
                    half = multiply_add(b0, e0, multiply_add(b1, e1, load(down, own)))
                    store(down, own, half + multiply_add(b2, e2, b3 * e3))
                s0, s1, s2, s3 = _splats(rises, 4 * i)
                a, c = multiply_add(a, s0, b * s1), multiply_add(c, s2, e * s3)
                store(across, 4 * (j * count + i), a + c)
        for j in range(d):
            sums, out = across[j], result[j, start:stop]
            for i in range(count):
                _add(sums, 4 * i, load(down[j], 4 * i), load(slopes[j], 4 * i))
                out[i] = (sums[4 * i] + sums[4 * i + 1]) + (sums[4 * i + 2] + sums[4 * i + 3])
    return result


@jit
def transpose_times(u: Floats, block: Floats, cells: int) -> Floats:
    """Φᵀ·block, for a block of shape (n, k)."""
    (d, n), width = u.shape, block.shape[1]
    result = np.zeros((d * (cells + 3), width))
    for start in range(0, n, 32):
        stop = min(n, start + 32)
        first, entries = _features(u, start, stop, cells, _VALUE)
        for j in range(d):
            for i in range(stop - start):
                source = block[start + i]
                for a in range(4):
                    weight, out = entries[j, 4 * i + a], result[j * (cells + 3) + first[j, i] + a]
                    for k in range(width):
                        out[k] += weight * source[k]
    return result
