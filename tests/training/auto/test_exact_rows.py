"""What the default does where the rows hold no noise."""

import numpy as np
import pytest
from support import easy_data, fit

from gnet import GNetRegressor, load
from gnet.training.auto import race
from gnet.training.auto.folds import look_like_noise
from gnet.training.candidates import WAVES, tied
from gnet.training.candidates.base import Candidate, Known
from gnet.training.fast import FastRecipe
from gnet.training.monitor import Monitor


def kernels(model):
    return [posterior.kernel.name for posterior in model.ensemble_.posteriors]


ON_AXES = {2, 4}
"""The tied layer's neurons on two inputs, without and with bends."""


def wave(X):
    return np.sin(2 * X[:, 0] * X[:, 1]) + X[:, 1] ** 3


def test_smooth_rows_get_the_smoothest_kernel_unless_the_user_names_one(tmp_path):
    X, new = np.split(np.random.default_rng(0).uniform(-1, 1, (600, 2)), [120])
    chosen, named = fit(X, wave(X)), fit(X, wave(X), kernel="matern72")
    assert (kernels(chosen), kernels(named)) == (["matern152"], ["matern72"])
    errors = [np.std(model.predict(new) - wave(new)) for model in (chosen, named)]
    assert errors[0] < errors[1] / 3
    chosen.save(tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    np.testing.assert_allclose(loaded.predict(new), chosen.predict(new), atol=1e-9)


@pytest.mark.parametrize(
    ("function", "noise"), [(lambda X: np.abs(X[:, 0] - 0.2) ** 3, 0.0), (wave, 0.1)]
)
def test_a_rougher_function_or_noise_keeps_the_usual_kernel(monkeypatch, function, noise):
    monkeypatch.setattr(race, "WAVES", WAVES[:1])
    stream = np.random.default_rng(0)
    X = stream.uniform(-1, 1, (100, 2))
    assert kernels(fit(X, function(X) + noise * stream.normal(size=100))) == ["matern72"]


def test_intervals_hold_at_the_noise_floor_from_two_folds(monkeypatch):
    monkeypatch.setattr(race, "WAVES", WAVES[:1])
    coverages = []
    for seed in range(3):
        X = np.random.default_rng(seed).uniform(-2, 2, (1400, 3))
        y = (100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (1 - X[:, :-1]) ** 2).sum(axis=1)
        model = fit(X[:400], y[:400])
        assert model.candidates_.validation_rows.tolist() == [160]
        low, high = model.predict_interval(X[400:])
        coverages.append(np.mean((low <= y[400:]) & (y[400:] <= high)))
    assert min(coverages) > 0.85 and np.mean(coverages) < 0.995


@pytest.mark.parametrize(
    ("n", "noise", "rows"),
    [(4000, 0, [4000]), (4000, 0.05, []), (200_000, 0, [25_000]), (200_000, 1e-3, [113_636])],
)
def test_thousands_of_rows_keep_the_tied_layer_if_they_are_exact(n, noise, rows):
    stream = np.random.default_rng(0)
    X = stream.uniform(-1, 1, (n, 2))
    y = wave(X) + noise * stream.normal(size=n)
    assert [offer.rows(n) for (offer,) in tied.ladders(X, Known(y / y.std()))] == rows
    assert not tied.ladders(X, Known(y / y.std(), seconds=2.0))


@pytest.mark.parametrize("kind", ["rare rows", "mixed inputs"])
def test_the_tied_layer_stays_where_a_plain_one_on_few_rows_errs(kind):
    stream = np.random.default_rng(0)
    if kind == "rare rows":
        X = stream.standard_t(2, (4000, 2))
        y = np.sin(X[:, 0] / 2) * np.cos(X[:, 1] / 2)
    else:
        X = stream.uniform(-1.7, 1.7, (4000, 6))
        y = np.sin(X.sum(axis=1) / 2)
    y /= y.std()
    left_out = tied.scout(X[:300], y[:300], None, np.ones(300), Monitor())[1]
    assert np.std(left_out - y[:300]) > 0.015 and tied.ladders(X, Known(y))


@pytest.mark.parametrize(("n", "draws"), [(60, 128), (140, 256)])
def test_the_final_tied_layer_is_doubled_only_where_the_rows_outnumber_its_draws(n, draws):
    X = np.random.default_rng(0).uniform(-1, 1, (n, 2))
    assert fit(X, wave(X)).ensemble_.posteriors[0].network.layers[-1] - draws in ON_AXES


def test_the_tied_layers_of_several_outputs_share_the_memory(monkeypatch):
    monkeypatch.setattr(race, "MAX_POINTS", 140 * 2 * 300)
    X = np.random.default_rng(0).uniform(-1, 1, (140, 2))
    Y = np.column_stack([wave(X), np.cos(X[:, 0] - X[:, 1])])
    for targets, draws in (Y[:, 0], 256), (Y, 128):
        parts = fit(X, targets).outputs_.parts
        assert {p.ensemble.posteriors[0].network.layers[-1] - draws for p in parts} <= ON_AXES


def test_the_same_held_out_rows_do_not_judge_a_unique_network_again(monkeypatch):
    kinds = [[Candidate("once", FastRecipe((2,)), unique=True)]]
    monkeypatch.setattr(race, "WAVES", ((lambda X, known: kinds,),))
    assert fit(*easy_data(10_500)[:2]).candidates_.networks.tolist() == [1]


@pytest.mark.parametrize("copies", [15, 220])
def test_fewer_distinct_rows_than_inputs(copies):
    stream = np.random.default_rng(0)
    X = stream.uniform(1, 2, (12, 20)).repeat(copies, axis=0)
    model = fit(X, X[:, 0] + 0.01 * stream.normal(size=len(X)), n_members=1)
    np.testing.assert_allclose(model.predict(X), X[:, 0], atol=0.03)


@pytest.mark.parametrize("miss", [0.0, 0.15, 1.0])
@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_neither_a_pattern_nor_a_few_large_misses_pass_for_noise(noise, miss):
    stream = np.random.default_rng(0)
    X = stream.uniform(-1.7, 1.7, (800, 2))
    errors = noise * stream.normal(size=800) if noise else 0.01 * np.sin(3 * X[:, 0])
    errors[:3] += miss
    assert look_like_noise(X, errors) == (noise and not miss)


@pytest.mark.parametrize(
    ("n", "noise", "fresh"),
    [(80, 0.0, [80]), (80, 0.2, [80] + [64] * 5), (30, 0.0, [24] * 5)],
    ids=["exact", "noisy", "few rows an input"],
)
def test_only_exact_rows_let_the_folds_start_from_all_rows(monkeypatch, n, noise, fresh):
    find_mode, searches = tied.find_mode, []

    def recorded(problem, monitor, start=None):
        searches.extend([len(problem.y)] * (start is None))
        return find_mode(problem, monitor, start)

    monkeypatch.setattr(tied, "find_mode", recorded)
    monkeypatch.setattr(race, "WAVES", ((lambda X, known: tied.ladders(X, known)[:1],),))
    stream = np.random.default_rng(0)
    X = stream.uniform(-1, 1, (n, 4))
    y = X[:, 0] * X[:, 1] + X[:, 2] + noise * stream.normal(size=n)
    GNetRegressor(random_state=0, n_threads=1).fit(X, y)
    assert searches == fresh


def test_the_folds_of_exact_rows_still_measure_the_error_on_new_ones():
    ratios = []
    for seed in range(6):
        X = np.random.default_rng(seed).uniform(-1, 1, (1050, 5))
        y = np.sin(2 * X[:, 0] * X[:, 1]) + np.cos(X[:, 2] + X[:, 3] ** 2) * X[:, 4]
        model = fit(X[:50], y[:50])
        ratios.append(model.held_out_rmse_ / np.std(model.predict(X[50:]) - y[50:]))
    assert 0.7 < np.median(ratios) < 1.5


@pytest.mark.parametrize(
    ("n", "noise", "ends"), [(40, 0.0, True), (40, 0.3, False), (160, 0, False)]
)
def test_few_exact_rows_end_the_race_after_one_wave(monkeypatch, n, noise, ends):
    offered = []

    def later(X, known):
        offered.append(known)
        return []

    monkeypatch.setattr(race, "WAVES", (WAVES[0], (later,)))
    stream = np.random.default_rng(0)
    X = stream.uniform(-1, 1, (n, 2))
    fit(X, np.sin(3 * X[:, 0] * X[:, 1]) + noise * stream.normal(size=n))
    assert (not offered) == ends


def test_an_exact_plane_has_a_covariance_that_agrees_with_its_std():
    X = np.random.default_rng(150).random((450, 3))
    X[:15] = X[15:30]
    model = fit(X[:150], X[:150] @ [1, 2, 3.0])
    (posterior,) = (part := model.outputs_.parts[0]).ensemble.posteriors
    points = posterior.project(part.standardised(X))
    diagonal, variance = posterior.covariance(points).diagonal(), posterior.variance(points)
    assert (diagonal >= posterior.state.noise).all()
    np.testing.assert_allclose(diagonal, variance, rtol=1e-9)
    assert np.isfinite(model.sample_y(X, 3, random_state=0)).all()
