"""One point given its neighbours: the terms of the likelihood, and the prediction.

Points come divided by their ranges. R = L·Lᵀ is the correlation matrix, with the nugget, of
the neighbours followed by the point itself.
"""

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import decay, jit_sums


@jit_sums
def _factor(block: Floats, nugget: float, slopes: Floats) -> Floats:
    """Compute L for the points in the columns of `block`.

    The lower triangle of `slopes` gets s, where ∂R_ij/∂log range_k = s_ij·(x_ik − x_jk)².
    """
    p, m = block.shape
    matrix = np.empty((m, m))
    for i in range(m):
        # Rows run on to a multiple of 16, so that no entry is left to a scalar loop.
        stop = min(m, (i + 16) // 16 * 16)
        row = matrix[i]
        slope = slopes[i]
        row[:] = 0.0
        for k in range(p):
            here = block[k, i]
            there = block[k]
            for j in range(stop):
                row[j] += (here - there[j]) ** 2
        for j in range(stop):
            h = np.sqrt(5.0 * row[j])
            e = decay(h) if h < 150.0 else 0.0
            row[j] = (1.0 + h * (1.0 + h * (1.0 / 3.0))) * e
            slope[j] = (5.0 / 3.0) * (1.0 + h) * e
        row[i] += nugget
    for i in range(m):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    return np.ascontiguousarray(np.linalg.cholesky(matrix))


@jit_sums
def _forward(factor: Floats, values: Floats) -> None:
    """Overwrite the values with L⁻¹·values."""
    for i in range(len(values)):
        row = factor[i]
        total = 0.0
        for j in range(i):
            total += row[j] * values[j]
        values[i] = (values[i] - total) / row[i]


@jit_sums
def _last_row_of_inverse(factor: Floats) -> Floats:
    b = np.zeros(len(factor))
    b[-1] = 1.0
    for i in range(len(b) - 1, -1, -1):
        row = factor[i]
        value = b[i] / row[i]
        b[i] = value
        for j in range(i):
            b[j] -= row[j] * value
    return b


@jit_sums
def likelihood_terms(
    points: Floats, y: Floats, nugget: float, neighbours: Integers, start: int, stop: int
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Add up the likelihood's terms over rows `start` to `stop`, for the responses v = (y, 1).

    Let z = L⁻¹v, let b be the last row of L⁻¹, h_k = L⁻¹·(∂R/∂θ_k)·b, and m the last index. Then

        the log determinant is      Σ 2·log L_mm,
        the quadratic form is       Σ z_m·z_mᵀ,
        their derivatives are       Σ h_km and Σ (h_km·z_m·z_mᵀ − 2·z_m·h_kᵀz),
        Fisher's information is     Σ (h_kᵀh_l − h_km·h_lm/2).
    """
    p = points.shape[1]
    log_determinant = 0.0
    quadratic = np.zeros((2, 2))
    d_determinant = np.zeros(p + 1)
    d_quadratic = np.zeros((p + 1, 2, 2))
    information = np.zeros((p + 1, p + 1))
    slopes = np.empty((neighbours.shape[1] + 1, neighbours.shape[1] + 1))
    for point in range(start, stop):
        last = min(point, neighbours.shape[1])
        block = np.empty((p, last + 1))
        # Its rows become h_k for the p ranges and the nugget, and then z for y and for 1.
        work = np.zeros((p + 3, last + 1))
        for i in range(last + 1):
            source = neighbours[point, i] if i < last else point
            for k in range(p):
                block[k, i] = points[source, k]
            work[p + 1, i] = y[source]
            work[p + 2, i] = 1.0
        factor = _factor(block, nugget, slopes)
        b = _last_row_of_inverse(factor)
        for k in range(p):
            x = block[k]
            h = work[k]
            for i in range(last + 1):
                slope = slopes[i]
                here = x[i]
                weight = b[i]
                total = 0.0
                for j in range(i):
                    entry = slope[j] * (here - x[j]) ** 2
                    total += entry * b[j]
                    h[j] += entry * weight
                h[i] += total
        for i in range(last + 1):
            work[p, i] = nugget * b[i]
        for k in range(p + 3):
            _forward(factor, work[k])
        products = work @ work.T
        ends = work[:, last]
        log_determinant += 2.0 * np.log(factor[last, last])
        for k in range(p + 1):
            d_determinant[k] += ends[k]
            for j in range(p + 1):
                information[k, j] += products[k, j] - ends[k] * ends[j] / 2
        for r in range(2):
            for c in range(2):
                zr = ends[p + 1 + r]
                zc = ends[p + 1 + c]
                quadratic[r, c] += zr * zc
                for k in range(p + 1):
                    d_quadratic[k, r, c] += zr * (ends[k] * zc - 2.0 * products[k, p + 1 + c])
    return log_determinant, quadratic, d_determinant, d_quadratic, information


@jit_sums
def kriging(points: Floats, y: Floats, nugget: float, new: Floats, nearest: Integers) -> Floats:
    """Predict the mean, and the variance over σ², of an observation at each new point."""
    m = nearest.shape[1]
    p = points.shape[1]
    result = np.empty((len(new), 2))
    block = np.empty((p, m + 1))
    z = np.empty(m)
    slopes = np.empty((m + 1, m + 1))
    for point in range(len(new)):
        for k in range(p):
            block[k, m] = new[point, k]
            for i in range(m):
                block[k, i] = points[nearest[point, i], k]
        for i in range(m):
            z[i] = y[nearest[point, i]]
        factor = _factor(block, nugget, slopes)
        _forward(factor, z)
        mean = 0.0
        for i in range(m):
            mean += factor[m, i] * z[i]
        result[point, 0] = mean
        result[point, 1] = factor[m, m] ** 2
    return result
