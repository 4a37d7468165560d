import numpy as np
import pytest
from support import easy_data

from gnet import GNetRegressor
from gnet.engine.network import Network
from gnet.training.adam import AdamRecipe
from gnet.training.calibration import hold_out, variance_scale
from gnet.training.fast import FastRecipe
from gnet.training.member import Problem, train_member
from gnet.training.monitor import Monitor


def test_batches_and_steps_are_the_papers():
    recipe = AdamRecipe()
    assert [recipe.batch_sizes(n) for n in (501, 1500, 64_000)] == [
        (250, 251),
        (750, 750),
        (1000, 1000),
    ]
    assert [recipe.n_steps(n) for n in (500, 64_000)] == [3000, 3200]


def test_held_out_rows_do_not_reach_the_weights_that_predict_them():
    X, y, _ = easy_data()
    kept, held_out = hold_out(len(y), 0.2, np.random.default_rng(0))
    changed = y.copy()
    changed[held_out] += 5
    for recipe in (FastRecipe(), AdamRecipe(min_steps=20, epochs=0)):
        first, second = (
            train_member(Problem(X, targets, kept, held_out), recipe, 0, Monitor())
            for targets in (y, changed)
        )
        assert np.array_equal(first.held_out_mean, second.held_out_mean)
        assert not np.array_equal(first.network.flatten(), second.network.flatten())


@pytest.mark.parametrize("n_rows", [200, 1200], ids=["with a twin", "without"])
def test_calibration_costs_the_papers_networks_no_row_and_no_step(n_rows):
    X, y, _ = easy_data(n_rows)
    recipe, everything = AdamRecipe((4,), min_steps=20, epochs=0), np.arange(n_rows)
    calibrated, plain = (
        train_member(Problem(X, y, *split), recipe, 0, Monitor())
        for split in (hold_out(n_rows, 0.2, np.random.default_rng(0)), (everything, everything[:0]))
    )
    assert np.array_equal(calibrated.network.flatten(), plain.network.flatten())
    assert len(calibrated.history) == 20
    assert len(calibrated.held_out_mean) == n_rows // 5


@pytest.mark.parametrize("layers", [(10,), (30, 30), (4, 3, 2)])
def test_a_recipe_knows_its_number_of_parameters(layers):
    network = Network.random(7, layers, 10, np.random.default_rng(0))
    assert AdamRecipe(layers).size(7) == len(network.flatten())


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


def test_the_log_loss_keeps_adam_moving_after_the_loss_has_fallen():
    X = np.random.default_rng(0).uniform(-2, 2, (200, 2))
    y, ends = np.sin(X @ [1.5, 1]), []
    for log_loss in (False, True):
        monitor = Monitor()
        recipe = AdamRecipe((4,), min_steps=300, epochs=0, decay=0.5, log_loss=log_loss)
        recipe.trainer(np.random.default_rng(0), monitor).start(X, y, np.arange(200), last=True)
        ends.append(np.median([step.loss for step in monitor.history[-20:]]))
    assert ends[1] < ends[0] / 4
