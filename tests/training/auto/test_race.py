from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import easy_data, fit

from gnet.engine.network import LastLayer, Network
from gnet.engine.posterior import Posterior
from gnet.errors import ConvergenceError
from gnet.preprocess.copies import without_copies
from gnet.preprocess.suspects import find_suspects
from gnet.training import fast
from gnet.training.auto import race, runs
from gnet.training.auto.folds import erring_together, make_folds
from gnet.training.auto.scores import Scores
from gnet.training.auto.stacking import stack
from gnet.training.candidates import WAVES, free
from gnet.training.candidates.base import USUAL, Candidate, Known
from gnet.training.candidates.deep import Deep
from gnet.training.collinear import principal_basis
from gnet.training.fast import FastRecipe
from gnet.training.monitor import Monitor


def test_steps_get_depth_and_the_table_says_so():
    X = np.random.default_rng(0).uniform(-1, 1, (400, 3))
    model = fit(X, 1.0 * (X > -0.4).all(axis=1), n_members=2)
    table = model.candidates_
    assert "deep" in model.choice_ and table.weight[table.layers.str.contains(", ")].sum() > 0.8
    assert table.weight.sum() == pytest.approx(1) and (table.seconds > 0).all()
    assert table.candidate[table.validation_rmse.idxmin()] in ("deep", "smooth")


def test_a_product_gets_logarithms_and_a_sum_does_not():
    X = np.random.default_rng(0).uniform(1, 5, (50, 4))
    assert "log target, log inputs" in fit(X, X[:, 0] ** 2 * X[:, 1] / X[:, 2] * X[:, 3]).choice_
    assert "log" not in fit(X, 20 + X @ [1, 2, -1, 1]).choice_


def test_more_inputs_than_rows_get_no_warp_by_chance():
    X = np.random.default_rng(0).uniform(0.01, 1, (30, 300))
    model = fit(X, 3 * X[:, 0] - X[:, 1], n_members=1)
    assert ";" not in model.choice_ and "sparse tied" in model.choice_


def test_a_final_solve_that_fails_at_the_floor_is_tried_with_more_noise(monkeypatch):
    X, solve, noises = np.random.default_rng(0).uniform(-1, 1, (30, 2)), Posterior.fit, []

    def failing_once_on_all_rows(network, kernel, rows, *others):
        if len(rows) == len(X):
            noises.append(network.last.log_noise[0])
            if len(noises) == 1:
                raise ConvergenceError("PCG did not converge")
        return solve(network, kernel, rows, *others)

    monkeypatch.setattr(Posterior, "fit", failing_once_on_all_rows)
    np.testing.assert_allclose(fit(X, X @ [1, 2]).predict(X), X @ [1, 2], atol=1e-4)
    assert noises[1] == pytest.approx(noises[0] + np.log(100), abs=0.5)


def test_an_easy_problem_ends_after_one_candidate():
    assert list(fit(*easy_data(12_000)[:2]).candidates_.candidate) == ["free"]


def test_a_budget_returns_the_best_so_far():
    X, y, signal = easy_data(300)
    model = fit(X, y, time_budget=1e-6)
    assert len(model.history_) == 1 and np.std(model.predict(X) - signal) < 0.3
    assert set(model.candidates_.note[1:]) <= {"out of time"}


@dataclass(frozen=True)
class Failing(FastRecipe):
    def trainer(self, stream, monitor):
        return self

    def start(self, *arguments):
        raise ConvergenceError("no luck")


def test_a_candidate_that_fails_is_named_and_the_rest_go_on(monkeypatch):
    failing = (lambda X, error: [[Candidate("unlucky", Failing())]],)
    monkeypatch.setattr(race, "WAVES", (failing, WAVES[0]))
    assert list(fit(*easy_data(40)[:2]).candidates_.note) == ["no luck", ""]
    monkeypatch.setattr(race, "WAVES", (failing,))
    with pytest.raises(ConvergenceError, match="unlucky: no luck"):
        fit(*easy_data(40)[:2])


def test_a_rung_no_better_than_the_one_below_gets_no_more_folds(monkeypatch):
    ladder = [Candidate(name, FastRecipe((3,))) for name in ("below", "above")]
    monkeypatch.setattr(race, "WAVES", ((lambda X, error: [ladder],),))
    table = fit(*easy_data(400)[:2]).candidates_
    assert list(table.networks) == [5, 2] and list(table.weight) == [1, 0]


@dataclass(frozen=True)
class OneInput:
    axis: int
    kernel = USUAL

    def trainer(self, stream, monitor):
        return self

    def start(self, X, *others):
        return Network((), LastLayer(np.eye(X.shape[1])[[self.axis]], *np.zeros((3, 1))))

    finish = start


@pytest.mark.parametrize(("axis", "weight"), [(0, 0.0), (1, 0.5)])
def test_a_rung_that_only_ties_stays_if_it_errs_in_its_own_way(monkeypatch, axis, weight):
    ladder = [Candidate("below", OneInput(0)), Candidate("above", OneInput(axis))]
    monkeypatch.setattr(race, "WAVES", ((lambda X, error: [ladder],),))
    monkeypatch.setattr(Scores, "gain", lambda *arguments: 1.0)
    X = np.random.default_rng(0).uniform(-1, 1, (300, 2))
    assert fit(X, X.sum(axis=1)).candidates_.weight[1] == pytest.approx(weight, abs=0.1)


def test_a_close_verdict_on_one_fold_gets_a_second(monkeypatch):
    ladder = [Candidate(name, FastRecipe((3,))) for name in ("below", "above")]
    monkeypatch.setattr(race, "WAVES", ((lambda X, error: [ladder],),))
    monkeypatch.setattr(race.Race, "_is_easy", lambda self: False)
    assert list(fit(*easy_data(800)[:2]).candidates_.networks) == [5, 2]


def test_with_many_rows_a_rung_that_gains_takes_the_place_of_the_one_below(monkeypatch):
    ladder = [Candidate("free", FastRecipe((width,))) for width in (2, 3)]
    monkeypatch.setattr(race, "WAVES", ((lambda X, error: [ladder],),))
    X = np.random.default_rng(0).uniform(-1, 1, (10_500, 3))
    table = fit(X, np.sin(3 * X).sum(axis=1) + X.prod(axis=1), n_members=3).candidates_
    assert list(table.networks) == [1, 3] and list(table.weight) == [0, 1]


def test_many_collinear_inputs_get_a_wider_layer_on_their_leading_components():
    stream = np.random.default_rng(0)
    X = stream.normal(size=(700, 40)) @ stream.normal(size=(40, 150)) / 40**0.5
    assert len(free.ladders(stream.normal(size=X.shape), Known(X[:, 0]))[0]) == 1
    ((_, wide),) = free.ladders(X, Known(X[:, 0]))
    network = wide.recipe.trainer(stream, Monitor(0.0)).start(X, X[:, 0], np.arange(700), True)
    trailing = np.linalg.svd(X, full_matrices=False)[2][25:]
    assert principal_basis(X).shape[1] > 25 and network.layers == (24,)
    np.testing.assert_allclose(network.last.weights @ trailing.T, 0, atol=1e-9)


def test_the_stack_keeps_only_what_fits_in_memory(monkeypatch):
    X = np.random.default_rng(0).uniform(-1, 1, (100, 3))
    y = np.abs(X).sum(axis=1) + (X[:, 0] * X[:, 1] > 0)
    assert "+" in fit(X, y, n_members=2).choice_
    monkeypatch.setattr(race, "MAX_POINTS", 100)
    assert "+" not in fit(X, y, n_members=2).choice_


def test_the_calibration_holds_where_a_sample_of_the_rows_judged(monkeypatch):
    """There the final solve has more rows, and may have more noise, than the one that judged."""
    ladder = [Candidate("deep", Deep(steps=1500), rank=12)]
    monkeypatch.setattr(race, "WAVES", ((lambda X, error: [ladder],),))
    monkeypatch.setattr(race, "LAST_WAVE", ())
    monkeypatch.setattr(runs, "JUDGING_ROWS", 300)
    X = np.random.default_rng(0).uniform(-1, 1, (14_000, 2))
    y = np.sin(3 * X[:, 0]) * X[:, 1] + 0.002 * np.random.default_rng(1).normal(size=len(X))
    (part,) = fit(X[:12_000], y[:12_000], n_members=1).outputs_.parts
    (posterior,), (weight,) = part.ensemble.posteriors, part.ensemble.variance_weights
    own = weight * posterior.variance(posterior.project(part.standardised(X[12_000:])))
    assert np.exp(np.log(own).mean()) == pytest.approx(part.ensemble.floor, rel=0.1)


@dataclass(frozen=True)
class Fading(FastRecipe):
    """Good on its first fold, and only one neuron on the others."""

    started: list = field(default_factory=list)

    def trainer(self, stream, monitor):
        self.started.append(True)
        return FastRecipe((1 if self.started[1:] else 10,)).trainer(stream, monitor)


def test_a_winner_that_fails_on_later_folds_gives_way(monkeypatch):
    X = np.random.default_rng(0).uniform(-1, 1, (800, 2))
    kinds = [[Candidate("fading", Fading())], [Candidate("steady", FastRecipe((4,)))]]
    monkeypatch.setattr(race, "WAVES", ((lambda X, error: kinds,),))
    model = fit(X, np.cos(2 * X[:, 0]) * np.exp(X[:, 1]))
    assert list(model.candidates_.networks) == [5, 5] and model.candidates_.weight[1] > 0.9


def test_no_candidate_learns_from_the_targets_that_it_is_judged_on():
    X, y, _ = easy_data(60)
    changed, kept = np.where(np.arange(60) < 12, 5.0, y), np.arange(12, 60)
    for ladder in (ladder for wave in WAVES for offer in wave for ladder in offer(X, Known(y))):
        first, second = (
            ladder[0].recipe.trainer(np.random.default_rng(0), Monitor()).start(X, t, kept, False)
            for t in (y, changed)
        )
        np.testing.assert_array_equal(first.flatten(), second.flatten())


@given(st.integers(10, 200), st.integers(2, 6), st.integers(0, 99))
def test_folds_hold_each_row_once_and_keep_equal_inputs_together(distinct, count, seed):
    stream = np.random.default_rng(seed)
    labels = stream.permutation(np.resize(np.arange(distinct), 2 * distinct + 3))
    folds = make_folds(stream.normal(size=(distinct, 2))[labels], count, stream)
    assert sorted(np.concatenate(folds)) == list(range(len(labels)))
    assert sum(len(set(labels[fold])) for fold in folds) == distinct


def test_a_fold_of_a_grid_is_a_whole_inner_level():
    X = np.reshape(np.meshgrid(np.arange(5.0), np.arange(6.0)), (2, -1)).T
    for fold in make_folds(X, 5, np.random.default_rng(0)):
        (column,) = np.flatnonzero(np.ptp(X[fold], axis=0) == 0)
        assert 0 < X[fold[0], column] < X[:, column].max() and len(fold) == 6 - column


def test_curves_are_held_out_in_stretches_but_sorted_rows_are_not():
    stream, time = np.random.default_rng(0), np.linspace(0, 40, 3000)[:, None]
    curves = np.sin(time * stream.uniform(1, 3, 12))
    for X, in_stretches in ((curves, True), (stream.permutation(curves), False), (time, False)):
        assert (np.mean(np.diff(make_folds(X, 5, stream)[0]) == 1) > 0.9) == in_stretches


def test_equal_counts_are_not_copies():
    X = np.repeat(np.arange(30.0), 4)[:, None]
    assert len(without_copies(X, np.arange(120.0) // 2 % 3)[0]) == 120
    assert len(without_copies(X, np.sin(X[:, 0]))[0]) == 30


def test_long_tails_flags_and_real_peaks_are_not_suspects():
    stream = np.random.default_rng(0)
    X = np.column_stack(
        [stream.lognormal(0, 3, 500), stream.random(500) < 0.004, stream.random(500)]
    )
    assert find_suspects(X, stream.pareto(1.0, 500)) == []
    assert find_suspects(X[:, 2:], 1 / (1e-6 + (X[:, 2] - 0.5) ** 2)) == []


def test_the_stack_finds_the_best_mixture():
    errors = np.random.default_rng(0).normal(size=(3, 4000)) * [[1], [2], [1]]
    errors[2] = 3 * errors[0]
    np.testing.assert_allclose(
        stack(errors, np.ones(4000), np.arange(4000)), [0.8, 0.2, 0], atol=0.02
    )


def test_the_stack_counts_a_stretch_of_a_curve_as_one_row():
    errors, ones = np.random.default_rng(0).normal(size=(3, 6)), np.ones(1200)
    stretches, repeated = np.arange(1200) // 200, errors.repeat(200, axis=1)
    few = stack(errors, ones[:6], np.arange(6))
    np.testing.assert_allclose(stack(repeated, ones, stretches), few)
    assert np.abs(stack(repeated, ones, np.arange(1200)) - few).max() > 0.02


def test_dense_curves_are_thinned_and_other_rows_are_not(monkeypatch):
    stream, time = np.random.default_rng(0), np.linspace(0, 40, 12_000)[:, None]
    curves, sizes = np.sin(time * stream.uniform(1, 3, 12)), set()
    assert len(set(erring_together(curves, 5))) == 40
    assert len(set(erring_together(stream.permutation(curves), 5))) == len(curves)
    assert free.ladders(stream.permutation(curves), Known(curves[:, 0]))[0][0].recipe.thinning == 1
    descent = fast.Descent
    monkeypatch.setattr(fast, "Descent", lambda *a: sizes.add(len(a[1].y)) or descent(*a))
    y = np.sin(curves[:, 0] + curves[:, 1])
    recipe = free.ladders(curves, Known(y))[0][0].recipe
    assert recipe.kernel.name == "matern72"
    trainer = recipe.trainer(stream, Monitor())
    trainer.start(curves, y, np.arange(10_000), False)
    posterior = Posterior.fit(trainer.finish(curves, y), recipe.kernel, curves, y)
    assert sizes == {4000}
    np.testing.assert_allclose(posterior.mean(posterior.project(curves)), y, atol=0.01)


def test_a_layer_with_neurons_to_spare_gets_no_wider_one(monkeypatch):
    ladder = [Candidate("free", FastRecipe((width,))) for width in (10, 12)]
    monkeypatch.setattr(race, "WAVES", ((lambda X, error: [ladder],),))
    stream = np.random.default_rng(0)
    X = stream.uniform(-1, 1, (400, 3))
    assert len(fit(X, X[:, 0] + stream.normal(0, 0.3, 400)).candidates_) == 1
