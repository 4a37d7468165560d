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

# The rows in a chunk. With a power of two, all neurons' entries would share a few cache sets.
_SHORT_CHUNK = 274
_LONG_CHUNK = 2130
_VALUE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
"""Row r holds the four features' coefficients of f^r, at the fraction f of a cell."""
_SLOPE = np.vstack([_VALUE[1:] * [[1], [2], [3]], np.zeros(4)])
"""The same for the features' derivatives."""


@jit
def to_grids(u: Floats, cells: int) -> tuple[Floats, Integers]:
    """Overwrite neurons' inputs with positions. Returns their widths, and the rows at both ends."""
    widths = np.empty(len(u))
    end_rows = np.zeros((len(u), 2), np.int64)
    for j in range(len(u)):
        line = u[j]
        low = high = line[0]
        for i in range(len(line)):
            if line[i] < low:
                low = line[i]
                end_rows[j, 0] = i
            elif line[i] > high:
                high = line[i]
                end_rows[j, 1] = i
        widths[j] = max(high - low, 1e-12)
        scale = cells / widths[j]
        for i in range(len(line)):
            line[i] = (line[i] - low) * scale
    return widths, end_rows


@jit_sums
def from_grids(by_u: Floats, u: Floats, end_rows: Integers, cells: int) -> None:
    """Correct derivatives in the positions for the grid's ends, which move with two rows."""
    for j in range(len(u)):
        positions = u[j]
        slopes = by_u[j]
        total = moment = 0.0
        for i in range(len(positions)):
            total += slopes[i]
            moment += slopes[i] * positions[i]
        slopes[end_rows[j, 0]] -= total - moment / cells
        slopes[end_rows[j, 1]] -= moment / cells


@jit
def _features(
    u: Floats, start: int, stop: int, cells: int, table: Floats
) -> tuple[Integers, Floats]:
    """Return each point's cell, (d, rows), and its four entries of Φ from there on, (d, rows·4)."""
    d = len(u)
    count = stop - start
    cell_of = np.empty((d, count), np.int32)
    entries = aligned_rows(d, 4 * count, np.float64)
    c0, c1, c2, c3 = load(table, 0), load(table, 4), load(table, 8), load(table, 12)
    for j in range(d):
        positions = u[j, start:stop]
        its_cells = cell_of[j]
        out = entries[j]
        for i in range(count):
            its_cells[i] = cell = max(0, min(int(positions[i]), cells - 1))
            f = splat(positions[i] - cell)
            store(out, 4 * i, multiply_add(multiply_add(multiply_add(c3, f, c2), f, c1), f, c0))
    return cell_of, entries


@jit
def _add(array: Floats, at: int, a: Any, b: Any) -> None:
    """Add the product of two quads to four entries of an array."""
    store(array, at, multiply_add(a, b, load(array, at)))


@jit
def _splats(array: Floats, at: int) -> Any:
    """Spread each of four entries over a quad of its own."""
    return splat(array[at]), splat(array[at + 1]), splat(array[at + 2]), splat(array[at + 3])


@jit
def _add_outer(block: Floats, at: int, left: Any, right: Any) -> None:
    """Add the outer product of four `_splats` and a quad to sixteen entries of a block."""
    for a in range(4):
        _add(block, at + 4 * a, left[a], right)


@jit
def normal_equations(
    u: Floats, y: Floats, cells: int, roots: Floats | None = None
) -> tuple[Floats, Floats]:
    """Compute ΦᵀΦ and Φᵀy, where `roots` first multiply the rows of Φ."""
    d, n = u.shape
    m = cells + 3
    gram = np.zeros((d * m, d * m))
    moments = np.zeros(d * m)
    moments_by_cell = np.zeros(4 * d * m)
    unfolded = aligned_rows(2, 4 * cells * m, np.float64)
    for start in range(0, n, _LONG_CHUNK):
        stop = min(n, start + _LONG_CHUNK)
        cell_of, entries = _features(u, start, stop, cells, _VALUE)
        targets = y[start:stop]
        for j in range(d):
            rows = cell_of[j]
            left = entries[j]
            for i in range(stop - start):
                if roots is not None:
                    store(left, 4 * i, load(left, 4 * i) * splat(roots[start + i]))
                _add(moments_by_cell, 4 * (j * m + rows[i]), splat(targets[i]), load(left, 4 * i))

            # Neuron j's blocks with two neurons at a time, which fill the first cache.
            for k in range(0, j + 1, 2):
                k2 = min(k + 1, j)
                unfolded[:] = 0.0
                columns, columns2 = cell_of[k], cell_of[k2]
                right, right2 = entries[k], entries[k2]
                block, block2 = unfolded[0], unfolded[1]
                for i in range(len(rows)):
                    quads = _splats(left, 4 * i)
                    _add_outer(block, 4 * (columns[i] * m + rows[i]), quads, load(right, 4 * i))
                    _add_outer(block2, 4 * (columns2[i] * m + rows[i]), quads, load(right2, 4 * i))
                for neuron in range(k, k2 + 1):  # Fold both blocks into the matrix.
                    for cell in range(cells):
                        for r in range(m):
                            at = ((j * m + r) * d + neuron) * m + cell
                            more = load(unfolded, 4 * (((neuron - k) * cells + cell) * m + r))
                            store(gram, at, load(gram, at) + more)
    for at in range(d * m - 3):
        store(moments, at, load(moments, at) + load(moments_by_cell, 4 * at))
    return mirrored(gram), moments


@jit
def mirrored(lower: Floats) -> Floats:
    """Copy a matrix's lower triangle into its upper one."""
    for i in range(len(lower)):
        for j in range(i):
            lower[j, i] = lower[i, j]
    return lower


@jit
def evaluate(u: Floats, coefficients: Floats, cells: int) -> tuple[Floats, Floats]:
    """Compute Φ·c, (n,), and each neuron's derivative in u, (d, n)."""
    d, n = u.shape
    total = np.zeros(n)
    slopes = np.empty((d, n))
    cubics = np.empty((cells, 4))  # One neuron's polynomial in each cell.
    for j in range(d):
        for cell in range(cells):
            at = j * (cells + 3) + cell
            for r in range(4):
                cubics[cell, r] = 0.0
                for a in range(4):
                    cubics[cell, r] += _VALUE[r, a] * coefficients[at + a]
        positions = u[j]
        out = slopes[j]
        for i in range(n):
            cell = max(0, min(int(positions[i]), cells - 1))
            f = positions[i] - cell
            p1, p2, p3 = cubics[cell, 1], cubics[cell, 2], cubics[cell, 3]
            total[i] += cubics[cell, 0] + f * (p1 + f * (p2 + f * p3))
            out[i] = p1 + f * (2.0 * p2 + 3.0 * f * p3)
    return total, slopes


@jit
def _unfolded_blocks(matrix: Floats, d: int, cells: int) -> Floats:
    """Unfold the blocks on and below the diagonal, row by row. Those on it are halved."""
    m = cells + 3
    unfolded = aligned_rows(d * (d + 1) // 2, 4 * cells * m, np.float64)
    for j in range(d):
        for k in range(j + 1):
            block = unfolded[j * (j + 1) // 2 + k]
            share = splat(1.0 if k < j else 0.5)
            for cell in range(cells):
                for r in range(m):
                    quad = load(matrix, ((j * m + r) * d + k) * m + cell)
                    store(block, 4 * (cell * m + r), share * quad)
    return unfolded


@jit
def quadratic_slopes(u: Floats, matrix: Floats, cells: int) -> Floats:
    """Differentiate ½·φ_iᵀ·M·φ_i in each u_ji, for a symmetric matrix M, as (d, n).

    The derivative is φ′_jᵀ·Σ_k M_jk·φ_k. Only the blocks with k ≤ j are read, and each serves both
    its neurons: M_jk·φ_k goes to j's sum `across`, and M_jkᵀ·φ_j goes to k's sum `down`.
    """
    d, n = u.shape
    m = cells + 3
    result = np.empty((d, n))
    unfolded = _unfolded_blocks(matrix, d, cells)
    for start in range(0, n, _SHORT_CHUNK):
        stop = min(n, start + _SHORT_CHUNK)
        count = stop - start
        cell_of, entries = _features(u, start, stop, cells, _VALUE)
        _, slopes = _features(u, start, stop, cells, _SLOPE)
        down = aligned_rows(d, 4 * count, np.float64)
        across = aligned_rows(d, 4 * count, np.float64)
        down[:] = 0.0
        for j in range(d):
            rows = cell_of[j]
            its_entries = entries[j]
            its_slopes = slopes[j]
            for i in range(count):
                e0, e1, e2, e3 = _splats(its_entries, 4 * i)
                sum0 = sum1 = sum2 = sum3 = splat(0.0)
                base = j * (j + 1) // 2 * cells * m + rows[i]
                for k in range(j + 1):
                    at = 4 * (base + (k * cells + cell_of[k, i]) * m)
                    row0, row1 = load(unfolded, at), load(unfolded, at + 4)
                    row2, row3 = load(unfolded, at + 8), load(unfolded, at + 12)
                    of_k = 4 * (k * count + i)
                    right = load(entries, of_k)
                    sum0 = multiply_add(row0, right, sum0)
                    sum1 = multiply_add(row1, right, sum1)
                    sum2 = multiply_add(row2, right, sum2)
                    sum3 = multiply_add(row3, right, sum3)
                    half = multiply_add(row0, e0, multiply_add(row1, e1, load(down, of_k)))
                    store(down, of_k, half + multiply_add(row2, e2, row3 * e3))
                s0, s1, s2, s3 = _splats(its_slopes, 4 * i)
                total = multiply_add(sum0, s0, sum1 * s1) + multiply_add(sum2, s2, sum3 * s3)
                store(across, 4 * (j * count + i), total)
        for j in range(d):
            lanes = across[j]
            out = result[j, start:stop]
            for i in range(count):
                _add(lanes, 4 * i, load(down[j], 4 * i), load(slopes[j], 4 * i))
                out[i] = (lanes[4 * i] + lanes[4 * i + 1]) + (lanes[4 * i + 2] + lanes[4 * i + 3])
    return result


@jit
def transpose_times(u: Floats, block: Floats, cells: int) -> Floats:
    """Compute Φᵀ·block, for a block of shape (n, k)."""
    d, n = u.shape
    width = block.shape[1]
    result = np.zeros((d * (cells + 3), width))
    for start in range(0, n, 32):
        stop = min(n, start + 32)
        cell_of, entries = _features(u, start, stop, cells, _VALUE)
        for j in range(d):
            for i in range(stop - start):
                source = block[start + i]
                for a in range(4):
                    weight = entries[j, 4 * i + a]
                    out = result[j * (cells + 3) + cell_of[j, i] + a]
                    for k in range(width):
                        out[k] += weight * source[k]
    return result
