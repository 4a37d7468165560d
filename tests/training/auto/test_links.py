"""A link that the scouted rows chose wrongly gives way, in the default and in the tuned GP."""

import numpy as np
import pytest

from gnet import GNetRegressor
from gnet.errors import ConvergenceError
from gnet.training.auto import default, views
from gnet.training.warps import Warp, logarithm, unskewing
from gnet_baselines.gp_tuned import TunedGP


def peak(X):
    return np.exp(-30 * ((X - 0.6) ** 2).sum(axis=1))


@pytest.mark.parametrize("model", [GNetRegressor(n_members=2), TunedGP()], ids=["gnet", "gp-tuned"])
def test_a_steep_link_on_additive_noise_gives_way(model, monkeypatch):
    stream = np.random.default_rng(0)
    X, new = stream.random((150, 2)), stream.random((1000, 2))
    y, plain = peak(X) + stream.normal(0, 0.01, 150), views.plain_view(2)
    wrong = plain._replace(link=Warp(np.zeros(()), np.asarray(1e-3)))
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
