import numpy as np
import pytest
from support import KERNEL_NAMES, dense_prediction, finite_differences

from gnet.engine import KERNELS
from gnet.engine.loss import SolveSettings, batch_loss
from gnet.engine.network import Network


@pytest.mark.parametrize("kernel", KERNEL_NAMES)
@pytest.mark.parametrize(
    ("layers", "n", "k"), [((5,), 50, 30), ((5,), 49, 29), ((4, 3), 49, 30), ((3, 4, 2), 50, 29)]
)
def test_loss_is_the_dense_one_and_its_gradient_matches_finite_differences(kernel, layers, n, k):
    stream = np.random.default_rng(1)
    X = stream.normal(size=(n, 3))
    X[40:44] = X[:4]  # Ties between the batches.
    y = np.sin(X[:, 0]) + 0.1 * stream.normal(size=n)
    start = Network.random(3, layers, 6, stream)
    theta = start.flatten() + 0.2 * stream.normal(size=len(start.flatten()))

    def dense_loss(theta):
        mean, _ = dense_prediction(start.viewing(theta), kernel, X[:k], y[:k], X[k:])
        return np.mean((mean - y[k:]) ** 2)

    loss = batch_loss(start.viewing(theta), KERNELS[kernel], X, y, k, SolveSettings(1e-13, 8))
    assert loss.value == pytest.approx(dense_loss(theta), rel=1e-10)
    expected = finite_differences(dense_loss, theta)
    np.testing.assert_allclose(loss.gradient.flatten(), expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("noise", [1.0, 1e-2, 1e-3, 1e-6])
@pytest.mark.parametrize("stretch", [1, 30, 300])
def test_the_solves_are_exact_whatever_the_preconditioners_precision(noise, stretch):
    stream = np.random.default_rng(2)
    X = stretch * stream.normal(size=(400, 3))
    y = np.sin(X[:, 0] / stretch)
    network = Network.random(3, (6,), 6, stream)
    network.last.log_noise[:] = np.log(noise)
    mean, _ = dense_prediction(network, "matern52", X[:300], y[:300], X[300:])
    loss = batch_loss(network, KERNELS["matern52"], X, y, 300, SolveSettings(1e-11, 300))
    assert loss.value == pytest.approx(np.mean((mean - y[300:]) ** 2), rel=1e-6)
    assert loss.iterations < 40
