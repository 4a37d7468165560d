"""The compiled loops of the `tied` candidate's likelihood, which `bands` explains."""

import numpy as np

from gnet.arrays import Floats, Integers, Terms
from gnet.compiled import decay, jit, jit_sums, polynomial, scaled


@jit
def mixed(values: Floats, pairs: Integers, entries: Floats) -> Floats:
    """B·values."""
    result = values.copy()
    for k in range(len(entries)):
        for side in range(2):
            out, other, entry = result[pairs[side, k]], values[pairs[1 - side, k]], entries[k]
            for i in range(len(out)):
                out[i] += entry * other[i]
    return result


@jit
def product_terms(p: int, count: int, pairs: Integers) -> Integers:
    """For each term, the rows of u, of v and of their product, which follow `count` coordinates."""
    terms = np.empty((p + pairs.size, 3), np.int64)
    for k in range(p):
        terms[k, 0], terms[k, 1], terms[k, 2] = 1 + k, count - p + k, count + k
    for k in range(pairs.shape[1]):
        for side in range(2):
            term = terms[p + 2 * k + side]
            term[0], term[1], term[2] = (
                1 + pairs[side, k],
                1 + p + pairs[1 - side, k],
                count + p + k,
            )
    return terms


@jit
def with_products(coordinates: Floats, terms: Integers) -> Floats:
    count, n = coordinates.shape
    block = np.zeros((terms[-1, 2] + 1, n))
    for k in range(count):
        for i in range(n):
            block[k, i] = coordinates[k, i]
    for term in terms:
        u, v, product = coordinates[term[0]], coordinates[term[1]], block[term[2]]
        for i in range(n):
            product[i] += u[i] * v[i]
    return block


@jit_sums
def multiplied_out(block: Floats, images: Floats, pulled: Floats, terms: Integers) -> Floats:
    """`images` is the radial slope on α times `block`; `pulled` has K⁻¹ in the place of α."""
    count, n = terms[0, 2], block.shape[1]
    found = np.zeros((len(block) - count, 1 + n))
    for k in range(count, len(block)):
        out = found[k - count, 1:]
        for i in range(n):
            out[i] = block[k, i] * images[0, i] + images[k, i]
    for term in terms:
        a, b, out, trace = term[0], term[1], found[term[2] - count, 1:], 0.0
        for i in range(n):
            out[i] -= block[a, i] * images[b, i] + block[b, i] * images[a, i]
            trace += (block[a, i] * pulled[0, i] - pulled[a, i]) * block[b, i]
        found[term[2] - count, 0] += 2 * trace
    return found


@jit
def times(a: Floats, b: Floats) -> Floats:
    """Entry by entry, in the lower triangle."""
    result = np.empty_like(a)
    for i in range(len(a)):
        out, left, right = result[i], a[i], b[i]
        for j in range(i + 1):
            out[j] = left[j] * right[j]
    return result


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
    matrix, radial, squares = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    radii, (up, down) = np.empty(n), _exponentials(lines)
    for i in range(n):
        row, slopes = matrix[i, : i + 1], radial[i, : i + 1]
        row[:], slopes[:], squares[: i + 1] = 0.0, 0.0, 0.0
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
def along_bend(
    shapes: Floats,
    line: Floats,
    pull: Floats,
    radial: Floats,
    inverse: Floats,
    alpha: Floats,
    slope_terms: Terms,
) -> Floats:
    """tr(K⁻¹·D) and then D·α, (shapes, 1 + n), where D is the derivative of the covariance as one
    input moves by a shape. It acts through the axis neuron on `line`, and through the radius,
    whose square has the derivative 2·(pullᵢ − pullⱼ)."""
    n = len(line)
    sums, (up, down) = np.zeros((len(shapes), 1 + n)), _exponentials(line.reshape(1, n))
    rise, fall, slopes, entries = up[0], down[0], np.empty(n), np.empty(n)
    for i in range(n):
        there, above, below, here, row = line[i], rise[i], fall[i], pull[i], radial[i]
        for j in range(i):
            gap, a, b = there - line[j], rise[j] * below, fall[j] * above
            own = polynomial(slope_terms, abs(gap)) * (a if a < b else b)
            slopes[j] = row[j] * (here - pull[j]) + (own if gap > 0 else -own)
        for m in range(len(shapes)):
            shape, moved = shapes[m], shapes[m, i]
            for j in range(i):
                entries[j] = slopes[j] * (moved - shape[j])
            _gather(entries, inverse[i], alpha, i, sums[m])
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
