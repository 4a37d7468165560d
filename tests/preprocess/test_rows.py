"""`fit` and `update` know the same blemishes, and take ordinary targets in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import fit

import gnet
from gnet.bench import Dataset, make_model
from gnet.errors import SuspiciousCellWarning
from gnet.preprocess.outliers import find_suspects
from gnet.preprocess.rows import check_rows


def function(X):
    return 1.5 + np.sin(4 * X[:, 0]) + 2 * X[:, 1] ** 2 + X[:, 0] * X[:, 2]


X, MORE, NEW = np.random.default_rng(0).random((3, 60, 3))


@pytest.fixture(params=["fit", "update"])
def learn(request):
    """Gives the rows to a new model, or to one that has others."""

    def learn(*data, **settings):
        if request.param == "fit":
            return gnet.GNetRegressor(n_members=1, random_state=0, **settings).fit(*data)
        return fit(MORE, function(MORE), n_members=1, **settings).update(*data)

    return learn


def error(model):
    return np.std(model.predict(NEW) - function(NEW))


def test_a_slip_in_the_target_is_named_and_left_out(learn):
    y = np.where(np.arange(60) == 3, -999, function(X))
    with pytest.warns(SuspiciousCellWarning, match="row 3 .* Left out"):
        assert error(learn(X, y)) < 0.01
    with pytest.warns(SuspiciousCellWarning, match="row 3 .* Kept"):
        assert error(learn(X, y, trainer="fast")) > 1


def test_a_slip_in_an_input_is_named_and_left_out(learn):
    spoilt = X.copy()
    spoilt[7, 1] = -999
    with pytest.warns(SuspiciousCellWarning, match="row 7 .* column 1 of X"):
        assert error(learn(spoilt, function(X))) < 0.01


def test_one_new_row_is_judged_beside_the_old_ones():
    model = fit(X, function(X), n_members=1)
    before = model.predict(NEW)
    with pytest.warns(SuspiciousCellWarning, match="Left out"):
        np.testing.assert_array_equal(model.update(MORE[:1], [-999]).predict(NEW), before)


@pytest.mark.parametrize("code", [1e10, -1, 999])
@pytest.mark.parametrize("failed", [np.arange(60) % 5 == 0, X[:, 0] > 0.7], ids=["any", "region"])
def test_a_code_for_failed_runs_is_named(learn, code, failed):
    with pytest.warns(SuspiciousCellWarning, match="sample_weight 0") as caught:
        learn(X, np.where(failed, code, function(X)), trainer="fast")
    named = [w.message.rows for w in caught if w.category is SuspiciousCellWarning]
    assert sorted(row for rows in named for row in rows) == list(np.flatnonzero(failed))


def test_a_failed_run_of_a_curve_is_named():
    Y = function(X)[:, None] * np.linspace(1, 2, 30)
    Y[11] = -999
    assert [list(suspect.rows) for suspect in find_suspects(X, Y)] == [[11]]


ORDINARY = {
    "zeros at random": lambda f, stream: (10 + f) * (stream.random(len(f)) < 0.6),
    "a floor": lambda f, stream: np.maximum(f, 2.5),
    "a negative floor": lambda f, stream: np.maximum(f - 3.5, -1),
    "a cap": lambda f, stream: np.minimum(f, 3),
    "half a detection limit": lambda f, stream: np.where(f < 2.3, 5, 10 * np.exp(2 * (f - 2.3))),
    "centred counts": lambda f, stream: stream.poisson(f**2 / 4) - 1.3,
    "ratings": lambda f, stream: np.round(f) * 2 - 1,
}


@pytest.mark.parametrize("kind", ORDINARY)
@pytest.mark.parametrize("n", [40, 400])
def test_ordinary_targets_with_ties_are_no_suspects(kind, n):
    for seed in range(20):
        stream = np.random.default_rng(seed)
        inputs = stream.random((n, 3))
        assert not find_suspects(inputs, ORDINARY[kind](function(inputs), stream))


@pytest.mark.parametrize("in_target", [True, False])
@pytest.mark.parametrize("masked", [True, False])
def test_a_missing_value_names_its_row_and_passes_at_weight_zero(learn, masked, in_target):
    data, counts = [X.copy(), function(X)], np.arange(60) != 4
    if masked:
        data[in_target] = np.ma.array(data[in_target])
    data[in_target][4] = np.ma.masked if masked else np.nan
    with pytest.raises(ValueError, match="in row 4 "):
        learn(*data)
    with warnings.catch_warnings(action="error"):
        assert error(learn(*data, counts)) < 0.01


def test_no_other_door_drops_a_mask():
    masked = np.ma.masked_greater(X, 0.9)
    for call in (
        lambda: fit(X, function(X), trainer="fast").predict(masked),
        lambda: make_model("gp-tuned").fit(masked, function(X)),
        lambda: Dataset(masked, function(X), X, function(X)),
    ):
        with pytest.raises(ValueError, match="NaN"):
            call()


def test_targets_are_matched_by_name_also_after_saving(tmp_path):
    def targets(inputs):
        return pd.DataFrame({"lift": function(inputs), "drag": np.cos(3 * inputs[:, 1])})

    fit(X, targets(X), n_members=1).save(tmp_path / "model.npz")
    model, turned = gnet.load(tmp_path / "model.npz"), targets(MORE)[["drag", "lift"]]
    np.testing.assert_array_equal(
        model.log_density(MORE, turned), model.log_density(MORE, targets(MORE).to_numpy())
    )
    np.testing.assert_allclose(model.update(MORE, turned).predict(NEW), targets(NEW), atol=0.01)
    with pytest.raises(ValueError, match="outputs are"):
        model.update(MORE, turned.rename(columns={"drag": "mass"}))


def test_categories_with_numbers_as_labels_are_categories():
    frame = pd.DataFrame({"a": X[:, 0], "alloy": pd.Categorical(10 * (np.arange(60) % 4))})
    model = fit(frame, X[:, 0] + np.tile([0, 3, -2, 1], 15), trainer="fast")
    assert model.predict(pd.DataFrame({"a": [0.5], "alloy": [20]})) == pytest.approx(-1.5, abs=0.01)
    with pytest.raises(ValueError, match="not seen the category '15'"):
        model.predict(frame[:1].assign(alloy=pd.Categorical([15])))


@pytest.mark.parametrize("name", ["gnet", "gp-tuned"])
def test_intervals_under_a_link_hold_the_models_own_exact_runs(name):
    inputs = np.random.default_rng(0).random((100, 2))
    y = 0.1 * inputs[:, 0] + 5 / (1 + (np.linalg.norm(inputs - 0.5, axis=1) / 0.05) ** 4)
    lower, upper = make_model(name).fit(inputs, y).predict_quantiles(inputs, [0.025, 0.975]).T
    assert np.mean((lower <= y) & (y <= upper)) >= 0.9


@pytest.mark.parametrize("code", [-999, 1e10, -1, 9999, 4242])
@pytest.mark.parametrize("n_failed", [2, 20, 120])
def test_a_code_is_left_out_however_often_it_occurs(code, n_failed):
    inputs = np.random.default_rng(1).random((200, 3))
    y = np.where(np.arange(200) < n_failed, code, function(inputs))
    checked = check_rows(inputs, y[:, None])
    assert list(checked.left_out["code"]) == checked.warnings[0].rows == list(range(n_failed))
    assert list(checked.rows) == list(range(n_failed, 200))


@pytest.mark.parametrize("codes", [(-999, -888), (999, 9999), (-1, -999), (-999, 1e10)])
def test_one_code_does_not_hide_another(learn, codes):
    y = np.append(np.repeat(codes, 8), function(X)[16:])
    with pytest.warns(SuspiciousCellWarning, match="Left out"):
        model = learn(X, y)
    assert list(model.left_out_["code"]) == list(range(16)) and error(model) < 0.02


def test_a_code_among_ratings_and_in_half_of_a_curve():
    ratings = np.where(np.arange(60) < 9, 99, np.round(function(X)))
    curves = function(X)[:, None] * np.linspace(1, 2, 30)
    curves[:9, 20:] = -999
    for Y in ratings[:, None], curves:
        assert list(check_rows(X, Y).left_out["code"]) == list(range(9))


@pytest.mark.parametrize(
    "y",
    [
        np.where(X[:, 0] > 0.7, 50, function(X)),
        np.select([X[:, 0] > 0.8, X[:, 0] > 0.5, X[:, 0] > 0.2], [99, 19, 14], 9),
    ],
    ids=["plateau", "prices"],
)
def test_a_far_level_that_the_inputs_explain_is_real(y):
    assert check_rows(X, y[:, None].astype(float)).left_out == {}


@pytest.mark.parametrize(
    ("response", "large"),
    [
        (lambda size: 3 * size, [800]),
        (lambda size: -0.2 * size, [700, 2000]),
        (lambda size: (size - 100) ** 2 / 10, [600, 900, 1400]),
        (lambda size: 400 * np.tanh(size / 100), [900, 1000, 1100]),
    ],
    ids=["line", "weak line", "parabola", "levelling off"],
)
def test_a_far_input_stays_if_its_target_follows_or_others_confirm_it(response, large):
    for seed in range(10):
        stream = np.random.default_rng(seed)
        size = np.append(stream.uniform(50, 150, 90), large)
        other = stream.random(len(size))
        y = response(size) + 60 * other + stream.normal(0, 5, len(size))
        assert not find_suspects(np.c_[size, other], y)


def test_large_rows_on_the_line_of_the_rest_are_predicted():
    stream = np.random.default_rng(2)
    span = np.append(stream.uniform(10, 30, 80), [190, 205, 230])[:, None]
    model = fit(span, 7 * span[:, 0] + stream.normal(0, 10, 83))
    assert model.predict([[200]]) == pytest.approx(1400, rel=0.05)


def test_a_far_target_stays_where_its_row_is_alone_in_an_input():
    flag = np.arange(60) == 5
    assert not find_suspects(np.c_[X, flag], function(X) + 100 * flag)


def test_an_update_takes_a_new_range_one_row_at_a_time():
    moved = MORE[:40] + np.array([4, 0, 0])
    model = fit(X, function(X) + 0.03 * NEW[:, 0], portfolio=["tied"])
    with pytest.warns(SuspiciousCellWarning, match="Kept"):
        for row in moved[:, None]:
            assert model.update(row, function(row)).left_out_ == {}
    assert np.std(model.predict(moved) - function(moved)) < 0.1


@pytest.mark.filterwarnings("ignore::gnet.errors.SurpriseWarning")
def test_an_update_takes_a_peak_one_row_at_a_time():
    model = fit(X, function(X), n_members=1)
    before = model.predict(MORE[:1], return_std=True)[1]
    with pytest.warns(SuspiciousCellWarning, match="Kept"):
        model.update(MORE[:1], [47.3])
    mean, std = model.predict(MORE[:1], return_std=True)
    assert model.ensemble_.n_rows == 61 and mean > function(MORE[:1]) and std > 1000 * before
