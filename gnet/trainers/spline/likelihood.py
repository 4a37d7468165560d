"""The marginal likelihood of a one-layer GNet whose neurons are splines on a grid.

Neuron j's grid spans its inputs w_jᵀx over the rows, so only the direction of w_j matters.
Its coefficients are c_j = R_j·z_j with z_j ~ N(0, σ₀²·I), where R_j·R_jᵀ is the kernel on the
grid times the ratio σ_j²/σ₀². The model is then linear regression. With σ₀² profiled out,

    loss = ½·log det A + (n/2)·log Q,    A = I + RᵀΦᵀΦR,    Q = min_z ‖y − ΦRz‖² + ‖z‖².

The parameters θ are a (d, p + 2) array. Row j holds w_j, the log of its grid's span in scaled
distance, and its log ratio.
"""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.compiled import jit, on_demand
from gnet.engine.kernels import Kernel
from gnet.engine.network import LastLayer, Network
from gnet.trainers.spline import grids, splines

# The parts of θ, and of any array that is laid out as θ is.
WEIGHTS = np.s_[:, :-2]
LOG_SPAN = np.s_[:, -2]
LOG_RATIO = np.s_[:, -1]
LOGS = np.s_[:, -2:]

_CHUNK = 2048


class Sample(NamedTuple):
    """The rows that the likelihood is of."""

    X: Floats  # (p, n)
    y: Floats
    roots: Floats | None = None
    """The square roots of the rows' weights."""

    def first(self, count: int) -> "Sample":
        """Select the first rows."""
        roots = None if self.roots is None else self.roots[:count]
        return Sample(self.X[:, :count].copy(), self.y[:count], roots)


class Likelihood:
    """The loss at one parameter value. Derivatives are computed on request."""

    def __init__(self, theta: Floats, rows: Sample, kernel: Kernel, cells: int) -> None:
        self.theta = theta
        self.rows = rows
        self.kernel = kernel
        self.cells = cells
        n = len(rows.y)
        self._positions = np.ascontiguousarray(theta[WEIGHTS]) @ rows.X
        self.widths, self._end_rows = splines.to_grids(self._positions, cells)
        self._unit_roots = grids.unit_roots(theta[LOG_SPAN], kernel, cells)
        self._roots = np.exp(theta[LOG_RATIO] / 2)[:, None, None] * self._unit_roots

        # z = A⁻¹·RᵀΦᵀy minimises Q.
        targets = rows.y if rows.roots is None else rows.roots * rows.y
        gram, moments = splines.normal_equations(self._positions, targets, cells, rows.roots)
        precision = grids.sandwich(self._roots, gram, True)
        dense.add_to_diagonal(precision, 1.0)
        self._factor = dense.cholesky(precision, "The spline model's precision")
        self._z = dense.solve(self._factor, _blockwise(self._roots.mT, moments))

        coefficients = _blockwise(self._roots, self._z)
        fitted, self._slopes = splines.evaluate(self._positions, coefficients, cells)
        self._residual = rows.y - fitted
        if rows.roots is not None:
            self._residual *= rows.roots
            self._slopes *= rows.roots
        self.noise = max(float(self._residual @ self._residual + self._z @ self._z) / n, 1e-300)
        self.value = float(np.log(self._factor.diagonal()).sum() + n / 2 * np.log(self.noise))

    def gradient(self) -> Floats:
        """Differentiate the loss in θ.

        In the position u of row i in neuron j, the log determinant has the slope of
        ½·φ_iᵀ·(R·A⁻¹·Rᵀ)·φ_i, and the misfit has −(the neuron's slope)·(the row's residual)/σ₀².
        """
        covariance = grids.sandwich(self._roots, self._inverse.copy(), False)
        by_position = splines.quadratic_slopes(self._positions, covariance, self.cells)
        if self.rows.roots is not None:
            by_position *= self.rows.roots**2
        _add_misfit(by_position, self._slopes, self._residual, self.noise)
        splines.from_grids(by_position, self._positions, self._end_rows, self.cells)
        by_weights = (self.cells / self.widths)[:, None] * (by_position @ self.rows.X.T)
        by_logs = grids.by_logs(self._informed, self._stretches, self._z, self.noise)
        return np.concatenate([by_weights, by_logs], axis=1)

    def curvature(self) -> Floats:
        """Approximate the Hessian in θ, flattened.

        It is Gauss–Newton's in the weights, and Fisher's information within each neuron's kernel.
        """
        d, width = self.theta.shape
        p = len(self.rows.X)
        result = np.zeros((d, width, d, width))
        result[:, :p, :, :p] = self._gauss_newton().reshape(d, p, d, p)
        # The information of two logs is ½·tr(M_a·M_b), where M is what each does to the prior.
        changes = np.stack([self._informed @ self._stretches, self._informed], axis=1)
        neurons = np.arange(d)
        result[neurons, p:, neurons, p:] = np.einsum("daij,dbji->dab", changes, changes) / 2
        return result.reshape(d * width, d * width)

    def diagonal_curvature(self) -> Floats:
        """Return the diagonal of `curvature`, (d, p + 2), for when the matrix is too large."""
        slopes = self._slopes * (self.cells / self.widths)[:, None]
        by_weights = slopes**2 @ (self.rows.X**2).T / self.noise
        return np.column_stack([by_weights, np.outer(self.degrees_of_freedom(), [2.0, 0.5])])

    def degrees_of_freedom(self) -> Floats:
        """Return each neuron's effective number of coefficients."""
        return np.trace(self._informed, axis1=1, axis2=2)

    def inverse_ranges(self) -> Floats:
        """Return each neuron's β."""
        return np.exp(self.theta[LOG_SPAN]) / (self.kernel.rate * self.widths)

    def network(self) -> Network:
        """Return the GNet that has these parameters, with exact neurons in place of splines."""
        log_noise = np.log([max(self.noise, 1e-30)])
        last = LastLayer(
            weights=self.theta[WEIGHTS].copy(),
            log_inverse_ranges=np.log(self.inverse_ranges()),
            log_variances=self.theta[LOG_RATIO] + log_noise,
            log_noise=log_noise,
        )
        return Network((), last)

    def _gauss_newton(self) -> Floats:
        """Compute JᵀJ − Jᵀ·ΦR·A⁻¹·RᵀΦᵀ·J, where J is the fit's Jacobian in the weights over σ₀.

        The second term is what the coefficients can make up for, which does not count.
        """
        p, n = self.rows.X.shape
        n_weights = len(self.theta) * p
        slopes = self._slopes * (self.cells / self.widths / np.sqrt(self.noise))[:, None]
        squares = np.zeros((n_weights, n_weights))
        cross = np.zeros((len(self._z), n_weights))
        for start in range(0, n, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            inputs = self.rows.X.T[chunk, None, :].copy()
            jacobian = np.multiply(slopes.T[chunk, :, None], inputs, order="C")
            jacobian = jacobian.reshape(-1, n_weights)
            squares += jacobian.T @ jacobian
            if self.rows.roots is not None:
                jacobian *= self.rows.roots[chunk, None]
            cross += splines.transpose_times(self._positions[:, chunk].copy(), jacobian, self.cells)
        cross = dense.solve_lower(self._factor, _blockwise(self._roots.mT, cross))
        return squares - cross.T @ cross

    @on_demand
    def _inverse(self) -> Floats:
        return dense.inverse(self._factor.copy())

    @on_demand
    def _informed(self) -> Floats:
        return grids.informed(self._inverse, len(self.theta))

    @on_demand
    def _stretches(self) -> Floats:
        return grids.stretches(self.theta[LOG_SPAN], self.kernel, self._unit_roots)


@jit
def _add_misfit(by_position: Floats, slopes: Floats, residual: Floats, noise: float) -> None:
    precision = 1 / noise
    for j in range(len(by_position)):
        out = by_position[j]
        its_slopes = slopes[j]
        for i in range(len(residual)):
            out[i] -= its_slopes[i] * (residual[i] * precision)


def _blockwise(blocks: Floats, values: Floats) -> Floats:
    """Multiply a vector or a matrix by the block diagonal of these blocks."""
    d, m, _ = blocks.shape
    return (blocks @ values.reshape(d, m, -1)).reshape(values.shape)
