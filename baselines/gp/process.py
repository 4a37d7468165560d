"""RobustGaSP's model: y = μ + σ·(z(x) + √η·ε), with μ and σ² integrated out."""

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
"""Keeps the Cholesky factorisation safe at 2,000 rows of noiseless data."""


class _Solved(NamedTuple):
    """With R the correlation matrix plus the nugget."""

    factor: Any
    ones: Any  # R⁻¹1
    mean: Any  # The generalised least squares estimate of μ.
    residual: Any  # R⁻¹(y − μ)
    squares: Any  # (y − μ)ᵀR⁻¹(y − μ)


class RobustProcess(gpytorch.models.ExactGP):
    """The parameters are θ = (log β₁, ..., log β_p, log η). GPyTorch sees σ² = 1."""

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
        self.prior_weights = np.append(self.spans / n ** (1 / p), 1.0)
        self.prior_power, self.prior_rate = prior_power, (prior_power + p) / n ** (1 / p)

    def forward(self, x: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def objective(self, theta: Floats) -> tuple[float, Floats]:
        """Minus the log marginal posterior, and its gradient."""
        with torch.enable_grad():
            correlation = self._correlation(theta)
        s, degrees = self._solve(correlation.detach()), len(self.train_targets) - 1
        precision = s.ones.sum()
        value = s.factor.diagonal().log().sum() + (precision.log() + degrees * s.squares.log()) / 2
        # Twice the derivative in R, in closed form.
        slope = torch.cholesky_inverse(s.factor).T
        slope.addr_(s.ones, s.ones, alpha=float(-1 / precision))
        slope.addr_(s.residual, s.residual, alpha=float(-degrees / s.squares))
        (by_range,) = torch.autograd.grad(correlation, self.covar_module.log_inverse_ranges, slope)
        gradient = np.append(by_range.numpy(), float(slope.trace()) * np.exp(theta[-1])) / 2
        terms = self.prior_weights * np.exp(theta)
        t = terms.sum()
        return (
            float(value) - self.prior_power * np.log(t) + self.prior_rate * t,
            gradient + (self.prior_rate - self.prior_power / t) * terms,
        )

    @torch.no_grad()
    def lowest_log_inverse_range(self) -> float:
        """RobustGaSP's bound on log(β·span): where R without a nugget turns singular.

        It rules out modes that switch inputs off by ranges thousands of times their span.
        """
        points = torch.unique(self.train_inputs[0], dim=0)
        low, high = -12.0, 1.6
        for _ in range(9):
            middle = (low + high) / 2
            self.covar_module.log_inverse_ranges.data = torch.tensor(middle - np.log(self.spans))
            if torch.linalg.cholesky_ex(self.covar_module.forward(points, points)).info:
                low = middle
            else:
                high = middle
        return low

    def find_mode(
        self, n_starts: int, max_iterations: int, bound_ranges: bool, seed: int | None
    ) -> None:
        p, stream = len(self.spans), np.random.default_rng(seed)
        unit = np.append(-np.log(self.spans), 0.0)
        prior_mean = (self.prior_power + p) / (p * self.prior_weights[:-1] * self.prior_rate)
        starts = [np.log(np.append(prior_mean / 2, 2e-4)), unit + np.log([*[2 / p] * p, 1e-2])]
        starts += [starts[1] + stream.normal(size=p + 1) for _ in range(n_starts - 2)]
        lowest = self.lowest_log_inverse_range() if bound_ranges else -12.0
        bounds = [(u + lowest, u + 10) for u in unit[:-1]] + [(np.log(_MIN_NUGGET), np.log(1e6))]
        n = len(self.train_targets)

        def per_row(theta: Floats) -> tuple[float, Floats]:
            # L-BFGS-B's first step is the gradient itself, which must not be of order n.
            value, gradient = self.objective(theta)
            return value / n, gradient / n

        options = {"maxiter": max_iterations, "maxcor": 30, "ftol": 1e-8, "gtol": 0.01 / n}
        fits = [
            minimize(per_row, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for start in starts[:n_starts]
        ]
        best = min(fits, key=lambda fit: fit.fun)
        if best.nit >= max_iterations:
            message = f"gp stopped at max_iterations={max_iterations}."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.condition(best.x)

    @torch.no_grad()
    def condition(self, theta: Floats) -> None:
        solved = self._solve(self._correlation(theta))
        self.mean_module.constant = solved.mean
        self.solved_ones = solved.ones
        # The variance of Student's t with n − 1 degrees of freedom.
        self.variance = float(solved.squares) / max(len(self.train_targets) - 3, 1)
        self.train()
        self.eval()

    @torch.no_grad()
    def moments(self, X: Floats) -> tuple[Floats, Floats]:
        means, variances = [], []
        with (
            # Above 800 rows GPyTorch's defaults are approximate.
            gpytorch.settings.max_cholesky_size(2**31),
            gpytorch.settings.fast_pred_var(),
            gpytorch.settings.max_eager_kernel_size(0),
            gpytorch.settings.debug(False),
        ):
            for chunk in torch.from_numpy(X).split(500):
                latent = self(chunk)
                spread = latent.lazy_covariance_matrix.diagonal().clamp(min=0)
                cross = self.covar_module.forward(chunk, self.train_inputs[0])
                from_mean = (1 - cross @ self.solved_ones) ** 2 / self.solved_ones.sum()
                means.append(latent.mean)
                variances.append(spread + self.likelihood.noise + from_mean)
        return torch.cat(means).numpy(), self.variance * torch.cat(variances).numpy()

    def _correlation(self, theta: Floats) -> Any:
        self.covar_module.log_inverse_ranges.data = torch.tensor(theta[:-1])
        self.likelihood.raw_noise.data = torch.tensor(theta[-1:])
        return self.covar_module.forward(self.train_inputs[0], self.train_inputs[0])

    def _solve(self, correlation: Any) -> _Solved:
        matrix, y = correlation.clone(), self.train_targets
        matrix.diagonal().add_(self.likelihood.noise.detach())
        factor, failed = torch.linalg.cholesky_ex(matrix)
        if failed:
            raise ConvergenceError("The GP's correlation matrix is not positive definite.")
        ones, data = torch.cholesky_solve(torch.stack([torch.ones_like(y), y], 1), factor).T
        mean = data.sum() / ones.sum()
        residual = data - mean * ones
        return _Solved(factor, ones, mean, residual, (y - mean) @ residual)
