"""`noise=False`: the uncertainty of the function itself."""

import io

import numpy as np
import pandas as pd
import pytest
from support import DATA, dense_covariance, easy_data
from typer.testing import CliRunner

import gnet
from gnet import GNetRegressor
from gnet.cli import app

X, y, _ = easy_data(300)
NEW, _, SIGNAL = easy_data(1000, seed=1)


@pytest.fixture(scope="module", params=[{}, {"trainer": "fast"}], ids=["default", "fast"])
def model(request):
    return GNetRegressor(random_state=0, **request.param).fit(X, y)


def test_its_std_is_of_the_size_of_the_error_and_its_intervals_hold_the_signal(model):
    mean, std = model.predict(NEW, return_std=True, noise=False)
    np.testing.assert_array_equal(mean, model.predict(NEW))
    assert 0.6 < np.sqrt(np.mean(std**2) / np.mean((mean - SIGNAL) ** 2)) < 1.7
    assert std.mean() < model.predict(NEW, return_std=True)[1].mean() / 2
    lower, upper = model.predict_interval(NEW, noise=False)
    assert np.mean((lower < SIGNAL) & (upper > SIGNAL)) > 0.85


def test_draws_are_smooth_and_have_the_covariance_and_the_quantiles(model):
    rows = np.vstack([NEW[:3], NEW[:1] + 1e-5])
    draws = model.sample_y(rows, 20_000, noise=False)
    covariance = model.predict(rows, return_cov=True, noise=False)[1]
    std = model.predict(rows, return_std=True, noise=False)[1]
    np.testing.assert_allclose(covariance.diagonal(), std**2)
    np.testing.assert_allclose(np.cov(draws), covariance, atol=0.06 * covariance.max())
    assert np.std(draws[0] - draws[3]) < 0.1 * std[0]
    below = draws < model.predict_quantiles(rows, 0.9, noise=False)
    np.testing.assert_allclose(below.mean(axis=1), 0.9, atol=0.01)


def test_one_network_gives_the_dense_posterior_of_the_function():
    model = GNetRegressor(trainer="fast", random_state=0).fit(X, y)
    (posterior,), n = model.ensemble_.posteriors, len(X)
    last, kernel, noise = posterior.network.last, posterior.kernel, posterior.state.noise[0]
    points = (
        posterior.project(model.outputs_.parts[0].transform.inputs(np.vstack([X, NEW[:5]]))).T
        / kernel.rate
    )
    ones, variances = np.ones(len(last.weights)), np.exp(last.log_variances)
    full = dense_covariance(points, points, ones, variances, kernel.name)
    gain = np.linalg.solve(full[:n, :n] + noise * np.eye(n), full[:n, n:])
    function = full[n:, n:] - full[n:, :n] @ gain
    unit = model.predict(NEW[:1], return_std=True)[1] ** 2 / (function[0, 0] + noise)
    found = model.predict(NEW[:5], return_cov=True, noise=False)[1] / unit
    np.testing.assert_allclose(found, function, atol=0.01 * noise)


def test_one_row_gets_the_std_that_it_gets_among_many(model):
    alone = [model.predict([row], return_std=True, noise=False)[1][0] for row in NEW[:5]]
    np.testing.assert_allclose(alone, model.predict(NEW, True, noise=False)[1][:5], rtol=1e-5)


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning", "ignore:X does not have")
@pytest.mark.parametrize(
    "file", ["1/model", "2/model", "3/curves", "3/linked", "3/smoothest", "4/model"]
)
def test_earlier_model_files_give_it(file):
    model = gnet.load(DATA / f"format{file}.npz")
    rows = np.random.default_rng(0).uniform(0.2, 0.8, (4, model.n_features_in_))
    function, new = (model.predict(rows, True, noise=noise)[1] for noise in (False, True))
    assert ((function > 0) & (function < new)).all()
    assert np.isfinite(model.sample_y(rows, 2, noise=False)).all()


def test_the_command_has_a_flag(model, tmp_path):
    model.save(tmp_path / "model.npz")
    pd.DataFrame(NEW[:3]).add_prefix("x").to_csv(tmp_path / "new.csv", index=False)
    files = [str(tmp_path / name) for name in ("model.npz", "new.csv")]
    done = CliRunner().invoke(app, ["predict", *files, "--no-noise"])
    bounds = pd.read_csv(io.StringIO(done.stdout))[["lower", "upper"]].T
    np.testing.assert_allclose(bounds, model.predict_interval(NEW[:3], noise=False), rtol=1e-6)
