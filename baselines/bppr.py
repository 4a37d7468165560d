"""Bayesian projection pursuit regression (Collins, Francom and Rumsey), from pyBayesPPR."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import logsumexp, ndtri

from gnet.arrays import Floats
from gnet.bench.protocol import Limits

from .base import INSTALL_RIVALS, ScaledProbabilisticRegressor, own_generators

_CHUNK = 4096


@dataclass(eq=False, repr=False)
class BayesPPR(ScaledProbabilisticRegressor):
    """Bayesian projection pursuit, by reversible-jump MCMC

    `n_burn` and `n_post` have the library's values. A new observation is a mixture of normals,
    one for each of the `n_post` draws.
    """

    n_burn: int = 9000
    n_post: int = 1000
    random_state: int | None = None
    n_threads: int = 1

    tuning: ClassVar[str] = "defaults"
    limits: ClassVar[Limits] = Limits(requires=("pyBayesPPR",), install=INSTALL_RIVALS)
    warm_up_parameters: ClassVar[dict[str, Any]] = {"n_burn": 20, "n_post": 5}

    def predict_quantiles(self, X: Any, levels: Any) -> Floats:
        """Of each draw plus its noise. The noise is stratified, and the same for every row."""
        normal = ndtri((np.random.RandomState(0).permutation(self.n_post) + 0.5) / self.n_post)
        parts = [
            np.quantile(draws + np.sqrt(noise) * normal[:, None], levels, axis=0, method="hazen").T
            for draws, noise in self._draws(self._query(X))
        ]
        return self.y_scaler_.restore(np.vstack(parts))

    def log_density(self, X: Any, y: Any) -> Floats:
        scaled = self.y_scaler_.transform(np.asarray(y, dtype=np.float64))
        chunks = zip(self._draws(self._query(X)), range(0, len(scaled), _CHUNK), strict=True)
        parts = []
        for (draws, noise), start in chunks:
            squares = (scaled[start : start + _CHUNK] - draws) ** 2 / noise
            parts.append(logsumexp(-(squares + np.log(2 * np.pi * noise)) / 2, axis=0))
        return np.concatenate(parts) - np.log(self.n_post * self.y_scaler_.restore_std(np.ones(())))

    def _fit(self, X: Floats, y: Floats) -> None:
        from pyBayesPPR import bppr

        self._require_positive("n_burn", "n_post")
        with own_generators():  # The library draws from NumPy's global generator.
            np.random.seed(self._seed())
            self.chain_ = bppr(X, y, n_burn=self.n_burn, n_post=self.n_post, silent=True)

    def _moments(self, X: Floats) -> tuple[Floats, Floats]:
        parts = [(d.mean(axis=0), d.var(axis=0) + noise.mean()) for d, noise in self._draws(X)]
        mean, variance = np.hstack(parts)
        return mean, variance

    def _draws(self, X: Floats) -> Iterator[tuple[Floats, Floats]]:
        """By chunks of rows: the draws of the mean, (draws, rows), and of the noise variance."""
        for start in range(0, len(X), _CHUNK):
            chunk = X[start : start + _CHUNK]
            if self.trivial_:
                yield np.zeros((self.n_post, len(chunk))), np.ones((self.n_post, 1))
            else:
                yield self.chain_.predict(chunk), self.chain_.samples.s2[:, None]
