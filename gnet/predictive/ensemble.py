"""The fitted predictor: a weighted mean of networks, with a calibrated variance."""

from dataclasses import dataclass, replace

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import thread_map
from gnet.engine.posterior import MAX_RANK, MEAN_RANK, Posterior

_CHUNK = 8192
_RESOLUTION = 1e-8
"""The solves resolve standardised targets no finer, so no interval is narrower."""


@dataclass(frozen=True)
class Ensemble:
    """mean = Σ w_k·m_k, and variance = Σ a_k·v_k + b·Σ w_k·(m_k − mean)² + floor.

    Networks of one of the `groups` count in the last sum by their common mean. A network that is
    conditioned on fewer rows than another has the last ones.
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

    def covariance(self, X: Floats) -> Floats:
        """Between new observations. Its diagonal is the variance that `predict` gives."""
        total, means = (self.floor + _RESOLUTION**2) * np.eye(len(X)), []
        for weight, posterior in zip(self.variance_weights, self.posteriors, strict=True):
            points = posterior.project(X)
            means.append(posterior.mean(points))
            if weight:
                total += weight * posterior.covariance(points)
        grouped, shares = self._by_group(np.array(means))
        apart = grouped - shares @ grouped
        return total + self.spread_weight * (apart.T * shares) @ apart

    def predict(self, X: Floats, with_variance: bool, n_threads: int = 1) -> tuple[Floats, Floats]:
        """The mean, and the variance of a new observation (empty unless asked for)."""
        chunks = [X[start : start + _CHUNK] for start in range(0, len(X), _CHUNK)]
        parts = thread_map(
            lambda chunk: self._predict(chunk, with_variance),
            chunks,
            n_threads if chunks[1:] else 1,
        )
        mean, variance = map(np.concatenate, zip(*parts, strict=True))
        return mean, variance

    def _predict(self, X: Floats, with_variance: bool) -> tuple[Floats, Floats]:
        pairs = [(posterior, posterior.project(X)) for posterior in self.posteriors]
        means = np.array([posterior.mean(points) for posterior, points in pairs])
        if not with_variance:
            return self.weights @ means, np.empty(0)
        variance = self.spread_weight * spread(*self._by_group(means)) + self.floor + _RESOLUTION**2
        for weight, (posterior, points) in zip(self.variance_weights, pairs, strict=True):
            if weight:
                variance += weight * posterior.variance(points)
        return self.weights @ means, variance

    def _by_group(self, means: Floats) -> tuple[Floats, Floats]:
        if self.groups is None:
            return means, self.weights
        within = (np.unique(self.groups)[:, None] == self.groups) * self.weights
        shares = within.sum(axis=1)
        return within @ means / shares[:, None], shares


def spread(means: Floats, weights: Floats) -> Floats:
    return weights @ (means - weights @ means) ** 2
