import numpy as np
import pytest
from support import correlation, easy_data, finite_differences, reference_case

from gnet.bench import make_model
from gnet_baselines.gp.process import RobustProcess


@pytest.mark.parametrize("case", ["branin_500", "detpep_500", "park_500"])
def test_it_tracks_robustgasp_point_by_point(case):
    X, y, new, test = reference_case(case)
    mean, std = make_model("gp").fit(X, y).predict(new, return_std=True)
    assert np.abs(mean - test.gp_mean).max() < 0.015 * y.std()
    np.testing.assert_allclose(std, test.gp_std, rtol=0.02)
    assert np.linalg.norm(mean - test.signal) < 1.07 * np.linalg.norm(test.gp_mean - test.signal)


def test_gradient_matches_finite_differences():
    process, theta = RobustProcess(*easy_data(40)[:2], 0.2), np.array([0.3, -0.5, -3.0])
    expected = finite_differences(lambda t: process.objective(t)[0], theta)
    np.testing.assert_allclose(process.objective(theta)[1], expected, rtol=1e-6)


def test_prediction_is_exact_above_gpytorchs_800_rows_and_below_its_noise_floor():
    (X, y, _), new, n = easy_data(900), easy_data(30, 1)[0], 900
    process = RobustProcess(X, y, 0.2)
    process.condition(np.log([2.0, 1.0, 1e-5]))
    full = correlation("matern52", (np.vstack([X, new])[:, None] - X) * [2, 1]).prod(axis=2)
    inverse, cross = np.linalg.inv(full[:n] + 1e-5 * np.eye(n)), full[n:]
    level = (inverse @ y).sum() / inverse.sum()
    variance = 1 + 1e-5 - ((cross @ inverse) * cross).sum(1)
    variance += (1 - (cross @ inverse).sum(1)) ** 2 / inverse.sum()
    scale = (y - level) @ inverse @ (y - level) / (n - 3)
    mean, found = process.moments(new)
    np.testing.assert_allclose(mean, level + cross @ inverse @ (y - level), atol=1e-6)
    np.testing.assert_allclose(found, scale * variance, rtol=1e-2)


def test_more_than_2000_rows_are_refused():
    with pytest.raises(ValueError, match="limit is 2,000"):
        make_model("gp").fit(*easy_data(2001)[:2])
