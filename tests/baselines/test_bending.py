"""The tuned GP may bend its inputs."""

import subprocess
import sys

import numpy as np
import pytest
from support import easy_data, finite_differences

from gnet.bench import make_model
from gnet.engine import KERNELS
from gnet_baselines.gp_tuned import bending
from gnet_baselines.gp_tuned.correlation import GAUSSIAN
from gnet_baselines.gp_tuned.shapes import Bends

X, y, _ = easy_data(40)
POINT = np.append(np.log([0.8, 0.5, 0.05]), np.random.default_rng(0).normal(0, 0.1, 8))
BENDS = Bends.of(X, np.array([1, 0]))


def chirp(n, seed):
    inputs = np.random.default_rng(seed).uniform(-1.7, 1.7, (n, 2))
    return inputs, np.sin(0.6 * np.exp(inputs[:, 0]) + np.tanh(inputs[:, 1] - 1))


@pytest.mark.parametrize("kernel", [GAUSSIAN, KERNELS["matern32"], KERNELS["matern72"]])
def test_the_search_has_its_gradient(kernel):
    search = bending.Search(X, y, BENDS, kernel)
    gradient = np.append(search.at(POINT)[1], search.derivatives(POINT)[0])
    slopes = finite_differences(lambda point: search.at(point)[0], POINT)
    np.testing.assert_allclose(gradient, slopes, atol=1e-5)


def test_its_curvature_is_the_average_information():
    def covariance(point):
        points = bending.Bending(BENDS, point[3:], np.array([X.min(0), X.max(0)]))(X)
        squares = ((points[:, None] - points) ** 2) @ np.exp(2 * point[:2])
        return np.exp(-squares / 2) + np.exp(point[2]) * np.eye(40)

    inverse = np.linalg.inv(covariance(POINT))
    inverse -= np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    alpha, steps = inverse @ y, 1e-5 * np.eye(len(POINT))
    images = np.array([covariance(POINT + h) - covariance(POINT - h) for h in steps]) @ alpha / 2e-5
    expected = images @ (inverse - np.outer(alpha, alpha) / (y @ alpha)) @ images.T
    F = bending.Search(X, y, BENDS, GAUSSIAN).derivatives(POINT)[1]
    np.testing.assert_allclose(F.T @ F, expected * 39 / 2 / (y @ alpha), atol=1e-4)


@pytest.mark.parametrize("search_rows", [500, 60])
def test_bends_pay_where_the_pace_changes_along_an_input(monkeypatch, search_rows):
    def error():
        model = make_model("gp-tuned", search_rows=search_rows, random_state=0).fit(*chirp(100, 0))
        new, truth = chirp(1000, 1)
        return np.median(np.abs(model.predict(new) - truth))

    bent = error()
    monkeypatch.setattr(bending, "EVIDENCE", np.inf)
    assert bent < 0.5 * error()


def test_a_plane_in_noise_stays_straight():
    noisy = X.sum(axis=1) + np.random.default_rng(0).normal(0, 0.5, 40)
    assert make_model("gp-tuned", random_state=0).fit(X, noisy).bending_ is None


def test_intervals_allow_for_bends_that_few_rows_have_shaped():
    coverages, (new, truth) = [], chirp(1000, 99)
    for seed in range(6):
        model = make_model("gp-tuned", random_state=0).fit(*chirp(30, seed))
        low, high = model.predict_quantiles(new, [0.025, 0.975]).T
        coverages += [np.mean((low < truth) & (truth < high))] if model.bending_ else []
    assert len(coverages) > 2 and np.mean(coverages) > 0.85


def test_far_out_an_input_keeps_its_own_pace():
    warp = bending.Bending(BENDS, POINT[3:], np.array([X.min(0), X.max(0)]))
    np.testing.assert_allclose(np.diff(warp(np.array([[20.0, -20], [30, -30]])).T), [[10], [-10]])


WARMED = """
from gnet.bench import make_model
from gnet.bench.running.worker import toy_data
from gnet_baselines.gp_tuned import correlation
make_model("gp-tuned").warm_up(*toy_data(20))
print(len(correlation.input_slopes.signatures))
"""


def test_a_warm_up_on_many_inputs_compiles_the_search():
    assert subprocess.check_output([sys.executable, "-c", WARMED], text=True) == "1\n"
