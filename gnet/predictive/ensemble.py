"""The fitted predictor: a weighted mean of networks, with a calibrated variance."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import thread_map
from gnet.engine.posterior import MAX_RANK, MEAN_RANK, Posterior

_CHUNK = 8192
RESOLUTION = 1e-8
"""The solves resolve standardised targets no finer, so no interval is narrower."""


@dataclass(frozen=True)
class Ensemble:
    """mean = Σ w_k·m_k, and variance = Σ a_k·v_k + b·Σ w_k·(m_k − mean)² + floor.

    Networks of one of the `groups` count in the last sum by their common mean. A network that is
    conditioned on fewer rows than another has the last ones.

    The function's share of that variance is F/(F + Σ a_k·σ₀²_k), where F is Σ a_k·(v_k − σ₀²_k),
    what is unknown given the weights, plus the spread of all the networks, which differ in those.
    """

    posteriors: tuple[Posterior, ...]
    weights: Floats
    variance_weights: Floats
    spread_weight: float
    groups: Integers | None = None
    floor: float = 0.0

    @property
    def n_rows(self) -> int:
        return max(len(posterior.state.alpha) for posterior in self.posteriors)

    def targets(self, weights: Floats | None) -> Floats:
        """Those that it is conditioned on. The narrowest network gives them back soonest."""
        whole = (own for own in self.posteriors if len(own.state.alpha) == self.n_rows)
        narrowest = min(whole, key=lambda posterior: len(posterior.state.points))
        return narrowest.targets(1.0 if weights is None else weights)

    def extended(
        self, X: Floats, y: Floats, before: Floats | None, after: Floats | None, n_threads: int
    ) -> "Ensemble":
        """Conditioned on more rows. `before` and `after` are the weights of all rows."""
        targets = np.append(self.targets(before), y)

        def extend(k: int) -> Posterior:
            old, rank = self.posteriors[k], MAX_RANK if self.variance_weights[k] else MEAN_RANK
            points = np.hstack([old.state.points, old.project(X)])
            own = slice(-points.shape[1], None)
            rest = targets[own], 1, rank, None if after is None else after[own]
            return Posterior.on_points(old.network, old.kernel, points, *rest)

        return replace(
            self, posteriors=tuple(thread_map(extend, range(len(self.weights)), n_threads))
        )

    def gradient(self, X: Floats) -> Floats:
        pairs = list(zip(self.weights, self.posteriors, strict=True))
        chunks = (X[start : start + _CHUNK] for start in range(0, len(X), _CHUNK))
        return np.vstack(
            [sum(w * posterior.gradient(chunk) for w, posterior in pairs) for chunk in chunks]
        )

    def covariance(self, X: Floats, noise: bool = True) -> Floats:
        """Between new observations, with the diagonal that `predict` gives; or else F."""
        total, means = (noise * self.floor + RESOLUTION**2) * np.eye(len(X)), []
        for weight, posterior in zip(self.variance_weights, self.posteriors, strict=True):
            points = posterior.project(X)
            means.append(posterior.mean(points))
            if weight:
                total += weight * posterior.covariance(points, noise)
        apart = self.deviations(noise) @ means
        return total + apart.T @ apart

    def predict(self, X: Floats, with_variance: bool, n_threads: int = 1) -> tuple[Floats, Floats]:
        """The mean, and the variance of a new observation (empty unless asked for)."""
        found = self.moments(X, with_variance, n_threads)
        return found[0], found[1] if with_variance else np.empty(0)

    def moments(self, X: Floats, with_variance: bool = True, n_threads: int = 1) -> Floats:
        """The mean, a new observation's variance, and the function's share of that, (3, m)."""
        chunks = [X[start : start + _CHUNK] for start in range(0, len(X), _CHUNK)]
        own = partial(self._moments, with_variance=with_variance)
        return np.hstack(thread_map(own, chunks, n_threads if chunks[1:] else 1))

    @property
    def noise(self) -> float:
        return float(self.variance_weights @ [own.state.noise[0] for own in self.posteriors])

    def deviations(self, by_group: bool) -> Floats:
        """The map from the networks' means to terms whose squares add up to their spread."""
        groups = self.groups if by_group and self.groups is not None else range(len(self.weights))
        factor = self.spread_weight if by_group else 1.0
        within = (np.unique(groups)[:, None] == groups) * self.weights
        shares = within.sum(axis=1, keepdims=True)
        return np.sqrt(factor * shares) * (within / np.where(shares, shares, 1) - self.weights)

    def _moments(self, X: Floats, with_variance: bool) -> Floats:
        pairs = [(posterior, posterior.project(X)) for posterior in self.posteriors]
        means = np.array([posterior.mean(points) for posterior, points in pairs])
        if not with_variance:
            return (self.weights @ means)[None]
        given_weights, noise = np.full(len(X), RESOLUTION**2), self.noise
        for weight, (posterior, points) in zip(self.variance_weights, pairs, strict=True):
            if weight:
                given_weights += weight * posterior.variance(points, noise=False)
        function = given_weights + spread(means, self.weights)
        between = np.square(self.deviations(True) @ means).sum(axis=0)
        variance = given_weights + noise + between + self.floor
        return np.array([self.weights @ means, variance, function / (function + noise)])


def spread(means: Floats, weights: Floats) -> Floats:
    return weights @ (means - weights @ means) ** 2
