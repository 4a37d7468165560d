"""What the default learns beside its networks: warps, links, trends, seasons and the noise."""

import numpy as np
import pytest
from support import fit

import gnet
from gnet import GNetRegressor


def cube(n, p, seed=0):
    return np.random.default_rng(seed).random((n, p))


def normal(n, seed=1):
    return np.random.default_rng(seed).normal(size=n)


def nrmse(model, X, truth):
    return np.sqrt(np.mean((model.predict(X) - truth) ** 2)) / truth.std()


@pytest.mark.parametrize("coding", [lambda U: 1 + 4 * U, lambda U: 2 * U - 1, lambda U: 7 - U / 99])
def test_the_units_of_the_inputs_do_not_matter(coding):
    U = cube(550, 4)
    y = np.prod((1 + 4 * U) ** [2, 0.5, -1, 1], axis=1)
    model = fit(coding(U[:50]), y[:50])
    assert "link on y" in model.choice_
    assert nrmse(model, coding(U[50:]), y[50:]) < 2e-4


def test_a_plain_sum_gets_no_link_and_equal_noise():
    X = cube(80, 4)
    assert ";" not in fit(X, X @ [1, 2, -1, 1] + 0.1 * normal(80)).choice_


def test_a_zero_among_concentrations_that_span_decades():
    doses = np.repeat([0, *np.logspace(-3, 3, 15)], 3)
    model = fit(doses[:, None], doses / (doses + 0.2) + 0.02 * normal(48))
    new = np.logspace(-3, 3, 100)
    assert nrmse(model, new[:, None], new / (new + 0.2)) < 0.06


def test_under_multiplicative_noise_the_prediction_is_the_mean_and_not_the_median():
    X = cube(3400, 2)
    mean = np.exp(4 * X[:, 0] - 2 * X[:, 1] ** 2)
    y = mean * np.exp(0.7 * normal(3400) - 0.7**2 / 2)
    model = fit(X[:400], y[:400])
    assert np.median(model.predict(X[400:]) / mean[400:]) == pytest.approx(1, abs=0.1)
    below = y[400:] < model.predict_quantiles(X[400:], [0.5])[:, 0]
    assert below.mean() == pytest.approx(0.5, abs=0.06)


def test_where_multiplicative_noise_is_low_the_mean_is_not_lifted():
    X = cube(500, 2)
    log_std = 0.02 + 0.8 * X[:, 1] ** 2
    mean = np.exp(6 * X[:, 0])
    model = fit(X, mean * np.exp(log_std * normal(500) - log_std**2 / 2), portfolio=["tied"])
    assert "link on y, unequal noise" in model.choice_
    assert np.median((model.predict(X) / mean)[X[:, 1] < 0.2]) == pytest.approx(1, abs=0.02)
    steps = 1e-5 * np.eye(2)
    slopes = [model.predict(X[:9] + step) - model.predict(X[:9] - step) for step in steps]
    np.testing.assert_allclose(model.predict_gradient(X[:9]), np.transpose(slopes) / 2e-5, 1e-3)


def test_a_target_that_is_mostly_zero_is_covered():
    X = cube(2600, 3)
    y = np.random.default_rng(1).poisson(0.05 + X[:, 0] ** 4)
    lower, upper = fit(X[:600], y[:600], n_members=2).predict_interval(X[600:])
    assert np.mean((lower <= y[600:]) & (y[600:] <= upper)) > 0.9


def test_without_noise_a_link_on_y_leaves_no_bias_at_the_runs():
    X = 10 ** (4 * cube(40, 3) - 3)
    y = np.prod(0.2 + 1 / (1 + X / 0.1), axis=1)
    model = fit(X, y, portfolio=["tied"])
    assert "link on y" in model.choice_
    np.testing.assert_allclose(model.predict(X), y, rtol=2e-3)


def test_additive_noise_on_a_power_law_gets_a_link_on_the_mean(tmp_path):
    X = 1 + 4 * cube(1200, 4)
    signal = np.prod(X ** [2, 1, -1, 1], axis=1)
    y = signal + 0.1 * signal.std() * normal(1200)
    model = fit(X[:190], y[:190], portfolio=["tied"])
    assert "with a link on the mean" in model.choice_
    assert nrmse(model, X[200:], signal[200:]) < 0.05

    steps = 1e-5 * np.eye(4)
    slopes = [model.predict(X[:5] + step) - model.predict(X[:5] - step) for step in steps]
    np.testing.assert_allclose(model.predict_gradient(X[:5]), np.transpose(slopes) / 2e-5, 1e-3)
    model.save(tmp_path / "model.npz")
    loaded = gnet.load(tmp_path / "model.npz")
    first, second = (m.update(X[190:200], y[190:200]).predict(X, True) for m in (model, loaded))
    np.testing.assert_allclose(first, second, rtol=1e-6)
    np.testing.assert_allclose(loaded.outputs_.earlier().Y[:, 0], y[:200], atol=1e-2)


@pytest.mark.parametrize("cycles", [15, 35])
def test_a_season_on_a_trend_is_found(cycles):
    X = cube(900, 2)
    signal = 10 * X[:, 0] + np.sin(2 * np.pi * cycles * X[:, 0]) + 2 * X[:, 1]
    model = fit(X[:400], signal[:400] + 0.1 * normal(400), portfolio=["tied"])
    assert np.std(model.predict(X[400:]) - signal[400:]) < 0.15


def test_a_sparse_polynomial_in_many_inputs_is_exact():
    X = 2 * cube(660, 20) - 1
    y = X[:, 0] * X[:, 5] * X[:, 9] + X[:, 3] ** 2 - X[:, 12] * X[:, 17] + X[:, 19]
    assert nrmse(fit(X[:160], y[:160]), X[160:], y[160:]) < 1e-4


def test_a_line_goes_on_with_a_growing_interval():
    X = cube(150, 1)
    lower, upper = fit(X, 5 - 30 * X[:, 0] + normal(150)).predict_interval(
        [[0.5], [1.9]], noise=False
    )
    assert lower[1] < 5 - 30 * 1.9 < upper[1]
    assert upper[1] - lower[1] > 2 * (upper[0] - lower[0])


def test_a_few_outputs_each_get_the_model_that_they_would_get_alone():
    X = cube(40, 3)
    Y = np.exp(np.outer(X[:, 0] * X[:, 1], np.linspace(0.2, 2, 6))) + X[:, 2:]
    together = fit(X, Y, portfolio=["tied"]).predict(cube(20, 3, 1))
    alone = fit(X, Y[:, 4], portfolio=["tied"]).predict(cube(20, 3, 1))
    np.testing.assert_allclose(together[:, 4], alone, rtol=1e-6)


def test_rows_are_weighed_by_their_learned_noise():
    X = np.repeat(np.linspace(0, 1, 25), 8)[:, None]
    y = np.cos(5 * X[:, 0]) + (0.01 + (1 - X[:, 0]) ** 3) * normal(200)
    model = GNetRegressor(random_state=0).fit(X, y)
    quiet = np.linspace(0.8, 1, 50)
    assert "unequal noise" in model.choice_
    assert np.abs(model.predict(quiet[:, None]) - np.cos(5 * quiet)).max() < 0.02
    lower, upper = model.predict_interval(quiet[:, None], 0.99, noise=False)
    assert np.mean((lower < np.cos(5 * quiet)) & (np.cos(5 * quiet) < upper)) > 0.8
