"""The hidden layer beneath the tied one: its shapes, its evidence, and its network."""

import copy

import numpy as np
import pytest
from support import finite_differences

from gnet import GNetRegressor, load
from gnet.engine import KERNELS
from gnet.engine.network import LastLayer, Network
from gnet.engine.posterior import Posterior, Projection
from gnet.errors import ExtrapolationWarning
from gnet.preprocess.scaling import Scaler
from gnet.training.candidates import bands, bends, modes, tied
from gnet.training.monitor import Monitor

STREAM = np.random.default_rng(0)
RAW = np.column_stack([STREAM.lognormal(size=40), STREAM.uniform(size=(40, 3))])
RAW[1] = RAW[0]
X, WEIGHTS = Scaler.fit(RAW).transform(RAW), STREAM.uniform(0.5, 2, 40)
y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]
PAIRS, BENT = np.array([[3, 3, 0], [0, 2, 2]]), np.array([2, 0, 1])
STRAIGHT = np.concatenate([STREAM.normal(-1, 0.4, 12), [-3], [0.5, -0.3, 0.2]])
AMOUNTS = STREAM.normal(0, 0.1, 12)
THETA = np.append(STRAIGHT, AMOUNTS)


def posed(kernel):
    """The bends, the problem without and with them, and the rows as `AMOUNTS` move them."""
    own = bends.Bends.of(X, BENT, KERNELS[kernel])
    straight = bands.Problem(X.T.copy(), y, WEIGHTS, own.kernel, PAIRS)
    bent, moved = own.offered(straight, X), X.T.copy()
    moved[BENT] += np.einsum("km,kmn->kn", AMOUNTS.reshape(3, 4), bent.shapes)
    return own, straight, bent, moved


def chirp(inputs):
    """Slow at one end of each input, and fast at the other."""
    return np.sin(0.6 * np.exp(inputs[:, 0]) + np.tanh(inputs[:, 1] - 1)) * (2 + inputs[:, 1])


def square(n):
    return np.random.default_rng(n).uniform(-1.7, 1.7, (n, 2))


def bends_for(inputs, targets):
    rows = np.arange(len(targets))
    problem = bands.Problem(inputs.T.copy(), targets, np.ones(len(rows)), tied.USUAL)
    return bends.bent_if_likelier(modes.find_mode(problem, Monitor()), inputs, rows, Monitor())[1]


def test_the_likelihood_is_that_of_the_moved_rows():
    _, straight, bent, moved = posed("matern72")
    plain = bands.Likelihood(STRAIGHT, straight._replace(X=moved)).value
    assert bands.Likelihood(THETA, bent).value == pytest.approx(plain)
    assert abs(bands.Likelihood(STRAIGHT, straight).value - plain) > 0.1


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_likelihood_has_its_gradient(kernel):
    problem = posed(kernel)[2]
    slopes = finite_differences(lambda t: bands.Likelihood(t, problem).value, THETA)
    np.testing.assert_allclose(bands.Likelihood(THETA, problem).derivatives()[0], slopes, atol=1e-5)


def test_the_occam_factor_compares_the_amounts_posterior_with_their_prior():
    point = modes.Point.at(THETA, posed("matern72")[2])
    F, prior = point.likelihood.derivatives()[1], point.penalty.diagonal + modes.VAGUE
    posterior = np.linalg.inv(F.T @ F + np.diag(prior))[-12:, -12:]
    expected = -np.linalg.slogdet(posterior * prior[-12:])[1] / 2
    assert modes.occam_factor(point) == pytest.approx(expected)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_hidden_layer_moves_the_rows_as_the_search_did(kernel):
    own, _, _, moved = posed(kernel)
    weights, zeros = np.random.default_rng(1).normal(size=(6, 4)), np.zeros(6)
    flat = Network((), LastLayer(weights, zeros, zeros, zeros[:1]))
    points = Projection(own.beneath(flat, bands.unpacked(THETA, 4, 3), 1.0), own.kernel)(X)
    assert np.ptp(points[:6] - Projection(flat, own.kernel)(moved.T), axis=1).max() < 1e-5
    np.testing.assert_allclose(np.corrcoef(points[6:], X.T[BENT]).diagonal(3), 1)


def test_the_shapes_neither_shift_nor_stretch_an_input():
    line = np.linspace(-1, 4, 50)[:, None]
    own = bends.Bends.of(line, np.array([0]), tied.USUAL)
    (shapes,) = own.at(line)
    np.testing.assert_allclose(shapes @ np.hstack([line, 1 + 0 * line]), 0, atol=1e-6)
    assert np.count_nonzero(np.diff(np.sign(shapes)), axis=1).tolist() == [2, 3, 4, 5]


def test_bends_pay_where_the_pace_changes_along_an_input():
    inputs, new = square(120), 0.95 * square(1000)

    def error(may_bend):
        trainer = tied.Tied(may_bend=may_bend).trainer(np.random.default_rng(0), Monitor())
        network = trainer.start(inputs, chirp(inputs), np.arange(120), True)
        assert len(network.hidden) == may_bend
        posterior = Posterior.fit(network, trainer.kernel, inputs, chirp(inputs))
        return np.std(posterior.mean(posterior.project(new)) - chirp(new))

    assert error(True) < 0.75 * error(False)


@pytest.mark.parametrize("seed", range(3))
def test_a_closer_fit_to_noise_is_no_evidence(seed):
    stream = np.random.default_rng(seed)
    inputs = stream.normal(size=(100, 5))
    targets = inputs.sum(axis=1) / 3 + stream.normal(0, 0.5, 100)
    assert bends_for(inputs, targets) is None


def test_noisy_rows_are_spared_the_search():
    inputs, stream = square(300), np.random.default_rng(0)
    targets = chirp(inputs) + stream.normal(0, 0.08, 300)
    trainer = tied.Tied(may_bend=True).trainer(stream, Monitor())
    assert bends_for(inputs, targets)
    assert not trainer.start(inputs, targets, np.arange(300), True).hidden


def test_an_input_of_few_levels_stays_straight():
    inputs = np.column_stack([square(120), np.zeros(120)])
    inputs[:, 1] = np.round(2 * inputs[:, 1]) / 2
    assert bends_for(inputs, chirp(inputs)).inputs.tolist() == [0]


@pytest.fixture(scope="module")
def model():
    return GNetRegressor(random_state=0).fit(square(100), chirp(square(100)))


def test_the_default_bends_and_its_file_predicts_the_same(model, tmp_path):
    assert model.choice_.startswith("1 × tied (4, ")
    model.save(tmp_path / "bent.gnet")
    again, new = load(tmp_path / "bent.gnet"), square(50)
    np.testing.assert_array_equal(again.predict(new, True), model.predict(new, True))


@pytest.mark.filterwarnings("ignore::gnet.errors.ExtrapolationWarning")
def test_a_bent_model_is_unsure_wherever_a_bend_folds_back(model):
    far = np.kron(np.geomspace(3, 10_000, 300)[:, None], np.vstack([np.eye(2), -np.eye(2)]))
    inside, outside = (model.predict(rows, return_std=True)[1] for rows in (square(200), far))
    assert outside.min() > 100 * np.median(inside)


def test_a_bent_model_has_its_gradient(model):
    new, steps = 0.9 * square(20), 1e-3 * np.eye(2)
    slopes = [(model.predict(new + h) - model.predict(new - h)) / 2e-3 for h in steps]
    np.testing.assert_allclose(model.predict_gradient(new), np.transpose(slopes), atol=1e-3)


@pytest.mark.filterwarnings("error")
def test_an_update_beyond_the_bends_warns(model):
    new = np.array([[1.9, 0.0], [0.0, -2.6]])
    with pytest.warns(ExtrapolationWarning, match=r"row 1 .* column 1 .* -2.6.* Fit anew"):
        copy.copy(model).update(new, chirp(new))
    assert copy.copy(model).update(new, chirp(new), [1, 0]).ensemble_.n_rows == 101
    flat = GNetRegressor(trainer="fast", random_state=0).fit(square(100), chirp(square(100)))
    assert flat.update(new, chirp(new)).ensemble_.n_rows == 102
