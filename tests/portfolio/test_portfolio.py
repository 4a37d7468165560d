"""`portfolio=` and `groups=`, and what the default makes of few, many and odd rows."""

import itertools
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from support import easy_data, fit

from gnet import GNetRegressor, load
from gnet.engine import KERNELS
from gnet.engine.network import LastLayer, Network
from gnet.engine.posterior import System
from gnet.errors import ConvergenceError, ExtrapolationWarning
from gnet.portfolio import DEFAULT, Candidate
from gnet.portfolio.table import Conditioning
from gnet.trainers import Monitor, Rows, Spline, Trained

X, y, signal = easy_data(100)


def cube(n, p, seed=0):
    return np.random.default_rng(seed).random((n, p))


def bowl(X):
    return np.sin(3 * X[:, 0] * X[:, 1]) + (X[:, 2] - 0.4) ** 2 + 0.3 * np.cos(5 * X[:, 1])


NEW = cube(1000, 3, 99)


def error(model, function=bowl, new=NEW):
    return np.std(model.predict(new) - function(new)) / function(new).std()


def coverage(model, new, truth):
    lower, upper = model.predict_interval(new)
    return np.mean((lower <= truth) & (truth <= upper))


@dataclass(frozen=True)
class OnAxes:
    """A user's trainer: one neuron on each input."""

    kernel: object = KERNELS["matern52"]

    def train(self, rows, kept, stream, monitor):
        p = rows.X.shape[1]
        network = Network((), LastLayer(np.eye(p), np.full(p, -1.0), np.zeros(p), np.log([0.02])))
        return Trained(network, self.kernel, lambda: network)


class Failing:
    def train(self, *arguments):
        raise ConvergenceError("no luck")


def test_a_portfolio_takes_names_rows_and_a_users_trainer(tmp_path):
    model = fit(X, y, portfolio=["free", Candidate("additive", OnAxes())])
    assert list(model.candidates_.candidate) == ["free", "additive"]
    assert model.candidates_.weight.sum() == pytest.approx(1) and "additive" in model.choice_
    assert np.std(model.predict(X) - signal) < 0.05
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(load(tmp_path / "model.npz").predict(X), model.predict(X))
    without = fit(X, y, portfolio=[c for c in DEFAULT if c.name != "tied"], n_members=1)
    assert "tied" not in set(without.candidates_.candidate)


def test_a_row_that_is_asked_for_alone_runs_though_it_does_not_suit():
    assert "× deep" in fit(X, y, portfolio=["deep"], n_members=1).choice_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"portfolio": ["tide"]}, "Did you mean 'tied'"),
        ({"portfolio": "tied"}, "must be a list"),
        ({"portfolio": []}, "must be a list"),
        ({"portfolio": ["tied", "tied"]}, "name of its own"),
        ({"portfolio": ["tied"], "trainer": "fast"}, "one or the other"),
    ],
)
def test_a_mistake_in_the_portfolio_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        fit(X, y, **settings)


def test_a_candidate_that_fails_is_named_and_the_rest_go_on():
    unlucky = Candidate("unlucky", Failing())
    assert list(fit(X, y, portfolio=[unlucky, "tied"]).candidates_.note) == ["no luck", ""]
    with pytest.raises(ConvergenceError, match="unlucky: no luck"):
        fit(X, y, portfolio=[unlucky])


def test_a_final_solve_that_fails_at_the_floor_is_tried_with_more_noise(monkeypatch):
    solve = System.solve
    failed = []

    def failing_once_on_all_rows(system, targets, *others):
        if len(targets) == 30 and not failed:
            failed.append(True)
            raise ConvergenceError("PCG did not converge")
        return solve(system, targets, *others)

    monkeypatch.setattr(System, "solve", failing_once_on_all_rows)
    np.testing.assert_allclose(fit(X[:30], X[:30] @ [1, 2]).predict(X), X @ [1, 2], atol=1e-3)
    assert failed


def test_a_budget_returns_the_best_so_far():
    model = fit(X, y, time_budget=1e-6)
    assert len(model.history_) == 1 and np.std(model.predict(X) - signal) < 0.3
    assert set(model.candidates_.note[1:]) <= {"out of time"}


@pytest.mark.parametrize(
    "trainer", {type(c.trainer): c.trainer for c in DEFAULT[::-1]}.values(), ids=type
)
def test_no_trainer_learns_from_the_targets_that_it_is_judged_on(trainer):
    first, second = (
        trainer.train(Rows(X, targets), np.arange(20, 100), np.random.default_rng(0), Monitor())
        for targets in (y, np.where(np.arange(100) < 20, 5.0, y))
    )
    np.testing.assert_array_equal(first.network.flatten(), second.network.flatten())
    assert not np.array_equal(first.finish().flatten(), second.finish().flatten())


@pytest.mark.parametrize("settings", [{}, {"trainer": "fast", "n_members": 3}])
def test_groups_give_the_error_on_new_groups(settings):
    stream, group = np.random.default_rng(0), np.arange(200) // 10
    inputs = stream.random((20, 3))[group] + 0.02 * stream.normal(size=(200, 3))
    targets, model = stream.normal(size=20)[group], GNetRegressor(random_state=0, **settings)
    assert model.fit(inputs, targets).held_out_rmse_ < 0.5
    assert model.fit(inputs, targets, groups=[f"g{k}" for k in group]).held_out_rmse_ > 0.7


@pytest.mark.parametrize(
    ("groups", "message"),
    [([1, 2], "shape"), ([1] * 100, "one label"), ([np.nan] + [1, 2, 3] * 33, "row 0")],
)
def test_a_mistake_in_the_groups_is_named(groups, message):
    with pytest.raises(ValueError, match=message):
        GNetRegressor().fit(X, y, groups=groups)


def test_two_groups_are_enough():
    model = GNetRegressor(random_state=0).fit(X, y, groups=np.arange(100) % 2)
    assert model.held_out_rmse_ == pytest.approx(0.1, rel=0.4)


def test_steps_get_depth():
    inputs = 2 * cube(400, 3) - 1
    table = fit(inputs, 1.0 * (inputs > -0.4).all(axis=1), n_members=2).candidates_
    assert table.weight[table.candidate.str.contains("deep")].sum() > 0.5


def test_more_inputs_than_rows_get_no_warp_by_chance():
    inputs = 0.01 + cube(30, 300)
    model = fit(inputs, 3 * inputs[:, 0] - inputs[:, 1], n_members=1)
    assert ";" not in model.choice_ and "sparse tied" in model.choice_


def test_a_steep_link_on_a_noisy_fit_does_not_run_away():
    inputs, new = cube(40, 4), cube(2000, 4, 1) * 1.6 - 0.3
    targets = np.exp(8 * inputs[:, 0] + np.random.default_rng(0).normal(0, 0.7, 40))
    model = fit(inputs, targets)
    mean = model.predict(new)
    assert "link on y" in model.choice_ and mean.max() < 10 * targets.max()


def test_smooth_exact_rows_get_the_smoothest_kernel_unless_the_user_names_one():
    chosen, named = (fit(X, np.sin(2 * X.prod(1)), kernel=k) for k in ("auto", "matern72"))
    kernels = [model.ensemble_.posteriors[0].kernel.name for model in (chosen, named)]
    assert kernels == ["matern152", "matern72"] and chosen.held_out_rmse_ < named.held_out_rmse_ / 2


@pytest.mark.parametrize("n", [23, 24, 25])
def test_intervals_hold_on_either_side_of_eight_exact_runs_an_input(n):
    shares = [coverage(fit(at := cube(n, 3, k), bowl(at)), NEW, bowl(NEW)) for k in range(8)]
    assert np.mean(shares) > 0.9


def test_the_held_out_error_of_exact_rows_is_no_smaller_than_that_on_new_ones():
    models = [fit(at := cube(50, 3, seed), bowl(at)) for seed in range(6)]
    assert 0.8 < np.median([m.held_out_rmse_ / bowl(NEW).std() / error(m) for m in models]) < 4


@pytest.mark.parametrize("noise", [0.0, 0.002])
@pytest.mark.parametrize("seed", range(2))
def test_runs_clustered_at_one_point_do_no_harm(seed, noise):
    stream, design = np.random.default_rng(seed), cube(40, 3, seed)
    inputs = np.r_[design[7] + 5e-4 * stream.normal(size=(150, 3)), design]
    targets = bowl(inputs) + noise * stream.normal(size=190)
    model = fit(inputs, targets)
    assert error(model) < 2 * error(fit(design, targets[150:]))
    assert np.std(model.predict(inputs[:150]) - bowl(inputs[:150])) < 1e-5 + noise / 2


HARMED_AT_TIMES = pytest.mark.xfail(
    reason="a known fault: over eight seeds the ratio runs from 0.3 to 4.7, so rounding decides"
)


@pytest.mark.parametrize("width", [pytest.param(0.01, marks=HARMED_AT_TIMES), 0.03])
def test_a_wider_cluster_of_exact_runs_helps(width):
    ratios = []
    for seed in range(3):
        design = cube(30, 3, seed)
        cluster = design[7] + width * np.random.default_rng(seed).normal(size=(120, 3))
        inputs = np.r_[design, cluster]
        ratios.append(error(fit(inputs, bowl(inputs))) / error(fit(design, bowl(design))))
    assert np.mean(ratios) < 0.9 and max(ratios) < 1.2


@pytest.mark.parametrize("count", [7, 8, 20])
def test_a_hard_output_spoils_no_other(count):
    directions, inputs = np.random.default_rng(0).normal(size=(3, count)), cube(50, 3)
    hard = np.sin(30 * inputs.prod(axis=1))
    model = fit(inputs, np.c_[np.sin(inputs @ directions), hard], portfolio=["tied"])
    errors = model.predict(NEW)[:, :-1] - np.sin(NEW @ directions)
    assert errors.std(axis=0).max() < 0.02


@pytest.mark.parametrize("levels", [3, 4])
def test_between_the_levels_of_a_factorial_the_error_is_not_hidden(levels):
    grid = np.array([*itertools.product(np.linspace(0, 1, levels), repeat=3)])
    model = fit(grid, bowl(grid))
    assert coverage(model, NEW, bowl(NEW)) > 0.9
    assert model.held_out_rmse_ > error(model) * bowl(NEW).std()


def test_between_two_levels_there_is_a_warning_until_a_run_lies_there(tmp_path):
    grid = np.array([*itertools.product([0.0, 1.0], repeat=4)])
    fit(grid, grid.sum(axis=1)).save(tmp_path / "model.npz")
    model, middle = load(tmp_path / "model.npz"), [[0, 1, 0.5, 0]]
    with pytest.warns(ExtrapolationWarning, match="column 2 .* only two training values"):
        model.predict(middle)
    with warnings.catch_warnings(action="error"):
        assert model.update(middle, [1.5]).predict(middle) == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("alone", [False, True])
def test_a_network_on_a_sample_is_saved_and_updated(tmp_path, weighted, alone):
    stream, inputs = (
        np.random.default_rng(1),
        np.sort(cube(620, 1), 0) * [1, 0, 0] + cube(620, 3) * [0, 1, 1],
    )
    targets = bowl(inputs) + 0.01 * stream.normal(size=620)
    weights = stream.uniform(0.2, 5, 620) if weighted else np.ones(620)
    sampled = Candidate("a", Spline((2,)), "plain", conditioning=Conditioning(most_rows=300))
    portfolio = [sampled, Candidate("b", OnAxes(), "plain")][: 2 - alone]
    model = GNetRegressor(n_members=1, random_state=0, portfolio=portfolio)
    assert "× a (2,) on 300 rows" in model.fit(inputs[:600], targets[:600], weights[:600]).choice_
    model.save(tmp_path / "model.npz")
    (part,) = (
        load(tmp_path / "model.npz")
        .update(*(a[600:] for a in (inputs, targets, weights)))
        .outputs_.parts
    )
    sizes = []
    for posterior in part.ensemble.posteriors:
        points, held = posterior.project(part.transform.inputs(inputs)), posterior.state.points
        own = np.abs(held.T[:, None] - points.T).sum(axis=2).argmin(axis=1)
        found = posterior.targets(weights[own] / part.weight_unit)
        np.testing.assert_allclose(found, part.transform.targets(targets)[own], atol=1e-4)
        assert own[-20:].tolist() == list(range(600, 620)) and np.ptp(own[:-20]) > 550
        sizes.append(len(set(own)))
    assert sizes == ([320] if alone else [320, 620])


def test_the_calibration_holds_where_a_sample_of_the_rows_judged(monkeypatch):
    monkeypatch.setattr("gnet.portfolio.trials._JUDGING_ROWS", 300)
    (inputs, targets, _), (new, observed, _) = easy_data(3000), easy_data(2000, seed=1)
    deep = replace(next(c for c in DEFAULT if c.name == "deep"), after="")
    assert (
        0.93 < coverage(fit(inputs, targets, portfolio=[deep], n_members=2), new, observed) < 0.98
    )


@pytest.mark.parametrize("copies", [15, 220])
def test_fewer_distinct_rows_than_inputs(copies):
    inputs = (1 + cube(12, 20)).repeat(copies, axis=0)
    targets = inputs[:, 0] + np.random.default_rng(0).normal(0, 0.01, len(inputs))
    model = fit(inputs, targets, n_members=1)
    np.testing.assert_allclose(model.predict(inputs), inputs[:, 0], atol=0.03)


def test_an_exact_plane_has_a_covariance_that_agrees_with_its_std():
    inputs = cube(450, 3, 150)
    inputs[:15] = inputs[15:30]
    model = fit(inputs[:150], inputs[:150] @ [1, 2, 3.0])
    (posterior,) = (part := model.outputs_.parts[0]).ensemble.posteriors
    points = posterior.project(part.transform.inputs(inputs))
    diagonal, variance = posterior.covariance(points).diagonal(), posterior.variance(points)
    assert (diagonal >= posterior.state.noise).all()
    np.testing.assert_allclose(diagonal, variance, rtol=1e-9)
    assert np.isfinite(model.sample_y(inputs, 3, random_state=0)).all()
