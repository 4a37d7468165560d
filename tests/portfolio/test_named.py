"""Networks that the user names: portfolios of one row."""

import numpy as np
import pytest
from support import easy_data

from gnet import GNetRegressor
from gnet.bench import make_model
from gnet.engine.network import Network
from gnet.predictive.calibration import variance_scale
from gnet.trainers import Adam, Monitor, Rows


def test_batches_and_steps_are_the_papers():
    recipe = Adam()
    assert [recipe.batch_sizes(n) for n in (501, 1500, 64_000)] == [
        (250, 251),
        (750, 750),
        (1000, 1000),
    ]
    assert [recipe.n_steps(n) for n in (500, 64_000)] == [3000, 3200]


def trained(recipe, X, y, first=0):
    return recipe.train(Rows(X, y), np.arange(first, len(y)), np.random.default_rng(0), Monitor())


def test_held_out_rows_do_not_reach_the_twin_that_predicts_them():
    (X, y, _), recipe = easy_data(), Adam(min_steps=20, epochs=0)
    first, second = (trained(recipe, X, t, 24) for t in (y, y + 5 * (np.arange(120) < 24)))
    assert np.array_equal(first.network.flatten(), second.network.flatten())


@pytest.mark.parametrize("n_rows", [200, 1200], ids=["with a twin", "without"])
def test_calibration_costs_the_papers_networks_no_row_and_no_step(n_rows):
    (X, y, _), recipe = easy_data(n_rows), Adam((4,), min_steps=20, epochs=0)
    calibrated, plain = (trained(recipe, X, y, first).finish() for first in (n_rows // 5, 0))
    assert np.array_equal(calibrated.flatten(), plain.flatten())


@pytest.mark.parametrize(
    ("name", "n", "steps", "expected"),
    [
        ("gnet-1l", 200, 60, [0.9619004465241591, 0.09814153814007519]),
        ("gnet-1l", 1500, 60, [0.9610837000225757, 0.09978646964618126]),
        ("gnet-2l", 123, 40, [0.9263392345127375, 0.11263674253956107]),
    ],
)
def test_the_papers_networks_give_what_commit_486b3ec_gave(name, n, steps, expected):
    model = make_model(name, 3, min_steps=steps, epochs=0).fit(*easy_data(n)[:2])
    mean, std = model.predict(easy_data(5, 1)[0], return_std=True)
    assert [mean[0], std[0]] == pytest.approx(expected, rel=1e-3)  # CPUs differ in their last bits.


@pytest.mark.parametrize("layers", [(10,), (30, 30), (4, 3, 2)])
def test_a_recipe_knows_its_number_of_parameters(layers):
    network = Network.random(7, layers, 10, np.random.default_rng(0))
    assert Adam(layers).size(7) == len(network.flatten())


@pytest.mark.parametrize("count", [10, 100, 2000])
def test_calibrated_intervals_cover_95_percent_on_average(count):
    from scipy.stats import norm

    stream = np.random.default_rng(0)
    scales = [variance_scale(3 * stream.normal(size=count), np.ones(count)) for _ in range(400)]
    assert np.mean(2 * norm.cdf(1.96 * np.sqrt(scales) / 3) - 1) == pytest.approx(0.95, abs=0.007)


@pytest.mark.parametrize(
    "settings",
    [{"trainer": "fast"}, {"layers": (10, 10), "min_steps": 200, "epochs": 0}, {"n_members": 1}],
)
def test_intervals_hold_on_new_rows(settings):
    (X, y, _), (new, observed, _) = easy_data(1000), easy_data(4000, seed=1)
    lower, upper = GNetRegressor(random_state=0, **settings).fit(X, y).predict_interval(new)
    assert 0.91 < np.mean((lower < observed) & (observed < upper)) < 0.98


def test_a_time_budget_cuts_the_training():
    X, y, _ = easy_data()
    model = GNetRegressor(trainer="adam", min_steps=10**9, time_budget=0.3, n_members=50).fit(X, y)
    assert len(model.history_) == 1
    assert 0 < len(model.history_[0]) < 10**5


def test_a_time_budget_leaves_no_untrained_member():
    (X, y, _), (new, _, signal) = easy_data(), easy_data(500, seed=1)
    model = GNetRegressor(trainer="adam", min_steps=200, epochs=0, random_state=0)
    alone = np.std(model.fit(X, y).predict(new) - signal)
    model.set_params(n_members=50, time_budget=1).fit(X, y)
    assert np.std(model.predict(new) - signal) < 1.5 * alone


@pytest.mark.parametrize(
    ("settings", "kernel"),
    [
        ({"trainer": "fast"}, "matern72"),
        ({"trainer": "adam"}, "matern52"),
        ({"trainer": "fast", "kernel": "matern52"}, "matern52"),
        ({"kernel": "matern32", "n_members": 1}, "matern32"),
    ],
)
def test_each_trainer_has_its_kernel_unless_one_is_named(settings, kernel):
    model = GNetRegressor(min_steps=5, epochs=0, **settings).fit(*easy_data()[:2])
    assert {posterior.kernel.name for posterior in model.ensemble_.posteriors} == {kernel}
