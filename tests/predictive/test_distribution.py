import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtri

from gnet.predictive.distribution import Shape, fit_distribution
from gnet.predictive.marginals import Marginals
from gnet.preprocess.warps import Warp, logarithm, unskewing

NODES, MASSES = np.polynomial.hermite_e.hermegauss(80)
MASSES /= MASSES.sum()


@given(st.floats(0.05, 1), st.floats(-1, 1), st.floats(0.01, 0.6), st.booleans())
def test_mean_std_quantiles_and_density_describe_one_distribution(tails, skew, scale, linked):
    link = logarithm(np.array([2.0])) if linked else Warp.none()
    row = Marginals(np.array([5.0]), np.array([scale]), Shape(tails, skew), link)
    values = row.from_normal(NODES)[0]
    assert values @ MASSES == pytest.approx(5, rel=1e-3)
    assert np.sqrt((values - 5) ** 2 @ MASSES) == pytest.approx(row.std()[0], rel=0.01)
    for level in (0.03, 0.5, 0.9):
        low, middle, high = row.from_normal(ndtri(level + np.array([-1e-5, 0, 1e-5])))[0]
        density = np.exp(row.log_density(np.array([middle])))[0]
        assert density == pytest.approx(2e-5 / (high - low), rel=1e-4)


def test_the_shape_is_johnsons():
    shape, theirs = Shape(0.7, 0.4), stats.johnsonsu(-0.4 / 0.7, 1 / 0.7)
    ours = shape.from_normal(ndtri([0.1, 0.8]))
    np.testing.assert_allclose(ours * theirs.std() + theirs.mean(), theirs.ppf([0.1, 0.8]))


def fitted(residuals, X):
    return fit_distribution(X, np.zeros(len(X)), np.ones(len(X)), residuals)


def test_plain_residuals_leave_it_plain_and_others_bend_it():
    stream = np.random.default_rng(0)
    X, normal = stream.normal(size=(2000, 4)), stream.normal(size=2000)
    scale, shape = fitted(3 * normal, X)
    assert not len(scale.features) and shape.tails < 0.25
    assert np.exp(scale.offset) == pytest.approx(3, rel=0.05)
    assert list(fitted(np.exp(X[:, 2]) * normal, X)[0].features) == [2 + 2]
    assert fitted(stream.standard_t(3, 2000), X)[1].tails > 0.6
    assert fitted(1 - stream.exponential(size=2000), X)[1].skew < -0.5


@pytest.mark.parametrize("count", [10, 30])
def test_few_residuals_give_intervals_that_hold_in_nearly_every_fit(count):
    stream, covered = np.random.default_rng(0), []
    for _ in range(150):
        scale, shape = fitted(stream.normal(size=count), stream.normal(size=(count, 1)))
        bounds = np.exp(scale.offset) * shape.from_normal(ndtri([0.025, 0.25, 0.75, 0.975]))
        covered.append(stats.norm.cdf(bounds[[3, 2]]) - stats.norm.cdf(bounds[[0, 1]]))
    wide, half = np.transpose(covered)
    assert np.mean(wide < 0.9) < 0.05 and 0.5 < half.mean() < 0.5 + 0.5 / np.sqrt(count)


def test_only_skewed_columns_are_warped_and_warps_invert():
    stream = np.random.default_rng(0)
    assert unskewing(stream.random(300)) is None and unskewing(stream.normal(size=300)) is None
    column = stream.lognormal(0, 2, 300) - 0.5
    warp = unskewing(column)
    assert abs(stats.skew(warp(column))) < 1 < stats.skew(column)
    np.testing.assert_allclose(warp.inverse(warp(column)), column)
