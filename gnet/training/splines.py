"""Cubic B-spline features of neurons' inputs, for the fast trainer.

Positions u, (d, n), lie in [0, cells]. Each neuron has m = cells + 3 features, of which a point
touches four, so the n × (d·m) design Φ is never formed and the cost does not depend on m.
"""

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import jit
from gnet.engine.quad import load, multiply_add, splat, store

_CHUNK = 512
_VALUE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""Row r holds the four features' coefficients of f^r, at the fraction f of a cell."""
_SLOPE = np.vstack([_VALUE[1:] * [[1], [2], [3]], np.zeros(4)])


@jit
def _features(
    u: Floats, start: int, stop: int, cells: int, table: Floats
) -> tuple[Integers, Floats]:
    """Each point's first column of Φ, (d, rows), and its four entries, (d, rows, 4)."""
    d, count = len(u), stop - start
    first, entries = np.empty((d, count), np.int32), np.empty((d, count, 4))
    c0, c1, c2, c3 = load(table, 0), load(table, 4), load(table, 8), load(table, 12)
    for j in range(d):
        positions, columns = u[j, start:stop], first[j]
        for i in range(count):
            cell = max(0, min(int(positions[i]), cells - 1))
            f = splat(positions[i] - cell)
            columns[i] = j * (cells + 3) + cell
            value = multiply_add(multiply_add(multiply_add(c3, f, c2), f, c1), f, c0)
            store(entries, 4 * (j * count + i), value)
    return first, entries


@jit
def normal_equations(
    u: Floats, y: Floats, cells: int, roots: Floats | None = None
) -> tuple[Floats, Floats]:
    """ΦᵀΦ and Φᵀy, where `roots` first multiply the rows of Φ."""
    (d, n), m = u.shape, cells + 3
    size = d * m
    gram, moments = np.zeros((size, size)), np.zeros(size)
    for start in range(0, n, _CHUNK):
        stop = min(n, start + _CHUNK)
        first, entries = _features(u, start, stop, cells, _VALUE)
        if roots is not None:
            for j in range(d):
                for i in range(stop - start):
                    for a in range(4):
                        entries[j, i, a] *= roots[start + i]
        targets = y[start:stop]
        for j in range(d):
            rows, left = first[j], entries[j]
            for i in range(stop - start):
                at, right = rows[i], load(left, 4 * i)
                store(moments, at, multiply_add(splat(targets[i]), right, load(moments, at)))
        # Neurons innermost: their blocks never overlap, so no load waits for a store.
        for j in range(d):
            rows, left = first[j], entries[j]
            for i in range(stop - start):
                a, b = splat(left[i, 0]), splat(left[i, 1])
                c, e = splat(left[i, 2]), splat(left[i, 3])
                base = rows[i] * size
                for k in range(j + 1):
                    at, right = base + first[k, i], load(entries, 4 * (k * (stop - start) + i))
                    store(gram, at, multiply_add(a, right, load(gram, at)))
                    at += size
                    store(gram, at, multiply_add(b, right, load(gram, at)))
                    at += size
                    store(gram, at, multiply_add(c, right, load(gram, at)))
                    at += size
                    store(gram, at, multiply_add(e, right, load(gram, at)))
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
    """The derivative of ½·φ_iᵀ·matrix·φ_i in each u_ji, for a symmetric matrix, (d, n)."""
    (d, n), size = u.shape, len(matrix)
    result, sums = np.empty((d, n)), np.empty((_CHUNK, 4))
    for start in range(0, n, _CHUNK):
        stop = min(n, start + _CHUNK)
        count = stop - start
        first, entries = _features(u, start, stop, cells, _VALUE)
        _, slopes = _features(u, start, stop, cells, _SLOPE)
        for j in range(d):
            rows, left, out = first[j], slopes[j], result[j, start:stop]
            for i in range(count):
                a = b = c = e = splat(0.0)
                base = rows[i] * size
                for k in range(d):
                    at, right = base + first[k, i], load(entries, 4 * (k * count + i))
                    a = multiply_add(load(matrix, at), right, a)
                    b = multiply_add(load(matrix, at + size), right, b)
                    c = multiply_add(load(matrix, at + 2 * size), right, c)
                    e = multiply_add(load(matrix, at + 3 * size), right, e)
                a = multiply_add(a, splat(left[i, 0]), b * splat(left[i, 1]))
                c = multiply_add(c, splat(left[i, 2]), e * splat(left[i, 3]))
                store(sums, 4 * i, a + c)
            for i in range(count):
                out[i] = (sums[i, 0] + sums[i, 1]) + (sums[i, 2] + sums[i, 3])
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
                    weight, out = entries[j, i, a], result[first[j, i] + a]
                    for k in range(width):
                        out[k] += weight * source[k]
    return result
