"""Nyström factors of the additive covariance, with columns chosen by pivoted Cholesky.

The rank follows the spectrum: the factorisation stops once what is left is small beside the
noise. Points are scaled, t = rate·β·x̃, and (d, n).
"""

from functools import partial

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.engine import dense
from gnet.engine.compiled import (
    FAR,
    aligned_rows,
    decay,
    jit,
    jit_sums,
    polynomial,
    scaled,
    thread_map,
)

_FACTORED_REACH = 200.0
"""This near a centre, e^(−|a−b|) = min(e^a·e^(−b), e^b·e^(−a)), which needs no exp."""
_ROUNDING = 1e-14
"""What is left of the diagonal below this share of the variance is rounding error."""
_CACHED = 8192
"""Points times neurons whose table stays in the second cache."""
_BLOCK = 128
_CHUNK = 1024
_LEAST_SHARE = 0.01
"""Of the largest entry left, for a pivot. Smaller ones would amplify the others' rounding."""


Table = tuple[Floats, Floats, Floats]
"""t, e^t and e^(−t). Three arrays: LLVM does not vectorise over rows that may overlap."""


@jit
def _exponentials(points: Floats, pivots: Floats) -> tuple[Floats, Table]:
    """Each neuron's centre (NaN if a pivot is too far from it), and the table about it."""
    d, n = points.shape
    centres, table = np.empty(d), (aligned_rows(d, n), aligned_rows(d, n), aligned_rows(d, n))
    for j in range(d):
        # The first pivot will do as the centre, and counting vectorises where a minimum does not.
        line, centre, far = pivots[j], pivots[j, 0], 0
        for i in range(len(line)):
            far += abs(line[i] - centre) > _FACTORED_REACH
        centres[j] = np.nan if far else centre
        x, t, up, down = points[j], table[0][j], table[1][j], table[2][j]
        if far:
            for i in range(n):
                t[i] = x[i]
            continue
        for i in range(n):
            t[i] = here = min(max(x[i] - centre, -2 * _FACTORED_REACH), 2 * _FACTORED_REACH)
            down[i] = e = decay(here)
            up[i] = 1.0 / e
    return centres, table


@jit
def _column(
    table: Table,
    centres: Floats,
    pivot: Floats,
    variances: Floats,
    terms: Terms,
    neurons: tuple[int, int],
    out: Floats,
) -> None:
    """Adds the terms of this range of neurons to `out`."""
    for j in range(*neurons):
        t, up, down = table[0][j], table[1][j], table[2][j]
        own = scaled(terms, variances[j])
        if np.isnan(centres[j]):
            here = pivot[j]
            for i in range(len(out)):
                h = min(abs(t[i] - here), FAR)
                out[i] += polynomial(own, h) * decay(h)
        else:
            here = pivot[j] - centres[j]
            below = decay(here)
            above = 1.0 / below
            for i in range(len(out)):
                h, a, b = abs(t[i] - here), up[i] * below, down[i] * above
                out[i] += polynomial(own, h) * (a if a < b else b)


@jit
def covariance_rows(pivots: Floats, points: Floats, variances: Floats, terms: Terms) -> Floats:
    """The covariance between a few pivots and the points, (k, n)."""
    centres, table = _exponentials(points, pivots)
    rows = aligned_rows(pivots.shape[1], points.shape[1])
    rows[:], by_pivot = 0.0, pivots.T.copy()
    step = max(1, _CACHED // max(1, points.shape[1]))
    for first in range(0, len(centres), step):
        neurons = first, min(first + step, len(centres))
        for k in range(len(rows)):
            _column(table, centres, by_pivot[k], variances, terms, neurons, rows[k])
    return rows


@jit_sums
def covariance_slopes(
    points: Floats, others: Floats, variances: Floats, slope_terms: Terms, upstream: Floats
) -> Floats:
    """The gradient in the points, (d, m), of Σ upstream ∘ covariance_rows(points, others)."""
    result = np.empty(points.shape)
    for j in range(len(points)):
        for i in range(points.shape[1]):
            total = 0.0
            for k in range(others.shape[1]):
                offset = points[j, i] - others[j, k]
                h = min(abs(offset), FAR)
                total += upstream[i, k] * np.sign(offset) * polynomial(slope_terms, h) * decay(h)
            result[j, i] = variances[j] * total
    return result


def pivoted_at_once(
    points: Floats,
    variances: Floats,
    terms: Terms,
    tolerance: float,
    max_rank: int,
    n_threads: int = 1,
) -> tuple[Floats, Integers, Floats]:
    """As `pivoted_cholesky`, from half of the whole matrix. It is quicker at nearly full rank."""
    n, total = points.shape[1], variances.sum()
    matrix = np.empty((n, n))

    def fill(start: int) -> None:
        own, above = points[:, start : start + _BLOCK], points[:, : start + _BLOCK]
        matrix[start : start + _BLOCK, : start + _BLOCK] = covariance_rows(
            np.ascontiguousarray(own), np.ascontiguousarray(above), variances, terms
        )

    thread_map(fill, range(0, n, _BLOCK)[::-1], n_threads if n > _BLOCK else 1)
    factor, pivots = dense.pivoted(matrix, _within_reach(tolerance, total))
    factor, pivots = factor[:max_rank], pivots[:max_rank]
    return factor, pivots, (total - np.einsum("kn,kn->n", factor, factor)).clip(0)


def pivoted_in_blocks(
    points: Floats,
    variances: Floats,
    terms: Terms,
    tolerance: float,
    max_rank: int,
    n_threads: int = 1,
) -> tuple[Floats, Integers, Floats]:
    """As `pivoted_cholesky`, with many pivots to each pass over the points.

    That suits many points of many neurons, whose table does not stay in any cache.
    """
    n, total = points.shape[1], variances.sum()
    tolerance, left = _within_reach(tolerance, total), np.full(n, total)
    factor, pivots = np.empty((min(max_rank, n), n)), np.empty(0, np.int64)

    def fill(own: Floats, known: Floats, lower: Floats, start: int) -> None:
        """The rows of new pivots, given their points and their own columns of F, old and new."""
        (count, rank), part = known.shape, slice(start, start + _CHUNK)
        rows = covariance_rows(own, np.ascontiguousarray(points[:, part]), variances, terms)
        rows -= known @ factor[:rank, part]
        factor[rank : rank + count, part] = dense.solve_lower(lower, rows)
        left[part] = (left[part] - np.einsum("kn,kn->n", rows, rows)).clip(0)

    while (rank := len(pivots)) < len(factor) and left.max() > tolerance:
        least = max(tolerance, _LEAST_SHARE * left.max())
        # The worst points may all lie together, so others are spread over the rest.
        tried = np.argsort(-left, kind="stable")[: np.sum(left > least)]
        tried = tried[np.unique(np.geomspace(1, len(tried), 3 * _BLOCK).astype(int) - 1)]
        own, known = np.ascontiguousarray(points[:, tried]), factor[:rank, tried].T
        block = covariance_rows(own, own, variances, terms) - known @ known.T
        np.fill_diagonal(block, left[tried])  # By its own rounding, it might hold no pivot.
        roots, chosen = dense.pivoted(block, least)
        roots, chosen = roots[: len(factor) - rank], chosen[: len(factor) - rank]
        fresh = own[:, chosen].copy(), known[chosen], roots[:, chosen].T.copy()
        thread_map(partial(fill, *fresh), range(0, n, _CHUNK), n_threads)
        factor[rank : rank + len(chosen), tried[chosen]] = roots[:, chosen]
        left[tried[chosen]], pivots = 0.0, np.append(pivots, tried[chosen])
    return factor[: len(pivots)], pivots, left


def _within_reach(tolerance: float, total: float) -> float:
    """One that rounding can meet, and that calls for at least one pivot."""
    return min(max(tolerance, _ROUNDING * total), total / 2)


@jit_sums
def pivoted_cholesky(
    points: Floats,
    variances: Floats,
    terms: Terms,
    tolerance: float,
    max_rank: int,
) -> tuple[Floats, Integers, Floats]:
    """A factor F, (k, n), with FᵀF ≈ Σ; its pivots; and the diagonal of Σ − FᵀF.

    Stops when no entry of that diagonal is above `tolerance`, or at `max_rank`.
    """
    n, total = points.shape[1], variances.sum()
    max_rank = min(max_rank, n)
    centres, table = _exponentials(points, points)
    factor, pivots = aligned_rows(max_rank, n), np.empty(max_rank, np.int64)
    left = np.full(n, total)
    # Floats that are not negative sort as their bits do, and an integer maximum vectorises.
    bits = left.view(np.int64)
    rank = pivot = 0
    while rank < max_rank and (rank == 0 or left[pivot] > max(tolerance, _ROUNDING * total)):
        row = factor[rank]
        row[:] = 0.0
        _column(table, centres, points[:, pivot].copy(), variances, terms, (0, len(points)), row)
        if rank:
            row -= np.dot(factor[:rank, pivot].copy(), factor[:rank])
        scale = 1.0 / np.sqrt(left[pivot])
        for i in range(n):
            row[i] *= scale
            left[i] = max(left[i] - row[i] * row[i], 0.0)
        left[pivot], pivots[rank] = 0.0, pivot
        rank += 1
        largest = 0
        for i in range(n):
            largest = max(largest, bits[i])
        pivot = 0
        while pivot < n - 1 and bits[pivot] != largest:
            pivot += 1
    return factor[:rank], pivots[:rank], left
