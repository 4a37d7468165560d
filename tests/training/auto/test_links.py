"""A link or an input scaling that the scouted rows chose wrongly gives way."""

import numpy as np
import pytest

from gnet import GNetRegressor
from gnet.errors import ConvergenceError
from gnet.preprocess.warps import Warp, by_column, logarithm, unskewing
from gnet.training.auto import default, race, views
from gnet.training.candidates import free
from gnet_baselines.gp_tuned import TunedGP


def peak(X):
    return np.exp(-30 * ((X - 0.6) ** 2).sum(axis=1))


@pytest.mark.parametrize("model", [GNetRegressor(n_members=2), TunedGP()], ids=["gnet", "gp-tuned"])
def test_a_steep_link_on_additive_noise_gives_way(model, monkeypatch):
    stream = np.random.default_rng(0)
    X, new = stream.random((150, 2)), stream.random((1000, 2))
    y, plain = peak(X) + stream.normal(0, 0.01, 150), views.plain_view(2)
    wrong = plain._replace(link=Warp(np.zeros(()), np.asarray(1e-3)), name="log target")
    for module in default, views:
        monkeypatch.setattr(module, "choose_views", lambda *arguments: [wrong, plain])
    errors = model.set_params(random_state=0).fit(X, y).predict(new) - peak(new)
    assert errors.std() < 0.05 * peak(new).std()


def test_the_first_race_stands_if_the_second_fails(monkeypatch):
    X, attempt = np.random.default_rng(0).random((30, 2)), default.Attempt

    def only_with_a_link(viewed, race):
        if not viewed.view.link.width:
            raise ConvergenceError("No candidate could be fitted.")
        return attempt(viewed, race)

    monkeypatch.setattr(default, "Attempt", only_with_a_link)
    monkeypatch.setattr(default, "is_in_doubt", lambda *arguments: True)
    assert "log target" in GNetRegressor(random_state=0).fit(X, np.exp(X @ [5, 3])).choice_


def test_only_a_steep_link_that_leaves_an_error_is_in_doubt():
    mild, steep = np.linspace(1, 5, 50), np.geomspace(1, 1000, 50)
    assert views.is_in_doubt(unskewing(steep), steep, 0.1 * steep.std())
    assert not views.is_in_doubt(unskewing(steep), steep, 0.001 * steep.std())
    assert not views.is_in_doubt(logarithm(mild), mild, 0.1 * mild.std())
    assert not views.is_in_doubt(Warp.none(), steep, steep.std())


def logs_of(X):
    return by_column([logarithm(column) for column in X.T])


@pytest.mark.parametrize("ridge", ["of the inputs", "of their logarithms"])
@pytest.mark.parametrize("scouted", ["", "log inputs"])
def test_free_directions_call_a_second_race_only_for_a_better_scaling(monkeypatch, ridge, scouted):
    stream = np.random.default_rng(0)
    X, right = stream.uniform(1, 6, (200, 5)), "" if ridge == "of the inputs" else "log inputs"
    sums = (np.log(X) if right else X).sum(axis=1)
    y = np.sin(3 * sums / sums.std()) + stream.normal(0, 0.02, 200)
    plain, log = views.plain_view(5), views.View(logs_of(X), Warp.none(), "log inputs")
    first = log._replace(rescaled=plain) if scouted else plain._replace(rescaled=log)
    attempt, races = default.Attempt, []
    monkeypatch.setattr(default, "choose_views", lambda *arguments: [first])
    monkeypatch.setattr(default, "Attempt", lambda *both: races.append(1) or attempt(*both))
    monkeypatch.setattr(race, "WAVES", ((free.ladders,),))
    model = GNetRegressor(random_state=0).fit(X, y)
    assert model.choice_.partition("; ")[2] == right
    assert len(races) == 1 + (scouted != right)
    table, wrong = model.candidates_, "the plain rows" if right else "log inputs"
    other = "log inputs" if right else "the plain rows"
    notes = [f"in a race that lost, on {wrong}", f"a second opinion, on {other}"]
    expected = notes if scouted != right else [f"a second opinion, on {wrong}"]
    assert list(table.note.unique()) == ["", *expected]
    assert table.weight.sum() == pytest.approx(1) and not table.weight[table.note != ""].any()


def test_a_logarithm_that_gives_inputs_a_long_tail_must_beat_the_plain_ones(monkeypatch):
    stream = np.random.default_rng(0)
    X = stream.random((150, 4))
    y = np.exp(-(X.sum(axis=1) ** 2) / 2) + stream.normal(0, 0.003, 150)
    wrong = views.View(logs_of(X), Warp.none(), "log inputs")
    monkeypatch.setattr(default, "choose_views", lambda *arguments: [wrong])
    monkeypatch.setattr(race, "WAVES", ((free.ladders,),))
    assert "log" not in GNetRegressor(random_state=0).fit(X, y).choice_


def test_a_small_error_does_not_clear_a_long_tail_that_the_scout_has_not_seen():
    even = np.random.default_rng(0).random((5000, 2))
    assert views.is_far_fetched(logs_of(even), even, even.sum(axis=1), 1e-6)
    assert not views.is_far_fetched(logs_of(even + 1), even + 1, even.sum(axis=1), 1e-6)


def test_on_few_rows_only_a_scaling_that_skews_and_leaves_an_error_is_far_fetched():
    even = np.random.default_rng(0).random((200, 2))
    y = even.sum(axis=1)
    assert views.is_far_fetched(logs_of(even), even, y, 0.1)
    assert not views.is_far_fetched(logs_of(even), even, y, 0.001)
    for X in even + 1, np.exp(8 * even):
        assert not views.is_far_fetched(logs_of(X), X, y, 0.1)
