"""JIKF-PCG: conjugate gradients on JIKF's product, with a Nyström preconditioner."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.compiled import jit_sums, on_demand
from gnet.errors import ConvergenceError

_EPSILON = float(np.finfo(np.float64).eps)
MAX_WHOLE = 2500
"""Rows up to which the preconditioner may be factored as one matrix."""
_CANCELS = 0.01
"""Woodbury's identity takes a difference. Its relative error is ε times the condition number, and
well before that reaches 1 the iterations stall."""


class Preconditioner(NamedTuple):
    """P = FᵀF + noise·I, inverted by Woodbury's identity."""

    factor: Floats  # F, (k, n)
    core: Floats  # The lower Cholesky factor of F·Fᵀ + noise·I.
    noise: float


class Factored(Preconditioner):
    """The same P, inverted by its own lower Cholesky factor."""

    @on_demand
    def whole(self) -> Floats:
        matrix = self.factor.T @ self.factor
        return dense.ridged_cholesky(matrix, self.noise, "The preconditioner")[0]


class Solution(NamedTuple):
    x: Floats
    iterations: int


def precondition_with(factor: Floats, noise: float) -> Preconditioner:
    """A factor without rows gives plain conjugate gradients."""
    gram = factor @ factor.T
    gram.flat[:: len(gram) + 1] += noise
    # Pivoting grades the rows of F, which keeps this accurate at a tiny noise.
    core = np.tril(dense.cholesky(gram, "The preconditioner"))
    if factor.shape[1] <= MAX_WHOLE and _EPSILON * np.vdot(factor, factor) > _CANCELS * noise:
        return Factored(factor, core, noise)
    return Preconditioner(factor, core, noise)


def weighted(
    multiply: Callable[[Floats], Floats], roots: Floats, noise: float
) -> Callable[[Floats], Floats]:
    """v ↦ (S·K·S + noise·I)·v, where `multiply` is K's product and S = diag(roots).

    With noise/w on row i, and S = √w, the solve (K + noise/w)⁻¹b is S·(S·K·S + noise·I)⁻¹·S·b.
    """
    return lambda v: roots * multiply(roots * v) + noise * v


def solve(
    multiply: Callable[[Floats], Floats],
    b: Floats,
    preconditioner: Preconditioner,
    tolerance: float,
    max_iterations: int,
) -> Solution:
    """Iterate until the residual is `tolerance` times b's norm, or raise ConvergenceError."""
    x, residual, direction = np.zeros_like(b), b.copy(), np.zeros_like(b)
    start = square = float(b @ b)
    inner = _turn(preconditioner, residual, direction, np.inf)
    for iteration in range(max_iterations + 1):
        if square <= tolerance**2 * start < np.inf:
            return Solution(x, iteration)
        if iteration == max_iterations or not np.isfinite(square):
            break
        square = _advance(multiply(direction), direction, inner, x, residual)
        if square > tolerance**2 * start:
            inner = _turn(preconditioner, residual, direction, inner)
    raise ConvergenceError(
        f"PCG did not converge: after {iteration} iterations the relative residual is "
        f"{np.sqrt(square / start):.1e}, not {tolerance:.0e}. The noise may be too small."
    )


def check_residual(
    multiply: Callable[[Floats], Floats], b: Floats, x: Floats, norm: float, tolerance: float
) -> None:
    """PCG only tracks its residual. Raise if the true one is more than rounding explains."""
    residual = np.linalg.norm(multiply(x) - b)
    if not residual <= 10 * tolerance * np.linalg.norm(b) + 100 * _EPSILON * norm * np.linalg.norm(
        x
    ):
        relative = residual / np.linalg.norm(b)
        raise ConvergenceError(f"PCG did not converge: its true residual is {relative:.1e}.")


def _turn(by: Preconditioner, residual: Floats, direction: Floats, before: float) -> float:
    """direction ← P⁻¹r + (rᵀP⁻¹r / before)·direction. Returns rᵀP⁻¹r."""
    if not isinstance(by, Factored):
        return _redirect(*by, residual, direction, before)
    z = dense.solve(by.whole, residual)
    inner = float(residual @ z)
    direction[:] = z + (inner / before if before else 0.0) * direction
    return inner


@jit_sums
def _advance(image: Floats, direction: Floats, inner: float, x: Floats, residual: Floats) -> float:
    curvature = square = 0.0
    for i in range(len(x)):
        curvature += direction[i] * image[i]
    step = inner / curvature
    for i in range(len(x)):
        x[i] += step * direction[i]
        residual[i] -= step * image[i]
        square += residual[i] * residual[i]
    return square


@jit_sums
def _redirect(
    factor: Floats, core: Floats, noise: float, residual: Floats, direction: Floats, before: float
) -> float:
    """`_turn`, by Woodbury's identity."""
    z = np.zeros_like(residual)
    if len(factor):
        w = np.dot(factor, residual)
        for i in range(len(w)):
            row, total = core[i], 0.0
            for j in range(i):
                total += row[j] * w[j]
            w[i] = (w[i] - total) / row[i]
        for i in range(len(w) - 1, -1, -1):
            row = core[i]
            w[i] = value = w[i] / row[i]
            for j in range(i):
                w[j] -= row[j] * value
        np.dot(w, factor, z)
    inner, scale = 0.0, 1.0 / noise
    for i in range(len(z)):
        z[i] = (residual[i] - z[i]) * scale
        inner += residual[i] * z[i]
    carry = inner / before
    for i in range(len(z)):
        direction[i] = z[i] + carry * direction[i]
    return inner
