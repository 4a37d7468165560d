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
