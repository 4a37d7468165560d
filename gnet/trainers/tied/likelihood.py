"""The likelihood of a tied layer, in the limit of endless draws. `parameters` names its symbols.

With x as the warped inputs, the rows have the covariance

    K = k̄(‖t − t′‖) + Σ_k σ_k²·k(β_k·|x_k − x′_k|) + trend + noise,    t = B·z,    z = θ ∘ x,

where the radial part k̄ is the kernel's mean over the directions. With the overall variance
profiled out, minus the log likelihood is ½·log det K + (n/2)·log(yᵀα/n), where α = K⁻¹y. Under a
link, y stands for the linked targets, and the log Jacobian is taken off.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.compiled import on_demand
from gnet.engine.noise import LOG_REACH, levelled_off
from gnet.engine.posterior import noise_floor
from gnet.engine.warps import N_BENDS, InputWarps, bend_shapes
from gnet.trainers.tied import loops
from gnet.trainers.tied.parameters import Blocks
from gnet.trainers.tied.problem import Problem

_RESOLVED = 30.0
"""A row's variance given others is mostly rounding below this many times the noise floor."""
_STEP = 1e-4
"""A warp and a link cost next to nothing, so central differences give their change with κ."""


class Derivatives(NamedTuple):
    """The gradient, and F, (n, parameters), whose FᵀF stands in for the curvature."""

    gradient: Floats
    information: Floats


class Likelihood:
    """Minus the log likelihood at one parameter vector. Derivatives are computed on request."""

    def __init__(self, theta: Floats, problem: Problem) -> None:
        self.theta = theta
        self.problem = problem
        self.parameters = parameters = problem.layout.unpack(theta)
        n, p = problem.X.shape
        kernel = problem.kernel
        first, second = problem.pairs
        self.mixing = np.eye(p)
        self.mixing[first, second] = self.mixing[second, first] = parameters.entries
        self.scales = np.exp(parameters.log_scales)
        self.inverse_ranges = np.exp(parameters.log_inverse_ranges)
        self.axis_variances = parameters.axis_variances
        self.trend_variances = np.exp(parameters.log_trend_variances)
        self.polynomial_variance = math.exp(parameters.log_polynomial_variance[0])
        self.noise = math.exp(parameters.log_noise[0])
        self.warps = self._warps(parameters.curvatures)
        self.targets = problem.targets(parameters.link[0])
        self._noise_shapes = problem.noise_shapes(problem.noisy).reshape(n, -1)
        self._log_noise_factors = levelled_off(self._noise_shapes @ parameters.noise_amounts)
        self.weights = self.targets.weights / np.exp(self._log_noise_factors)

        self._inputs = np.ascontiguousarray(self.warps(problem.X).T)
        self._scaled = kernel.rate * self.scales[:, None] * self._inputs
        self._mixed = self.mixing @ self._scaled
        self._on_axes = kernel.rate * self.inverse_ranges[:, None] * self._inputs
        matrix, self._radial_slopes = loops.covariance(
            self._mixed,
            self._on_axes,
            self.axis_variances,
            _nodes(p),
            kernel.terms,
            kernel.slope_terms,
        )
        self._polynomial = np.empty((0, n))
        if problem.polynomial:
            features = problem.polynomial.features(self._inputs.T)
            self._polynomial = math.sqrt(self.polynomial_variance) * features
        linear = np.sqrt(self.trend_variances)[:, None] * self._inputs
        trend = np.vstack(
            [np.full(n, math.sqrt(self.trend_variances.sum())), linear, self._polynomial]
        )
        dense.add_gram(matrix, trend)
        self._floor = noise_floor(max(n, problem.final_rows))
        self._least_noise = self._floor * (
            1 + self.axis_variances.sum() + np.vdot(trend, trend) / n
        )
        self._row_noises = (self.noise + self._least_noise) / self.weights
        dense.add_to_diagonal(matrix, self._row_noises)

        self._factor = dense.cholesky(matrix, "The tied layer's covariance")
        self._alpha = dense.solve(self._factor, self.targets.values)
        self.variance = max(float(self.targets.values @ self._alpha) / n, 1e-300)
        self.value = float(np.log(self._factor.diagonal()).sum() + n / 2 * np.log(self.variance))
        self.value -= self.targets.log_jacobian

    @property
    def noise_variance(self) -> float:
        """The noise variance, in the units of the standardised targets."""
        return self.variance * self.noise

    def fitted(self) -> Floats:
        """Return the function's posterior mean at each row."""
        return self.targets.values - self._row_noises * self._alpha

    def left_out_errors(self) -> Floats:
        """Return each row's target less its mean given the others."""
        return self._alpha / self._inverse.diagonal()

    def standardised_errors(self) -> Floats:
        """Return the leave-one-out errors over their stds."""
        return self._alpha / np.sqrt(self.variance * self._inverse.diagonal())

    def trend_coefficients(self) -> Floats:
        """Return the posterior mean of each warped input's coefficient in the trend."""
        return self.trend_variances * (self._inputs @ self._alpha)

    def informative(self) -> Problem:
        """Drop the rows that others determine to within rounding, as in a noise-free cluster.

        The noise floor grows with the variance, so each such row would be a vote for a smaller one.
        """
        lower = np.tril(self._factor)
        _, rows = dense.pivoted(lower @ lower.T, _RESOLVED * self._least_noise)
        return self.problem.part(rows)

    def derivatives(self) -> Derivatives:
        """Differentiate the value.

        For a parameter in which K has the derivative D, the gradient is ½·(tr(K⁻¹·D) − αᵀD·α/σ²).
        FᵀF is the average information of Gilmour, Thompson and Cullis (1995), which needs only
        each D·α. A warp and a link move the fit as the parameters of a mean would. For them, FᵀF
        is Gauss and Newton's matrix, which is twice that.
        """
        layout = self.problem.layout
        by_parameter = self._traces_and_images()
        traces = by_parameter[:, 0]
        images = by_parameter[:, 1:]
        by_link = self._moved_by_link()
        layout.unpack(images).link[0] -= by_link.values
        block = np.vstack([images, self.targets.values]) / math.sqrt(self.variance)
        whitened = dense.solve_lower(self._factor, np.ascontiguousarray(block.T))
        F = whitened[:, :-1]
        y = whitened[:, -1]
        along_y = y @ F
        gradient = (traces - along_y) / 2
        by_values = self._alpha @ by_link.values / self.variance
        # The product with y has counted half of what the targets' change adds.
        layout.unpack(gradient).link[0] += by_values / 2 - by_link.log_jacobian

        half = math.sqrt(0.5)
        weights = Blocks(*[half] * len(Blocks._fields))._replace(link=1, curvatures=1, bends=1)
        # The overall variance makes up for what lies along y.
        return Derivatives(gradient, (F - y[:, None] * (along_y / len(y))) * layout.pack(weights))

    @on_demand
    def _inverse(self) -> Floats:
        return dense.inverse(self._factor.copy())

    def _warps(self, curvatures: Floats) -> InputWarps:
        warps = self.problem.warps(curvatures)
        warps.bends[self.problem.bent] = self.parameters.bends.reshape(-1, N_BENDS)
        return warps

    def _moved_by_link(self) -> "_LinkSlopes":
        link = self.parameters.link[0]
        above, below = (self.problem.targets(link + step) for step in (_STEP, -_STEP))
        return _LinkSlopes(
            (above.values - below.values) / (2 * _STEP),
            np.log(below.weights / above.weights) / (2 * _STEP),
            (above.log_jacobian - below.log_jacobian) / (2 * _STEP),
        )

    def _shifts(self) -> Floats:
        """Return how each warped input moves with each parameter that acts on it, (p, moves, n).

        A log scale moves it by itself. Then come its curvature, and its bends.
        """
        problem = self.problem
        shifts = [self._inputs[:, None]]
        if np.ptp(problem.curving.limits, axis=0).any():
            curvatures = self.parameters.curvatures
            above, below = (self._warps(curvatures + step)(problem.X) for step in (_STEP, -_STEP))
            shifts.append((above - below).T[:, None] / (2 * _STEP))
            if len(problem.bent):
                shifts.append(bend_shapes(self.warps.curved(problem.X)).transpose(1, 2, 0))
        return np.ascontiguousarray(np.hstack(shifts))

    def _traces_and_images(self) -> Floats:
        """Return a row for each parameter, with tr(K⁻¹·D) and then D·α."""
        problem = self.problem
        kernel = problem.kernel
        n = len(problem.y)
        shifts = self._shifts()
        per_noise = self._of_diagonal(1 / self.weights)
        per_floor = self._floor * per_noise  # The least noise grows with each variance.

        along = loops.along_axes(
            self._on_axes, shifts, self._inverse, self._alpha, kernel.terms, kernel.slope_terms
        )
        by_log_variance = self.axis_variances[:, None] * (along[:, 0] + per_floor)
        of_axes = (kernel.rate * self.inverse_ranges * self.axis_variances)[:, None, None]
        of_axes = of_axes * along[:, 1:]
        of_draws, by_entry = self._across_axes(kernel.rate * self.scales[:, None, None] * shifts)
        of_trend = self.trend_variances[:, None, None] * self._of_products(self._inputs, shifts)

        constant = self._of_products(np.ones((1, n)), np.ones((1, 1, n)))[0, 0] / 2
        squares = 1 + np.mean(self._inputs**2, axis=1, keepdims=True)
        polynomial = self._of_products(self._polynomial, self._polynomial[:, None])[:, 0] / 2
        by_warp = (of_axes + of_draws + of_trend)[:, 1:]

        result = np.zeros((len(self.theta), 1 + n))
        rows = problem.layout.unpack(result)
        rows.log_scales[:] = of_draws[:, 0]
        # The vector holds the slope's variance σ²·β², so a change of log β alone moves log σ² too.
        rows.log_inverse_ranges[:] = of_axes[:, 0] - 2 * by_log_variance
        rows.log_slope_variances[:] = by_log_variance
        rows.log_trend_variances[:] = of_trend[:, 0] / 2
        rows.log_trend_variances[:] += self.trend_variances[:, None] * (
            constant + squares * per_floor
        )
        rows.log_noise[:] = self.noise * per_noise
        rows.log_polynomial_variance[:] = polynomial.sum(axis=0)
        rows.log_polynomial_variance[:] += (
            np.vdot(self._polynomial, self._polynomial) / n * per_floor
        )
        rows.link[:] = self._of_diagonal(self._row_noises * self._moved_by_link().log_noises)
        by_total = self._row_noises * (1 - (self._log_noise_factors / LOG_REACH) ** 2)
        for row, shape in zip(rows.noise_amounts, self._noise_shapes.T, strict=True):
            row[:] = self._of_diagonal(by_total * shape)
        rows.entries[:] = by_entry
        if by_warp.size:
            rows.curvatures[:] = by_warp[:, 0]
            rows.bends[:] = by_warp[problem.bent, 1:].reshape(-1, 1 + n)
        return result

    def _of_diagonal(self, diagonal: Floats) -> Floats:
        """Return the trace and then D·α, for a diagonal matrix D."""
        return np.append(self._inverse.diagonal() @ diagonal, self._alpha * diagonal)

    def _of_products(self, features: Floats, shifts: Floats) -> Floats:
        """Return the trace and then D·α for D = φ·sᵀ + s·φᵀ, of each feature φ and shift s."""
        if not len(features):
            return np.empty((0, 1, 1 + len(self._alpha)))
        traces = 2 * shifts @ dense.symmetric_product(self._inverse, features)[:, :, None]
        images = features[:, None] * (shifts @ self._alpha)[:, :, None]
        images += shifts * (features @ self._alpha)[:, None, None]
        return np.concatenate([traces, images], axis=2)

    def _across_axes(self, shifts: Floats) -> tuple[Floats, Floats]:
        """Return the radial part's trace and then D·α, for each shift of z and each entry of B.

        Let S be the radial part's slope over the distance. Each D is S_ij·(u_i − u_j)·(v_i − v_j)
        for two coordinates u and v, or a sum of two such. Multiplied out,

            D·α = u ∘ v ∘ S·α + S·(u ∘ v ∘ α) − u ∘ S·(v ∘ α) − v ∘ S·(u ∘ α),

        so one product with S serves all the parameters. For a shift, the coordinates are that shift
        and B·t in its input. For B's entry of the inputs a and b, they are z and t, crosswise.
        """
        a, b = self.problem.pairs
        n = shifts.shape[2]
        z = self._scaled
        t = self._mixed
        u = self.mixing @ t
        ones = np.ones((1, n))

        def times_s(*blocks: Floats) -> list[Floats]:
            stacked = np.vstack([block.reshape(-1, n) for block in blocks]) * self._alpha
            images = dense.symmetric_product(self._radial_slopes, stacked)
            parts = np.split(images, np.cumsum([block.size // n for block in blocks[:-1]]))
            return [part.reshape(block.shape) for part, block in zip(parts, blocks, strict=True)]

        shifted = shifts * u[:, None]
        paired = z[a] * t[b] + z[b] * t[a]
        of_ones, of_shifts, of_t, of_u, of_shifted, of_paired = times_s(
            ones, shifts, t, u, shifted, paired
        )
        of_z = of_shifts[:, 0]
        shift_images = (
            shifted * of_ones + of_shifted - shifts * of_u[:, None] - u[:, None] * of_shifts
        )
        entry_images = paired * of_ones + of_paired
        entry_images -= z[a] * of_t[b] + t[b] * of_z[a] + z[b] * of_t[a] + t[a] * of_z[b]

        # With W = S ∘ K⁻¹, the trace is 2·Σ_i v_i·(u_i·(W·1)_i − (W·u)_i).
        pulled = dense.symmetric_product(self._radial_slopes * self._inverse, np.vstack([ones, t]))
        centred = t * pulled[0] - pulled[1:]
        shift_traces = 2 * shifts @ (self.mixing @ centred)[:, :, None]
        entry_traces = 2 * (centred[a] * z[b] + centred[b] * z[a]).sum(axis=1, keepdims=True)
        by_shift = np.concatenate([shift_traces, shift_images], axis=2)
        return by_shift, np.hstack([entry_traces, entry_images])


class _LinkSlopes(NamedTuple):
    """The derivatives in the link's curvature."""

    values: Floats
    log_noises: Floats
    log_jacobian: float


@cache
def _nodes(p: int) -> Floats:
    """Return sizes of one coordinate of a draw, each with its weight, by Gauss's rule.

    The radial part is the kernel's mean over that coordinate. Two sizes match its moments up to the
    sixth, which is enough where rows are close, and that is where they inform each other.
    """
    if p == 1:
        return np.ones((1, 2))
    # Their squares are the roots of the Gegenbauer polynomial of degree 4.
    squares = p / (p + 4) * (3 + np.array([-1, 1]) * math.sqrt(6 * (p + 1) / (p + 2)))
    return np.column_stack([np.sqrt(squares), np.abs(squares[::-1] - 1) / np.ptp(squares)])
