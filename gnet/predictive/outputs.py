"""A fitted model of all the outputs: a predictor for each, or for each principal component."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.predictive.bounds import Bounds, Censored
from gnet.predictive.marginals import Marginals, Shape
from gnet.predictive.predictor import Predictor
from gnet.preprocess.data import Data
from gnet.preprocess.outliers import Earlier
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.preprocess.warps import Warp

Distribution = Marginals | Censored


class Basis(NamedTuple):
    """The r principal components of k outputs, in the user's units.

    Y = centre + scores·loadings + noise, where the noise has the std `leftover`.
    """

    centre: Floats  # (k,)
    scale: Floats  # (k,)
    loadings: Floats  # (r, k)
    leftover: Floats  # (k,)
    directions: Floats | None = None
    """The weights of the standardised outputs in each score, (r, k), if the loadings do not show
    them. That is so where an output that helped to shape the components has a model of its own."""

    def scores(self, Y: Floats) -> Floats:
        """Project targets, of shape (n, k), on the components."""
        directions = self.directions
        if directions is None:
            directions = self.loadings / np.where(self.scale > 0, self.scale, np.inf)
        return Scaler(self.centre, self.scale).transform(Y) @ directions.T

    def restore(self, scores: Floats) -> Floats:
        """Turn scores, of shape (n, r), into outputs."""
        return self.centre + scores @ self.loadings


@dataclass(frozen=True)
class Outputs:
    """The predictors of a model. Every result has the outputs on its second axis."""

    parts: tuple[Predictor, ...]
    """One for each output or, with a `basis`, for each score."""
    basis: Basis | None = None
    x_range: Floats | None = None
    """Each input's least and greatest training value, (2, p). Older model files lack it."""
    two_levels: np.ndarray | None = None
    """Which inputs had those two values alone, (p,)."""
    fitted_range: Floats | None = None
    """`x_range` as it was before any update, once there has been one."""
    bounds: Bounds | None = None
    training: Data | None = None
    """All the rows so far, from which the default can fit anew. Older model files lack them."""

    @property
    def n_inputs(self) -> int:
        """The number of inputs, p, once categories are encoded."""
        return len(self.parts[0].transform.x_scaler.centre)

    @property
    def n_outputs(self) -> int:
        """The number of outputs, k."""
        return len(self.parts if self.basis is None else self.basis.centre)

    def describe(self) -> str:
        """Say in one line what each part consists of."""
        if self.basis is None and len(self.parts) == 1:
            return self.parts[0].choice
        kind = "output" if self.basis is None else "score"
        phrases = [f"{kind} {j}: {part.choice}" for j, part in enumerate(self.parts)]
        if self.basis is not None:
            phrases.insert(0, f"{self.n_outputs} outputs by {len(self.parts)} scores")
        return " | ".join(phrases)

    def mean(self, X: Floats, n_threads: int) -> Floats:
        """Predict the means, of shape (m, k)."""
        means = self._unbounded_mean(X, n_threads)
        return means.clip(*self.bounds) if self.bounds else means

    def marginals(self, X: Floats, n_threads: int, noise: bool = True) -> list[Distribution]:
        """Predict the distribution of each output."""
        by_part = [part.marginals(X, n_threads, noise) for part in self.parts]
        return [self.bounded(output) for output in self._unbounded_marginals(by_part, noise)]

    def bounded(self, marginals: Marginals) -> Distribution:
        """Keep an output's distribution inside the bounds, if there are any."""
        if self.bounds is None:
            return marginals
        return Censored(marginals._replace(mean=marginals.mean.clip(*self.bounds)), self.bounds)

    def _unbounded_mean(self, X: Floats, n_threads: int) -> Floats:
        means = np.column_stack([part.mean(X, n_threads) for part in self.parts])
        return means if self.basis is None else self.basis.restore(means)

    def _unbounded_marginals(self, by_part: list[Marginals], noise: bool) -> list[Marginals]:
        """Combine the parts' distributions. A sum of many scores is taken to be normal."""
        basis = self.basis
        if basis is None:
            return by_part
        means = basis.centre[:, None] + basis.loadings.T @ [score.mean for score in by_part]
        # variance = Σ loading²·(the score's variance) + leftover², in units that cannot overflow.
        unit = np.hypot(basis.scale, basis.leftover)[:, None]
        variances = (basis.loadings.T / unit) ** 2 @ np.square([score.std() for score in by_part])
        if noise:
            variances += (basis.leftover[:, None] / unit) ** 2
        pairs = zip(means, unit * np.sqrt(variances), strict=True)
        return [Marginals(mean, std, Shape(), Warp.none()) for mean, std in pairs]

    def covariance(self, X: Floats, n_threads: int, noise: bool = True) -> Floats:
        """Predict the covariance between the rows for each output, of shape (m, m, k)."""
        by_part = np.empty((len(X), len(X), len(self.parts)))
        for j, part in enumerate(self.parts):
            std = part.marginals(X, n_threads, noise).std()
            by_part[..., j] = part.correlation(X, noise) * np.outer(std, std)
        covariance = by_part
        if self.basis is not None:
            covariance = by_part @ self.basis.loadings**2
            if noise:
                covariance[np.diag_indices(len(X))] += self.basis.leftover**2
        if self.bounds:
            stds = np.column_stack([output.std() for output in self.marginals(X, n_threads, noise)])
            factors = stds / np.sqrt(covariance.diagonal().T)
            covariance *= factors[:, None] * factors
        return covariance

    def sample(
        self, X: Floats, count: int, stream: np.random.Generator, n_threads: int, noise: bool = True
    ) -> Floats:
        """Draw correlated normals, and map them to each row's distribution, as (m, k, count)."""
        marginals = [part.marginals(X, n_threads, noise) for part in self.parts]
        by_part = []
        for part, its_marginals in zip(self.parts, marginals, strict=True):
            eigenvalues, eigenvectors = np.linalg.eigh(part.correlation(X, noise))
            root = eigenvectors * np.sqrt(eigenvalues.clip(0))
            normal = root @ stream.standard_normal((len(X), count))
            distribution = its_marginals if self.basis else self.bounded(its_marginals)
            by_part.append(distribution.from_normal(normal))
        draws = np.stack(by_part, axis=1)
        basis = self.basis
        if basis is None:
            return draws
        leftover = basis.leftover[:, None] * stream.standard_normal((len(X), self.n_outputs, count))
        draws = basis.centre[:, None] + basis.loadings.T @ draws
        if noise:
            draws += leftover
        if self.bounds:
            for j, output in enumerate(self._unbounded_marginals(marginals, noise)):
                normal = (draws[:, j] - output.mean[:, None]) / output.std()[:, None]
                draws[:, j] = self.bounded(output).from_normal(normal)
        return draws

    def gradient(self, X: Floats) -> Floats:
        """Differentiate each output's mean in each input, as (m, k, p)."""
        by_part = np.stack([part.gradient(X) for part in self.parts], axis=1)
        slopes = by_part if self.basis is None else self.basis.loadings.T @ by_part
        if self.bounds:
            means = self._unbounded_mean(X, 1)
            slopes *= (means.clip(*self.bounds) == means)[..., None]
        return slopes

    def updated(self, X: Floats, Y: Floats, weights: Floats | None, n_threads: int) -> "Outputs":
        """Condition every part on these rows too."""
        targets = Y if self.basis is None else self.basis.scores(Y)
        pairs = zip(self.parts, targets.T, strict=True)
        parts = tuple(part.updated(X, y, weights, n_threads) for part, y in pairs)
        if self.x_range is None:
            return replace(self, parts=parts)
        if self.training:
            new_rows = len(self.training.X) + np.arange(len(X))
            parts = tuple(replace(part, rows=np.r_[part.rows, new_rows]) for part in parts)
        two_levels = self.two_levels
        if two_levels is not None:
            two_levels = two_levels & at_two_levels(X, self.x_range)
        x_range = column_ranges(np.vstack([self.x_range, X]))
        fitted_range = self.x_range if self.fitted_range is None else self.fitted_range
        training = self.training and self.training.extended(X, Y, weights)
        return Outputs(parts, self.basis, x_range, two_levels, fitted_range, self.bounds, training)

    def earlier(self) -> Earlier:
        """Return the rows that the model is conditioned on, as far as it can give them back."""
        by_part = [part.targets() for part in self.parts]
        n_shared = min(map(len, by_part))
        Y = np.column_stack([targets[-n_shared:] for targets in by_part])
        if self.basis is not None:
            Y = self.basis.restore(Y)
        x_range = self.x_range
        if x_range is None:  # A uniform distribution reaches √3 stds to either side.
            transform = self.parts[0].transform
            ends = np.array([[-1], [1]]) * 3**0.5
            x_range = transform.scaling.inverse(transform.x_scaler.restore(ends))
        return Earlier(x_range, Y)

    def held_out_rmse(self) -> Floats:
        """Return each output's error on the held-out rows."""
        return self._by_output(np.array([part.held_out_rmse for part in self.parts]))

    def far_rmse(self) -> Floats:
        """Return each output's error on held-out clusters, or on random rows if it had none."""
        errors = np.array([[part.far_rmse, part.held_out_rmse] for part in self.parts]).T
        return self._by_output(np.where(np.isnan(errors[0]), errors[1], errors[0]))

    def _by_output(self, by_part: Floats) -> Floats:
        """Turn the parts' errors into those of the outputs."""
        if self.basis is None:
            return by_part
        through_scores = np.hypot.reduce(np.abs(by_part[:, None] * self.basis.loadings))
        return np.hypot(through_scores, self.basis.leftover)


def at_two_levels(X: Floats, x_range: Floats) -> np.ndarray:
    """Mark the inputs that take no value but the two ends of their range."""
    return ((x_range[0] == X) | (x_range[1] == X)).all(axis=0)
