import numpy as np
import pytest
from support import easy_data

from gnet import GNetRegressor
from gnet.training.adam import AdamRecipe
from gnet.training.calibration import hold_out, variance_scale


def test_batches_and_steps_are_the_papers():
    recipe = AdamRecipe()
    assert [recipe.batch_sizes(n) for n in (501, 1500, 64_000)] == [
        (250, 251),
        (750, 750),
        (1000, 1000),
    ]
    assert [recipe.n_steps(n) for n in (500, 64_000)] == [3000, 3200]


def test_held_out_rows_do_not_reach_the_weights_that_predict_them():
    from gnet.engine import KERNELS
    from gnet.training.fast import FastRecipe
    from gnet.training.member import Problem, train_member
    from gnet.training.monitor import Monitor

    X, y, _ = easy_data()
    kept, held_out = hold_out(len(y), 0.2, np.random.default_rng(0))
    changed = y.copy()
    changed[held_out] += 5
    for recipe in (FastRecipe(), AdamRecipe(min_steps=20, epochs=0)):
        first, second = (
            train_member(
                Problem(X, targets, KERNELS["matern52"], kept, held_out), recipe, 0, Monitor()
            )
            for targets in (y, changed)
        )
        assert np.array_equal(first.held_out_mean, second.held_out_mean)
        assert not np.array_equal(first.network.flatten(), second.network.flatten())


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


def test_the_default_picks_depth_for_steps_and_one_layer_for_a_ridge():
    X = np.random.default_rng(0).uniform(-1, 1, (500, 3))
    model = GNetRegressor(n_members=1, random_state=0)
    assert model.fit(X, np.sin(X @ [2, 1, 0])).choice_ == "1 × fast (10,)"
    ensemble = model.fit(X, 1.0 * (X > -0.4).all(axis=1)).ensemble_
    assert "adam" in model.choice_
    assert ensemble.posteriors[-1].network.hidden and ensemble.weights[-1] > 0.5


def test_a_time_budget_cuts_the_training():
    X, y, _ = easy_data()
    model = GNetRegressor(trainer="adam", min_steps=10**9, time_budget=0.3, n_members=50).fit(X, y)
    assert len(model.history_) == 1
    assert 0 < len(model.history_[0]) < 10**5
