import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from support import correlation, easy_data, finite_differences, reference_case

from gnet.bench import make_model
from gnet_baselines.vecchia.conditionals import kriging
from gnet_baselines.vecchia.ordering import maxmin_order, ordered_neighbours
from gnet_baselines.vecchia.scoring import evaluate

THETA = np.log([0.7, 2.0, 0.02])


@given(st.integers(2, 300), st.integers(1, 4), st.sampled_from([1, 15]), st.integers(1, 20))
def test_order_and_neighbours_match_brute_force(n, p, digits, count):
    points = np.random.default_rng(n).uniform(size=(n, p)).round(digits)
    order = maxmin_order(points)
    assert sorted(order) == list(range(n))
    distances = cdist(points[order], points[order])
    neighbours = ordered_neighbours(points[order], count)
    for i in range(1, n):
        assert distances[i, :i].min() >= distances[i:, :i].min(axis=1).max() - 1e-12
        own = neighbours[i, : min(i, count)]
        assert len(set(own)) == len(own) and own.min() >= 0 and own.max() < i
        np.testing.assert_allclose(np.sort(distances[i, own]), np.sort(distances[i, :i])[:count])


def test_with_every_neighbour_it_is_the_exact_gp():
    (X, y, _), new, ranges = easy_data(60), easy_data(9, 1)[0], np.exp(THETA[:2])
    matrix = correlation("matern52", cdist(X / ranges, X / ranges)) + 0.02 * np.eye(60)
    cross, inverse = correlation("matern52", cdist(new / ranges, X / ranges)), np.linalg.inv(matrix)
    fit = evaluate(X, y, ordered_neighbours(X, 59), THETA)
    assert fit.mean == pytest.approx((inverse @ y).sum() / inverse.sum(), abs=1e-8)
    exact = multivariate_normal(np.full(60, fit.mean), fit.variance * matrix).logpdf(y)
    assert -fit.loss == pytest.approx(exact, abs=1e-8)
    mean, variance = kriging(X / ranges, y, 0.02, new / ranges, np.tile(np.arange(60), (9, 1))).T
    np.testing.assert_allclose(mean, cross @ inverse @ y, rtol=0, atol=1e-8)
    np.testing.assert_allclose(
        variance, 1.02 - ((cross @ inverse) * cross).sum(1), rtol=0, atol=1e-8
    )


def test_gradient_matches_finite_differences_on_any_threads():
    X, y, _ = easy_data(700)
    neighbours = ordered_neighbours(X, 8)
    gradient = evaluate(X, y, neighbours, THETA).gradient
    expected = finite_differences(lambda t: evaluate(X, y, neighbours, t).loss, THETA)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5)
    assert np.array_equal(evaluate(X, y, neighbours, THETA, n_threads=2).gradient, gradient)


@pytest.mark.parametrize("name", ["vecchia", "svecchia"])
def test_it_tracks_the_r_package_point_by_point(name):
    X, y, new, test = reference_case("branin_4000")
    mean, theirs = make_model(name, seed=0).fit(X, y).predict(new), test[f"{name}_mean"]
    assert np.sqrt(np.mean((mean - theirs) ** 2)) < 0.01 * y.std()  # The orderings differ.
    assert np.linalg.norm(mean - test.signal) < 1.07 * np.linalg.norm(theirs - test.signal)
