"""The marginal likelihood of a one-layer GNet whose neurons are splines on a grid.

Neuron j's grid spans its inputs w_jᵀx over the rows, so only the direction of w_j matters.
Its coefficients are c_j = R_j·z_j with z_j ~ N(0, σ₀²·I), where R_j·R_jᵀ is the kernel on the
grid times the ratio σ_j²/σ₀². The model is then linear regression. With σ₀² profiled out,

    loss = ½·log det A + (n/2)·log Q,    A = I + RᵀΦᵀΦR,    Q = min_z ‖y − ΦRz‖² + ‖z‖².

The parameters are a (d, p + 2) array: w_j, the log of the grid's span in scaled distance, and
the log ratio.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.hidden import invert_lower
from gnet.engine.kernels import Kernel
from gnet.engine.network import LastLayer, Network
from gnet.training import splines

_JITTER = 1e-12


class Rows(NamedTuple):
    X: Floats  # (p, n)
    y: Floats
    roots: Floats | None = None
    """The square roots of the rows' weights."""

    def first(self, count: int) -> "Rows":
        roots = None if self.roots is None else self.roots[:count]
        return Rows(self.X[:, :count].copy(), self.y[:count], roots)


class Likelihood:
    """The loss at one parameter value. Derivatives are computed on request."""

    def __init__(self, theta: Floats, rows: Rows, kernel: Kernel, cells: int) -> None:
        self.theta, self.rows, self.kernel, self.cells = theta, rows, kernel, cells
        d, n, m = len(theta), len(rows.y), cells + 3
        u = np.ascontiguousarray(theta[:, :-2]) @ rows.X
        self._lowest, self._highest = u.argmin(axis=1), u.argmax(axis=1)
        low = u[np.arange(d), self._lowest]
        self.widths = np.maximum(u[np.arange(d), self._highest] - low, 1e-12)
        u -= low[:, None]
        u *= (cells / self.widths)[:, None]
        self._u = u

        self._lags = np.exp(theta[:, -2])[:, None] / cells * np.arange(m + 2)
        covariance = _on_grid(kernel.value(self._lags)) + _JITTER * np.eye(m)
        self._unit_roots = np.linalg.cholesky(covariance)
        self._roots = np.exp(theta[:, -1] / 2)[:, None, None] * self._unit_roots

        roots = np.ones(n) if rows.roots is None else rows.roots
        gram, moments = splines.normal_equations(u, roots * rows.y, cells, rows.roots)
        precision = _blockwise(self._roots.mT, _blockwise(self._roots.mT, gram).T)
        precision.flat[:: d * m + 1] += 1.0
        self._factor = dense.cholesky(precision, "The spline model's precision")
        self._z = dense.solve(self._factor, _blockwise(self._roots.mT, moments))
        fitted, self._slopes = splines.evaluate(u, _blockwise(self._roots, self._z), cells)
        self._residual = roots * (rows.y - fitted)
        if rows.roots is not None:
            self._slopes *= roots
        self.noise = max(float(self._residual @ self._residual + self._z @ self._z) / n, 1e-300)
        self.value = float(np.log(self._factor.diagonal()).sum() + n / 2 * np.log(self.noise))

    def gradient(self) -> Floats:
        d, X, u = len(self.theta), self.rows.X, self._u
        covariance = _blockwise(self._roots, _blockwise(self._roots, self._inverse).T)
        by_u = splines.quadratic_slopes(u, covariance, self.cells)
        if self.rows.roots is not None:
            by_u *= self.rows.roots**2
        by_u -= self._slopes * (self._residual / self.noise)
        # The grid's ends move with the two extreme rows.
        by_high = np.einsum("dn,dn->d", by_u, u) / self.cells
        by_low = by_u.sum(axis=1) - by_high
        by_u[np.arange(d), self._highest] -= by_high
        by_u[np.arange(d), self._lowest] -= by_low
        by_weights = (self.cells / self.widths)[:, None] * (by_u @ X.T)
        z = self._z.reshape(d, -1)
        by_prior = (self._informed - z[:, :, None] * z[:, None, :] / self.noise) / 2
        by_span = (by_prior * self._stretch).sum(axis=(1, 2))
        return np.column_stack([by_weights, by_span, np.trace(by_prior, axis1=1, axis2=2)])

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

    @cached_property
    def _inverse(self) -> Floats:
        return splines.mirrored(dense.inverse(self._factor.copy()))

    @cached_property
    def _informed(self) -> Floats:
        """Each neuron's block of I − A⁻¹."""
        d, m = len(self.theta), self.cells + 3
        return np.eye(m) - self._inverse.reshape(d, m, d, m)[np.arange(d), :, np.arange(d)]

    @cached_property
    def _stretch(self) -> Floats:
        """R_j⁻¹·(∂(R_j·R_jᵀ)/∂log span)·R_j⁻ᵀ."""
        whiten = invert_lower(self._unit_roots)
        return whiten @ _on_grid(self._lags * self.kernel.slope(self._lags)) @ whiten.mT


def _on_grid(by_lag: Floats) -> Floats:
    """The coefficients' covariance, (d, m, m), from the function's at m + 2 lags.

    With c_k = (−f_{k−1} + 8·f_k − f_{k+1})/6 the spline follows f to fourth order.
    """
    lags = np.arange(by_lag.shape[1] - 2)
    weights = np.array([1, -16, 66, -16, 1]) / 36
    filtered = by_lag[:, np.abs(lags[:, None] + np.arange(-2, 3))] @ weights
    return filtered[:, np.abs(lags[:, None] - lags)]


def _blockwise(blocks: Floats, values: Floats) -> Floats:
    """diag(blocks)·values, for a vector or a matrix."""
    d, m, _ = blocks.shape
    return (blocks @ values.reshape(d, m, -1)).reshape(values.shape)
