"""Intervals for new groups, in gaps and between two levels, and after a surprising update."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from support import fit
from typer.testing import CliRunner

import gnet
from gnet import GNetRegressor
from gnet.cli import app
from gnet.errors import SurpriseWarning
from gnet.predictive.distribution import effective_count


def batches(count, seed):
    """Make twelve readings of each batch, which has two settings and an offset of its own."""
    stream = np.random.default_rng(seed)
    batch = np.repeat(np.arange(count), 12)
    settings = stream.random((count, 2))[batch]
    hours = stream.random(len(batch))
    y = settings[:, 0] + np.exp(-2 * hours) + 0.3 * stream.normal(size=count)[batch]
    return np.c_[settings, hours], y + 0.02 * stream.normal(size=len(y)), batch


def coverage(model, X, y):
    lower, upper = model.predict_interval(X)
    return np.mean((lower <= y) & (y <= upper))


@pytest.fixture(scope="module")
def undeclared():
    return fit(*batches(30, 0)[:2])


def test_new_batches_get_wide_intervals_and_known_ones_narrow_ones(undeclared):
    assert coverage(undeclared, *batches(300, 1)[:2]) > 0.85
    assert np.mean(np.diff(undeclared.predict_interval(batches(30, 0)[0]), axis=0)) < 0.25
    assert undeclared.far_rmse_ > 5 * undeclared.held_out_rmse_


def test_declared_batches_are_calibrated_as_batches():
    X, y, batch = batches(30, 0)
    model = GNetRegressor(random_state=0).fit(X, y, groups=batch)
    assert coverage(model, *batches(300, 1)[:2]) > 0.88


def test_the_calibration_by_distance_is_saved_and_follows_an_update(undeclared, tmp_path):
    undeclared.save(tmp_path / "model.npz")
    loaded = gnet.load(tmp_path / "model.npz")
    X, y, _ = batches(1, 5)
    before = loaded.predict(X, return_std=True)[1]
    np.testing.assert_allclose(before, undeclared.predict(X, return_std=True)[1])
    assert loaded.far_rmse_ == undeclared.far_rmse_
    after = loaded.update(X[:8], y[:8]).predict(X, return_std=True)[1]
    assert after.mean() < before.mean() / 3


def test_the_command_prints_both_errors(tmp_path):
    X, y, _ = batches(20, 0)
    pd.DataFrame(X, columns=["a", "b", "hours"]).assign(y=y).to_csv(tmp_path / "t.csv", index=False)
    arguments = f"fit {tmp_path}/t.csv --target y --out {tmp_path}/m.npz --folds 0 --no-picture"
    done = CliRunner().invoke(app, [*arguments.split(), "--model", "gnet(portfolio=['tied'])"])
    assert "on whole clusters" in done.output


def test_evenly_spread_rows_have_one_error():
    X = np.random.default_rng(0).random((100, 6))
    model = fit(X, np.sin(X @ np.ones(6)), portfolio=["tied"])
    assert model.far_rmse_ == model.held_out_rmse_


def test_errors_that_a_group_shares_count_once():
    stream = np.random.default_rng(0)
    groups = np.repeat(np.arange(200), 10)
    assert effective_count(stream.normal(size=200)[groups], groups) == pytest.approx(200, rel=0.05)
    assert effective_count(stream.normal(size=2000), groups) > 1500


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_between_two_levels_the_interval_allows_for_curvature():
    grid = np.array([*itertools.product([-1.0, 1.0], repeat=4)])

    def response(X):
        return X @ [1, 2, -1, 0.5] + 2 * X[:, 0] ** 2

    model = fit(grid, response(grid))
    centre = np.zeros((1, 4))
    assert coverage(model, centre, response(centre)) == 1
    assert np.diff(model.predict_interval(grid), axis=0).max() < 0.5


def test_a_named_network_is_not_judged_on_replicates_of_its_own_rows():
    stream = np.random.default_rng(0)
    site = np.repeat(np.arange(30), 5)
    X = stream.random((30, 6))[site]
    y = stream.normal(size=30)[site] + 0.01 * stream.normal(size=150)
    assert fit(X, y, trainer="fast", n_members=3).held_out_rmse_ > 0.5


def test_runs_that_contradict_the_model_make_it_fit_anew(tmp_path):
    def simulator(X):
        return X[:, 0] - X[:, 1] + 8 * np.exp(-((X - 0.3) ** 2).sum(axis=1) / 0.003)

    stream = np.random.default_rng(0)
    X = stream.random((70, 2))
    X = X[np.linalg.norm(X - 0.3, axis=1) > 0.2]
    near = 0.3 + 0.03 * stream.normal(size=(15, 2))
    fit(X, simulator(X)).save(tmp_path / "model.npz")
    model = gnet.load(tmp_path / "model.npz")
    with pytest.warns(SurpriseWarning, match="fitted anew"):
        model.update(near, simulator(near))
    assert np.abs(model.predict(near) - simulator(near)).max() < 0.5
    more = 0.3 + 0.03 * stream.normal(size=(200, 2))
    assert coverage(model, more, simulator(more)) > 0.8


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_lone_peak_that_was_taken_for_noise_is_learned_once_more_runs_confirm_it():
    stream = np.random.default_rng(1)
    X = stream.random((50, 2))
    model = fit(X, X[:, 0] - X[:, 1])
    near = [0.4, 0.6] + 0.004 * stream.normal(size=(5, 2))
    for row in near[:, None]:
        model.update(row, [12.0])
    assert model.predict(near).mean() > 10


def test_ordinary_new_rows_surprise_no_model():
    stream = np.random.default_rng(0)
    X = stream.random((140, 2))
    y = np.sin(3 * X[:, 0]) + 0.1 * stream.normal(size=140)
    model = fit(X[:100], y[:100], portfolio=["tied"])
    with warnings.catch_warnings(action="error"):
        for rows in np.split(np.arange(100, 140), [1, 2, 3, 12]):
            model.update(X[rows], y[rows])
    assert model.ensemble_.n_rows == 140
