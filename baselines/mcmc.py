"""What the Bayesian rivals share: a prediction is a mixture of normals, one for each draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp, ndtri

from gnet.arrays import Floats

from .base import ScaledProbabilisticRegressor, own_generators

_CHUNK = 4096


@dataclass(eq=False, repr=False)
class SampledRegressor(ScaledProbabilisticRegressor):
    """A model that is fitted by MCMC, with `n_burn` draws discarded and `n_post` kept.

    A subclass writes `_sample`. It returns a chain whose `predict(X)` gives the draws of the mean,
    (draws, rows), and whose `samples.s2` holds the draws of the noise variance.
    """

    n_burn: int = 9000
    n_post: int = 1000
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "defaults"
    warm_up_parameters: ClassVar[dict[str, Any]] = {"n_burn": 20, "n_post": 5}

    def predict_quantiles(self, X: Any, levels: Any) -> Floats:
        """Take quantiles of the draws plus their noise, which is stratified and shared by rows."""
        strata = np.random.RandomState(0).permutation(self.n_post)
        normal = ndtri((strata + 0.5) / self.n_post)
        parts = []
        for means, noise in self._draws(self._query(X)):
            observations = means + np.sqrt(noise) * normal[:, None]
            parts.append(np.quantile(observations, levels, axis=0, method="hazen").T)
        return self.y_scaler_.restore(np.vstack(parts))

    def log_density(self, X: Any, y: Any) -> Floats:
        """Evaluate the log density of the mixture at each y."""
        scaled = self.y_scaler_.transform(np.asarray(y, dtype=np.float64))
        chunks = zip(self._draws(self._query(X)), range(0, len(scaled), _CHUNK), strict=True)
        parts = []
        for (means, noise), start in chunks:
            squares = (scaled[start : start + _CHUNK] - means) ** 2 / noise
            parts.append(logsumexp(-(squares + np.log(2 * np.pi * noise)) / 2, axis=0))
        return np.concatenate(parts) - np.log(self.n_post * self.y_scaler_.restore_std(np.ones(())))

    def _sample(self, X: Floats, y: Floats) -> Any:
        raise NotImplementedError

    def _fit(self, X: Floats, y: Floats) -> None:
        self._require_positive("n_burn", "n_post")
        with own_generators():  # The libraries draw from NumPy's global generator.
            np.random.seed(self._seed())
            self.chain_ = self._sample(X, y)

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        parts = [
            (means.mean(axis=0), means.var(axis=0) + noise.mean())
            for means, noise in self._draws(X)
        ]
        mean, variance = np.hstack(parts)
        return mean, variance

    def _draws(self, X: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield draws of the mean, (draws, rows), and of the noise variance, by chunks of rows."""
        for start in range(0, len(X), _CHUNK):
            chunk = X[start : start + _CHUNK]
            if self.trivial_:
                yield np.zeros((self.n_post, len(chunk))), np.ones((self.n_post, 1))
            else:
                yield self.chain_.predict(chunk), self.chain_.samples.s2[:, None]
