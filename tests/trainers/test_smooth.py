"""The two-layer trainer of Gauss and Newton: its Jacobian, its solves, and what it learns."""

import numpy as np
import pytest
from support import finite_differences

from gnet.engine import KERNELS
from gnet.engine.posterior import Posterior
from gnet.trainers import Monitor, Rows, Smooth
from gnet.trainers.two_layer import smooth
from gnet.trainers.two_layer.knots import Basis, starting_parts


def test_the_jacobian_is_that_of_finite_differences():
    stream = np.random.default_rng(0)
    basis = Basis(KERNELS["matern72"], 0.5, 6)
    parts = starting_parts((3, 2), 2, basis, 1.0, stream)
    columns = stream.normal(size=(2, 7))
    mixture = stream.normal(size=7)
    slopes = finite_differences(
        lambda theta: mixture @ smooth.outputs(parts.viewing(theta), basis, columns),
        parts.flatten().astype(float),
    )
    np.testing.assert_allclose(smooth.jacobian(parts, basis, columns) @ mixture, slopes, atol=1e-5)


@pytest.mark.parametrize("n_rows", [4, 20])
def test_both_ways_to_a_ridge_solve_are_the_plain_one(n_rows):
    stream = np.random.default_rng(0)
    J = stream.normal(size=(9, n_rows))
    b = stream.normal(size=9)
    inverse = np.linalg.inv(J @ J.T + 0.3 * np.eye(9))
    linearised = smooth._Linearised(J)
    np.testing.assert_allclose(linearised.solver(0.3)(b), inverse @ b)
    np.testing.assert_allclose(linearised.informed(0.3), 1 - 0.3 * inverse.diagonal())


def test_it_learns_a_kink_that_lies_across_the_inputs():
    X = np.random.default_rng(0).uniform(-1.7, 1.7, (1200, 3))
    y = np.maximum(X @ [0.8, -0.6, 0.3], X @ [-0.5, 0.2, 0.6]) - 0.5
    rows = Rows(X[:200], y[:200])
    network, kernel, _ = Smooth().train(rows, np.arange(200), np.random.default_rng(0), Monitor())
    posterior = Posterior.fit(network, kernel, rows.X, rows.y)
    assert np.std(posterior.mean(posterior.project(X[200:])) - y[200:]) < 0.03 * y.std()
