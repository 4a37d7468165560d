"""A fitted GNet as a BoTorch model. It needs the extra `gnet-bench[botorch]`.

The engine gives the networks' means and kernels with their exact derivatives. What `Ensemble` and
`Marginals` then do with those is repeated here in torch, so that autograd can follow it.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior, TransformedPosterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import CholLinearOperator, TriangularLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.warnings import NumericalWarning
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from gnet.arrays import Floats
from gnet.engine.nystrom import covariance_rows, covariance_slopes
from gnet.engine.posterior import Posterior
from gnet.errors import GNetError
from gnet.estimator import GNetRegressor
from gnet.extrapolation import far_cells, far_warning
from gnet.predictive.distribution import Scale
from gnet.predictive.ensemble import RESOLUTION
from gnet.predictive.predictor import Predictor
from gnet.preprocess.marginals import NODE_WEIGHTS, NODES
from gnet.preprocess.validation import refuse_non_finite

_tensor = partial(torch.tensor, dtype=torch.float64)


class GNetModel(Model):
    """The regressor as it is now, for acquisition functions and `optimize_acqf`.

    Inputs and outputs are in the regressor's own units, and tensors are on the CPU. The posterior
    has the mean and covariance of `predict`. It is Gaussian, but under a link the draws of Monte
    Carlo acquisition functions are skewed as those of `sample_y` are, unless a
    `posterior_transform` is given.
    """

    def __init__(self, regressor: GNetRegressor) -> None:
        super().__init__()
        check_is_fitted(regressor, "outputs_")
        self._outputs, self._n_outputs = regressor.outputs_, regressor.n_outputs_
        self._n_inputs = regressor.n_features_in_

    @property
    def num_outputs(self) -> int:
        return self._n_outputs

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
        """At X, (..., q, p): the joint distribution of each batch's q rows."""
        self._check(X, observation_noise)
        parts, basis, noise = self._outputs.parts, self._outputs.basis, bool(observation_noise)
        own = [_Distribution(part, X.double(), noise) for part in parts]
        chosen = list(range(self._n_outputs)) if output_indices is None else output_indices
        loadings = _tensor((np.eye(len(parts)) if basis is None else basis.loadings)[:, chosen])
        mean = torch.stack([d.mean for d in own], -1) @ loadings
        by_part = torch.stack([d.covariance for d in own], -1)
        covariance = torch.einsum("...ijr,rk,rl->...ikjl", by_part, loadings, loadings)
        covariance = covariance.flatten(-4, -3).flatten(-2)
        if basis is not None:
            mean = mean + _tensor(basis.centre[chosen])
            leftover = _tensor(noise * basis.leftover[chosen] ** 2).repeat(X.shape[-2])
            covariance = covariance + torch.diag(leftover)
        root = CholLinearOperator(TriangularLinearOperator(_root(covariance).to(X)))
        gaussian = GPyTorchPosterior(
            MultitaskMultivariateNormal(mean.to(X), root)
            if chosen[1:]
            else MultivariateNormal(mean[..., 0].to(X), root)
        )
        if posterior_transform is not None:
            return posterior_transform(posterior=gaussian, X=X)
        if basis is not None or not any(parts[k].transform.link.width for k in chosen):
            return gaussian

        def skewed(draws: Tensor) -> Tensor:
            pairs = zip((own[k] for k in chosen), draws.unbind(-1), strict=True)
            return torch.stack([d.from_normal((y - d.mean) / d.std) for d, y in pairs], -1).to(X)

        return TransformedPosterior(gaussian, skewed, lambda m, v: m, lambda m, v: v)

    def _check(self, X: Tensor, observation_noise: bool | Tensor) -> None:
        if X.ndim < 2 or X.shape[-1] != self._n_inputs:
            raise GNetError(f"X must have the shape (..., q, {self._n_inputs}), not {X.shape}.")
        if not isinstance(observation_noise, bool):
            raise GNetError("observation_noise must be True or False: GNet has fitted its own.")
        refuse_non_finite(rows := X.detach().double().flatten(0, -2).numpy(), "X")
        if (far := far_cells(self._outputs, rows)).any():
            warnings.warn(far_warning(self._outputs, rows, far, range(len(far.T))), stacklevel=3)


class _Distribution:
    """Of one output or score at X, (..., q, p)."""

    def __init__(self, part: Predictor, X: Tensor, noise: bool) -> None:
        self._part, ensemble = part, part.ensemble
        self.mean = _by_row(X, part.mean, lambda X, up: up[:, None] * part.gradient(X))
        inputs = _by_row(X, part.seen, lambda X, up: up * part.seen_slopes(X))
        means = torch.stack([_mean(own, inputs) for own in ensemble.posteriors], -1)
        identity = torch.eye(X.shape[-2], dtype=torch.float64)
        pairs = zip(ensemble.variance_weights, ensemble.posteriors, strict=True)
        given_weights = sum(w * _covariance(own, inputs) for w, own in pairs if w)
        given_weights = given_weights + RESOLUTION**2 * identity
        by_group, by_network = (means @ _tensor(ensemble.deviations(b)).T for b in (True, False))
        function = given_weights + by_network @ by_network.mT
        new = given_weights + by_group @ by_group.mT + (ensemble.noise + ensemble.floor) * identity
        scale = _scaled(
            part.scale, inputs, means @ _tensor(ensemble.weights), _diagonal(new).sqrt()
        )
        if not noise:
            scale = scale * (_diagonal(function) / (_diagonal(function) + ensemble.noise)).sqrt()
        self._scale = self.std = scale * float(part.transform.y_scaler.restore_std(np.ones(())))
        if part.transform.link.width:
            apart = self.from_normal(self._nodes()) - self.mean
            self.std = self._expected(apart**2).sqrt()
        joint = new if noise else function
        factors = self.std / _diagonal(joint).sqrt()
        self.covariance = factors[..., :, None] * joint * factors[..., None, :]

    def from_normal(self, normal: Tensor) -> Tensor:
        centre, width = map(float, self._part.transform.link)
        if not width:
            return self.mean + self._errors(normal)
        bent = self._errors(self._nodes()).asinh()
        up, down = self._expected(bent.exp()), self._expected((-bent).exp())
        location = ((self.mean - centre) / width / (up * down).sqrt()).asinh()
        location = location + (down / up).log() / 2
        return centre + width * (location + self._errors(normal).asinh()).sinh()

    def _errors(self, normal: Tensor) -> Tensor:
        if not (shape := self._part.shape).tails:
            return self._scale * normal
        mean, std = shape.moments()
        return self._scale * ((shape.tails * normal + shape.skew).sinh() - mean) / std

    def _nodes(self) -> Tensor:
        return _tensor(NODES).reshape(-1, *[1] * self.mean.ndim)

    def _expected(self, at_nodes: Tensor) -> Tensor:
        return torch.tensordot(_tensor(NODE_WEIGHTS), at_nodes, 1)


class _Engine(torch.autograd.Function):
    """A function of arrays, with its product of an upstream gradient and its Jacobian."""

    @staticmethod
    def forward(context: Any, given: Tensor, function: Any, pull_back: Any) -> Tensor:
        values = given.detach().numpy().copy()
        context.pull_back = partial(pull_back, values)
        return _tensor(function(values))

    @staticmethod
    def backward(context: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        return _tensor(context.pull_back(upstream.contiguous().numpy())), None, None


def _by_row(
    X: Tensor, function: Callable[[Floats], Floats], pull_back: Callable[[Floats, Floats], Floats]
) -> Tensor:
    return _Engine.apply(X.flatten(0, -2), function, pull_back).unflatten(0, X.shape[:-1])


def _mean(posterior: Posterior, inputs: Tensor) -> Tensor:
    return _by_row(
        inputs,
        lambda X: posterior.mean(posterior.project(X)),
        lambda X, up: up[:, None] * posterior.gradient(X),
    )


def _covariance(posterior: Posterior, inputs: Tensor) -> Tensor:
    """As `Posterior.covariance` without noise, for each batch."""
    state, project, kernel = posterior.state, posterior.project, posterior.kernel
    variances = np.exp(posterior.network.last.log_variances)

    def prior(X: Floats, others: Floats | None = None) -> Floats:
        points = project(X)
        return covariance_rows(
            points, points if others is None else others, variances, kernel.terms
        )

    def slopes(X: Floats, up: Floats, others: Floats | None = None) -> Floats:
        points = project(X)
        others, up = (points, up + up.T) if others is None else (others, up)
        return project.pull_back(
            X, covariance_slopes(points, others, variances, kernel.slope_terms, up)
        )

    within = _Engine.apply(
        inputs.reshape(-1, *inputs.shape[-2:]),
        lambda batches: np.array([*map(prior, batches)]),
        lambda batches, up: np.array([*map(slopes, batches, up)]),
    ).reshape(*inputs.shape[:-1], -1)
    rows = _by_row(
        inputs, partial(prior, others=state.pivots), partial(slopes, others=state.pivots)
    )
    a = _solve_lower(state.pivot_factor, rows)
    b, unexplained = _solve_lower(state.core, a), within - a @ a.mT
    left = _diagonal(unexplained) > 0
    return unexplained * left[..., :, None] * left[..., None, :] + state.noise[0] * b @ b.mT


def _solve_lower(factor: Floats, rows: Tensor) -> Tensor:
    solved = torch.linalg.solve_triangular(_tensor(factor), rows.flatten(0, -2).T, upper=False)
    return solved.T.reshape(rows.shape)


def _scaled(scale: Scale, inputs: Tensor, mean: Tensor, std: Tensor) -> Tensor:
    columns, logs = [std.log(), mean, *inputs.unbind(-1)], torch.full_like(std, scale.offset)
    for feature, knots, values in zip(scale.features, scale.knots, scale.values, strict=True):
        apart, gaps = columns[feature][..., None] - _tensor(knots[:-1]), _tensor(np.diff(knots))
        passed = torch.where(gaps > 0, apart / gaps.clamp(min=1e-100), apart >= 0).clamp(0, 1)
        logs = logs + values[0] + passed @ _tensor(np.diff(values))
    return std * logs.exp()


def _root(covariance: Tensor) -> Tensor:
    """Cholesky's factor. Near exact runs rounding may call for jitter. The stds are kept."""
    std = _diagonal(covariance).clamp(min=1e-200).sqrt()[..., None]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NumericalWarning)
        root = psd_safe_cholesky(covariance / std / std.mT, jitter=1e-10, max_tries=13)
    return std * root / root.norm(dim=-1, keepdim=True)


def _diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1)
