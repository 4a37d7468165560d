"""The fitted predictor: a weighted mean of networks, with a calibrated variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnet.arrays import Floats
from gnet.compiled import thread_map
from gnet.engine.posterior import Posterior
from gnet.training.calibration import variance_scale
from gnet.training.member import Member, Problem

_CHUNK = 8192
_RESOLUTION = 1e-8
"""The solves resolve standardised targets no finer, so no interval is narrower."""


@dataclass(frozen=True)
class Ensemble:
    """mean = Σ w_k·m_k, and variance = Σ a_k·v_k + b·Σ w_k·(m_k − mean)²."""

    posteriors: tuple[Posterior, ...]
    weights: Floats
    variance_weights: Floats
    spread_weight: float

    @classmethod
    def assemble(
        cls, problem: Problem, members: Sequence[Member], weights: Floats, n_threads: int
    ) -> "Ensemble":
        """Condition each member on all rows, and calibrate on the held-out ones."""
        inner = n_threads if len(members) == 1 else 1
        posteriors = thread_map(
            lambda member: Posterior.fit(
                member.network, member.kernel, problem.X, problem.y, inner
            ),
            members,
            n_threads // inner,
        )
        for posterior in posteriors:
            posterior.neurons  # noqa: B018  Built now, so that the first prediction is quick too.
        if not len(problem.held_out):
            return cls(tuple(posteriors), weights, weights, 1.0)
        means = np.array([member.held_out_mean for member in members])
        variances = np.array([member.held_out_variance for member in members])
        residuals = problem.y[problem.held_out] - weights @ means
        # Each member's variance has a scale of its own: bring all to that of the residuals.
        typical = max((np.median(np.abs(residuals)) / 0.6745) ** 2, 1e-30)
        relative = weights * typical / np.median(variances, axis=1)
        scale = variance_scale(residuals, relative @ variances + _spread(means, weights))
        return cls(tuple(posteriors), weights, scale * relative, scale)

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
        variances = np.array([posterior.variance(points) for posterior, points in pairs])
        spread = self.spread_weight * _spread(means, self.weights)
        return self.weights @ means, self.variance_weights @ variances + spread + _RESOLUTION**2


def _spread(means: Floats, weights: Floats) -> Floats:
    return weights @ (means - weights @ means) ** 2
