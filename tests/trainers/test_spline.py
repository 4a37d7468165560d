import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.linalg import block_diag
from support import KERNEL_NAMES, dense_covariance, finite_differences

from gnet import GNetRegressor
from gnet.engine import KERNELS
from gnet.trainers import Rows, Spline
from gnet.trainers.base import Monitor
from gnet.trainers.spline import grids, splines
from gnet.trainers.spline.likelihood import Likelihood, Sample
from gnet.trainers.spline.prior import penalty


@pytest.fixture
def problem():
    stream = np.random.default_rng(0)
    X = stream.uniform(-1, 1, (3, 150))
    theta = np.column_stack([stream.normal(size=(4, 3)), stream.normal(1, 0.3, (4, 2))])
    return theta, Sample(X, np.sin(2 * X[0] + X[1]) + 0.1 * stream.normal(size=150))


@pytest.mark.parametrize(("d", "n", "cells"), [(3, 700, 5), (4, 2500, 16), (1, 2, 1)])
def test_banded_kernels_match_a_dense_design(d, n, cells):
    stream = np.random.default_rng(0)
    u, block = stream.uniform(0, cells, (d, n)), stream.normal(size=(n, 2))
    u[:, :2] = 0, cells
    basis = BSpline(np.arange(-3.0, cells + 4), np.eye(cells + 3), 3)
    design, slopes = np.hstack([basis(row) for row in u]), [basis(row, 1) for row in u]
    gram, moments = splines.normal_equations(u, block[:, 0].copy(), cells)
    np.testing.assert_allclose(gram, design.T @ design, atol=1e-10)
    np.testing.assert_allclose(moments, design.T @ block[:, 0], atol=1e-10)
    np.testing.assert_allclose(
        splines.transpose_times(u, block, cells), design.T @ block, atol=1e-10
    )
    total, by_u = splines.evaluate(u, moments, cells)
    np.testing.assert_allclose(total, design @ moments, atol=1e-10)
    np.testing.assert_allclose(
        by_u, np.einsum("jnm,jm->jn", slopes, moments.reshape(d, -1)), atol=1e-10
    )
    expected = np.einsum("jnm,njm->jn", slopes, (design @ gram).reshape(n, d, -1))
    np.testing.assert_allclose(splines.quadratic_slopes(u, gram, cells), expected, atol=1e-9)
    roots = stream.uniform(0.5, 2, n)
    gram, moments = splines.normal_equations(u, block[:, 0].copy(), cells, roots)
    np.testing.assert_allclose(gram, design.T * roots**2 @ design, atol=1e-10)
    np.testing.assert_allclose(moments, design.T * roots @ block[:, 0], atol=1e-10)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_sandwich_is_the_dense_product_and_reads_only_the_lower_triangle(transposed):
    stream = np.random.default_rng(0)
    roots, root = np.tril(stream.normal(size=(3, 5, 5))), stream.normal(size=(15, 15))
    matrix, R = root @ root.T, block_diag(*(roots.mT if transposed else roots))
    found = grids.sandwich(roots, np.where(np.tri(15), matrix, np.nan), transposed)
    np.testing.assert_allclose(np.tril(found), np.tril(R @ matrix @ R.T), atol=1e-10)


@pytest.mark.parametrize("roots", [None, np.linspace(0.5, 2, 150)], ids=["plain", "weighted"])
@pytest.mark.parametrize("kernel", KERNEL_NAMES)
def test_likelihood_gradient_matches_finite_differences(problem, kernel, roots):
    theta, rows = problem[0], problem[1]._replace(roots=roots)
    expected = finite_differences(lambda t: Likelihood(t, rows, KERNELS[kernel], 8).value, theta)
    gradient = Likelihood(theta, rows, KERNELS[kernel], 8).gradient()
    np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5)


def test_prior_gradient_matches_finite_differences_also_beyond_its_walls(problem):
    theta, _ = problem
    theta[0, -2:] = 5, 25
    expected = finite_differences(lambda t: penalty(t, 1.5, 16, 100).value, theta)
    np.testing.assert_allclose(
        penalty(theta, 1.5, 16, 100).gradient, expected, rtol=1e-5, atol=1e-5
    )


def test_the_spline_likelihood_is_the_exact_gps_on_a_fine_grid(problem):
    theta, rows = problem
    likelihood = Likelihood(theta, rows, KERNELS["matern52"], 40)
    inputs, n = (theta[:, :-2] @ rows.X).T, len(rows.y)
    ranges, ratios = likelihood.inverse_ranges(), np.exp(theta[:, -1])
    matrix = dense_covariance(inputs, inputs, ranges, ratios, "matern52") + np.eye(n)
    square = rows.y @ np.linalg.solve(matrix, rows.y)
    exact = (np.linalg.slogdet(matrix)[1] + n * np.log(square / n)) / 2
    assert likelihood.value == pytest.approx(exact, abs=0.01)


def test_a_growing_sample_reaches_the_noise_floor():
    stream = np.random.default_rng(0)
    X = stream.uniform(-1, 1, (20_000, 3))
    signal = np.sin(3 * X[:, 0] + X[:, 1]) + X[:, 2] ** 2
    model = GNetRegressor(trainer="fast", random_state=0).fit(
        X, signal + stream.normal(0, 0.1, len(X))
    )
    assert np.std(model.predict(X) - signal) < 0.006


def test_of_many_collinear_inputs_only_the_leading_components_are_used():
    stream = np.random.default_rng(0)
    X = stream.normal(size=(700, 40)) @ stream.normal(size=(40, 150)) / 40**0.5
    trained = Spline(components=25).train(Rows(X, X[:, 0]), np.arange(700), stream, Monitor(0.0))
    trailing = np.linalg.svd(X, full_matrices=False)[2][25:]
    np.testing.assert_allclose(trained.network.last.weights @ trailing.T, 0, atol=1e-9)


@pytest.mark.parametrize("collinear", [True, False])
def test_many_inputs(collinear):
    stream = np.random.default_rng(0)
    p = 60 if collinear else 260
    X = (
        stream.normal(size=(900, 3)) @ stream.normal(size=(3, p))
        if collinear
        else stream.normal(size=(900, p))
    )
    y = X[:, 0] / X[:, 0].std() + 0.1 * stream.normal(size=900)
    model = GNetRegressor(trainer="fast", random_state=0).fit(X[:800], y[:800])
    # With 260 inputs, last-bit differences between CPUs move the score from 0.79 to 0.88.
    assert model.score(X[800:], y[800:]) > (0.8 if collinear else 0.7)


def test_noiseless_steps_on_many_rows_stay_within_float64():
    x = (np.random.default_rng(0).uniform(size=(30_000, 1)) > 0.5).astype(float)
    model = GNetRegressor(trainer="fast", random_state=0).fit(x, x[:, 0])
    np.testing.assert_allclose(model.predict([[0], [1]]), [0, 1], atol=1e-6)
