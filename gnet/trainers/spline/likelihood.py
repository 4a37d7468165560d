"""The marginal likelihood of a one-layer GNet whose neurons are splines on a grid.

Neuron j's grid spans its inputs w_jᵀx over the rows, so only the direction of w_j matters.
Its coefficients are c_j = R_j·z_j with z_j ~ N(0, σ₀²·I), where R_j·R_jᵀ is the kernel on the
grid times the ratio σ_j²/σ₀². The model is then linear regression. With σ₀² profiled out,

    loss = ½·log det A + (n/2)·log Q,    A = I + RᵀΦᵀΦR,    Q = min_z ‖y − ΦRz‖² + ‖z‖².

The parameters are a (d, p + 2) array: w_j, the log of the grid's span in scaled distance, and
the log ratio.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.compiled import jit, on_demand
from gnet.engine.kernels import Kernel
from gnet.engine.network import LastLayer, Network
from gnet.trainers.spline import grids, splines


class Sample(NamedTuple):
    X: Floats  # (p, n)
    y: Floats
    roots: Floats | None = None
    """The square roots of the rows' weights."""

    def first(self, count: int) -> "Sample":
        roots = None if self.roots is None else self.roots[:count]
        return Sample(self.X[:, :count].copy(), self.y[:count], roots)


class Likelihood:
    """The loss at one parameter value. Derivatives are computed on request."""

    def __init__(self, theta: Floats, rows: Sample, kernel: Kernel, cells: int) -> None:
        self.theta, self.rows, self.kernel, self.cells = theta, rows, kernel, cells
        n, u = len(rows.y), np.ascontiguousarray(theta[:, :-2]) @ rows.X
        self._u, (self.widths, self._ends) = u, splines.to_grids(u, cells)
        self._unit_roots = grids.unit_roots(theta[:, -2], kernel, cells)
        self._roots = np.exp(theta[:, -1] / 2)[:, None, None] * self._unit_roots

        targets = rows.y if rows.roots is None else rows.roots * rows.y
        gram, moments = splines.normal_equations(u, targets, cells, rows.roots)
        precision = grids.sandwich(self._roots, gram, True)
        precision.flat[:: len(gram) + 1] += 1.0
        self._factor = dense.cholesky(precision, "The spline model's precision")
        self._z = dense.solve(self._factor, _blockwise(self._roots.mT, moments))
        fitted, self._slopes = splines.evaluate(u, _blockwise(self._roots, self._z), cells)
        self._residual = rows.y - fitted
        if rows.roots is not None:
            self._residual *= rows.roots
            self._slopes *= rows.roots
        self.noise = max(float(self._residual @ self._residual + self._z @ self._z) / n, 1e-300)
        self.value = float(np.log(self._factor.diagonal()).sum() + n / 2 * np.log(self.noise))

    def gradient(self) -> Floats:
        covariance = grids.sandwich(self._roots, self._inverse.copy(), False)
        by_u = splines.quadratic_slopes(self._u, covariance, self.cells)
        if self.rows.roots is not None:
            by_u *= self.rows.roots**2
        _add_misfit(by_u, self._slopes, self._residual, self.noise)
        splines.from_grids(by_u, self._u, self._ends, self.cells)
        by_weights = (self.cells / self.widths)[:, None] * (by_u @ self.rows.X.T)
        by_logs = grids.by_logs(self._informed, self._stretch, self._z, self.noise)
        return np.concatenate([by_weights, by_logs], axis=1)

    def curvature(self) -> Floats:
        """Gauss-Newton in the weights, and Fisher's information within each neuron's kernel."""
        (d, width), (p, n) = self.theta.shape, self.rows.X.shape
        slopes = self._slopes * (self.cells / self.widths / np.sqrt(self.noise))[:, None]
        squares, cross = np.zeros((d * p, d * p)), np.zeros((len(self._z), d * p))
        for start in range(0, n, 2048):
            part = slice(start, start + 2048)
            jacobian = np.multiply(
                slopes.T[part, :, None], self.rows.X.T[part, None, :].copy(), order="C"
            ).reshape(-1, d * p)
            squares += jacobian.T @ jacobian
            if self.rows.roots is not None:
                jacobian *= self.rows.roots[part, None]
            cross += splines.transpose_times(self._u[:, part].copy(), jacobian, self.cells)
        # What the coefficients can make up for does not count.
        cross = dense.solve_lower(self._factor, _blockwise(self._roots.mT, cross))
        squares -= cross.T @ cross
        result = np.zeros((d, width, d, width))
        result[:, :p, :, :p] = squares.reshape(d, p, d, p)
        changes = np.stack([self._informed @ self._stretch, self._informed], axis=1)
        own = np.arange(d)
        result[own, p:, own, p:] = np.einsum("daij,dbji->dab", changes, changes) / 2
        return result.reshape(d * width, d * width)

    def diagonal_curvature(self) -> Floats:
        """A stand-in for `curvature` where the parameters are too many for a matrix, (d, p + 2)."""
        slopes = self._slopes * (self.cells / self.widths)[:, None]
        by_weights = slopes**2 @ (self.rows.X**2).T / self.noise
        return np.column_stack([by_weights, np.outer(self.degrees_of_freedom(), [2.0, 0.5])])

    def degrees_of_freedom(self) -> Floats:
        return np.trace(self._informed, axis1=1, axis2=2)

    def inverse_ranges(self) -> Floats:
        return np.exp(self.theta[:, -2]) / (self.kernel.rate * self.widths)

    def network(self) -> Network:
        log_noise = np.log([max(self.noise, 1e-30)])
        weights, ratios = self.theta[:, :-2].copy(), self.theta[:, -1]
        last = LastLayer(weights, np.log(self.inverse_ranges()), ratios + log_noise, log_noise)
        return Network((), last)

    @on_demand
    def _inverse(self) -> Floats:
        return dense.inverse(self._factor.copy())

    @on_demand
    def _informed(self) -> Floats:
        return grids.informed(self._inverse, len(self.theta))

    @on_demand
    def _stretch(self) -> Floats:
        return grids.stretches(self.theta[:, -2], self.kernel, self._unit_roots)


@jit
def _add_misfit(by_u: Floats, slopes: Floats, residual: Floats, noise: float) -> None:
    precision = 1 / noise
    for j in range(len(by_u)):
        out, own = by_u[j], slopes[j]
        for i in range(len(residual)):
            out[i] -= own[i] * (residual[i] * precision)


def _blockwise(blocks: Floats, values: Floats) -> Floats:
    """diag(blocks)·values, for a vector or a matrix."""
    d, m, _ = blocks.shape
    return (blocks @ values.reshape(d, m, -1)).reshape(values.shape)
