"""The compiled loops of the `tied` candidate's likelihood, which `likelihood` explains."""

import numpy as np

from gnet.arrays import Floats, Terms
from gnet.engine.compiled import decay, jit, jit_sums, polynomial, scaled


@jit
def _exponentials(lines: Floats) -> tuple[Floats, Floats]:
    """e^t and e^(−t), whose products give e^(−|t − t′|). The bounds on β keep |t| within reach."""
    down = np.empty_like(lines)
    for k in range(len(lines)):
        for i in range(lines.shape[1]):
            down[k, i] = decay(lines[k, i])
    return 1.0 / down, down


@jit
def covariance(
    points: Floats,
    lines: Floats,
    variances: Floats,
    nodes: Floats,
    terms: Terms,
    slope_terms: Terms,
) -> tuple[Floats, Floats]:
    """The lower triangle, and that of the radial part's derivative in r, over r; 0 at r = 0."""
    p, n = points.shape
    matrix, radial, squares = np.zeros((n, n)), np.zeros((n, n)), np.empty(n)
    radii, (up, down) = np.empty(n), _exponentials(lines)
    for i in range(n):
        row, slopes = matrix[i, : i + 1], radial[i, : i + 1]
        squares[: i + 1] = 0.0
        for k in range(p):
            point, line, rise, fall = points[k], lines[k], up[k], down[k]
            here, there, above, below = point[i], line[i], rise[i], fall[i]
            own = scaled(terms, variances[k])
            for j in range(i + 1):
                squares[j] += (here - point[j]) ** 2
            for j in range(i + 1):
                a, b = rise[j] * below, fall[j] * above
                row[j] += polynomial(own, abs(there - line[j])) * (a if a < b else b)
        for j in range(i + 1):
            radii[j] = np.sqrt(squares[j])
        for q in range(len(nodes)):
            node, weight = nodes[q, 0], nodes[q, 1]
            for j in range(i + 1):
                h = node * radii[j]
                e = weight * decay(min(h, 200.0))
                row[j] += polynomial(terms, h) * e
                slopes[j] += node * polynomial(slope_terms, h) * e
        for j in range(i + 1):
            slopes[j] = slopes[j] / radii[j] if radii[j] > 0 else 0.0
    return matrix, radial


@jit_sums
def along_axes(
    lines: Floats, inverse: Floats, alpha: Floats, terms: Terms, slope_terms: Terms
) -> Floats:
    """tr(K⁻¹·D) and then D·α, (2, p, 1 + n), where D is the derivative of an axis neuron's
    correlation in log β, and then that correlation itself."""
    p, n = lines.shape
    sums, (up, down) = np.zeros((2, p, 1 + n)), _exponentials(lines)
    stretched, plain = np.empty(n), np.empty(n)
    for i in range(n):
        row, own = inverse[i], alpha[i]
        for k in range(p):
            line, rise, fall = lines[k], up[k], down[k]
            there, above, below = line[i], rise[i], fall[i]
            for j in range(i):
                h, a, b = abs(there - line[j]), rise[j] * below, fall[j] * above
                e = a if a < b else b
                stretched[j], plain[j] = (
                    h * polynomial(slope_terms, h) * e,
                    polynomial(terms, h) * e,
                )
            _gather(stretched, row, alpha, i, sums[0, k])
            _gather(plain, row, alpha, i, sums[1, k])
            sums[1, k, 0] += row[i]
            sums[1, k, 1 + i] += own
    return sums


@jit_sums
def _gather(entries: Floats, inverse: Floats, alpha: Floats, i: int, sums: Floats) -> None:
    """Adds the part of row i before the diagonal, and its mirror image."""
    trace, total, own, image = 0.0, 0.0, alpha[i], sums[1:]
    for j in range(i):
        trace += entries[j] * inverse[j]
        total += entries[j] * alpha[j]
        image[j] += entries[j] * own
    sums[0] += 2 * trace
    image[i] += total
