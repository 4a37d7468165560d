"""Several outputs: a model for each, or for each score on their principal components."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.predictive.predictor import Predictor
from gnet.preprocess.marginals import Marginals, Shape
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.preprocess.suspects import Earlier
from gnet.preprocess.warps import Warp

_OUTPUTS_A_PATTERN = 5
"""With fewer, a basis saves too little to make up for the links that it cannot have."""
_MAX_SCORES = 40
_NEGLIGIBLE = 0.1
"""No more scores are fitted once the variance left is this share of the squared error so far."""
_FINEST = 1e-7
"""Or this share of the whole: an error of 0.03%."""

Fit = Callable[[Floats, float, float], Predictor]
"""From targets, an RMSE that is good enough, and a share of the time left, to their model."""


class Basis(NamedTuple):
    """Y = centre + scores·loadings + noise of std `leftover`, in the user's units."""

    centre: Floats  # (k,)
    scale: Floats  # (k,)
    loadings: Floats  # (r, k)
    leftover: Floats  # (k,)

    def scores(self, Y: Floats) -> Floats:
        scaler = Scaler(self.centre, self.scale)
        return (
            scaler.transform(Y) @ (self.loadings / np.where(self.scale > 0, self.scale, np.inf)).T
        )


@dataclass(frozen=True)
class Outputs:
    """Every result has the outputs on its second axis."""

    parts: tuple[Predictor, ...]
    basis: Basis | None = None
    x_range: Floats | None = None
    """Each input's least and greatest training value, (2, p). Older model files lack it."""
    two_levels: np.ndarray | None = None
    """Which inputs had those two values alone, (p,)."""
    fitted_range: Floats | None = None
    """`x_range` as it was before any update, once there has been one."""

    def mean(self, X: Floats, n_threads: int) -> Floats:
        means = np.column_stack([part.mean(X, n_threads) for part in self.parts])
        return means if self.basis is None else self.basis.centre + means @ self.basis.loadings

    def marginals(self, X: Floats, n_threads: int, noise: bool = True) -> list[Marginals]:
        """One for each output. Through a basis it is normal, as a sum of many scores nearly is."""
        own = [part.marginals(X, n_threads, noise) for part in self.parts]
        if (basis := self.basis) is None:
            return own
        means = basis.centre[:, None] + basis.loadings.T @ [part.mean for part in own]
        size = np.hypot(basis.scale, basis.leftover)[:, None]
        variances = (basis.loadings.T / size) ** 2 @ np.square([part.std() for part in own])
        stds = size * np.sqrt(variances + noise * (basis.leftover[:, None] / size) ** 2)
        return [Marginals(m, s, Shape(), Warp.none()) for m, s in zip(means, stds, strict=True)]

    def covariance(self, X: Floats, n_threads: int, noise: bool = True) -> Floats:
        """Between the rows, for each output, (m, m, k)."""
        own = np.empty((len(X), len(X), len(self.parts)))
        for j, part in enumerate(self.parts):
            std = part.marginals(X, n_threads, noise).std()
            own[..., j] = part.correlation(X, noise) * np.outer(std, std)
        if (basis := self.basis) is None:
            return own
        return own @ basis.loadings**2 + noise * np.eye(len(X))[:, :, None] * basis.leftover**2

    def sample(
        self, X: Floats, count: int, stream: np.random.Generator, n_threads: int, noise: bool = True
    ) -> Floats:
        """Joint draws, (m, k, count): correlated normals, bent to each row's distribution."""
        draws = []
        for part in self.parts:
            values, vectors = np.linalg.eigh(part.correlation(X, noise))
            normal = (vectors * np.sqrt(values.clip(0))) @ stream.standard_normal((len(X), count))
            draws.append(part.marginals(X, n_threads, noise).from_normal(normal))
        if (basis := self.basis) is None:
            return np.stack(draws, axis=1)
        rest = basis.leftover[:, None] * stream.standard_normal((len(X), len(basis.centre), count))
        return basis.centre[:, None] + basis.loadings.T @ np.stack(draws, axis=1) + noise * rest

    def gradient(self, X: Floats) -> Floats:
        own = np.stack([part.gradient(X) for part in self.parts], axis=1)
        return own if self.basis is None else self.basis.loadings.T @ own

    def updated(self, X: Floats, Y: Floats, weights: Floats | None, n_threads: int) -> "Outputs":
        pairs = zip(self.parts, (Y if self.basis is None else self.basis.scores(Y)).T, strict=True)
        parts = tuple(part.updated(X, y, weights, n_threads) for part, y in pairs)
        x_range = None if self.x_range is None else column_ranges(np.vstack([self.x_range, X]))
        still = (
            None if self.two_levels is None else self.two_levels & at_two_levels(X, self.x_range)
        )
        fitted = self.x_range if self.fitted_range is None else self.fitted_range
        return Outputs(parts, self.basis, x_range, still, fitted)

    def earlier(self) -> Earlier:
        """The rows that it is conditioned on, as far as it can give them back."""
        targets = [part.targets() for part in self.parts]
        Y = np.column_stack([own[-min(map(len, targets)) :] for own in targets])
        Y = Y if self.basis is None else self.basis.centre + Y @ self.basis.loadings
        x_range, (scaling, x_scaler, *_) = self.x_range, self.parts[0].transform
        if x_range is None:  # That of an even spread.
            x_range = scaling.inverse(x_scaler.restore(np.array([[-1], [1]]) * 3**0.5))
        return Earlier(x_range, Y)

    def held_out_rmse(self) -> Floats:
        own = np.array([part.held_out_rmse for part in self.parts])
        if self.basis is None:
            return own
        return np.hypot(
            np.hypot.reduce(np.abs(own[:, None] * self.basis.loadings)), self.basis.leftover
        )


def at_two_levels(X: Floats, x_range: Any) -> np.ndarray:
    return ((x_range[0] == X) | (x_range[1] == X)).all(axis=0)


def fit_outputs(Y: Floats, weights: Floats | None, fit: Fit) -> Outputs:
    n, k = Y.shape
    if k == 1:
        return Outputs((fit(Y[:, 0], 0.0, 1.0),))
    scaler, w = Scaler.fit(Y), np.ones(n) if weights is None else weights
    standard = scaler.transform(Y)
    weighted = np.sqrt(w / n)[:, None] * standard
    shared = _sharing_structure(weighted)
    alone = np.flatnonzero(~shared)
    if not shared.any():
        return Outputs(tuple(fit(y, 0.0, 1 / (k - j)) for j, y in enumerate(Y.T)))
    parts = [fit(standard[:, j], 0.0, 1 / (len(alone) + 2)) for j in alone]
    _, roots, vectors = np.linalg.svd(weighted * shared, full_matrices=False)
    scores = _fit_scores(standard, roots, vectors, fit)
    kept = np.vstack([alone[:, None] == np.arange(k), vectors[: len(scores)]])
    rest = np.sqrt(w @ (standard - standard @ kept.T @ kept) ** 2 / n)
    # The basis was fitted to these rows, so it leaves more of new ones.
    leftover = scaler.restore_std(np.maximum(rest * n / max(n - len(scores) - 1, 1), 1e-8))
    basis = Basis(scaler.centre, scaler.scale, kept * scaler.scale, leftover)
    return Outputs((*parts, *scores), basis)


def _sharing_structure(standard: Floats) -> np.ndarray:
    """Which outputs go through principal components: those that a few patterns mostly explain.

    A pattern is a component above the largest that unrelated outputs would show (Marchenko-Pastur).
    Where very many outputs are left, they are a curve's noisy stretches, and join the others.
    """
    n, k = standard.shape
    _, roots, vectors = np.linalg.svd(standard, full_matrices=False)
    patterns = roots > 1 + np.sqrt(k / n)
    shared = roots[patterns] ** 2 @ vectors[patterns] ** 2 >= (standard**2).sum(axis=0) / 2
    if shared.sum() < _OUTPUTS_A_PATTERN * max(patterns.sum(), 1):
        return np.zeros(k, bool)
    return shared | (k - shared.sum() > _MAX_SCORES)


def _fit_scores(standard: Floats, roots: Floats, vectors: Floats, fit: Fit) -> list[Predictor]:
    left = np.append(np.cumsum(roots[::-1] ** 2)[::-1], 0.0)
    parts, error, idle = list[Predictor](), 0.0, 0
    for j, vector in enumerate(vectors[:_MAX_SCORES]):
        # A later score needs only an error that is small beside those already made.
        part = fit(standard @ vector, np.sqrt(error + _FINEST * left[0] * bool(j)), 1 / 3)
        idle = idle + 1 if part.held_out_rmse > 0.95 * roots[j] else 0
        parts.append(part)
        error += np.nan_to_num(part.held_out_rmse) ** 2
        # Three scores in a row that the inputs do not explain are noise, as the rest will be.
        if left[j + 1] <= max(_NEGLIGIBLE * error, _FINEST * left[0]) or idle == 3:
            break
    # The noise that these rows happen to show along such a score is more than new ones will.
    return parts[: max(1, len(parts) - idle)]
