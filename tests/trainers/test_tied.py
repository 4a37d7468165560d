"""The tied candidate: its likelihood against plain algebra, its search, and its draws."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import roots_gegenbauer
from support import correlation, finite_differences

from gnet.engine import KERNELS
from gnet.engine.posterior import Posterior
from gnet.trainers import Rows, Tied
from gnet.trainers.base import Monitor
from gnet.trainers.tied import likelihood, modes, prior, trainer

STREAM = np.random.default_rng(0)
X, WEIGHTS = STREAM.normal(size=(40, 4)), STREAM.uniform(0.5, 2, 40)
X[1] = X[0]
y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]
PAIRS = np.array([[3, 3, 0], [0, 2, 2]])
THETA = np.concatenate([STREAM.normal(-1, 0.4, 12), [-3], [0.5, -0.3, 0.2]])
PROBLEM = likelihood.Problem(X.T.copy(), y, WEIGHTS, KERNELS["matern72"], PAIRS)


def dense_covariance(theta):
    """With its radial part."""
    scales, ranges, slopes = np.exp(theta[:12]).reshape(3, 4)
    mixing = np.eye(4)
    for a, b, entry in zip(*PAIRS, theta[13:], strict=True):
        mixing[a, b] = mixing[b, a] = entry
    apart, (nodes, masses) = X[:, None] - X, roots_gegenbauer(4, 1)
    radius = np.linalg.norm(apart * scales @ mixing, axis=2)
    radial = correlation("matern72", radius[..., None] * 2 * nodes) @ masses / masses.sum()
    axes = correlation("matern72", apart * ranges) @ (slopes / ranges**2)
    return radial + axes + np.diag(np.exp(theta[12]) / WEIGHTS), radial


def test_the_likelihood_is_the_dense_one():
    matrix, found = dense_covariance(THETA)[0], likelihood.Likelihood(THETA, PROBLEM)
    inverse = np.linalg.inv(matrix)
    assert found.value == pytest.approx(
        np.linalg.slogdet(matrix)[1] / 2 + 20 * np.log(y @ inverse @ y / 40)
    )
    np.testing.assert_allclose(found.left_out(), y - inverse @ y / inverse.diagonal())


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("n_pairs", [0, 3])
def test_the_likelihood_has_its_gradient(kernel, n_pairs):
    problem = PROBLEM._replace(kernel=KERNELS[kernel], pairs=PAIRS[:, :n_pairs])
    theta = THETA[: 13 + n_pairs]
    slopes = finite_differences(lambda t: likelihood.Likelihood(t, problem).value, theta)
    np.testing.assert_allclose(
        likelihood.Likelihood(theta, problem).derivatives()[0], slopes, atol=1e-5
    )


def test_the_prior_has_its_gradient():
    slopes = finite_differences(lambda t: prior.penalty(t, 4).value, THETA)
    np.testing.assert_allclose(prior.penalty(THETA, 4).gradient, slopes, atol=1e-6)


def test_the_curvature_is_the_average_information():
    inverse = np.linalg.inv(dense_covariance(THETA)[0])
    alpha, steps = inverse @ y, 1e-5 * np.eye(len(THETA))
    changes = [dense_covariance(THETA + h)[0] - dense_covariance(THETA - h)[0] for h in steps]
    images, projected = (
        np.array(changes) @ alpha / 2e-5,
        inverse - np.outer(alpha, alpha) / (y @ alpha),
    )
    F = likelihood.Likelihood(THETA, PROBLEM).derivatives()[1]
    np.testing.assert_allclose(F.T @ F, images @ projected @ images.T * 20 / (y @ alpha), atol=1e-5)


@pytest.mark.parametrize("size", [5, 30], ids=["fewer parameters than rows", "more"])
def test_the_newton_step_solves_its_system(size):
    stream = np.random.default_rng(size)
    rows, gradient = stream.normal(size=(12, size)), stream.normal(size=size)
    signs, diagonal = np.r_[1, 1, 1, -1, -1, -1, np.ones(6)], stream.uniform(1, 2, size)
    step = modes._solver(rows, gradient)(diagonal)
    np.testing.assert_allclose((np.diag(diagonal) + rows.T * signs @ rows) @ step, -gradient)


def test_the_search_ends_where_a_slow_and_thorough_one_does():
    noisy = PROBLEM._replace(
        y=y + np.random.default_rng(1).normal(0, 0.2, 40), pairs=likelihood.NO_PAIRS
    )
    found = modes.find_mode(noisy, Monitor())
    bounds, start = np.transpose(modes._bounds(noisy)), found.likelihood.theta
    thorough = minimize(lambda t: modes.Point.at(t, noisy).value, start, bounds=bounds)
    assert found.value < thorough.fun + 0.5


def test_a_start_from_noiseless_rows_finds_the_noise_of_others():
    stream = np.random.default_rng(2)
    columns = stream.uniform(-2, 2, (1, 60)).repeat(2, axis=1)
    problem = likelihood.Problem(columns, columns[0] ** 2, np.ones(120), KERNELS["matern72"])
    start = modes.find_mode(problem, Monitor()).likelihood.theta
    noisy = problem._replace(y=problem.y + stream.normal(0, 0.1, 120))
    found = modes.find_mode(noisy, Monitor(), start).likelihood
    assert np.sqrt(found.variance * found.parameters.noise) == pytest.approx(0.1, rel=0.2)


def test_a_range_spans_three_of_its_inputs_typical_gaps():
    stream = np.random.default_rng(0)
    columns = np.array([*stream.integers(7, size=(3, 30)) ** 2 / 20, np.zeros(30), y[:30]])
    gaps = [np.median(np.diff(np.unique(own))) if own.any() else 1.0 for own in columns]
    highest = modes._bounds(likelihood.Problem(columns, y[:30], WEIGHTS[:30], PROBLEM.kernel))[1]
    np.testing.assert_allclose(highest[5:10], np.log(0.3 / np.array(gaps)))


def test_many_draws_approach_the_limit():
    found = likelihood.Likelihood(THETA, PROBLEM._replace(final_rows=1000))
    draws = trainer._draws(found, 8, np.random.default_rng(0))
    realised = correlation("matern72", (X[:, None] - X) @ draws.T).mean(2)
    limit = dense_covariance(THETA)[1]
    np.testing.assert_allclose(realised[limit > 0.7], limit[limit > 0.7], atol=0.015)
    np.testing.assert_allclose(realised, limit, atol=0.15)


@pytest.mark.parametrize("p", [1, 2, 3, 10, 500])
def test_the_nodes_have_the_moments_of_a_sphere(p):
    sizes, weights = likelihood._nodes(p).T
    moments = [1, 1, 3 * p / (p + 2), 15 * p**2 / (p + 2) / (p + 4)]
    np.testing.assert_allclose(weights @ sizes[:, None] ** [0, 2, 4, 6], moments)


def conditioned(tied, inputs, targets, **settings):
    rows, stream = np.arange(len(targets)), np.random.default_rng(0)
    network, kernel, _ = tied.train(Rows(inputs, targets), rows, stream, Monitor())
    return Posterior.fit(network, kernel, inputs, targets, **settings)


def test_the_draws_turn_towards_a_direction_that_is_no_axis():
    inputs, direction = np.random.default_rng(3).normal(size=(400, 5)), np.array([1, -1, 1, 1, -1])
    targets = np.sin(2 * inputs @ direction / 5**0.5)
    posterior = conditioned(Tied(), inputs[:100], targets[:100])
    assert abs(np.linalg.svd(posterior.network.last.weights[5:])[2][0] @ direction) > 0.999 * 5**0.5
    assert np.std(posterior.mean(posterior.project(inputs[100:])) - targets[100:]) < 0.05


@pytest.mark.parametrize(
    ("n", "kernel"), [(700, "matern72"), (700, "matern152"), (1400, "matern72")]
)
def test_an_exact_plane_is_solved_at_the_noise_floor(n, kernel):
    inputs = np.random.default_rng(n).uniform(-1.7, 1.7, (n, 3))
    posterior = conditioned(
        Tied(KERNELS[kernel]), inputs, targets := inputs @ [0.3, 0.5, 0.8], slack=1e-5
    )
    assert posterior.iterations < 50
    np.testing.assert_allclose(posterior.mean(posterior.project(inputs)), targets, atol=1e-5)
