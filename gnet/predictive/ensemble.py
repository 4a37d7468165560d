"""A weighted mean of conditioned networks, with a calibrated variance."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.compiled import thread_map
from gnet.engine.laplace import LinkedPosterior
from gnet.engine.noise import UnequalNoise
from gnet.engine.posterior import MAX_RANK, MEAN_RANK, Posterior, System
from gnet.predictive.maths import NUMPY, Array, Maths

_CHUNK = 2048
"""With more rows at once, a wide layer's points would need fresh pages of memory each time."""
RESOLUTION = 1e-8
"""The solves resolve standardised targets no finer, so no interval is narrower."""


class Moments(NamedTuple):
    """The ensemble's prediction at each row, on the scale of the standardised targets."""

    mean: Array
    variance: Array
    """The variance of a new observation."""
    function_share: Array
    """The share of that variance which is not noise."""


@dataclass(frozen=True)
class Ensemble:
    """Networks k with the means m_k, the variances v_k of equation (7), and the noises σ₀²_k.

    Their prediction is

        mean     = Σ w_k·m_k,
        variance = Σ a_k·v_k + b·Σ w_k·(m_k − mean)² + floor.

    In the last sum, the networks of one group count by their common mean. The function's share of
    the variance is F / (F + Σ a_k·σ₀²_k). F is what is unknown given the networks' parameters,
    Σ a_k·(v_k − σ₀²_k), plus the spread of all the networks, which differ in those parameters.

    A network that is conditioned on fewer rows than another has the last ones.
    """

    posteriors: tuple[Posterior, ...]
    weights: Floats
    """The w_k."""
    variance_weights: Floats
    """The a_k. Most are 0, as one network of each group gives that group's variance."""
    spread_weight: float
    """The factor b."""
    groups: Integers | None = None
    floor: float = 0.0
    """Where the noise varies, so does this, in proportion."""

    @property
    def n_rows(self) -> int:
        """The most rows that any network is conditioned on."""
        return max(len(posterior.state.alpha) for posterior in self.posteriors)

    @property
    def noise(self) -> float:
        """The noise variance, Σ a_k·σ₀²_k."""
        noises = [posterior.state.noise[0] for posterior in self.posteriors]
        return float(self.variance_weights @ noises)

    def noise_factors(self, X: Floats) -> Floats:
        """Return the factor on the noise variance at each row of X."""
        factors = np.ones(len(X))
        for share, unequal in self._unequal_noises():
            factors += share * (unequal.factors(X) - 1)
        return factors

    def noise_factor_gradient(self, X: Floats) -> Floats:
        """Differentiate `noise_factors` in each input."""
        terms = (share * unequal.gradient(X) for share, unequal in self._unequal_noises())
        return sum(terms, np.zeros(X.shape))

    def variance_givers(self) -> list[tuple[float, Posterior]]:
        """List the networks whose a_k is not 0, each with its a_k."""
        pairs = zip(self.variance_weights, self.posteriors, strict=True)
        return [(float(weight), posterior) for weight, posterior in pairs if weight]

    def targets(self, row_weights: Floats | None) -> Floats:
        """Return the targets that the networks are conditioned on."""
        with_all_rows = [each for each in self.posteriors if len(each.state.alpha) == self.n_rows]
        # The network with the fewest neurons gives them back soonest.
        narrowest = min(with_all_rows, key=lambda posterior: len(posterior.state.points))
        return narrowest.targets(1.0 if row_weights is None else row_weights)

    def extended(
        self,
        X: Floats,
        y: Floats,
        old_weights: Floats | None,
        all_weights: Floats | None,
        n_threads: int,
    ) -> "Ensemble":
        """Condition the same networks on their old rows and on these new ones."""
        targets = np.append(self.targets(old_weights), y)

        def extend(k: int) -> Posterior:
            old = self.posteriors[k]
            points = np.hstack([old.state.points, old.project(X)])
            its_rows = slice(-points.shape[1], None)
            its_weights = None if all_weights is None else all_weights[its_rows]
            rank = MAX_RANK if self.variance_weights[k] else MEAN_RANK
            system = System(old.network, old.kernel, points, 1, rank)
            if not isinstance(old, LinkedPosterior):
                return system.solve(targets[its_rows], its_weights)
            guess = old.latent_mean(points)
            return LinkedPosterior.at_mode(system, targets[its_rows], its_weights, guess)

        posteriors = thread_map(extend, range(len(self.posteriors)), n_threads)
        return replace(self, posteriors=tuple(posteriors))

    def mean(self, X: Floats, n_threads: int = 1) -> Floats:
        """Predict the mean at each row of X."""

        def of_chunk(chunk: Floats) -> Floats:
            means = [posterior.mean(posterior.project(chunk)) for posterior in self.posteriors]
            return self.weights @ np.array(means)

        return np.hstack(thread_map(of_chunk, _chunks(X), n_threads if len(X) > _CHUNK else 1))

    def moments(self, X: Floats, n_threads: int = 1) -> Moments:
        """Predict the mean and the variance at each row of X."""

        def of_chunk(chunk: Floats) -> Floats:
            means = []
            variances = []
            for weight, posterior in zip(self.variance_weights, self.posteriors, strict=True):
                points = posterior.project(chunk)
                if weight:
                    mean, variance = posterior.moments(points)
                    variances.append(variance)
                else:
                    mean = posterior.mean(points)
                means.append(mean)
            return np.array(
                self.combine_moments(np.array(means), variances, self.noise_factors(chunk))
            )

        parts = thread_map(of_chunk, _chunks(X), n_threads if len(X) > _CHUNK else 1)
        return Moments(*np.hstack(parts))

    def covariance(self, X: Floats, noise: bool = True) -> Floats:
        """Predict the covariance between new observations at X, or without `noise` that of F."""
        means = np.array([posterior.mean(posterior.project(X)) for posterior in self.posteriors])
        covariances = (
            posterior.covariance(posterior.project(X), noise=False)
            for _, posterior in self.variance_givers()
        )
        return self.combine_covariances(
            means, covariances, self.noise_factors(X) if noise else None
        )

    def gradient(self, X: Floats) -> Floats:
        """Differentiate the mean in each input, at each row of X."""
        pairs = list(zip(self.weights, self.posteriors, strict=True))

        def of_chunk(chunk: Floats) -> Array:
            return sum(weight * posterior.gradient(chunk) for weight, posterior in pairs)

        return np.vstack([of_chunk(chunk) for chunk in _chunks(X)])

    def combine_moments(
        self, means: Array, variances: Iterable[Array], noise_factors: Array, maths: Maths = NUMPY
    ) -> Moments:
        """Combine the networks' means, (networks, m), and the `variance_givers`' variances.

        Those variances are without noise.
        """
        given_parameters = RESOLUTION**2
        for (weight, _), variance in zip(self.variance_givers(), variances, strict=True):
            given_parameters = given_parameters + weight * variance
        weights = maths.constant(self.weights)
        function = given_parameters + spread(means, weights)
        between_groups = ((maths.constant(self._deviations(by_group=True)) @ means) ** 2).sum(0)
        noise = self.noise * noise_factors
        variance = given_parameters + noise + between_groups + self.floor * noise_factors
        return Moments(weights @ means, variance, function / (function + noise))

    def combine_covariances(
        self,
        means: Array,
        covariances: Iterable[Array],
        noise_factors: Array | None,
        maths: Maths = NUMPY,
    ) -> Array:
        """Combine the networks' means, (..., networks, m), and the `variance_givers`' covariances.

        Those covariances are without noise. It is added if there are `noise_factors`, (..., m).
        """
        noise = noise_factors is not None
        identity = maths.constant(np.eye(means.shape[-1]))
        total = RESOLUTION**2 * identity
        if noise_factors is not None:
            total = total + (self.noise + self.floor) * noise_factors[..., None] * identity
        for (weight, _), covariance in zip(self.variance_givers(), covariances, strict=True):
            total = total + weight * covariance
        deviations = maths.constant(self._deviations(by_group=noise)) @ means
        return total + deviations.mT @ deviations

    def _unequal_noises(self) -> list[tuple[float, UnequalNoise]]:
        """List the noise of each network in which it varies, with its share of Σ a_k·σ₀²_k."""
        return [
            (weight * posterior.state.noise[0] / self.noise, posterior.network.unequal_noise)
            for weight, posterior in self.variance_givers()
            if posterior.network.unequal_noise
        ]

    def _deviations(self, by_group: bool) -> Floats:
        """Make the map from the networks' means to terms whose squares add up to their spread.

        Its row g gives √(b·W_g)·(the mean of group g − the mean), where W_g is the group's weight.
        Unless `by_group` is set, each network is a group of its own, and b is 1.
        """
        groups = self.groups if by_group else None
        if groups is None:
            groups = np.arange(len(self.weights))
        factor = self.spread_weight if by_group else 1.0
        in_group = (np.unique(groups)[:, None] == groups) * self.weights
        group_weights = in_group.sum(axis=1, keepdims=True)
        to_group_mean = in_group / np.where(group_weights, group_weights, 1)
        return np.sqrt(factor * group_weights) * (to_group_mean - self.weights)


def spread(means: Array, weights: Array) -> Array:
    """Compute the weighted variance of the networks' means, (networks, m), at each row."""
    return weights @ (means - weights @ means) ** 2


def _chunks(X: Floats) -> list[Floats]:
    return [X[start : start + _CHUNK] for start in range(0, len(X), _CHUNK)]
