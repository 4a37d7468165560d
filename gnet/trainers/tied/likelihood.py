"""The likelihood of a tied layer, in the limit of endless draws. `parameters` names its symbols.

In that limit the rows have the covariance

    K = k̄(‖t − t′‖) + Σ_k σ_k²·k(β_k·|x_k − x′_k|) + noise,    t = B·z,    z = θ ∘ x,

where the radial part k̄ is the kernel's mean over the directions. With the overall variance
profiled out, minus the log likelihood is ½·log det K + (n/2)·log(yᵀα/n), where α = K⁻¹y.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine import dense
from gnet.engine.compiled import on_demand
from gnet.engine.kernels import Kernel
from gnet.engine.posterior import noise_floor
from gnet.trainers.tied import loops
from gnet.trainers.tied.parameters import Layout

NO_PAIRS = np.empty((2, 0), np.int64)
_RESOLVED = 30.0
"""A row's variance given others is mostly rounding below this many times the noise floor."""


class Problem(NamedTuple):
    """The rows and the model whose likelihood is wanted."""

    X: Floats  # (p, n)
    y: Floats
    weights: Floats
    kernel: Kernel
    pairs: Integers = NO_PAIRS
    """The pairs of inputs that B mixes, (2, k)."""
    final_rows: int = 0
    """The rows of the solve that is to follow, if they are more. Its least noise holds here too: a
    search would otherwise choose a variance so large that this noise drowned the rows."""

    @property
    def layout(self) -> Layout:
        """The layout of its parameter vector."""
        return Layout(len(self.X), self.pairs.shape[1])


class Likelihood:
    """Minus the log likelihood at one parameter vector. Derivatives are computed on request."""

    def __init__(self, theta: Floats, problem: Problem) -> None:
        self.theta = theta
        self.problem = problem
        self.parameters = parameters = problem.layout.unpack(theta)
        p, n = problem.X.shape
        kernel = problem.kernel
        first, second = problem.pairs
        self.mixing = np.eye(p)
        self.mixing[first, second] = self.mixing[second, first] = parameters.entries

        self._scaled = kernel.rate * parameters.scales[:, None] * problem.X
        self._mixed = self.mixing @ self._scaled
        self._on_axes = kernel.rate * parameters.inverse_ranges[:, None] * problem.X
        matrix, self._radial_slopes = loops.covariance(
            self._mixed,
            self._on_axes,
            parameters.variances,
            _nodes(p),
            kernel.terms,
            kernel.slope_terms,
        )
        self._floor = noise_floor(max(n, problem.final_rows))
        dense.add_to_diagonal(matrix, (parameters.noise + self._least_noise) / problem.weights)

        self._factor = dense.cholesky(matrix, "The tied layer's covariance")
        self._alpha = dense.solve(self._factor, problem.y)
        self.variance = max(float(problem.y @ self._alpha) / n, 1e-300)
        self.value = float(np.log(self._factor.diagonal()).sum() + n / 2 * np.log(self.variance))

    @property
    def noise_variance(self) -> float:
        """The noise variance, in the units of the standardised targets."""
        return self.variance * self.parameters.noise

    def left_out(self) -> Floats:
        """Return each row's mean given the others."""
        return self.problem.y - self._alpha / self._inverse.diagonal()

    def informative(self) -> Problem:
        """Drop the rows that others determine to within rounding, as in a noise-free cluster.

        The noise floor grows with the variance, so each such row would be a vote for a smaller one.
        """
        problem = self.problem
        lower = np.tril(self._factor)
        _, rows = dense.pivoted(lower @ lower.T, _RESOLVED * self._least_noise)
        X = problem.X[:, rows].copy()
        return problem._replace(X=X, y=problem.y[rows], weights=problem.weights[rows])

    def derivatives(self) -> tuple[Floats, Floats]:
        """Return the gradient, and F, (n, parameters), whose FᵀF stands in for the curvature.

        For a parameter in which K has the derivative D, the gradient is ½·(tr(K⁻¹·D) − αᵀD·α/σ²).
        FᵀF is the average information of Gilmour, Thompson and Cullis (1995), which needs only
        each D·α.
        """
        by_parameter = self._traces_and_images()
        traces = by_parameter[:, 0]
        images = np.vstack([by_parameter[:, 1:], self.problem.y]) / math.sqrt(self.variance)
        whitened = dense.solve_lower(self._factor, np.ascontiguousarray(images.T))
        F = whitened[:, :-1]
        y = whitened[:, -1]
        along_y = y @ F
        # The overall variance makes up for what lies along y.
        return (traces - along_y) / 2, (F - y[:, None] * (along_y / len(y))) / math.sqrt(2)

    @property
    def _least_noise(self) -> float:
        return self._floor * (1 + self.parameters.variances.sum())

    @on_demand
    def _inverse(self) -> Floats:
        return dense.inverse(self._factor.copy())

    def _traces_and_images(self) -> Floats:
        """Return a row for each parameter, with tr(K⁻¹·D) and then D·α."""
        weights = self.problem.weights
        kernel = self.problem.kernel
        per_noise = np.append(self._inverse.diagonal() @ (1 / weights), self._alpha / weights)
        by_log_range, by_log_variance = loops.along_axes(
            self._on_axes, self._inverse, self._alpha, kernel.terms, kernel.slope_terms
        )
        by_log_variance += self._floor * per_noise  # The least noise grows with each variance.
        by_log_range *= self.parameters.variances[:, None]
        by_log_variance *= self.parameters.variances[:, None]
        by_log_scale, by_entry = np.split(self._across_axes(), [len(self.mixing)])
        # The vector holds the slope's variance σ²·β², so a change of log β alone moves log σ² too.
        return np.vstack(
            [
                by_log_scale,
                by_log_range - 2 * by_log_variance,
                by_log_variance,
                per_noise * self.parameters.noise,
                by_entry,
            ]
        )

    def _across_axes(self) -> Floats:
        """Return the trace and then D·α, for each log θ and each entry of B.

        Let S be the radial part's slope over the distance. Each D is S_ij·(u_i − u_j)·(v_i − v_j)
        for two coordinates u and v, or a sum of two such. Multiplied out,

            D·α = u ∘ v ∘ S·α + S·(u ∘ v ∘ α) − u ∘ S·(v ∘ α) − v ∘ S·(u ∘ α),

        so one product with S serves all the parameters. For log θ, the coordinates are z and B·t in
        its own input. For B's entry of the inputs a and b, they are z and t, crosswise.
        """
        a, b = self.problem.pairs
        z = self._scaled
        t = self._mixed
        u = self.mixing @ t
        p = len(z)
        ones = np.ones_like(self._alpha)

        products = np.vstack([z * u, z[a] * t[b] + z[b] * t[a]])
        block = np.vstack([ones, z, t, u, products]) * self._alpha
        images = dense.symmetric_product(self._radial_slopes, block)
        of_ones, of_z, of_t, of_u, of_products = np.split(images, [1, 1 + p, 1 + 2 * p, 1 + 3 * p])
        squared = products * of_ones + of_products
        for_entries = z[a] * of_t[b] + t[b] * of_z[a] + z[b] * of_t[a] + t[a] * of_z[b]
        crossed = np.vstack([z * of_u + u * of_z, for_entries])

        # With W = S ∘ K⁻¹, the trace is 2·Σ_i v_i·(u_i·(W·1)_i − (W·u)_i).
        pulled = dense.symmetric_product(self._radial_slopes * self._inverse, np.vstack([ones, z]))
        centred = z * pulled[0] - pulled[1:]
        scale_traces = (centred * u).sum(axis=1)
        entry_traces = (centred[a] * t[b] + centred[b] * t[a]).sum(axis=1)
        return np.column_stack([2 * np.append(scale_traces, entry_traces), squared - crossed])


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
