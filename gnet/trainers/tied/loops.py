"""The compiled loops of a tied layer's likelihood, which `likelihood` explains."""

import numpy as np

from gnet.arrays import Floats, Terms
from gnet.engine.compiled import decay, jit, jit_sums, polynomial, scaled, smaller


@jit
def _exponentials(on_axes: Floats) -> tuple[Floats, Floats]:
    """Return e^t and e^(−t), whose products give e^(−|t − t′|). Bounds on β keep both finite."""
    exp_minus = np.empty_like(on_axes)
    for k in range(len(on_axes)):
        for i in range(on_axes.shape[1]):
            exp_minus[k, i] = decay(on_axes[k, i])
    return 1.0 / exp_minus, exp_minus


@jit
def covariance(
    mixed: Floats,
    on_axes: Floats,
    variances: Floats,
    nodes: Floats,
    terms: Terms,
    slope_terms: Terms,
) -> tuple[Floats, Floats]:
    """Compute the lower triangles of K without its noise, and of the radial part's slopes.

    Those slopes are dk̄/dr over the distance r, and 0 where r is 0.
    """
    p, n = mixed.shape
    matrix = np.zeros((n, n))
    radial_slopes = np.zeros((n, n))
    squares = np.empty(n)
    radii = np.empty(n)
    exp_plus, exp_minus = _exponentials(on_axes)
    for i in range(n):
        row = matrix[i, : i + 1]
        slopes = radial_slopes[i, : i + 1]
        squares[: i + 1] = 0.0
        for k in range(p):  # Each input adds to the squared distance, and has its axis neuron.
            coordinate = mixed[k]
            t, plus, minus = on_axes[k], exp_plus[k], exp_minus[k]
            here = coordinate[i]
            t_here, plus_here, minus_here = t[i], plus[i], minus[i]
            weighted_terms = scaled(terms, variances[k])
            for j in range(i + 1):
                squares[j] += (here - coordinate[j]) ** 2
            for j in range(i + 1):
                e = smaller(plus[j] * minus_here, minus[j] * plus_here)
                row[j] += polynomial(weighted_terms, abs(t_here - t[j])) * e
        for j in range(i + 1):
            radii[j] = np.sqrt(squares[j])
        for q in range(len(nodes)):
            node = nodes[q, 0]
            weight = nodes[q, 1]
            for j in range(i + 1):
                h = node * radii[j]
                e = weight * decay(min(h, 200.0))
                row[j] += polynomial(terms, h) * e
                slopes[j] += node * polynomial(slope_terms, h) * e
        for j in range(i + 1):
            slopes[j] = slopes[j] / radii[j] if radii[j] > 0 else 0.0
    return matrix, radial_slopes


@jit_sums
def along_axes(
    on_axes: Floats,
    shifts: Floats,
    inverse: Floats,
    alpha: Floats,
    terms: Terms,
    slope_terms: Terms,
) -> Floats:
    """Compute tr(K⁻¹·D) and then D·α for some D of each axis neuron, as (p, 1 + moves, 1 + n).

    The first D is the neuron's correlation. The others are its derivatives as the neuron's scaled
    inputs move by each of their `shifts`, (p, moves, n).
    """
    p, n_moves, n = shifts.shape
    sums = np.zeros((p, 1 + n_moves, 1 + n))
    exp_plus, exp_minus = _exponentials(on_axes)
    slopes = np.empty(n)
    entries = np.empty(n)
    for i in range(n):
        inverse_row = inverse[i]
        for k in range(p):
            t, plus, minus = on_axes[k], exp_plus[k], exp_minus[k]
            t_here, plus_here, minus_here = t[i], plus[i], minus[i]
            for j in range(i):
                offset = t_here - t[j]
                e = smaller(plus[j] * minus_here, minus[j] * plus_here)
                slope = polynomial(slope_terms, abs(offset)) * e
                correlation = polynomial(terms, abs(offset)) * e
                slopes[j] = slope if offset > 0 else -slope
                entries[j] = correlation
            _add_row(entries, inverse_row, alpha, i, sums[k, 0])
            # On the diagonal the correlation is 1, and its derivatives 0.
            sums[k, 0, 0] += inverse_row[i]
            sums[k, 0, 1 + i] += alpha[i]
            for move in range(n_moves):
                shift = shifts[k, move]
                shift_here = shift[i]
                for j in range(i):
                    entries[j] = slopes[j] * (shift_here - shift[j])
                _add_row(entries, inverse_row, alpha, i, sums[k, 1 + move])
    return sums


@jit_sums
def _add_row(entries: Floats, inverse_row: Floats, alpha: Floats, i: int, sums: Floats) -> None:
    """Add to the trace and to D·α the part of row i before the diagonal, and its mirror image."""
    trace = total = 0.0
    alpha_here = alpha[i]
    image = sums[1:]
    for j in range(i):
        trace += entries[j] * inverse_row[j]
        total += entries[j] * alpha[j]
        image[j] += entries[j] * alpha_here
    sums[0] += 2 * trace
    image[i] += total
