"""Weights, covariances, draws, gradients, updates, several outputs and DataFrames."""

import copy

import numpy as np
import pandas as pd
import pytest
from support import DATA, dense_covariance, easy_data, finite_differences

import gnet
from gnet import GNetRegressor
from gnet.engine import KERNELS
from gnet.engine.loss import SolveSettings, batch_loss
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior

X, y, _ = easy_data(80)
NEW, WEIGHTS = easy_data(7, seed=1)[0], np.random.default_rng(0).uniform(0.1, 5, 80)
SETTINGS = {
    "fast": {"trainer": "fast"},
    "three layers": {"layers": (4, 3, 3), "min_steps": 30, "epochs": 0},
    "default": {"n_members": 2},
}


def dense(posterior, inputs, targets, weights, new):
    """The mean and covariance at `new`, from the network's projection and plain matrices."""
    kernel = posterior.kernel
    n = len(inputs)
    points = posterior.project(np.vstack([inputs, new]))
    projected = points[posterior.project.neurons].T / kernel.rate
    features = points[posterior.project.trend]
    variances = np.exp(posterior.network.last.log_variances)
    full = dense_covariance(projected, projected, 1 + 0 * variances, variances, kernel.name)
    full += features.T @ features
    noise = posterior.noise(points)
    gain = np.linalg.solve(full[:n, :n] + np.diag(noise[:n] / weights), full[:n, n:]).T
    return gain @ targets, full[n:, n:] - gain @ full[:n, n:] + np.diag(noise[n:])


@pytest.fixture(scope="module", params=SETTINGS)
def model(request):
    return GNetRegressor(random_state=0, **SETTINGS[request.param]).fit(X, y, WEIGHTS)


@pytest.fixture(scope="module")
def linked():
    # With little noise. With much, a few large targets decide whether the link is allowed.
    quiet = 0.9 * easy_data(80)[2] + 0.1 * y
    model = GNetRegressor(random_state=0).fit(np.exp(3 * X), np.exp(2 * quiet))
    assert "link on y" in model.choice_
    return model


def test_weighted_solves_covariances_and_the_loss():
    network, kernel = Network.random(2, (4, 3), 6, np.random.default_rng(0)), KERNELS["matern52"]
    posterior = Posterior.fit(network, kernel, X, y, weights=WEIGHTS)
    mean, covariance = dense(posterior, X, y, WEIGHTS, NEW)
    np.testing.assert_allclose(posterior.mean(posterior.project(NEW)), mean, atol=1e-8)
    np.testing.assert_allclose(posterior.covariance(posterior.project(NEW)), covariance, atol=3e-4)
    np.testing.assert_allclose(posterior.targets(WEIGHTS), y, atol=1e-8)

    def loss(theta):
        return batch_loss(network.viewing(theta), kernel, X, y, 50, SolveSettings(1e-12), WEIGHTS)

    errors = dense(posterior, X[:50], y[:50], WEIGHTS[:50], X[50:])[0] - y[50:]
    found = loss(network.flatten())
    assert found.value == pytest.approx(np.mean(WEIGHTS[50:] * errors**2))
    slopes = finite_differences(lambda theta: loss(theta).value, network.flatten())
    np.testing.assert_allclose(found.gradient.flatten(), slopes, atol=1e-6)


def test_an_update_is_the_dense_posterior_of_all_rows(model):
    more, targets, _ = easy_data(20, seed=2)
    updated = copy.deepcopy(model)
    assert updated.update(more[:5], targets[:5], 3.0).update(more[5:], targets[5:]) is updated
    part = updated.outputs_.parts[0]
    inputs, new = part.transform.inputs(np.vstack([X, more])), part.transform.inputs(NEW)
    weights = np.r_[WEIGHTS, [3.0] * 5, [WEIGHTS.mean()] * 15] / WEIGHTS.mean()
    bent = part.transform.targets(np.append(y, targets))
    means = [dense(p, inputs, bent, weights, new)[0] for p in part.ensemble.posteriors]
    expected = part.transform.restore(part.ensemble.weights @ means)
    np.testing.assert_allclose(updated.predict(NEW), expected, atol=1e-6)
    assert np.abs(updated.predict(NEW) - model.predict(NEW)).max() > 1e-3


def check_joint(model, new):
    (mean, std), covariance = model.predict(new, True), model.predict(new, return_cov=True)[1]
    draws = model.sample_y(new, 40_000)
    np.testing.assert_allclose(covariance.diagonal(), std**2)
    assert np.abs((draws.mean(axis=1) - mean) / std).max() < 0.03
    assert np.abs((np.cov(draws) - covariance) / np.outer(std, std)).max() < 0.08
    shares = (draws < model.predict_quantiles(new, [0.1])).mean(axis=1)
    np.testing.assert_allclose(shares, 0.1, atol=0.01)
    return covariance / np.outer(std, std)


def check_gradient(model, new):
    steps = 1e-3 * np.eye(new.shape[1])[:, None] * np.maximum(np.abs(new), 0.3)
    slopes = [(model.predict(new + s) - model.predict(new - s)).T / s.sum(1) / 2 for s in steps]
    np.testing.assert_allclose(model.predict_gradient(new), np.transpose(slopes), 2e-3, 1e-4)


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_draws_covariance_and_std_agree(model):
    assert check_joint(model, np.vstack([NEW, [[3, 3], [3, 3.01]]]))[-1, -2] > 0.05


def test_gradients(model):
    check_gradient(model, NEW)


def test_draws_and_gradients_through_a_link_and_scaled_inputs(linked):
    check_joint(linked, np.exp(3 * NEW))
    check_gradient(linked, np.exp(3 * NEW))
    with pytest.warns(gnet.errors.SurpriseWarning, match="fitted anew"):
        copy.deepcopy(linked).update([[1.0, 1.0]], [-0.7])


@pytest.mark.parametrize("settings", [{"trainer": "fast"}, {}])
def test_weights_discount_noisy_rows_and_zero_drops_them(settings):
    inputs, _, signal = easy_data(200)
    noise = np.tile([0.02, 1.0], 100)
    targets = signal + noise * np.random.default_rng(1).normal(size=200)

    def fitted(*data):
        return GNetRegressor(random_state=0, n_members=1, **settings).fit(*data).predict(inputs)

    plain, weighted = (np.std(fitted(inputs, targets, w) - signal) for w in (None, noise**-2))
    assert weighted < plain / 4
    np.testing.assert_array_equal(
        fitted(inputs, targets, noise < 1), fitted(inputs[::2].copy(), targets[::2].copy())
    )


def curves(inputs, count):
    time = np.linspace(0.5, 2, count)
    return np.exp(-time * (1 + inputs[:, :1] / 2)) + inputs[:, 1:] * np.sin(3 * time)


@pytest.mark.parametrize("count", [2, 3000])
def test_several_outputs_and_their_file(count, tmp_path):
    new = 0.9 * easy_data(50, seed=1)[0]
    model, truth = GNetRegressor(random_state=0).fit(X, curves(X, count)), curves(new, count)
    mean, std = model.predict(new, return_std=True)
    assert (
        np.std(mean - truth) < 0.003 * truth.std() and np.mean(abs(mean - truth) <= 2 * std) > 0.85
    )
    assert (model.outputs_.basis is None) == (count == 2) and len(model.outputs_.parts) < 8
    assert model.predict_quantiles(NEW, [0.1, 0.9]).shape == model.sample_y(NEW, 2).shape
    assert model.log_density(new, truth).shape == truth.shape
    covariance = model.predict(new[:2], return_cov=True)[1]
    np.testing.assert_allclose(covariance[1, 1], model.predict(new[:2], True)[1][1] ** 2)
    check_gradient(model, NEW)
    model.update(new, truth).save(tmp_path / "model")
    np.testing.assert_array_equal(
        gnet.load(tmp_path / "model").predict(X, True), model.predict(X, True)
    )


def test_what_a_basis_leaves_out_is_in_the_std():
    noise = 0.05 * np.random.default_rng(0).normal(size=(80, 200))
    model = GNetRegressor(trainer="fast", random_state=0).fit(X, curves(X, 200) + noise)
    assert np.median(model.predict(NEW, return_std=True)[1]) == pytest.approx(0.05, rel=0.15)


def test_a_dataframe_is_encoded_as_its_file_is(tmp_path):
    from gnet.tables.options import ReadOptions
    from gnet.tables.training import Roles, read_training

    frame = pd.read_csv(DATA / "samples.csv", parse_dates=["day"])
    target, data = (
        frame.pop("yield"),
        read_training(DATA / "samples.csv", Roles("yield"), ReadOptions()),
    )
    expected = GNetRegressor(trainer="fast", random_state=0).fit(data.X, data.y).predict(data.X)
    for inputs in (frame, frame.astype({"site": "category"})):
        GNetRegressor(trainer="fast", random_state=0).fit(inputs, target).save(tmp_path / "model")
        model = gnet.load(tmp_path / "model")
        np.testing.assert_allclose(model.predict(frame.iloc[:, ::-1]), expected)
    with pytest.raises(ValueError, match=r"'site'.*'oslo'"):
        model.predict(frame.assign(site="Oslo"))


def test_a_stray_word_in_a_dataframe_names_its_column():
    frame = pd.DataFrame({"load": X[:, 0], "speed": X[:, 1].astype(object)})
    frame.loc[5, "speed"] = "fast"
    with pytest.raises(ValueError, match="'speed'"):
        GNetRegressor().fit(frame, y)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.predict_quantiles(NEW, [10, 90]), "between 0 and 1"),
        (lambda m: m.predict(NEW, True, True), "at most one"),
        (lambda m: m.predict(np.zeros((10_001, 2)), return_cov=True), "fewer rows"),
        (lambda m: m.sample_y(X[:39], 10**7), "fewer rows or draws"),
        (lambda m: m.sample_y(NEW, 0), "n_samples"),
        (lambda m: m.update(NEW, y), "shape"),
        (lambda m: m.fit(X, y, -WEIGHTS), "negative"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(GNetRegressor(trainer="fast").fit(X, y))
