import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve
from support import KERNEL_NAMES, dense_covariance, dense_prediction

from gnet.engine import KERNELS, AdditiveCovariance, pcg
from gnet.engine.network import LastLayer, Network
from gnet.engine.nystrom import covariance_rows, pivoted_cholesky, pivoted_in_blocks
from gnet.engine.posterior import Posterior
from gnet.errors import ConvergenceError


@pytest.mark.parametrize(
    ("kernel", "layers", "n", "noise"),
    [
        *[(kernel, (10,), 2000, 0.1) for kernel in KERNEL_NAMES[:-1]],
        ("matern152", (10,), 700, 0.1),  # Its Bessel function is slow.
        ("matern52", (6, 5), 2000, 1e-3),
        ("matern52", (4,), 3000, 1e-4),  # Pivots come from a sample of the rows.
    ],
)
def test_mean_and_variance_match_the_dense_formulas(kernel, layers, n, noise):
    stream = np.random.default_rng(0)
    X, new = np.split(stream.uniform(-1.7, 1.7, (n + 200, 2)), [n])
    y = np.sin(2 * X[:, 0]) * X[:, 1] + noise**0.5 * stream.normal(size=n)
    network = Network.random(2, layers, 10, stream)
    network.last.log_noise[:] = np.log(noise)
    posterior = Posterior.fit(network, KERNELS[kernel], X, y)
    mean, variance = dense_prediction(network, kernel, X, y, new)
    points = posterior.project(new)
    assert np.sqrt(np.mean((posterior.mean(points) - mean) ** 2)) < 1e-8
    np.testing.assert_allclose(posterior.variance(points), variance, rtol=0.02)


def test_blocks_of_pivots_stay_exact_down_to_rounding():
    stream, terms = np.random.default_rng(0), KERNELS["matern152"].terms
    points, variances = stream.normal(size=(30, 2)) @ stream.normal(size=(2, 1100)), np.ones(30)
    factor, pivots, _ = pivoted_in_blocks(points, variances, terms, 1e-11, 1100)
    rest = covariance_rows(points, points, variances, terms) - factor.T @ factor
    assert np.abs(rest).max() < 2e-11
    assert len(pivots) < 1.2 * len(pivoted_cholesky(points, variances, terms, 1e-11, 1100)[1])


def test_a_wide_layer_finds_rare_rows_that_lie_in_no_neurons_tail():
    stream, kernel = np.random.default_rng(0), KERNELS["matern72"]
    X = stream.normal(size=(3200, 2))
    X *= 2 / np.linalg.norm(X, axis=1, keepdims=True)  # A ring, and a few rows inside it.
    X[:40] *= stream.uniform(0, 0.7, (40, 1))
    logs = np.zeros(100), np.full(100, np.log(0.01)), np.log([1e-8])
    network = Network((), LastLayer(stream.normal(size=(100, 2)), *logs))
    y, new = np.sin(X[:, 0]) * X[:, 1], X[:50] + 0.01
    posterior = Posterior.fit(network, kernel, X, y)
    points, at = posterior.project(X), posterior.project(new)
    among, across = (
        covariance_rows(points, p, np.full(100, 0.01), kernel.terms) for p in (points, at)
    )
    solved = cho_solve(cho_factor(among + 1e-8 * np.eye(len(X))), across)
    np.testing.assert_allclose(posterior.mean(at), y @ solved, atol=1e-6)
    variance = 1 + 1e-8 - (across * solved).sum(axis=0)
    np.testing.assert_allclose(posterior.variance(at), variance, rtol=0.05)
    assert posterior.iterations < 15


@pytest.mark.parametrize(("d", "n"), [(200, 300), (101, 2600)])
def test_threads_change_no_bit_of_a_wide_layers_posterior(d, n):
    stream = np.random.default_rng(0)
    X, network = stream.normal(size=(n, 2)), Network.random(2, (d,), 10, stream)
    one, three = (Posterior.fit(network, KERNELS["matern72"], X, X[:, 0], k) for k in (1, 3))
    three.prepare(3)
    points = one.project(X[:50] / 2)
    np.testing.assert_array_equal(one.mean(points), three.mean(points))
    np.testing.assert_array_equal(one.variance(points), three.variance(points))


@pytest.mark.parametrize("span", [1.0, 100.0, 5000.0])
def test_nystrom_columns_match_dense_at_any_span(span):
    points, variances = span * np.random.default_rng(0).normal(size=(3, 40)), np.array([1, 2, 3.0])
    matrix = dense_covariance(points.T, points.T, [5**-0.5] * 3, variances, "matern52")
    rows = covariance_rows(points[:, :5].copy(), points, variances, KERNELS["matern52"].terms)
    np.testing.assert_allclose(rows, matrix[:5], atol=1e-11)
    factor, _, left = pivoted_cholesky(points, variances, KERNELS["matern52"].terms, 1e-6, 40)
    np.testing.assert_allclose(factor.T @ factor, matrix, atol=1e-6)
    np.testing.assert_allclose(left, np.diag(matrix - factor.T @ factor), atol=1e-10)


@pytest.fixture
def system():
    points = np.random.default_rng(0).normal(size=(4, 500))
    operator = AdditiveCovariance(points.T, 5**-0.5, 1.0, 1e-3)
    factor, _, _ = pivoted_cholesky(points, np.ones(4), KERNELS["matern52"].terms, 1e-5, 200)
    return operator.matvec, np.sin(points[0] * points[1]), factor


def test_the_preconditioner_saves_most_iterations(system):
    multiply, b, factor = system
    plain, helped = (
        pcg.solve(multiply, b, pcg.precondition_with(f, 1e-3), 1e-9, 5000)
        for f in (factor[:0], factor)
    )
    assert helped.iterations * 10 < plain.iterations
    np.testing.assert_allclose(multiply(helped.x), b, atol=1e-7)


def test_next_to_no_noise_stalls_woodburys_identity_but_not_the_whole_factor():
    stream, noise = np.random.default_rng(0), 40 * 5e-14
    points = 0.01 * stream.normal(size=(40, 3)) @ stream.normal(size=(3, 400))
    factor, _, _ = pivoted_cholesky(points, np.ones(40), KERNELS["matern72"].terms, 0.0, 400)
    operator = AdditiveCovariance(points.T, 7**-0.5, 1.0, noise, kernel="matern72")
    b, whole = np.sin(30 * points[0]), pcg.precondition_with(factor, noise)
    found = pcg.solve(operator.matvec, b, whole, 1e-9, 100)
    matrix = dense_covariance(points.T, points.T, [7**-0.5] * 40, np.ones(40), "matern72")
    np.testing.assert_allclose(matrix @ found.x + noise * found.x, b, atol=1e-3)
    with pytest.raises(ConvergenceError):
        pcg.solve(operator.matvec, b, pcg.Preconditioner(*whole), 1e-9, 100)


def test_a_solve_that_does_not_converge_says_so(system):
    multiply, b, factor = system
    weak = pcg.precondition_with(factor[:2], 1e-3)
    with pytest.raises(ConvergenceError, match="after 3 iterations"):
        pcg.solve(multiply, b, weak, 1e-9, 3)
    with pytest.raises(ConvergenceError, match="nan"):
        pcg.solve(lambda v: v * np.nan, b, weak, 1e-9, 3)
    with pytest.raises(ConvergenceError, match="true residual"):
        pcg.check_residual(multiply, b, b, 2000.0, 1e-9)
