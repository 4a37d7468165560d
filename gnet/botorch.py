"""A fitted GNet as a BoTorch model. It needs the extra `gnet-bench[botorch]`.

The engine gives the networks' means and kernels with their exact first derivatives. The formulas of
`gnet.predictive` then run on tensors, so that autograd can follow them.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import CholLinearOperator, TriangularLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.warnings import NumericalWarning
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from gnet.arrays import Floats
from gnet.engine.laplace import LinkedPosterior
from gnet.engine.nystrom import covariance_rows, covariance_slopes
from gnet.engine.posterior import Posterior
from gnet.errors import GNetError
from gnet.estimator import GNetRegressor
from gnet.predictive.extrapolation import far_cells, far_warning
from gnet.predictive.marginals import Marginals, Shape
from gnet.predictive.maths import Maths
from gnet.predictive.outputs import Distribution
from gnet.predictive.predictor import Predictor
from gnet.preprocess.validation import refuse_non_finite
from gnet.preprocess.warps import Warp

__all__ = ["GNetModel"]

_tensor = partial(torch.tensor, dtype=torch.float64)


def _interp(x: Tensor, knots: Floats, values: Floats) -> Tensor:
    """Interpolate as `np.interp` does, by adding up the share of each segment that x has passed."""
    beyond = x[..., None] - _tensor(knots[:-1])
    lengths = _tensor(np.diff(knots))
    passed = torch.where(lengths > 0, beyond / lengths.clamp(min=1e-100), beyond >= 0)
    return values[0] + passed.clamp(0, 1) @ _tensor(np.diff(values))


_TORCH = Maths(torch, _tensor, _interp, torch.special.log_ndtr)


class GNetModel(Model):
    """A fitted `GNetRegressor` as a model for BoTorch's acquisition functions.

    It holds the regressor as it is now, so make a new one after a `fit` or an `update`. Inputs and
    outputs are in the regressor's own units, and tensors are on the CPU. It has first derivatives
    in its inputs, and raises an error if asked for second ones. It has no `fantasize`.

    Parameters
    ----------
    regressor : GNetRegressor
        The fitted model.

    Examples
    --------
    >>> import numpy as np
    >>> import torch
    >>> from botorch.acquisition import LogExpectedImprovement
    >>> from gnet import GNetRegressor
    >>> from gnet.botorch import GNetModel
    >>> X = np.linspace(0, 1, 20)[:, None]
    >>> y = np.sin(5 * X[:, 0])
    >>> model = GNetModel(GNetRegressor(trainer="fast", random_state=0).fit(X, y))
    >>> acquisition = LogExpectedImprovement(model, best_f=y.max())
    >>> acquisition(torch.tensor([[[0.31]], [[0.9]]], dtype=torch.float64)).argmax()
    tensor(0)
    """

    def __init__(self, regressor: GNetRegressor) -> None:
        super().__init__()
        check_is_fitted(regressor, "outputs_")
        if not isinstance(regressor, GNetRegressor):
            raise GNetError(f"GNetModel takes a GNetRegressor, not a {type(regressor).__name__}.")
        self._outputs = regressor.outputs_

    @property
    def num_outputs(self) -> int:
        return self._outputs.n_outputs

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> Any:
        """Predict the joint distribution of each batch of q rows.

        Parameters
        ----------
        X : Tensor of shape (..., q, p)
            The new rows.
        output_indices : list of int, optional
            The outputs to predict; all if not given.
        observation_noise : bool, default=False
            If True, the distribution is that of new observations, and not of the function.
        posterior_transform : botorch.acquisition.objective.PosteriorTransform, optional
            A transform, which is applied to the Gaussian of the same mean and covariance.

        Returns
        -------
        botorch.posteriors.GPyTorchPosterior
            A posterior with the mean and covariance of `GNetRegressor.predict`. Under a link or
            bounds, its draws, quantiles and densities are skewed as those of the regressor are.

        Examples
        --------
        >>> model.posterior(torch.tensor([[0.2], [0.4], [0.6]])).mean.shape
        torch.Size([3, 1])
        """
        self._check(X, observation_noise)
        noise = bool(observation_noise)
        dtype = X.dtype if X.is_floating_point() else torch.float64
        chosen = list(range(self.num_outputs)) if output_indices is None else output_indices
        parts = [_Distribution(part, X.double(), noise) for part in self._outputs.parts]
        mean, covariance = self._moments(parts, chosen, noise)
        marginals = self._skewed_marginals(parts, chosen, mean, covariance)
        if marginals and self._outputs.bounds:
            mean = torch.stack([output.mean for output in marginals], -1).reshape(mean.shape)
            stds = torch.stack([output.std() for output in marginals], -1)
            factors = stds.reshape(covariance.shape[:-1]) / _diagonal(covariance).sqrt()
            covariance = factors[..., :, None] * covariance * factors[..., None, :]
        gaussian = _gaussian(mean.to(dtype), _cholesky(covariance).to(dtype))
        if posterior_transform is not None:
            return posterior_transform(posterior=GPyTorchPosterior(gaussian), X=X)
        return _SkewedPosterior(gaussian, marginals) if marginals else GPyTorchPosterior(gaussian)

    def _moments(
        self, parts: list["_Distribution"], chosen: list[int], noise: bool
    ) -> tuple[Tensor, Tensor]:
        """Combine independent parts into the mean and covariance of all rows and chosen outputs."""
        basis = self._outputs.basis
        loadings = _tensor((np.eye(len(parts)) if basis is None else basis.loadings)[:, chosen])
        mean = torch.stack([part.mean for part in parts], -1) @ loadings
        # cov(row i of output k, row j of output l) = Σ_r cov_r(i, j)·loading_rk·loading_rl
        by_part = torch.stack([part.covariance for part in parts], -1)
        covariance = torch.einsum("...ijr,rk,rl->...ikjl", by_part, loadings, loadings)
        covariance = covariance.flatten(-4, -3).flatten(-2)
        if basis is not None:
            mean = mean + _tensor(basis.centre[chosen])
            if noise:
                leftover = _tensor(basis.leftover[chosen] ** 2).repeat(mean.shape[-2])
                covariance = covariance + torch.diag(leftover)
        return mean, covariance

    def _skewed_marginals(
        self, parts: list["_Distribution"], chosen: list[int], mean: Tensor, covariance: Tensor
    ) -> list[Distribution]:
        """List the chosen outputs' marginals under a link or bounds, and otherwise none."""
        if self._outputs.basis is None:
            marginals = [parts[k].marginals for k in chosen]
        else:
            means = mean.flatten(0, -2).T
            stds = _diagonal(covariance).sqrt().reshape(-1, len(chosen)).T
            pairs = zip(means, stds, strict=True)
            marginals = [Marginals(*pair, Shape(), Warp.none(), _TORCH) for pair in pairs]
        if self._outputs.bounds or any(output.link.width for output in marginals):
            return [self._outputs.bounded(output) for output in marginals]
        return []

    def _check(self, X: Tensor, observation_noise: bool | Tensor) -> None:
        p = self._outputs.n_inputs
        if X.ndim < 2 or X.shape[-1] != p:
            raise GNetError(f"X must have the shape (..., q, {p}), not {X.shape}.")
        if not isinstance(observation_noise, bool):
            raise GNetError("observation_noise must be True or False: GNet has fitted its own.")
        rows = X.detach().double().flatten(0, -2).numpy()
        refuse_non_finite(rows, "X")
        is_far = far_cells(self._outputs, rows)
        if is_far.any():
            warnings.warn(far_warning(self._outputs, rows, is_far, range(p)), stacklevel=3)


def _gaussian(mean: Tensor, factor: Tensor) -> MultivariateNormal:
    """Make the Gaussian of a mean, (..., q, outputs), and the Cholesky factor of a covariance."""
    covariance = CholLinearOperator(TriangularLinearOperator(factor))
    if mean.shape[-1] == 1:
        return MultivariateNormal(mean[..., 0], covariance)
    return MultitaskMultivariateNormal(mean, covariance)


class _SkewedPosterior(GPyTorchPosterior):
    """The posterior under a link or within bounds. It offers all that a Gaussian one does.

    Its `distribution` is the Gaussian with the right mean and covariance. A draw from that is
    mapped, row by row, to the same quantile of the skewed marginal.
    """

    def __init__(self, gaussian: MultivariateNormal, marginals: list[Distribution]) -> None:
        super().__init__(gaussian)
        self._marginals = marginals

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        return self._from_normal(self._standardised(super().rsample(sample_shape)))

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        draws = super().rsample_from_base_samples(sample_shape, base_samples)
        return self._from_normal(self._standardised(draws))

    def quantile(self, value: Tensor) -> Tensor:
        if value.numel() > 1:
            return torch.stack([self.quantile(level) for level in value])
        return self._from_normal(torch.special.ndtri(value.double().squeeze()).expand_as(self.mean))

    def density(self, value: Tensor) -> Tensor:
        if value.numel() > 1:
            return torch.stack([self.density(y) for y in value])
        logs = [output.log_density(value.double().squeeze()) for output in self._marginals]
        return torch.stack(logs, -1).exp().reshape(self.mean.shape).to(self.dtype)

    def _standardised(self, draws: Tensor) -> Tensor:
        std = torch.stack([output.std() for output in self._marginals], -1)
        return (draws - self.mean) / std.reshape(self.mean.shape)

    def _from_normal(self, normal: Tensor) -> Tensor:
        """Map standard normals, of shape (draws..., batches..., q, outputs), to values of y."""
        by_output = []
        for output, values in zip(self._marginals, normal.unbind(-1), strict=True):
            by_row = values.reshape(-1, len(output.mean)).T
            by_output.append(output.from_normal(by_row).T.reshape(values.shape))
        return torch.stack(by_output, -1).to(self.dtype)


class _Distribution:
    """The prediction of one output or score at X, of shape (..., q, p)."""

    def __init__(self, part: Predictor, X: Tensor, noise: bool) -> None:
        ensemble = part.ensemble
        self.mean = _scalar_by_row(X, part.mean, part.gradient)
        inputs = _by_row(X, part.network_inputs, lambda X, up: up * part.network_input_slopes(X))
        means = torch.stack([_mean(posterior, inputs) for posterior in ensemble.posteriors])
        givers = [posterior for _, posterior in ensemble.variance_givers()]
        covariances = [_covariance(posterior, inputs) for posterior in givers]

        # The marginals are those of all the batches' rows, laid end to end.
        variances = [_diagonal(covariance).flatten() for covariance in covariances]
        rows = inputs.flatten(0, -2)
        noise_factors = _scalar_by_row(rows, ensemble.noise_factors, ensemble.noise_factor_gradient)
        moments = ensemble.combine_moments(means.flatten(1), variances, noise_factors, _TORCH)
        added = _scalar_by_row(X.flatten(0, -2), part.added_variance, part.added_variance_gradient)
        self.marginals = part.marginals_from(
            self.mean.flatten(), rows, moments, added, noise, _TORCH
        )

        # The covariance has the ensemble's correlations, and the marginals' stds.
        noises = noise_factors.reshape(self.mean.shape) if noise else None
        joint = ensemble.combine_covariances(means.movedim(0, -2), covariances, noises, _TORCH)
        factors = self.marginals.std().reshape(self.mean.shape) / _diagonal(joint).sqrt()
        self.covariance = factors[..., :, None] * joint * factors[..., None, :]


class _Engine(torch.autograd.Function):
    """A function of arrays, with the product of an upstream gradient and its Jacobian."""

    @staticmethod
    def forward(context: Any, given: Tensor, function: Any, pull_back: Any) -> Tensor:
        context.save_for_backward(given)
        context.pull_back = pull_back
        return _tensor(function(given.detach().numpy().copy()))

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        (given,) = context.saved_tensors
        return _EngineGradient.apply(given, upstream, context.pull_back), None, None


class _EngineGradient(torch.autograd.Function):
    """The gradient of an `_Engine`. Left out of the graph, it would pass for a constant."""

    @staticmethod
    def forward(context: Any, given: Tensor, upstream: Tensor, pull_back: Any) -> Tensor:
        arrays = (tensor.detach().numpy().copy() for tensor in (given, upstream))
        return _tensor(pull_back(*arrays))

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> None:
        raise GNetError(
            "GNetModel has no second derivatives. Take finite differences of its gradient."
        )


def _by_row(
    X: Tensor, function: Callable[[Floats], Floats], pull_back: Callable[[Floats, Floats], Floats]
) -> Tensor:
    """Apply a function of a matrix's rows to the rows of all batches."""
    return _Engine.apply(X.flatten(0, -2), function, pull_back).unflatten(0, X.shape[:-1])


def _scalar_by_row(
    X: Tensor, function: Callable[[Floats], Floats], gradient: Callable[[Floats], Floats]
) -> Tensor:
    """Apply a function that has one value for each row."""
    return _by_row(X, function, lambda X, upstream: upstream[:, None] * gradient(X))


def _mean(posterior: Posterior, inputs: Tensor) -> Tensor:
    return _scalar_by_row(
        inputs, lambda X: posterior.mean(posterior.project(X)), posterior.gradient
    )


def _covariance(posterior: Posterior, inputs: Tensor) -> Tensor:
    """Compute `Posterior.covariance` without noise for each batch, with autograd's solves."""
    state = posterior.state
    project = posterior.project
    kernel = posterior.kernel
    variances = np.exp(posterior.network.last.log_variances)

    def pulled_back(X: Floats, places: slice, by_some_points: Floats) -> Floats:
        by_points = np.zeros((project.n_points, len(X)))
        by_points[places] = by_some_points
        return project.pull_back(X, by_points)

    def prior(X: Floats, others: Floats | None = None) -> Floats:
        points = project(X)[project.neurons]
        others = points if others is None else others
        return covariance_rows(points, others, variances, kernel.terms)

    def prior_slopes(X: Floats, upstream: Floats, others: Floats | None = None) -> Floats:
        points = project(X)[project.neurons]
        if others is None:  # Each row is on both sides of the matrix.
            others = points
            upstream = upstream + upstream.T
        by_points = covariance_slopes(points, others, variances, kernel.slope_terms, upstream)
        return pulled_back(X, project.neurons, by_points)

    within_batches = _Engine.apply(
        inputs.reshape(-1, *inputs.shape[-2:]),
        lambda batches: np.array(list(map(prior, batches))),
        lambda batches, upstream: np.array(list(map(prior_slopes, batches, upstream))),
    ).reshape(*inputs.shape[:-1], -1)
    with_pivots = _by_row(
        inputs, partial(prior, others=state.pivots), partial(prior_slopes, others=state.pivots)
    )
    features = _solve_lower(state.pivot_factor, with_pivots)
    unexplained = within_batches - features @ features.mT
    has_any = _diagonal(unexplained) > 0
    unexplained = unexplained * has_any[..., :, None] * has_any[..., None, :]
    if posterior.network.trend:
        of_trend = _by_row(
            inputs,
            lambda X: project(X)[project.trend].T,
            lambda X, upstream: pulled_back(X, project.trend, upstream.T),
        )
        features = torch.cat([of_trend, features], -1)
    solved = _solve_lower(state.core, features)
    covariance = unexplained + state.noise[0] * solved @ solved.mT
    if not isinstance(posterior, LinkedPosterior):
        return covariance
    slopes = _scalar_by_row(
        inputs, lambda X: posterior.link_slope(project(X)), posterior.link_slope_gradient
    )
    return slopes[..., :, None] * covariance * slopes[..., None, :]


def _solve_lower(factor: Floats, rows: Tensor) -> Tensor:
    solved = torch.linalg.solve_triangular(_tensor(factor), rows.flatten(0, -2).T, upper=False)
    return solved.T.reshape(rows.shape)


def _cholesky(covariance: Tensor) -> Tensor:
    """Factor a covariance. Near noise-free runs it may need jitter, but its stds are kept."""
    std = _diagonal(covariance).clamp(min=1e-200).sqrt()[..., None]
    with warnings.catch_warnings(action="ignore", category=NumericalWarning):
        factor = psd_safe_cholesky(covariance / std / std.mT, jitter=1e-10, max_tries=13)
    return std * factor / factor.norm(dim=-1, keepdim=True)


def _diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1)
