import pickle
import random
from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import easy_data

from gnet import GNetRegressor
from gnet.portfolio import Candidate
from gnet.trainers import Spline

X, y, signal = easy_data()


_NOT_COPIES = "a weight of 2 halves a row's noise, which differs from two rows in validation"


@parametrize_with_checks(
    [GNetRegressor(n_members=1), GNetRegressor(layers=(5, 5), min_steps=60, epochs=0)],
    expected_failed_checks=lambda _: {"check_sample_weight_equivalence_on_dense_data": _NOT_COPIES},
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipeline_search_clone_and_pickle():
    pipeline = make_pipeline(MinMaxScaler(), GNetRegressor(trainer="fast", random_state=0))
    search = GridSearchCV(pipeline, {"gnetregressor__layers": [(1,), (4,)]}, cv=2).fit(X, y)
    best = search.best_estimator_
    assert search.best_params_ == {"gnetregressor__layers": (4,)}
    expected = best.predict(X, return_std=True)
    for copy in (pickle.loads(pickle.dumps(best)), clone(best).fit(X, y)):
        np.testing.assert_array_equal(copy.predict(X, return_std=True), expected)


def test_one_seed_gives_one_result_on_any_threads_and_global_state_is_untouched():
    before = random.getstate(), pickle.dumps(np.random.get_state())
    one, two, other, _ = (
        GNetRegressor(n_members=2, n_threads=threads, random_state=seed).fit(X, y).predict(X, True)
        for threads, seed in [(1, 0), (2, 0), (1, 1), (1, None)]
    )
    assert np.array_equal(one, two) and not np.array_equal(one, other)
    assert (random.getstate(), pickle.dumps(np.random.get_state())) == before


def test_history_neurons_intervals_and_progress(capsys):
    model = GNetRegressor(trainer="adam", min_steps=150, epochs=0, progress=True, random_state=0)
    model.fit(X, 10 * y + 3)
    assert "100%" in capsys.readouterr().err
    (history,) = model.history_
    assert len(history) == 150 and history.loss[-10:].mean() < history.loss[:3].mean()
    mean, std = model.predict(X, return_std=True)
    parts = model.neuron_contributions(X)
    np.testing.assert_allclose(parts.sum(axis=1) + (10 * y + 3).mean(), mean)
    curves = model.neuron_functions(2000)
    np.testing.assert_allclose(curves.values.max(axis=1), parts.max(axis=0), atol=0.05)
    np.testing.assert_allclose(
        model.predict_interval(X, 0.6826895), (mean - std, mean + std), atol=1e-5
    )
    assert model.held_out_rmse_ == pytest.approx(1, rel=0.5)


@pytest.mark.parametrize(
    "bad",
    [
        {"layers": ()},
        {"layers": 10},
        {"layers": (3, 0)},
        {"layers": (3, 3), "trainer": "fast"},
        {"kernel": "rbf"},
        {"trainer": "sgd"},
        {"learning_rate": -1},
        {"min_steps": 2.5},
        {"time_budget": float("nan")},
        {"calibration_share": 0},
        {"n_threads": 0},
        {"random_state": "seed"},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        GNetRegressor(**bad).fit(X, y)


def test_bad_input_is_refused_and_the_last_fit_is_kept():
    model = GNetRegressor(trainer="fast")
    with pytest.raises(NotFittedError):
        model.predict(X)
    before = model.fit(X, y).predict(X)
    for inputs, targets, message in [
        (np.where(X > 0.9, np.nan, X), y, "NaN"),
        (X, np.where(y > 1, np.inf, y), "infinity"),
        (X[:, 0], y, "2D"),
        (X, y[1:], "inconsistent"),
        (np.ones((1, 5)), [1.0], "1 sample"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(inputs, targets)
    np.testing.assert_array_equal(model.predict(X), before)
    with pytest.raises(ValueError, match="level"):
        model.predict_interval(X, level=95)


def test_a_trainer_without_a_kernel_says_so():
    @dataclass(frozen=True)
    class Mine:
        def train(self, *arguments):
            return Spline((2,)).train(*arguments)

    with pytest.raises(ValueError, match="'mine' has no kernel"):
        GNetRegressor(portfolio=[Candidate("mine", Mine())], kernel="matern52").fit(X, y)
