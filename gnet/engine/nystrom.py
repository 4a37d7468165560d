"""Nyström factors of the additive covariance, with columns chosen by pivoted Cholesky.

The rank follows the spectrum: the factorisation stops once what is left is small beside the
noise. Points are the neurons' scaled inputs, t = rate·β·x̃, and have the shape (d, n).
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
    smaller,
    thread_map,
)

_FACTORED_REACH = 200.0
"""This near a centre, e^(−|a−b|) = min(e^a·e^(−b), e^b·e^(−a)), which needs no exp."""
_SINGLE_REACH = 80.0
"""In single precision e^t is finite only this near. There every point is also a pivot."""
_ROUNDING = 1e-14
"""What is left of the diagonal below this share of the variance is rounding error."""
_CACHED = 4096
"""The table of this many points times neurons stays in the second cache."""
_BLOCK = 128
_CHUNK = 1024
_LEAST_SHARE = 0.01
"""A pivot must have this share of the largest variance left, or it would amplify rounding."""

Table = tuple[Floats, Floats, Floats]
"""t, e^t and e^(−t). They are three arrays, as LLVM does not vectorise rows that may overlap."""
Factorisation = tuple[Floats, Integers, Floats]
"""A factor F, (k, n), with FᵀF ≈ Σ; its k pivots; and the diagonal of Σ − FᵀF."""


@jit
def _exponentials(points: Floats, pivots: Floats) -> tuple[Floats, Table]:
    """Choose each neuron's centre, and tabulate its points about that centre.

    The centre is NaN if a pivot is too far from it. The table then holds the plain points alone.
    """
    d, n = points.shape
    centres = np.empty(d, points.dtype)
    dtype = points.dtype
    table = (aligned_rows(d, n, dtype), aligned_rows(d, n, dtype), aligned_rows(d, n, dtype))
    reach = _FACTORED_REACH if points.itemsize == 8 else _SINGLE_REACH
    for j in range(d):
        # The first pivot will do as the centre, and counting vectorises where a minimum does not.
        its_pivots = pivots[j]
        centre = pivots[j, 0]
        n_far = 0
        for i in range(len(its_pivots)):
            n_far += abs(its_pivots[i] - centre) > reach
        centres[j] = np.nan if n_far else centre
        x = points[j]
        t, exp_plus, exp_minus = table[0][j], table[1][j], table[2][j]
        if n_far:
            for i in range(n):
                t[i] = x[i]
            continue
        for i in range(n):
            t[i] = offset = min(max(x[i] - centre, -2 * reach), 2 * reach)
            exp_minus[i] = e = decay(offset)
            exp_plus[i] = 1.0 / e
    return centres, table


@jit
def _add_column(
    table: Table,
    centres: Floats,
    pivot: Floats,
    variances: Floats,
    terms: Terms,
    out: Floats,
) -> None:
    """Add to `out` the covariance of one pivot with all the points."""
    for j in range(len(centres)):
        t, exp_plus, exp_minus = table[0][j], table[1][j], table[2][j]
        weighted_terms = scaled(terms, variances[j])
        if np.isnan(centres[j]):
            here = pivot[j]
            for i in range(len(out)):
                h = min(abs(t[i] - here), FAR)
                out[i] += polynomial(weighted_terms, h) * decay(h)
        else:
            here = pivot[j] - centres[j]
            here_minus = out.dtype.type(decay(here))
            here_plus = out.dtype.type(1.0 / here_minus)
            for i in range(len(out)):
                h = abs(t[i] - here)
                if_left = exp_plus[i] * here_minus
                if_right = exp_minus[i] * here_plus
                out[i] += polynomial(weighted_terms, h) * smaller(if_left, if_right)


@jit
def covariance_rows(pivots: Floats, points: Floats, variances: Floats, terms: Terms) -> Floats:
    """Compute the covariance between a few pivots and the points, (k, n)."""
    rows = aligned_rows(pivots.shape[1], points.shape[1], points.dtype)
    rows[:] = 0.0
    by_pivot = pivots.T.copy()
    neurons_at_once = max(1, _CACHED // max(1, points.shape[1]))
    for first in range(0, len(points), neurons_at_once):
        stop = first + neurons_at_once
        centres, table = _exponentials(points[first:stop], pivots[first:stop])
        its_variances = variances[first:stop]
        for k in range(len(rows)):
            _add_column(table, centres, by_pivot[k, first:stop], its_variances, terms, rows[k])
    return rows


@jit_sums
def covariance_slopes(
    points: Floats, others: Floats, variances: Floats, slope_terms: Terms, upstream: Floats
) -> Floats:
    """Differentiate Σ upstream ∘ covariance_rows(points, others) in the points, (d, m)."""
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


@jit_sums
def pivoted_cholesky(
    points: Floats,
    variances: Floats,
    terms: Terms,
    tolerance: float,
    max_rank: int,
) -> Factorisation:
    """Factor the covariance one pivot at a time, each at the point with the most variance left.

    It stops when no point has more than `tolerance` left, or at `max_rank`. The factor has the
    precision of the points, which the variances and the terms must share.
    """
    n = points.shape[1]
    total = variances.sum()
    max_rank = min(max_rank, n)
    centres, table = _exponentials(points, points)
    factor = aligned_rows(max_rank, n, points.dtype)
    pivots = np.empty(max_rank, np.int64)
    left = np.full(n, total, np.float64)
    # Floats that are not negative sort as their bits do, and an integer maximum vectorises.
    bits = left.view(np.int64)
    rank = pivot = 0
    while rank < max_rank and (rank == 0 or left[pivot] > max(tolerance, _ROUNDING * total)):
        # The new row is (Σ(pivot, ·) − what the earlier rows explain) / √(the pivot's variance).
        row = factor[rank]
        row[:] = 0.0
        _add_column(table, centres, points[:, pivot].copy(), variances, terms, row)
        if rank:
            row -= np.dot(factor[:rank, pivot].copy(), factor[:rank])
        scale = 1.0 / np.sqrt(left[pivot])
        for i in range(n):
            row[i] *= scale
            left[i] = max(left[i] - row[i] * row[i], 0.0)
        left[pivot] = 0.0
        pivots[rank] = pivot
        rank += 1

        largest = 0
        for i in range(n):
            largest = max(largest, bits[i])
        pivot = 0
        while pivot < n - 1 and bits[pivot] != largest:
            pivot += 1
    return factor[:rank], pivots[:rank], left


def pivoted_at_once(
    points: Floats,
    variances: Floats,
    terms: Terms,
    tolerance: float,
    max_rank: int,
    n_threads: int = 1,
) -> Factorisation:
    """Factor as `pivoted_cholesky` does, from the whole lower triangle. It suits a high rank."""
    n = points.shape[1]
    total = variances.sum()
    matrix = np.empty((n, n))

    def fill(start: int) -> None:
        stop = start + _BLOCK
        these = np.ascontiguousarray(points[:, start:stop])
        up_to_these = np.ascontiguousarray(points[:, :stop])
        matrix[start:stop, :stop] = covariance_rows(these, up_to_these, variances, terms)

    thread_map(fill, range(0, n, _BLOCK)[::-1], n_threads if n > _BLOCK else 1)
    factor, pivots = dense.pivoted(matrix, _attainable(tolerance, total))
    factor = factor[:max_rank]
    return factor, pivots[:max_rank], (total - np.einsum("kn,kn->n", factor, factor)).clip(0)


def pivoted_in_blocks(
    points: Floats,
    variances: Floats,
    terms: Terms,
    tolerance: float,
    max_rank: int,
    n_threads: int = 1,
) -> Factorisation:
    """Factor as `pivoted_cholesky` does, with many pivots to each pass over the points.

    That suits many points of many neurons, whose table does not stay in any cache.
    """
    n = points.shape[1]
    total = variances.sum()
    tolerance = _attainable(tolerance, total)
    left = np.full(n, total)
    factor = np.empty((min(max_rank, n), n))
    pivots = np.empty(0, np.int64)

    def fill(new_pivots: Floats, earlier: Floats, lower: Floats, start: int) -> None:
        """Fill one chunk of the new pivots' rows, given their columns in the old and new rows."""
        n_new, rank = earlier.shape
        chunk = slice(start, start + _CHUNK)
        rows = covariance_rows(new_pivots, np.ascontiguousarray(points[:, chunk]), variances, terms)
        rows -= earlier @ factor[:rank, chunk]
        factor[rank : rank + n_new, chunk] = dense.solve_lower(lower, rows)
        left[chunk] = (left[chunk] - np.einsum("kn,kn->n", rows, rows)).clip(0)

    while len(pivots) < len(factor) and left.max() > tolerance:
        rank = len(pivots)
        least = max(tolerance, _LEAST_SHARE * left.max())
        # The worst points may all lie together, so other candidates are spread over the rest.
        worst_first = np.argsort(-left, kind="stable")[: np.sum(left > least)]
        places = np.unique(np.geomspace(1, len(worst_first), 3 * _BLOCK).astype(int) - 1)
        candidates = worst_first[places]

        # Choose among the candidates, by the covariance that the earlier rows leave of them.
        candidate_points = np.ascontiguousarray(points[:, candidates])
        earlier = factor[:rank, candidates].T
        block = covariance_rows(candidate_points, candidate_points, variances, terms)
        block = block - earlier @ earlier.T
        np.fill_diagonal(block, left[candidates])  # By its own rounding, it might hold no pivot.
        block_factor, chosen = dense.pivoted(block, least)
        room = len(factor) - rank
        chosen = chosen[:room]
        triangle = block_factor[:room, chosen]

        new_points = candidate_points[:, chosen].copy()
        fill_chunk = partial(fill, new_points, earlier[chosen], triangle.T.copy())
        thread_map(fill_chunk, range(0, n, _CHUNK), n_threads)
        factor[rank : rank + len(chosen), candidates[chosen]] = triangle
        left[candidates[chosen]] = 0.0
        pivots = np.append(pivots, candidates[chosen])
    return factor[: len(pivots)], pivots, left


def _attainable(tolerance: float, total: float) -> float:
    """Return the nearest tolerance that rounding can meet, and that needs at least one pivot."""
    return min(max(tolerance, _ROUNDING * total), total / 2)
