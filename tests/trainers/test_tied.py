"""The tied candidate: its likelihood against plain algebra, its search, and its draws."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import roots_gegenbauer
from support import correlation, finite_differences

from gnet.engine import KERNELS
from gnet.engine.posterior import Posterior
from gnet.engine.trend import NO_INPUT, Trend
from gnet.trainers import Rows, Tied
from gnet.trainers.base import Monitor
from gnet.trainers.tied import layer, likelihood, modes, stages
from gnet.trainers.tied.likelihood import Likelihood
from gnet.trainers.tied.parameters import Blocks
from gnet.trainers.tied.polynomials import sparse_polynomial
from gnet.trainers.tied.prior import SIGNS, Prior
from gnet.trainers.tied.problem import Curving, LinkFamily, Problem

STREAM = np.random.default_rng(0)
X = STREAM.normal(size=(40, 4))
X[1] = X[0]
WEIGHTS = STREAM.uniform(0.5, 2, 40)
y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]


def problem_of(inputs, targets, weights=None):
    return Problem.of(Rows(inputs, targets, weights), KERNELS["matern72"], Curving.of(inputs))


PLAIN = problem_of(X, y, WEIGHTS)
MIXED = PLAIN._replace(pairs=np.array([[3, 3, 0], [0, 2, 2]]))
MEANS = y + 0.1 * X[:, 3]
PROBLEMS = {
    "plain": PLAIN,
    "mixed": MIXED,
    "bent": MIXED._replace(bent=np.array([2, 0])),
    "unequal noise": MIXED._replace(noisy=np.array([1, 3])),
    "link on y": MIXED._replace(links=LinkFamily(Curving.of(y[:, None]))),
    "link on the mean": PLAIN._replace(
        links=LinkFamily(Curving.of(MEANS[:, None]), MEANS), noisy=np.array([2])
    ),
    "polynomial": MIXED._replace(
        polynomial=Trend(np.array([[1, 2], [0, 0]]), np.diag([1.0, 0.3])),
        curving=PLAIN.curving.frozen(),
    ),
}


def theta_of(problem):
    centres = Blocks(-1, -1, -1, -2, log_noise=-3, link=0.7 * bool(problem.links))
    spreads = Blocks(0.4, 0.4, 0.4, 0.4, curvatures=0.8, entries=0.3, bends=0.1, noise_amounts=0.5)
    normal = np.random.default_rng(1).normal(size=sum(problem.layout.sizes))
    return problem.layout.pack(centres) + problem.layout.pack(spreads) * normal


def dense_covariance(theta):
    """Return the covariance of the problem MIXED, and its radial part."""
    parameters = MIXED.layout.unpack(theta)
    u = (X - X.min(axis=0)) / np.ptp(X, axis=0)
    v = np.log(1 + np.expm1(parameters.curvatures) * u) / parameters.curvatures
    warped = (v - v.mean(axis=0)) / v.std(axis=0)
    mixing = np.eye(4)
    for a, b, entry in zip(*MIXED.pairs, parameters.entries, strict=True):
        mixing[a, b] = mixing[b, a] = entry
    apart = warped[:, None] - warped
    nodes, masses = roots_gegenbauer(4, 1)
    radius = np.linalg.norm(apart * np.exp(parameters.log_scales) @ mixing, axis=2)
    radial = correlation("matern72", radius[..., None] * 2 * nodes) @ masses / masses.sum()
    ranges = np.exp(parameters.log_inverse_ranges)
    axes = correlation("matern72", apart * ranges) @ parameters.axis_variances
    trend = (1 + warped[:, None] * warped) @ np.exp(parameters.log_trend_variances)
    noise = np.diag(np.exp(parameters.log_noise) / WEIGHTS)
    return radial + axes + trend + noise, radial, warped


def test_the_likelihood_is_the_dense_one():
    theta = theta_of(MIXED)
    matrix = dense_covariance(theta)[0]
    inverse = np.linalg.inv(matrix)
    found = Likelihood(theta, MIXED)
    expected = np.linalg.slogdet(matrix)[1] / 2 + 20 * np.log(y @ inverse @ y / 40)
    assert found.value == pytest.approx(expected)
    np.testing.assert_allclose(found.left_out_errors(), inverse @ y / inverse.diagonal())


@pytest.mark.parametrize(
    ("name", "kernel"),
    [*((name, "matern72") for name in PROBLEMS), *(("bent", k) for k in KERNELS)],
)
def test_the_likelihood_has_its_gradient(name, kernel):
    problem = PROBLEMS[name]._replace(kernel=KERNELS[kernel])
    theta = theta_of(problem)
    low, high = modes.bounds(problem)
    slopes = finite_differences(lambda t: Likelihood(t, problem).value, theta)
    gradient = Likelihood(theta, problem).derivatives().gradient
    np.testing.assert_allclose(gradient[low < high], slopes[low < high], atol=1e-4)


def test_the_prior_has_its_gradient():
    prior = Prior(PROBLEMS["bent"])
    theta = theta_of(PROBLEMS["bent"])
    slopes = finite_differences(lambda t: prior.penalty(t).value, theta)
    np.testing.assert_allclose(prior.penalty(theta).gradient, slopes, atol=1e-6)


def test_the_curvature_of_the_variances_is_the_average_information():
    theta = theta_of(MIXED)
    is_variance = MIXED.layout.pack(Blocks(1, 1, 1, 1, log_noise=1, entries=1)) > 0
    inverse = np.linalg.inv(dense_covariance(theta)[0])
    alpha = inverse @ y
    steps = 1e-5 * np.eye(len(theta))[is_variance]
    changes = [dense_covariance(theta + h)[0] - dense_covariance(theta - h)[0] for h in steps]
    images = np.array(changes) @ alpha / 2e-5
    projected = inverse - np.outer(alpha, alpha) / (y @ alpha)
    F = Likelihood(theta, MIXED).derivatives().information[:, is_variance]
    np.testing.assert_allclose(F.T @ F, images @ projected @ images.T * 20 / (y @ alpha), atol=1e-5)


@pytest.mark.parametrize("size", [5, 30], ids=["fewer parameters than rows", "more"])
def test_the_newton_step_solves_its_system(size):
    stream = np.random.default_rng(size)
    rows = stream.normal(size=(12, size))
    gradient = stream.normal(size=size)
    signs = np.append(SIGNS, np.ones(12 - len(SIGNS)))
    diagonal = stream.uniform(1, 2, size)
    step = modes._solver(rows, gradient)(diagonal)
    np.testing.assert_allclose((np.diag(diagonal) + rows.T * signs @ rows) @ step, -gradient)


def test_the_search_ends_where_a_slow_and_thorough_one_does():
    noisy = PLAIN._replace(y=y + np.random.default_rng(1).normal(0, 0.2, 40))
    found = stages.first_mode(noisy, Monitor())
    search = modes.Search(noisy)
    thorough = minimize(
        lambda theta: search.at(noisy.layout.unpack(theta)).value,
        found.likelihood.theta,
        bounds=np.transpose(modes.bounds(noisy)),
    )
    assert found.value < thorough.fun + 0.5


def test_a_start_from_noiseless_rows_finds_the_noise_of_others():
    stream = np.random.default_rng(2)
    inputs = stream.uniform(-2, 2, (60, 1)).repeat(2, axis=0)
    problem = problem_of(inputs, inputs[:, 0] ** 2)
    start = stages.first_mode(problem, Monitor()).parameters
    noisy = problem._replace(y=problem.y + stream.normal(0, 0.1, 120))
    found = modes.Search(noisy).mode([start], Monitor()).likelihood
    assert np.sqrt(found.noise_variance) == pytest.approx(0.1, rel=0.2)


def test_a_range_spans_three_of_its_inputs_typical_gaps():
    inputs = np.c_[np.random.default_rng(0).integers(7, size=(30, 3)), X[:30, 0]]
    inputs = (inputs - inputs.mean(axis=0)) / inputs.std(axis=0)
    gaps = [np.median(np.diff(np.unique(column))) for column in inputs.T]
    problem = problem_of(inputs, y[:30])
    highest = problem.layout.unpack(modes.bounds(problem)[1]).log_inverse_ranges
    np.testing.assert_allclose(highest, np.log(0.3 / np.array(gaps)), atol=1e-5)


def test_a_part_of_the_rows_is_warped_as_the_whole_is():
    curvatures = np.array([1.0, -2.0, 0.0, 0.5])
    part = PLAIN.part(np.arange(10))
    np.testing.assert_array_equal(part.warps(curvatures)(X), PLAIN.warps(curvatures)(X))


def test_many_draws_approach_the_limit():
    theta = theta_of(MIXED)
    found = Likelihood(theta, MIXED._replace(final_rows=1000))
    draws = layer.draw_weights(found, 8, np.random.default_rng(0))
    _, limit, warped = dense_covariance(theta)
    realised = correlation("matern72", (warped[:, None] - warped) @ draws.T).mean(2)
    np.testing.assert_allclose(realised[limit > 0.7], limit[limit > 0.7], atol=0.015)
    np.testing.assert_allclose(realised, limit, atol=0.15)


@pytest.mark.parametrize("p", [1, 2, 3, 10, 500])
def test_the_nodes_have_the_moments_of_a_sphere(p):
    sizes, weights = likelihood._nodes(p).T
    moments = [1, 1, 3 * p / (p + 2), 15 * p**2 / (p + 2) / (p + 4)]
    np.testing.assert_allclose(weights @ sizes[:, None] ** [0, 2, 4, 6], moments)


def test_the_search_for_a_polynomial_finds_its_very_terms():
    inputs = np.random.default_rng(0).uniform(-1.7, 1.7, (120, 15))
    targets = inputs[:, 3] * inputs[:, 7] * inputs[:, 11] - 2 * inputs[:, 0] ** 2 + inputs[:, 5]
    factors = sparse_polynomial(Rows(inputs, targets)).factors
    terms = {tuple(term[term != NO_INPUT]) for term in factors}
    assert terms == {(3, 7, 11), (0, 0), (5,)}


def conditioned(tied, inputs, targets, **settings):
    rows = np.arange(len(targets))
    network, kernel, _ = tied.train(
        Rows(inputs, targets), rows, np.random.default_rng(0), Monitor()
    )
    return Posterior.fit(network, kernel, inputs, targets, **settings)


def test_the_draws_turn_towards_a_direction_that_is_no_axis():
    inputs = np.random.default_rng(3).normal(size=(400, 5))
    direction = np.array([1, -1, 1, 1, -1]) / 5**0.5
    targets = np.sin(2 * inputs @ direction)
    posterior = conditioned(Tied(), inputs[:100], targets[:100])
    assert abs(np.linalg.svd(posterior.network.last.weights[5:])[2][0] @ direction) > 0.99
    assert np.std(posterior.mean(posterior.project(inputs[100:])) - targets[100:]) < 0.05


@pytest.mark.parametrize(
    ("n", "kernel"), [(700, "matern72"), (700, "matern152"), (1400, "matern72")]
)
def test_an_exact_plane_is_solved_at_the_noise_floor(n, kernel):
    inputs = np.random.default_rng(n).uniform(-1.7, 1.7, (n, 3))
    targets = inputs @ [0.3, 0.5, 0.8]
    posterior = conditioned(Tied(KERNELS[kernel]), inputs, targets, slack=1e-5)
    assert posterior.iterations < 50
    np.testing.assert_allclose(posterior.mean(posterior.project(inputs)), targets, atol=1e-5)
