import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gnet
from gnet import GNetRegressor
from gnet.bench import make_model
from gnet.errors import ExtrapolationWarning, GNetError, SurpriseWarning
from gnet.predictive.extrapolation import complaint
from gnet.predictive.untested import Holding

X = np.vstack([[0, 0], [1, 1], np.random.default_rng(0).random((38, 2))])


def fit(X, y=None):
    y = np.arange(40.0) if y is None else y
    return GNetRegressor(trainer="fast", random_state=0).fit(X, y)


def warned(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    caught = [own for own in caught if own.category is ExtrapolationWarning]
    assert all(own.filename == __file__ for own in caught)
    return [own.message for own in caught]


@pytest.mark.parametrize("method", ["predict", "predict_interval", "predict_gradient", "sample_y"])
def test_far_is_more_than_one_range_outside(method):
    call = getattr(fit(X), method)
    assert not warned(call, [[-0.99, 1.99]])
    (warning,) = warned(call, [[0.5, 0.5], [0.5, 2.01], [2.01, -1.01]])
    assert (warning.rows, warning.column) == ([1, 2], 1)
    assert "range of 0 to 1: 2.01. Other columns with such cells: 1." in str(warning)
    assert pickle.loads(pickle.dumps(warning)).rows == [1, 2]


def test_far_is_judged_after_the_warps():
    inputs = 10 ** (6 * X)
    model = GNetRegressor(random_state=0, n_members=1).fit(inputs, X @ [1, -2])
    assert not warned(model.predict, [[1e7, 1e7]])
    assert warned(model.predict, [[-1.0, 10.0]])


def test_a_value_just_below_zero_is_near_for_an_input_without_a_warp():
    model = GNetRegressor(random_state=0, n_members=1).fit(X, X @ [1, -2])
    assert not warned(model.predict, [[-0.01, 0.5]])


def test_a_logarithm_makes_no_value_far_that_is_just_outside():
    inputs = 1 + 9 * X
    model = GNetRegressor(random_state=0, n_members=1).fit(inputs, np.log(inputs) @ [1, -2])
    assert not warned(model.predict, [[0.05, 5.0]])


def test_a_column_is_named_and_any_other_value_of_a_constant_one_is_far():
    frame = pd.DataFrame({"fixed": 7.0, "rain": X[:, 0], "site": ["a", "b"] * 20})
    for columns in (["fixed", "rain"], ["site", "fixed", "rain"]):
        model, new = fit(frame[columns]), frame[columns][:2].assign(fixed=7 + 1e-7)
        assert not warned(model.predict, new)
        assert "column 'fixed'" in str(*warned(model.predict, new.assign(fixed=7.1)))
        assert "column 'rain'" in str(*warned(model.predict, new.assign(rain=9.0)))


def test_the_range_is_saved_and_grows_with_an_update(tmp_path):
    model = fit(X, X[:, 0])
    model.save(tmp_path / "model.npz")
    assert not warned(model.update, [[3.0, 0.5]], [3.0])
    assert not warned(model.predict, [[5.0, 0.5]])
    assert warned(gnet.load(tmp_path / "model.npz").predict, [[5.0, 0.5]])


def test_an_update_cannot_change_an_input_that_was_constant():
    model = fit(np.column_stack([X, np.full(40, 0.1)]))
    model.update([[0.5, 0.5, 0.1]], [1.0])
    with pytest.raises(GNetError, match=r"Input 2 .* was constant"):
        model.update([[0.5, 0.5, 0.2]], [1.0])


NOISY = X @ [1, 1] + np.random.default_rng(1).normal(0, 0.1, 40)


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_the_tuned_gp_stops_a_noisy_trend_one_range_outside_and_follows_a_precise_one():
    new = np.array([[1.9, 0.5], [2.0, 0.5], [3.0, 0.5], [1e9, 0.5]])
    mean, std = make_model("gp-tuned").fit(X, NOISY).predict(new, return_std=True)
    assert mean[0] != pytest.approx(mean[1])
    np.testing.assert_allclose([mean[2:], std[2:]], [[mean[1]] * 2, [std[1]] * 2])
    precise = make_model("gp-tuned").fit(X, X @ [1, 1]).predict(new[:3])
    np.testing.assert_allclose(precise, [2.4, 2.5, 3.5], rtol=0.02)


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_a_trend_is_followed_the_farther_the_more_precise_it_is_and_its_interval_holds():
    new = np.array([[3.0, 0.5], [50.0, 0.5], [500.0, 0.5]])
    noisy = make_model("gnet").fit(X, NOISY)
    mean = noisy.predict(new)
    lower, upper = noisy.predict_interval(new)
    assert mean[0] > 3 and mean[1] == pytest.approx(mean[2])
    assert (lower < new @ [1, 1]).all() and (new @ [1, 1] < upper).all()
    precise = make_model("gnet").fit(X, X @ [1, 1])
    np.testing.assert_allclose(precise.predict(new[:2]), [3.5, 50.5], rtol=0.02)


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_a_cell_that_is_held_back_has_no_slope(tmp_path):
    GNetRegressor(random_state=0, n_members=1).fit(X, NOISY).save(tmp_path / "model.npz")
    model = gnet.load(tmp_path / "model.npz")
    far = [[60, 0.5]]
    assert "does not follow its trend that far" in str(*warned(model.predict, far))
    assert list(model.predict_gradient(far)[0] != 0) == [False, True]
    np.testing.assert_allclose(
        model.neuron_contributions(far), model.neuron_contributions([[70, 0.5]])
    )


@pytest.mark.parametrize(
    ("held", "start"), [((0, 0), "Do not"), ((1, 0), "For some outputs"), ((1, 1), "The model")]
)
def test_the_advice_says_for_which_outputs_cells_are_held_back(held, start):
    outputs = fit(X).outputs_
    holding = Holding(outputs.parts[0].transform.inputs(outputs.x_range))
    parts = tuple(replace(outputs.parts[0], holding=holding if holds else None) for holds in held)
    assert complaint(replace(outputs, parts=parts), 0, 9.0).advice.startswith(start)


@pytest.mark.parametrize(
    ("settings", "warning", "message"),
    [
        ({"layers": (4, 3), "min_steps": 100, "epochs": 0}, ExtrapolationWarning, "Fit anew"),
        ({"portfolio": ["cautious deep"], "n_members": 1}, SurpriseWarning, "hidden layers"),
    ],
)
def test_small_steps_beyond_what_shaped_a_hidden_layer_add_up_also_after_saving(
    settings, warning, message, tmp_path
):
    model = GNetRegressor(random_state=0, **settings).fit(X, NOISY)
    assert not warned(model.update, [[1.1, 0.5]], [1.6])
    model.save(tmp_path / "model.npz")
    for each in model, gnet.load(tmp_path / "model.npz"):
        with pytest.warns(warning, match=message):
            each.update([[1.25, 0.5]], [1.75])
