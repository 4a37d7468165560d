"""Warps, trends, links and unequal noise, against plain matrices and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from support import dense_covariance

from gnet.engine import KERNELS
from gnet.engine.laplace import LinkedPosterior
from gnet.engine.links import ExponentialLink
from gnet.engine.network import Network
from gnet.engine.noise import UnequalNoise
from gnet.engine.posterior import Posterior, System
from gnet.engine.projection import Projection
from gnet.engine.trend import NO_INPUT, Trend
from gnet.engine.warps import MOST_CURVED, InputWarps, curve

STREAM = np.random.default_rng(0)
X = STREAM.random((60, 3))
NEW = STREAM.uniform(-0.1, 1.1, (8, 3))
WEIGHTS = STREAM.uniform(0.5, 2, 60)
y = np.exp(X[:, 0] + X[:, 1] * X[:, 2]) + 0.05 * STREAM.normal(size=60)
KERNEL = KERNELS["matern52"]
ENDS = np.array([np.zeros(3), np.ones(3)])

WARPS = InputWarps.fit(X, ENDS, np.array([2.0, 0.0, -1.0]))
WARPS.bends[0] = [0.1, -0.05, 0.1, 0.05]
TREND = Trend(
    np.array([[NO_INPUT, NO_INPUT], [0, NO_INPUT], [1, 2], [2, 2]]), STREAM.random((3, 4))
)
NOISE = UnequalNoise(InputWarps.fit(X, ENDS, np.zeros(3)), np.array([[1, 0.5], [0, 0], [-1, 0]]))
LINK = ExponentialLink(level=2.0, gain=1.0, curvature=0.6)
NETWORK = Network.random(3, (4,), 0, STREAM).with_noise(0.1)
NETWORK = NETWORK._replace(warps=(WARPS,), trend=TREND, unequal_noise=NOISE)


def prior_covariance(rows):
    x = WARPS(rows)
    projected = x @ NETWORK.last.weights.T
    ranges, variances, _ = map(np.exp, NETWORK.last[1:])
    monomials = np.array([np.ones(len(x)), x[:, 0], x[:, 1] * x[:, 2], x[:, 2] ** 2])
    features = TREND.loadings @ monomials
    of_neurons = dense_covariance(projected, projected, ranges, variances, KERNEL.name)
    return of_neurons + features.T @ features


def slopes_of(function, rows):
    steps = 1e-6 * np.eye(rows.shape[1])
    return np.transpose([function(rows + step) - function(rows - step) for step in steps]) / 2e-6


def linked_posterior():
    network = NETWORK._replace(link=LINK)

    system = System(network, KERNEL, Projection(network, KERNEL)(X), 1, 100)
    return LinkedPosterior.at_mode(system, y, WEIGHTS, np.zeros(60))


def test_a_network_with_every_part_is_the_dense_gaussian_process():
    prior = prior_covariance(np.vstack([X, NEW]))
    noise = np.diag(0.1 * NOISE.factors(X) / WEIGHTS)
    gain = np.linalg.solve(prior[:60, :60] + noise, prior[:60, 60:]).T
    covariance = prior[60:, 60:] - gain @ prior[:60, 60:] + np.diag(0.1 * NOISE.factors(NEW))

    posterior = Posterior.fit(NETWORK, KERNEL, X, y, weights=WEIGHTS)
    points = posterior.project(NEW)
    np.testing.assert_allclose(posterior.mean(points), gain @ y, atol=1e-7)
    np.testing.assert_allclose(posterior.covariance(points), covariance, atol=2e-3)
    np.testing.assert_allclose(posterior.variance(points), covariance.diagonal(), atol=2e-3)
    np.testing.assert_allclose(posterior.targets(WEIGHTS), y, atol=1e-7)


def test_a_link_on_the_mean_finds_the_posterior_mode():
    eigenvalues, eigenvectors = np.linalg.eigh(prior_covariance(X))
    root = eigenvectors * np.sqrt(eigenvalues.clip(0))
    precisions = WEIGHTS / (0.1 * NOISE.factors(X))
    mode = minimize(lambda z: z @ z + precisions @ (y - LINK.mean(root @ z)) ** 2, np.zeros(60)).x
    posterior = linked_posterior()
    np.testing.assert_allclose(
        posterior.mean(posterior.project(X)), LINK.mean(root @ mode), atol=0.01
    )
    np.testing.assert_allclose(posterior.targets(WEIGHTS), y, atol=1e-7)


@pytest.mark.parametrize("linked", [False, True])
def test_the_mean_has_its_gradient(linked):
    posterior = linked_posterior() if linked else Posterior.fit(NETWORK, KERNEL, X, y)
    slopes = slopes_of(lambda rows: posterior.mean(posterior.project(rows)), NEW)
    np.testing.assert_allclose(posterior.gradient(NEW), slopes, atol=1e-5)


def test_the_noise_has_its_gradient():
    np.testing.assert_allclose(NOISE.gradient(NEW), slopes_of(NOISE.factors, NEW), atol=1e-6)


@given(st.floats(-MOST_CURVED, MOST_CURVED))
def test_a_warp_rises_everywhere_and_keeps_the_ends(curvature):
    assert curve(np.array([0.0, 1.0]), curvature) == pytest.approx([0, 1], abs=1e-6)
    values = curve(np.linspace(-50, 50, 1001), curvature)
    assert np.isfinite(values).all() and (np.diff(values) > 0).all()


def test_past_its_ceiling_a_link_goes_on_along_its_tangent():
    link = LINK._replace(ceiling=1.2)
    f = np.array([2.0, 3.0, 4.0])
    np.testing.assert_allclose(np.diff(link.mean(f)), LINK.slope(f[0]))
