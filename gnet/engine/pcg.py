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
"""Up to this many rows, the preconditioner may be factored as one matrix."""
_CANCELS = 0.01
"""Woodbury's identity takes a difference. Its relative error is ε times the condition number, and
well before that reaches 1 the iterations stall."""

Multiply = Callable[[Floats], Floats]
"""The product of the system's matrix with a vector."""


class Preconditioner(NamedTuple):
    """P = FᵀF + noise·I, which is inverted by Woodbury's identity.

    P⁻¹r = (r − Fᵀ·(F·Fᵀ + noise·I)⁻¹·F·r) / noise
    """

    factor: Floats  # F, (k, n), in single or double precision.
    core: Floats  # The lower Cholesky factor of F·Fᵀ + noise·I.
    noise: float


class Factored(Preconditioner):
    """The same P, which is inverted by its own Cholesky factor."""

    @on_demand
    def whole(self) -> Floats:
        """The lower Cholesky factor of P."""
        return dense.ridged_cholesky(self.factor.T @ self.factor, self.noise, "The preconditioner")


class Solution(NamedTuple):
    """The solution of a system, and the iterations that it took."""

    x: Floats
    iterations: int


def precondition_with(factor: Floats, noise: float) -> Preconditioner:
    """Make the preconditioner of a Nyström factor. One without rows gives plain CG."""
    gram = np.asarray(factor @ factor.T, np.float64)
    dense.add_to_diagonal(gram, noise)
    # Pivoting grades the rows of F, which keeps this accurate at a tiny noise.
    core = np.tril(dense.cholesky(gram, "The preconditioner"))
    if factor.shape[1] <= MAX_WHOLE and _EPSILON * np.vdot(factor, factor) > _CANCELS * noise:
        return Factored(factor, core, noise)
    return Preconditioner(factor, core, noise)


def with_features(multiply: Multiply, features: Floats) -> Multiply:
    """Make the map v ↦ (K + ΦᵀΦ)·v, where `multiply` is K's product and Φ the features, (r, n)."""
    return lambda v: multiply(v) + (features @ v) @ features


def weighted(multiply: Multiply, roots: Floats, noise: float) -> Multiply:
    """Make the map v ↦ (S·K·S + noise·I)·v, where `multiply` is K's product and S = diag(roots).

    With noise/w on row i, and S = √w, the solve (K + noise/w)⁻¹b is S·(S·K·S + noise·I)⁻¹·S·b.
    """
    return lambda v: roots * multiply(roots * v) + noise * v


def solve(
    multiply: Multiply,
    b: Floats,
    preconditioner: Preconditioner,
    tolerance: float,
    max_iterations: int,
) -> Solution:
    """Iterate until the residual is `tolerance` times b's norm, or raise ConvergenceError."""
    x = np.zeros_like(b)
    residual = b.copy()
    direction = np.zeros_like(b)
    b_squared = residual_squared = float(b @ b)
    goal = tolerance**2 * b_squared
    rho = _next_direction(preconditioner, residual, direction, np.inf)
    for iteration in range(max_iterations + 1):
        if residual_squared <= goal < np.inf:
            return Solution(x, iteration)
        if iteration == max_iterations or not np.isfinite(residual_squared):
            break
        residual_squared = _advance(multiply(direction), direction, rho, x, residual)
        if residual_squared > goal:
            rho = _next_direction(preconditioner, residual, direction, rho)
    raise ConvergenceError(
        f"PCG did not converge: after {iteration} iterations the relative residual is "
        f"{np.sqrt(residual_squared / b_squared):.1e}, not {tolerance:.0e}. The noise may be too "
        "small."
    )


def check_residual(multiply: Multiply, b: Floats, x: Floats, norm: float, tolerance: float) -> None:
    """Raise an error if the true residual is more than rounding explains. PCG only tracks it.

    `norm` is a bound on the matrix's norm.
    """
    residual = np.linalg.norm(multiply(x) - b)
    asked = 10 * tolerance * np.linalg.norm(b)
    rounding = 100 * _EPSILON * norm * np.linalg.norm(x)
    if not residual <= asked + rounding:
        relative = residual / np.linalg.norm(b)
        raise ConvergenceError(f"PCG did not converge: its true residual is {relative:.1e}.")


def _next_direction(
    preconditioner: Preconditioner, residual: Floats, direction: Floats, last_rho: float
) -> float:
    """Set direction ← P⁻¹r + (ρ / last ρ)·direction, and return ρ = rᵀP⁻¹r."""
    if not isinstance(preconditioner, Factored):
        return _next_direction_by_woodbury(*preconditioner, residual, direction, last_rho)
    z = dense.solve(preconditioner.whole, residual)
    rho = float(residual @ z)
    direction[:] = z + (rho / last_rho if last_rho else 0.0) * direction
    return rho


@jit_sums
def _advance(image: Floats, direction: Floats, rho: float, x: Floats, residual: Floats) -> float:
    """Move x to the minimum along the direction, and return the new residual's squared norm.

    `image` is the matrix times the direction.
    """
    curvature = residual_squared = 0.0
    for i in range(len(x)):
        curvature += direction[i] * image[i]
    step = rho / curvature
    for i in range(len(x)):
        x[i] += step * direction[i]
        residual[i] -= step * image[i]
        residual_squared += residual[i] * residual[i]
    return residual_squared


@jit_sums
def _next_direction_by_woodbury(
    factor: Floats, core: Floats, noise: float, residual: Floats, direction: Floats, last_rho: float
) -> float:
    explained = np.zeros(len(residual), factor.dtype)
    if len(factor):
        w = np.dot(factor, np.asarray(residual, factor.dtype)).astype(np.float64)
        for i in range(len(w)):  # Forward substitution with the core.
            row = core[i]
            total = 0.0
            for j in range(i):
                total += row[j] * w[j]
            w[i] = (w[i] - total) / row[i]
        for i in range(len(w) - 1, -1, -1):  # Back substitution with its transpose.
            row = core[i]
            w[i] = value = w[i] / row[i]
            for j in range(i):
                w[j] -= row[j] * value
        np.dot(np.asarray(w, factor.dtype), factor, explained)
    rho = 0.0
    precision = 1.0 / noise
    z = np.empty_like(residual)
    for i in range(len(z)):
        z[i] = (residual[i] - explained[i]) * precision
        rho += residual[i] * z[i]
    carried = rho / last_rho
    for i in range(len(z)):
        direction[i] = z[i] + carried * direction[i]
    return rho
