"""The rivals beyond the paper: against dense algebra, and against their own libraries."""

import inspect

import numpy as np
import pytest
from support import correlation, easy_data, finite_differences

from gnet.bench import make_model, protocol, run
from gnet.engine import KERNELS
from gnet_baselines import pce
from gnet_baselines.gp_tuned import modes, process
from gnet_baselines.gp_tuned.correlation import GAUSSIAN
from gnet_baselines.nystrom import bound

X, y, SIGNAL = easy_data(60)
THETA = np.log([0.8, 0.5, 0.05])


@pytest.mark.parametrize("gaussian", [True, False])
def test_the_low_rank_bound_is_the_dense_one_and_has_its_gradient(gaussian):
    inducing, points = np.arange(12), X * np.exp(THETA[:2])
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    full = np.exp(-(distance**2) / 2) if gaussian else correlation("matern52", distance)
    low = full[:, :12] @ np.linalg.solve(full[:12, :12], full[:12])
    matrix = low + 0.05 * np.eye(60)
    twice = np.linalg.slogdet(matrix)[1] + 60 * np.log(y @ np.linalg.solve(matrix, y))
    value, gradient = bound.objective(THETA, X, y, inducing, gaussian)
    assert 2 * value == pytest.approx(twice + np.trace(full - low) / 0.05, rel=1e-4)
    slopes = finite_differences(
        lambda t: bound.objective(t, X, y, inducing, gaussian)[0], THETA, 1e-4
    )
    np.testing.assert_allclose(gradient, slopes, rtol=1e-3)


def test_the_rank_grows_with_need():
    inputs = easy_data(1500)[0]
    noise = 0.02 * np.random.default_rng(1).normal(size=1500)
    easy, hard = (
        make_model("nystrom").fit(inputs, np.sin(k * inputs).prod(1) + noise) for k in (1, 8)
    )
    assert 2 * easy.rank_ < hard.rank_ < 1500


@pytest.mark.parametrize(("n_inputs", "limit"), [(6, 0.01), (12, 0.1)])
def test_noiseless_data_beyond_the_fitting_rank_are_not_called_noise(n_inputs, limit):
    inputs = np.random.default_rng(0).normal(size=(900, n_inputs))
    truth = np.sin(inputs[:, 0]) + inputs[:, 1] * inputs[:, 2] / 2 + inputs.sum(1) ** 2 / n_inputs
    model = make_model("nystrom", fit_rank=64, random_state=0).fit(inputs[:700], truth[:700])
    assert np.std(model.predict(inputs[700:]) - truth[700:]) < limit * truth.std()


def test_what_the_low_rank_gp_leaves_out_is_what_dense_algebra_gives():
    fit, points = bound.Fit(THETA, True, 0.0), X * np.exp(THETA[:2])
    full = np.exp(-(np.linalg.norm(points[:, None] - points, axis=2) ** 2) / 2)
    rows = bound.inducing_rows(points, True, 0.0, 6)
    low = full[:, rows] @ np.linalg.solve(full[np.ix_(rows, rows)], full[rows])
    assert bound.unexplained(X, fit, 6) == pytest.approx(np.trace(full - low) / 60)
    inverse = np.linalg.inv(low + 0.05 * np.eye(60))
    errors = inverse @ y / inverse.diagonal()
    assert bound.Conditioned(X, y, fit, 6).left_out_error == pytest.approx(np.mean(errors**2))


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("kernel", [GAUSSIAN, KERNELS["matern32"], KERNELS["matern72"]])
def test_the_tuned_gps_gradient_and_its_errors_left_out(kernel, tied):
    _, gradient, left_out = process.objective(THETA, X, y, kernel, tied)
    slopes = finite_differences(lambda t: process.objective(t, X, y, kernel, tied)[0], THETA)
    np.testing.assert_allclose(gradient, slopes, atol=1e-5)
    rest = process.Process(X[1:], y[1:], process.Mode(THETA, kernel, 0.0, left_out))
    assert rest.moments(X[:1])[0] == pytest.approx(left_out[0])


def test_the_tuned_gps_tied_mode_is_the_best_with_one_range():
    mode = modes.find_mode(X, y, GAUSSIAN, tied=True)
    assert mode.theta[0] == mode.theta[1]
    for step in ([0.1, 0.1, 0], [-0.1, -0.1, 0], [0, 0, 0.2], [0, 0, -0.2]):
        assert process.objective(mode.theta + step, X, y, GAUSSIAN, True)[0] > mode.loss


def test_the_tuned_gp_keeps_many_inputs_that_its_search_rows_cannot_tell_apart():
    inputs = np.random.default_rng(0).normal(size=(600, 25))
    truth = np.exp(-(inputs**2).mean(axis=1)) + 0.02 * inputs.sum(axis=1)
    model = make_model("gp-tuned", search_rows=100, random_state=0).fit(inputs[:250], truth[:250])
    assert np.std(model.predict(inputs[250:]) - truth[250:]) < 0.3 * truth.std()


def test_the_tuned_gps_prior_does_not_overrule_the_data_on_twenty_inputs():
    pytest.importorskip("uqtestfuns")
    assert run(["gp-tuned"], ["welch20d-noisy"], [200], 2).nrmse.max() < 0.1


def test_the_tuned_gp_takes_logarithms_as_gnet_does():
    inputs = np.random.default_rng(0).uniform(1, 5, (80, 4))
    target, model = inputs.prod(axis=1) / inputs[:, 0] ** 3, make_model("gp-tuned")
    np.testing.assert_allclose(model.fit(inputs[:40], target[:40]).predict(inputs), target, 1e-3)


def direct_catboost(inputs, target, seed):
    library = pytest.importorskip("catboost")
    model = library.CatBoostRegressor(50, random_seed=seed, verbose=0, allow_writing_files=False)
    return model.fit(inputs, target).predict(inputs)


def direct_realmlp(inputs, target, seed):
    library = pytest.importorskip("pytabkit")
    model = library.RealMLP_TD_Regressor(device="cpu", n_epochs=5, random_state=seed, n_threads=1)
    return model.fit(inputs, target).predict(inputs)


def direct_bppr(inputs, target, seed):
    library = pytest.importorskip("pyBayesPPR")
    np.random.seed(seed)
    return library.bppr(inputs, target, n_burn=200, n_post=50, silent=True).predict(inputs).mean(0)


@pytest.mark.parametrize(
    ("name", "settings", "direct"),
    [
        ("catboost", {"iterations": 50}, direct_catboost),
        ("realmlp", {"epochs": 5}, direct_realmlp),
        ("bppr", {"n_burn": 200, "n_post": 50}, direct_bppr),
    ],
)
def test_a_wrapper_gives_its_librarys_answer(name, settings, direct):
    inputs, target, model = (
        (X - X.mean(0)) / X.std(0),
        (y - y.mean()) / y.std(),
        make_model(name, **settings),
    )
    expected = direct(inputs, target, model._seed())
    np.testing.assert_allclose(
        model.fit(inputs, target).predict(inputs), np.ravel(expected), atol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "words"), [("bppr", "gnet-bench[rivals]"), ("fnn-s", "recent torch")]
)
def test_without_its_library_a_rival_is_skipped_with_the_install_command(name, words, monkeypatch):
    monkeypatch.setattr(protocol, "find_spec", lambda name: None)
    (row,) = run([name], ["branin"], [50]).itertuples()
    assert row.status == "skipped" and words in row.message


def test_the_tuned_gp_judges_transforms_of_wide_data_on_screened_inputs(monkeypatch):
    inputs = np.random.default_rng(0).uniform(1, 9, (30, 60))
    widths = []

    def watched(X, *others):
        widths.append(X.shape[1])
        return modes.quick_mode(X, *others)

    monkeypatch.setattr("gnet_baselines.gp_tuned.transforms.quick_mode", watched)
    model = make_model("gp-tuned").fit(inputs, inputs[:, 0] ** 2 / inputs[:, 1])
    assert model.transform_.name == "log target, log inputs" and max(widths) < 15


def test_the_tuned_network_recovers_where_its_penalty_silences_every_input():
    pytest.importorskip("torch")
    inputs = np.random.default_rng(0).uniform(-1, 1, (1300, 8))
    truth = inputs[:, :3].prod(axis=1)
    model = make_model("fnn-tuned", sparsity=1000, min_steps=600, epochs=1, random_state=0)
    model.fit(inputs[:1000], truth[:1000])
    assert np.std(model.predict(inputs[1000:]) - truth[1000:]) < 0.1 * truth.std()


def test_polynomial_chaos_recovers_a_sparse_polynomial_of_high_degree():
    pytest.importorskip("openturns")
    inputs = np.random.default_rng(0).uniform(2, 4, (400, 6))
    a, b, c = (inputs[:, :3] - 3).T
    truth = a**6 + a**2 + a * b * c + b**4
    model = make_model("pce").fit(inputs[:120], truth[:120])
    np.testing.assert_allclose(model.predict(inputs[120:]), truth[120:], atol=1e-7)


def test_bass_is_its_library_at_the_defaults():
    library = pytest.importorskip("pyBASS")
    defaults = inspect.signature(library.bass).parameters
    model = make_model("bass")
    assert model.n_burn == defaults["nburn"].default
    assert model.n_burn + model.n_post == defaults["nmcmc"].default


def test_the_corrected_leave_one_out_error_of_polynomial_chaos_is_the_dense_one():
    design = np.column_stack([np.ones(60), X, X**2, X**3, X**5])

    def error(k):
        part = design[:, :k]
        rest = (np.arange(60) != i for i in range(60))
        misses = [y[~r] - part[~r] @ np.linalg.lstsq(part[r], y[r])[0] for r in rest]
        return (
            np.mean(np.square(misses)) * 60 / (60 - k) * (1 + np.linalg.inv(part.T @ part).trace())
        )

    errors = [error(k) for k in range(1, 10)]
    found = pce._best_prefix(design, y, list(range(9)))
    assert found.error == pytest.approx(min(errors)) and len(found.columns) == np.argmin(errors) + 1
    np.testing.assert_allclose(found.coefficients, np.linalg.lstsq(design[:, found.columns], y)[0])


def test_polynomial_chaos_keeps_its_accuracy_on_inputs_that_are_not_uniform():
    pytest.importorskip("openturns")
    (row,) = run(["pce"], ["borehole-noiseless"], [400]).itertuples()
    assert row.nrmse < 0.005
