"""`GNetClassifier`: its posterior against a dense one, its probabilities, labels and files."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import expit, softmax
from sklearn.metrics import log_loss
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import DATA, dense_covariance

import gnet
from gnet import GNetClassifier
from gnet.engine import KERNELS
from gnet.engine.laplace import LinkedPosterior
from gnet.engine.links import LogisticLink
from gnet.engine.network import Network
from gnet.engine.posterior import System
from gnet.engine.projection import Projection
from gnet.errors import ExtrapolationWarning, SuspiciousCellWarning
from gnet.predictive.classes import Sharpening, log_scores

STREAM = np.random.default_rng(0)
X = STREAM.uniform(-1, 1, (2400, 2))
CHANCE = expit(4 * np.sin(3 * X[:, 0]) * X[:, 1] + 2 * X[:, 1] - 0.5)
y = STREAM.random(2400) < CHANCE
QUICK = {"portfolio": ["free"], "n_members": 2, "random_state": 0}


def fit(inputs, labels, *more, **settings):
    return GNetClassifier(**QUICK | settings).fit(inputs, labels, *more)


@parametrize_with_checks(
    [GNetClassifier(portfolio=["free"], n_members=1)],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "a row of weight 2 is held out once"
    },
)
@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("gain", [1.0, 30.0])
def test_the_posterior_is_the_dense_laplace_approximation(gain):
    link = LogisticLink(offset=-0.4, gain=gain, noise=1 / gain**2)
    network = Network.random(2, (4,), 0, np.random.default_rng(1))
    network = network._replace(
        last=network.last._replace(log_noise=np.log([link.noise])), link=link
    )
    kernel = KERNELS["matern52"]
    weights = np.linspace(0.5, 1.5, 70)
    project = Projection(network, kernel)
    system = System(network, kernel, project(X[:70]), 1, 200)
    posterior = LinkedPosterior.of_classes(system, 1.0 * y[:70], weights)

    projected = X[:80] @ network.last.weights.T
    ranges, variances, _ = map(np.exp, network.last[1:])
    prior = gain**2 * dense_covariance(projected, projected, ranges, variances, kernel.name)
    eigenvalues, eigenvectors = np.linalg.eigh(prior)
    root = eigenvectors * np.sqrt(eigenvalues.clip(0))
    signs = 2 * y[:70] - 1

    def minus_log_posterior(z):
        return z @ z / 2 + weights @ np.logaddexp(0, -signs * (root[:70] @ z - 0.4))

    mode = expit(root @ minimize(minus_log_posterior, np.zeros(80), tol=1e-9).x - 0.4)
    np.testing.assert_allclose(posterior.mean(project(X[:80])), mode, atol=1e-3)
    noise = np.diag(1 / (weights * mode[:70] * (1 - mode[:70])))
    explained = prior[70:, :70] @ np.linalg.solve(prior[:70, :70] + noise, prior[:70, 70:])
    of_log_odds = (prior[70:, 70:] - explained).diagonal()
    expected = (mode[70:] * (1 - mode[70:])) ** 2 * of_log_odds
    np.testing.assert_allclose(posterior.variance(project(X[70:80]), False), expected, rtol=0.1)


def test_the_probabilities_are_near_the_true_ones():
    model = GNetClassifier(random_state=0).fit(X[:400], y[:400])
    predicted = model.predict_proba(X[400:])[:, 1]
    assert model.classes_.tolist() == [False, True]
    assert np.abs(predicted - CHANCE[400:]).mean() < 0.07
    assert model.held_out_log_loss_ == pytest.approx(log_loss(y[400:], predicted), abs=0.08)


def test_three_classes_of_text_from_a_frame_and_their_file(tmp_path):
    frame = pd.DataFrame({"speed": X[:, 0], "alloy": np.where(X[:, 1] > 0, "steel", "brass")})
    chances = softmax(np.c_[3 * X[:, 0], 0 * X[:, 0], 2.0 * (X[:, 1] > 0) - 1], axis=1)
    drawn = (np.random.default_rng(1).random((2400, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    labels = pd.Series(np.array(["bent", "cracked", "whole"])[drawn], dtype="category")
    model = fit(frame[:500], labels[:500])
    assert np.abs(model.predict_proba(frame[500:]) - chances[500:]).mean() < 0.06

    model.save(tmp_path / "model.npz")
    loaded = gnet.load(tmp_path / "model.npz")
    assert isinstance(loaded, GNetClassifier) and loaded.choice_ == model.choice_
    turned = frame[["alloy", "speed"]]
    np.testing.assert_array_equal(loaded.predict_proba(turned), model.predict_proba(frame))
    assert loaded.predict(turned).tolist() == model.predict(frame).tolist()


def test_a_stored_classifier_predicts_what_it_did():
    table = np.loadtxt(DATA / "format7" / "classifier.csv", delimiter=",", skiprows=1)
    model = gnet.load(DATA / "format7" / "classifier.npz")
    assert model.classes_.tolist() == ["high", "low", "middle"]
    np.testing.assert_allclose(model.predict_proba(table[:, :2]), table[:, 2:], rtol=1e-6)


@pytest.mark.parametrize("portfolio", [["free"], ["tied"], ["sparse deep"]])
def test_separable_classes_get_finite_probabilities(portfolio):
    inputs = X[np.abs(X[:, 0]) > 0.3][:100]
    model = fit(inputs, inputs[:, 0] > 0, portfolio=portfolio)
    with pytest.warns(ExtrapolationWarning):
        logs = np.log(model.predict_proba(np.vstack([inputs, [1e12, 0]])))
    assert np.isfinite(logs).all() and model.score(inputs, inputs[:, 0] > 0) == 1


@pytest.mark.parametrize("n", [2, 3, 6, 60])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_class_of_one_row(n, n_classes):
    labels = np.append(9, (X[1:n, 0] > 0) * (n_classes - 2))
    model = GNetClassifier(random_state=0).fit(X[:n], labels)
    rare = model.predict_proba(X[:n])[:, -1]
    assert model.classes_[-1] == 9 and (rare > 0).all()
    assert rare.mean() == pytest.approx(1 / n, rel=0.9, abs=0.05)


def test_replicates_at_a_few_doses_give_their_shares():
    doses = np.repeat([0.0, 1.0, 2.0, 3.0], 100)[:, None]
    died = np.tile(np.arange(100), 4) < np.repeat([5, 30, 70, 90], 100)
    shares = GNetClassifier(random_state=0).fit(doses, died).predict_proba(doses[::100])[:, 1]
    np.testing.assert_allclose(shares, [0.05, 0.3, 0.7, 0.9], atol=0.06)


def test_weights_set_the_shares_and_a_weightless_row_may_hold_anything():
    labels = (np.arange(300) % 2).astype(float)
    weights = 1 + 3 * labels
    labels[0] = np.nan
    weights[0] = 0
    model = fit(X[:300], labels, weights)
    assert model.predict_proba(X[300:])[:, 1].mean() == pytest.approx(0.8, abs=0.06)
    assert model.left_out_["zero weight"].tolist() == [0]


def test_groups_give_the_loss_on_new_groups():
    group = np.arange(240) // 8
    inputs = X[group] + 0.005 * X[300:540]
    labels = np.random.default_rng(2).random(30)[group] < 0.5
    deep = {"portfolio": ["deep"], "n_members": 5}
    assert fit(inputs, labels, **deep).held_out_log_loss_ < 0.3
    assert fit(inputs, labels, None, group, **deep).held_out_log_loss_ > 0.6


def test_a_code_in_an_input_is_left_out():
    inputs = X[:100].copy()
    inputs[7, 1] = -999
    with pytest.warns(SuspiciousCellWarning, match="row 7"):
        assert fit(inputs, y[:100]).left_out_["code"].tolist() == [7]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["ok"] * 200, "one class alone, 'ok'"),
        (X[:200, 0], "continuous.*GNetRegressor"),
        (np.arange(200), "200 classes; the limit is 100"),
        ([None, *["a", "b"] * 99, "a"], "row 0 .* no label"),
        (np.array([1, "a"] * 100, object), "several types"),
        ([0, 1], "inconsistent numbers"),
    ],
)
def test_a_mistake_in_the_labels_is_named_and_the_earlier_fit_stays(labels, message):
    model = fit(X[:50], y[:50])
    with pytest.raises(ValueError, match=message):
        model.fit(X[:200], labels)
    assert model.classes_.tolist() == [False, True]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=5), st.floats(0.1, 10))
def test_any_scores_give_probabilities_above_zero_that_add_up_to_one(against_rest, slope):
    scores = log_scores(np.array([against_rest]))
    probabilities = np.exp(Sharpening(slope, np.zeros(scores.shape[1])).log_probabilities(scores))
    assert probabilities.min() > 0 and probabilities.sum() == pytest.approx(1)


def test_the_calibration_undoes_overconfidence():
    overconfident = CHANCE**3 / (CHANCE**3 + (1 - CHANCE) ** 3)
    sharpening = Sharpening.fit(log_scores(overconfident[:, None]), 1 * y, np.ones(2400))
    assert sharpening.slope == pytest.approx(1 / 3, rel=0.15)
