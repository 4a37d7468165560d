"""RobustGaSP's model: y = μ + σ·(z(x) + √η·ε), with μ and σ² integrated out.

Below, R is the correlation matrix of the rows with the nugget η added to its diagonal.
"""

import warnings
from typing import Any, NamedTuple

import gpytorch
import numpy as np
import torch
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from gnet.arrays import Floats
from gnet.errors import ConvergenceError

from .kernel import ProductMatern

_MIN_NUGGET = 1e-11
"""This keeps the Cholesky factorisation safe at 2,000 rows of noise-free data."""
_LOWEST_LOG_INVERSE_RANGE = -12.0


class _Solved(NamedTuple):
    """The generalised least squares fit of the mean μ."""

    factor: Any
    """The lower Cholesky factor of R."""
    ones: Any
    """R⁻¹1."""
    mean: Any
    residual: Any
    """R⁻¹(y − μ)."""
    squares: Any
    """(y − μ)ᵀR⁻¹(y − μ)."""


class RobustProcess(gpytorch.models.ExactGP):
    """The GP with parameters θ = (log β₁, ..., log β_p, log η). GPyTorch sees σ² = 1."""

    def __init__(self, X: Floats, y: Floats, prior_power: float) -> None:
        # GPyTorch's default constraint would floor the noise at 1e-4.
        positive = gpytorch.constraints.Positive(transform=torch.exp, inv_transform=torch.log)
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=positive)
        super().__init__(torch.from_numpy(X), torch.from_numpy(y), likelihood)
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = ProductMatern(X.shape[1])
        self.double()
        n, p = X.shape
        self.spans = np.ptp(X, axis=0)
        # The jointly robust prior is s^power·exp(−rate·s), where s = Σ weights·e^θ.
        self.prior_weights = np.append(self.spans / n ** (1 / p), 1.0)
        self.prior_power = prior_power
        self.prior_rate = (prior_power + p) / n ** (1 / p)

    def forward(self, x: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def objective(self, theta: Floats) -> tuple[float, Floats]:
        """Return minus the log marginal posterior, and its gradient."""
        with torch.enable_grad():
            correlation = self._correlation(theta)
        solved = self._solve(correlation.detach())
        degrees = len(self.train_targets) - 1
        precision = solved.ones.sum()

        # 2·value = log det R + log 1ᵀR⁻¹1 + (n − 1)·log squares.
        value = solved.factor.diagonal().log().sum()
        value += (precision.log() + degrees * solved.squares.log()) / 2

        # 2·∂value/∂R = R⁻¹ − ones·onesᵀ/1ᵀR⁻¹1 − (n − 1)·residual·residualᵀ/squares.
        slope = torch.cholesky_inverse(solved.factor).T
        slope.addr_(solved.ones, solved.ones, alpha=float(-1 / precision))
        slope.addr_(solved.residual, solved.residual, alpha=float(-degrees / solved.squares))
        (by_range,) = torch.autograd.grad(correlation, self.covar_module.log_inverse_ranges, slope)
        gradient = np.append(by_range.numpy(), float(slope.trace()) * np.exp(theta[-1])) / 2

        terms = self.prior_weights * np.exp(theta)
        total = terms.sum()
        return (
            float(value) - self.prior_power * np.log(total) + self.prior_rate * total,
            gradient + (self.prior_rate - self.prior_power / total) * terms,
        )

    @torch.no_grad()
    def lowest_log_inverse_range(self) -> float:
        """Find RobustGaSP's bound on log(β·span), where R without a nugget turns singular.

        It rules out modes that switch inputs off by ranges thousands of times their span.
        """
        points = torch.unique(self.train_inputs[0], dim=0)
        low = _LOWEST_LOG_INVERSE_RANGE
        high = 1.6
        for _ in range(9):
            middle = (low + high) / 2
            self.covar_module.log_inverse_ranges.data = torch.tensor(middle - np.log(self.spans))
            is_singular = torch.linalg.cholesky_ex(self.covar_module.forward(points, points)).info
            if is_singular:
                low = middle
            else:
                high = middle
        return low

    def find_mode(
        self, n_starts: int, max_iterations: int, bound_ranges: bool, seed: int | None
    ) -> None:
        """Maximise the marginal posterior from several starts, and condition on the best mode."""
        n = len(self.train_targets)
        lowest = self.lowest_log_inverse_range() if bound_ranges else _LOWEST_LOG_INVERSE_RANGE
        bounds = [(unit + lowest, unit + 10) for unit in -np.log(self.spans)]
        bounds.append((np.log(_MIN_NUGGET), np.log(1e6)))

        def loss_per_row(theta: Floats) -> tuple[float, Floats]:
            # L-BFGS-B's first step is the gradient itself, which must not be of order n.
            value, gradient = self.objective(theta)
            return value / n, gradient / n

        options = {"maxiter": max_iterations, "maxcor": 30, "ftol": 1e-8, "gtol": 0.01 / n}
        fits = [
            minimize(
                loss_per_row, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            for start in self._starts(n_starts, seed)
        ]
        best = min(fits, key=lambda fit: fit.fun)
        if best.nit >= max_iterations:
            message = f"gp stopped at max_iterations={max_iterations}."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.condition(best.x)

    def _starts(self, n_starts: int, seed: int | None) -> list[Floats]:
        """Start near the prior's mean, then from ranges that follow the spans, then at random."""
        p = len(self.spans)
        stream = np.random.default_rng(seed)
        prior_mean = (self.prior_power + p) / (p * self.prior_weights[:-1] * self.prior_rate)
        near_prior = np.log(np.append(prior_mean / 2, 2e-4))
        by_spans = np.append(-np.log(self.spans), 0.0) + np.log([2 / p] * p + [1e-2])
        drawn = [by_spans + stream.normal(size=p + 1) for _ in range(n_starts - 2)]
        return [near_prior, by_spans, *drawn][:n_starts]

    @torch.no_grad()
    def condition(self, theta: Floats) -> None:
        """Fix the parameters at θ, and make the process ready to predict."""
        solved = self._solve(self._correlation(theta))
        self.mean_module.constant = solved.mean
        self.solved_ones = solved.ones
        # This is the variance of Student's t with n − 1 degrees of freedom.
        self.variance = float(solved.squares) / max(len(self.train_targets) - 3, 1)
        self.train()  # GPyTorch drops its caches when the mode changes.
        self.eval()

    @torch.no_grad()
    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        """Predict the mean and the variance of a new observation at each row of X."""
        means = []
        variances = []
        with (
            # Above 800 rows GPyTorch's defaults are approximate.
            gpytorch.settings.max_cholesky_size(2**31),
            gpytorch.settings.fast_pred_var(),
            gpytorch.settings.max_eager_kernel_size(0),
            gpytorch.settings.debug(False),
        ):
            for chunk in torch.from_numpy(X).split(500):
                latent = self(chunk)
                unexplained = latent.lazy_covariance_matrix.diagonal().clamp(min=0)
                cross = self.covar_module.forward(chunk, self.train_inputs[0])
                from_mean = (1 - cross @ self.solved_ones) ** 2 / self.solved_ones.sum()
                means.append(latent.mean)
                variances.append(unexplained + self.likelihood.noise + from_mean)
        return torch.cat(means).numpy(), self.variance * torch.cat(variances).numpy()

    def _correlation(self, theta: Floats) -> Any:
        self.covar_module.log_inverse_ranges.data = torch.tensor(theta[:-1])
        self.likelihood.raw_noise.data = torch.tensor(theta[-1:])
        return self.covar_module.forward(self.train_inputs[0], self.train_inputs[0])

    def _solve(self, correlation: Any) -> _Solved:
        y = self.train_targets
        matrix = correlation.clone()
        matrix.diagonal().add_(self.likelihood.noise.detach())
        factor, failed = torch.linalg.cholesky_ex(matrix)
        if failed:
            raise ConvergenceError("The GP's correlation matrix is not positive definite.")
        ones, data = torch.cholesky_solve(torch.stack([torch.ones_like(y), y], 1), factor).T
        mean = data.sum() / ones.sum()
        residual = data - mean * ones
        return _Solved(factor, ones, mean, residual, (y - mean) @ residual)
