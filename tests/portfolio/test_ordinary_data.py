"""Kinds of ordinary data that break regressors. Each has two cases, and its right value."""

import functools
import itertools

import numpy as np
import pytest
from sklearn.linear_model import LassoCV
from support import fit

from gnet import GNetRegressor
from gnet.errors import SuspiciousCellWarning


def wavy(X):
    return np.sin(4 * X[:, 0]) + 2 * X[:, 1] * X[:, 2]


def sloping(X):
    return np.exp(X[:, 0] - X[:, 1]) + np.cos(3 * X[:, 2])


def rows(function, n, p, noise, design=None):
    stream = np.random.default_rng(0)
    X, new = stream.random((n, p)) if design is None else design, stream.random((2000, p))
    y, observed = (
        function(at) + (noise(at) if callable(noise) else noise) * stream.normal(size=len(at))
        for at in (X, new)
    )
    return X, y, new, observed


def error(model, new, truth):
    return np.sqrt(np.mean((model.predict(new) - truth) ** 2)) / truth.std()


def coverage(model, new, observed):
    lower, upper = model.predict_interval(new)
    return np.mean((lower <= observed) & (observed <= upper))


@functools.cache
def clean_error(function):
    X, y, new, _ = rows(function, 300, 3, 0.05)
    return error(fit(X, y), new, function(new))


def without(slips, X, y):
    return fit(np.delete(X, slips, axis=0), np.delete(y, slips))


@pytest.mark.parametrize(
    ("function", "slips", "code"), [(wavy, [17], 999), (sloping, [3, 250], -99)]
)
def test_a_code_in_an_input(function, slips, code):
    X, y, new, _ = rows(function, 300, 3, 0.05)
    X[slips, 0] = code
    with pytest.warns(SuspiciousCellWarning, match=f"row {str(slips)[1:-1]} .* column 0"):
        np.testing.assert_allclose(fit(X, y).predict(new), without(slips, X, y).predict(new))


@pytest.mark.parametrize(("function", "factor"), [(wavy, 100), (sloping, -1000)])
def test_a_mistyped_target(function, factor):
    X, y, new, _ = rows(function, 300, 3, 0.05)
    y[17] *= factor
    with pytest.warns(SuspiciousCellWarning, match="row 17 .* the target"):
        np.testing.assert_allclose(fit(X, y).predict(new), without([17], X, y).predict(new))


@pytest.mark.parametrize(
    ("function", "bend"), [(wavy, lambda x: 10 ** (6 * x)), (sloping, lambda x: -(10 ** (-9 * x)))]
)
def test_an_input_over_many_decades(function, bend):
    X, y, new, _ = rows(function, 300, 3, 0.05)
    truth, X[:, 0], new[:, 0] = function(new), bend(X[:, 0]), bend(new[:, 0])
    assert error(fit(X, y), new, truth) < 1.5 * clean_error(function)


def test_copies_of_rows_count_once_and_replicates_are_evidence():
    X, y, new, _ = rows(wavy, 120, 3, 0.3)
    once, uneven = fit(X, y), np.r_[0:120, 0:40, 0:10]
    for copies in (np.tile(np.arange(120), 3), uneven):
        model = fit(X[copies], y[copies])
        np.testing.assert_array_equal(model.predict(new), once.predict(new))
        assert model.held_out_rmse_ == once.held_out_rmse_
    replicated = fit(*rows(wavy, 360, 3, 0.3, np.tile(X, (3, 1)))[:2])
    assert error(replicated, new, wavy(new)) < 0.85 * error(once, new, wavy(new))
    assert replicated.held_out_rmse_ == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize(
    ("function", "levels", "limit"), [(wavy, (5, 5, 5), 0.0135), (sloping, (4, 6, 5), 0.0135)]
)
def test_a_factorial_design(function, levels, limit):
    """The limit is 1.5 times an exact GP's error."""
    grid = np.array([*itertools.product(*(np.linspace(0, 1, k) for k in levels))])
    X, y, new, observed = rows(function, 0, 3, 0.0, grid)
    model = fit(X, y)
    assert error(model, new, observed) < limit and coverage(model, new, observed) > 0.88


@pytest.mark.parametrize(
    ("function", "n"),
    [(lambda X: np.sin(60 * np.pi * X[:, 0]), 1000), (lambda X: np.cos(90 * X[:, 0] ** 1.3), 600)],
)
def test_many_cycles(function, n):
    X, y, new, _ = rows(function, n, 1, 0.15)
    assert error(fit(X, y), new, function(new)) < 0.12


@pytest.mark.parametrize(
    ("function", "n", "p"),
    [(lambda X: ((X - 0.5) ** 2).sum(1), 1000, 30), (lambda X: np.cos(3 * X).sum(1), 300, 20)],
)
def test_many_inputs_that_all_matter(function, n, p):
    X, y, new, _ = rows(function, n, p, 0.01)
    assert error(fit(X, y), new, function(new)) < 1.5 * 0.032  # An exact GP's error on the first.


@pytest.mark.parametrize(
    ("function", "n", "p"),
    [
        (lambda X: X[:, :5] @ [3, -2, 2, 1.5, -1], 60, 300),
        (lambda X: X[:, 50] - 2 * X[:, 9], 30, 100),
    ],
)
def test_few_of_many_inputs(function, n, p):
    X, y, new, observed = rows(function, n, p, 0.05)
    model, truth = fit(X, y), function(new)
    assert error(model, new, truth) < 2 * error(LassoCV().fit(X, y), new, truth)
    assert np.mean(np.diff(model.predict_interval(new), axis=0)) < truth.std()
    assert coverage(model, new, observed) > 0.88


def test_noise_that_grows():
    X, y, new, observed = rows(wavy, 1000, 3, lambda X: 0.02 + 0.6 * X[:, 1] ** 3)
    model, loud, quiet = fit(X, y), new[:, 1] > 0.75, new[:, 1] < 0.25
    assert coverage(model, new[loud], observed[loud]) >= 0.92
    std = model.predict(new, return_std=True)[1]
    assert std[quiet].mean() < std[loud].mean() / 4


def test_real_heavy_tails_stay_in_the_distribution():
    X, _, new, _ = rows(wavy, 500, 3, 0.0)
    y = wavy(X) + 0.1 * np.random.default_rng(1).standard_t(3, 500)
    far, near = np.diff(fit(X, y).predict_quantiles(new, [0.005, 0.25, 0.75, 0.995])).T[[0, 1]]
    assert np.median(far / near) > 2  # For a normal it is 1.41, and for this noise 3.3.


@pytest.mark.parametrize("n_coded", [30, 100])
def test_a_code_in_an_input_of_many_rows_costs_the_other_rows_little(n_coded):
    X, y, new, _ = rows(wavy, 300, 3, 0.05)
    X[:n_coded, 0] = -999
    with pytest.warns(SuspiciousCellWarning, match="column 0 .* Kept"):
        models = [GNetRegressor(random_state=seed).fit(X, y) for seed in range(3)]
    # The coded rows look very noisy, so a single fit may have twice the usual error.
    assert np.median([error(model, new, wavy(new)) for model in models]) < 0.1
