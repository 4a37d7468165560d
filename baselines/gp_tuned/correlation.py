"""The tuned GP's product kernel and its derivatives, as compiled loops.

Points are stored in columns, (p, n), and each input is already multiplied by its inverse range β.
A Matérn kernel is Π_k polynomial(h_k)·e^(−h_k), where h_k is the distance along input k. Terms
that are all zero stand for the Gaussian kernel, exp(−Σ_k h_k²/2).
"""

import numpy as np

from gnet.arrays import Floats, Terms
from gnet.engine.compiled import decay, jit, jit_sums, polynomial
from gnet.engine.kernels import Kernel

GAUSSIAN = Kernel("gaussian", 1.0, (0.0, 0.0, 0.0, 0.0))


def scaled_points(X: Floats, theta: Floats, kernel: Kernel) -> Floats:
    """Multiply the rows of X, (n, p), by the inverse ranges in θ, and return them as columns."""
    return np.ascontiguousarray((kernel.rate * np.exp(theta[:-1]) * X).T)


@jit
def fill_correlation(
    left: Floats, right: Floats, terms: Terms, lower: bool, result: Floats
) -> None:
    """Write the correlations of two sets of points to `result`, or only its `lower` triangle."""
    exponent = np.empty(right.shape[1])
    for i in range(left.shape[1]):
        row = result[i, : i + 1 if lower else len(exponent)]
        row[:] = 1.0
        exponent[:] = 0.0
        for k in range(len(left)):
            here = left[k, i]
            there = right[k]
            if terms[0] == 0:
                for j in range(len(row)):
                    exponent[j] += (here - there[j]) ** 2 / 2
            else:
                for j in range(len(row)):
                    h = abs(here - there[j])
                    row[j] = min(row[j] * polynomial(terms, h), 1e200)
                    exponent[j] += h
        for j in range(len(row)):
            value = row[j] * decay(exponent[j])
            # Subnormal numbers would slow the factorisation.
            row[j] = value if value > 1e-60 else 0.0


@jit
def weigh_inverse(inverse: Floats, correlation: Floats, vectors: Floats, factors: Floats) -> None:
    """Set inverse ← (inverse − Σ factor·v·vᵀ) ∘ correlation for two v, in the lower triangle."""
    first = vectors[0]
    second = vectors[1]
    for i in range(len(inverse)):
        row = inverse[i]
        correlations = correlation[i]
        a = factors[0] * first[i]
        b = factors[1] * second[i]
        for j in range(i):
            row[j] = (row[j] - a * first[j] - b * second[j]) * correlations[j]


@jit_sums
def range_gradient(points: Floats, weights: Floats, terms: Terms, slope_terms: Terms) -> Floats:
    """Compute Σ_{j<i} weights_ij·∂log R_ij/∂log β for each input."""
    gradient = np.zeros(len(points))
    for i in range(points.shape[1]):
        row = weights[i]
        for k in range(len(points)):
            here = points[k, i]
            there = points[k]
            total = 0.0
            if terms[0] == 0:
                for j in range(i):
                    total -= row[j] * (here - there[j]) ** 2
            else:
                for j in range(i):
                    h = abs(here - there[j])
                    total += row[j] * h * polynomial(slope_terms, h) / polynomial(terms, h)
            gradient[k] += total
    return gradient


@jit
def input_slopes(values: Floats, correlation: Floats, terms: Terms, slope_terms: Terms) -> Floats:
    """Compute ∂R_ij/∂values_i for one scaled input, from both triangles of R."""
    result = np.empty_like(correlation)
    for i in range(len(values)):
        out = result[i]
        row = correlation[i]
        here = values[i]
        if terms[0] == 0:
            for j in range(len(values)):
                out[j] = row[j] * (values[j] - here)
        else:
            for j in range(len(values)):
                h = abs(here - values[j])
                slope = row[j] * polynomial(slope_terms, h) / polynomial(terms, h)
                out[j] = slope if here > values[j] else -slope
    return result
