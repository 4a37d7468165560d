"""Many rows with little noise: samples of them, the last wave, and networks that go astray."""

from dataclasses import dataclass

import numpy as np
import pytest
from support import fit

from gnet import GNetRegressor, load
from gnet.engine.posterior import Posterior, noise_floor
from gnet.training.auto import default, race
from gnet.training.candidates import precise, smooth, tied
from gnet.training.candidates.base import Candidate, Known
from gnet.training.candidates.deep import Deep
from gnet.training.fast import FastRecipe
from gnet.training.monitor import Monitor


def rows(n, seed=0):
    X = np.random.default_rng(seed).uniform(-1.7, 1.7, (n, 3))
    return X, np.sin(X[:, 0] * X[:, 1]) + X[:, 2] ** 2 - 1


def only(monkeypatch, *candidates):
    monkeypatch.setattr(race, "WAVES", ((lambda X, known: [[own] for own in candidates],),))
    monkeypatch.setattr(race, "LAST_WAVE", ())


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("alone", [False, True])
def test_a_network_on_a_sample_is_saved_and_updated(monkeypatch, tmp_path, weighted, alone):
    recipe = FastRecipe((4,), max_rounds=3)
    sampled, whole = Candidate("a", recipe, most_rows=300), Candidate("b", recipe)
    only(monkeypatch, *([sampled] if alone else [sampled, whole]))
    monkeypatch.setattr(race, "_MIN_SHARE", 0.0)
    (X, y), stream = rows(620), np.random.default_rng(1)
    X[:600], y[:600] = X[order := np.argsort(X[:600, 0])], y[order]
    weights = stream.uniform(0.2, 5, 620) if weighted else np.ones(620)
    model = GNetRegressor(n_members=1, random_state=0).fit(X[:600], y[:600], weights[:600])
    assert "× a (4,) on 300 rows" in model.choice_
    model.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    np.testing.assert_allclose(loaded.predict(X), model.predict(X), atol=1e-9)

    (part,) = loaded.update(X[600:], y[600:], weights[600:]).outputs_.parts
    targets, sizes = part.y_scaler.transform(part.link(y)), []
    for posterior in part.ensemble.posteriors:
        points, held = posterior.project(part.standardised(X)), posterior.state.points
        own = np.abs(held.T[:, None] - points.T).sum(axis=2).argmin(axis=1)
        found = posterior.targets(weights[own] / part.weight_unit)
        np.testing.assert_allclose(found, targets[own], atol=1e-4)
        assert own[-20:].tolist() == list(range(600, 620)) and np.ptp(own[:-20]) > 550
        sizes.append(len(set(own)))
    assert sizes == ([320] if alone else [320, 620])


def test_the_tied_layer_allows_for_the_least_noise_of_its_final_solve():
    X, y = rows(150)
    y = X[:, 0] * X[:, 1] + 1e-4 * np.random.default_rng(0).normal(size=150)

    def floor(final_rows):
        trainer = tied.Tied(final_rows=final_rows).trainer(np.random.default_rng(0), Monitor())
        last = trainer.start(X, y, np.arange(150), True).last
        return np.sqrt(noise_floor(25_000) * np.exp(last.log_variances).sum())

    assert floor(25_000) < 2e-4 < floor(0) / 3


@pytest.mark.parametrize(
    ("n", "error", "names"),
    [
        (900, 0.01, []),
        (3000, 0.2, []),
        (3000, 0.01, ["turned deep"]),
        (30_000, 0.01, ["turned deep", "smooth"]),
        (30_000, 2e-4, ["smooth"]),
        (30_000, 1e-5, []),
    ],
)
def test_the_last_wave_needs_many_rows_and_a_small_error(n, error, names):
    X, y = rows(n)
    assert [offer.name for (offer,) in precise.ladders(X, Known(y, error))] == names


def test_the_last_wave_knows_the_error_after_the_climb(monkeypatch):
    rungs, errors = [Candidate("free", FastRecipe((d,), max_rounds=4)) for d in (1, 6)], []
    monkeypatch.setattr(race, "WAVES", ((lambda X, known: [rungs],),))
    monkeypatch.setattr(race, "LAST_WAVE", (lambda X, known: errors.append(known.error) or [],))
    X, y = rows(800)
    below, above = fit(X, y, n_members=1).candidates_.validation_rmse[:2] / y.std()
    assert errors == [pytest.approx(above, rel=0.01)] and above < below / 2


def test_turned_steps_get_further_than_adams_own():
    X, y = rows(2000)

    def loss(turned, seed):
        recipe, monitor = Deep(steps=800, batch=128, turned=turned, stretch=100), Monitor()
        recipe.trainer(np.random.default_rng(seed), monitor).start(X, y, np.arange(2000), True)
        return monitor.history[-1].loss

    assert np.median([loss(True, seed) / loss(False, seed) for seed in range(5)]) < 0.8


def test_a_drawn_sample_has_the_loss_of_all_rows_and_holds_the_worst():
    stream = np.random.default_rng(0)
    residuals = stream.standard_t(2, 8000)
    for _ in range(10):
        places, weights = smooth.drawn(residuals, 1000, stream)
        assert weights @ residuals[places] ** 2 / 1000 == pytest.approx(np.mean(residuals**2), 0.05)
        assert weights.sum() == pytest.approx(1000, 0.15) and np.abs(residuals).argmax() in places


def test_fresh_samples_beat_one_of_their_size():
    (X, y), (new, truth) = rows(3000), rows(1000, 1)

    def error(sample, count):
        recipe = smooth.Smooth(steps=80, sample=sample)
        trainer = recipe.trainer(np.random.default_rng(0), Monitor())
        network = trainer.start(X, y, np.arange(count), True)
        posterior = Posterior.fit(network, trainer.kernel, X, y)
        return np.std(posterior.mean(posterior.project(new)) - truth)

    assert error(150, 3000) < error(None, 150) / 2


@dataclass(frozen=True)
class Uneven:
    """Its second network is too narrow."""

    made: list

    def trainer(self, stream, monitor):
        self.made.append(layers := (1,) if len(self.made) == 1 else (6,))
        return FastRecipe(layers, max_rounds=4, thinning=10).trainer(stream, monitor)


def test_a_network_that_spoils_the_mean_is_set_aside(monkeypatch):
    only(monkeypatch, Candidate("uneven", Uneven([])))
    model = fit(*rows(10_500), n_members=2, n_threads=1)
    (line,) = model.candidates_.itertuples()
    assert (line.networks, line.note) == (1, "1 more did far worse")
    assert [own.network.layers[0] > 1 for own in model.ensemble_.posteriors] == [True]


@pytest.mark.parametrize(("judging", "barred"), [(300, True), (10_000, False)])
def test_the_scale_may_not_follow_the_std_where_a_sample_of_exact_rows_judged(
    monkeypatch, judging, barred
):
    """The tied layer says that they are exact, even where another network leads."""
    poor = Candidate("tied", tied.Tied(fit_rows=60, most_draws=1, pilot=tied.Pilot()), unique=True)
    only(monkeypatch, poor, Candidate("free", FastRecipe((6,), max_rounds=4)))
    monkeypatch.setattr(default, "JUDGING_ROWS", judging)
    found, real = [], default.fit_distribution
    monkeypatch.setattr(default, "fit_distribution", lambda *a: found.append(a[-1]) or real(*a))
    X = rows(600)[0]
    model = fit(X, X[:, 0] * X[:, 1] + X[:, 1] * X[:, 2], n_members=1)
    assert model.candidates_.weight.argmax() == 1 and found == [barred]


@pytest.mark.parametrize(("layers", "asked"), [((4,), False), ((1,), True)])
def test_no_second_opinion_is_asked_where_only_noise_is_left(monkeypatch, layers, asked):
    only(monkeypatch, Candidate("free", FastRecipe(layers, max_rounds=4)))
    stream = np.random.default_rng(0)
    X = stream.uniform(1, 2, (3000, 2))
    y = np.sin(5 * X[:, 0]) + np.cos(5 * X[:, 1]) + 0.1 * stream.normal(size=3000)
    notes = fit(X, y, n_members=1).candidates_.note
    assert notes.str.contains("second opinion").any() == asked
