"""The two-layer trainer's fast path against plain algebra, and its gradient against differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import finite_differences

from gnet.engine import KERNELS
from gnet.engine.products import multiply
from gnet.engine.projection import Projection
from gnet.trainers.two_layer import tabulated
from gnet.trainers.two_layer.knots import Basis, starting_parts

KERNEL = KERNELS["matern72"]
STREAM = np.random.default_rng(0)
X, WEIGHTS = STREAM.normal(size=(40, 3)), STREAM.uniform(0.5, 2, 40)
y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]
BASES = [Basis(KERNEL, 0.8, 8), Basis(KERNEL, 0.5, 8)]
PARTS = starting_parts((5, 4), 3, BASES[0], 0.5, STREAM)


def last_inputs(parts):
    hidden = [z @ BASES[0](line) for z, line in zip(parts.hidden, parts.first @ X.T, strict=True)]
    return parts.second @ hidden


def exact(parts):
    lines = last_inputs(parts) + parts.offsets[:, None]
    return sum(z @ BASES[1](line) for z, line in zip(parts.last, lines, strict=True))


def test_the_parts_become_the_same_network():
    points = Projection(PARTS.network(BASES, np.ones(4), 0.1), KERNEL)(X) / (0.5 * KERNEL.rate)
    np.testing.assert_allclose(points, last_inputs(PARTS), atol=1e-7)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 40), st.booleans())
def test_the_small_product_is_numpys(m, depth, n, transposed):
    stream = np.random.default_rng(m + n)
    a, b = stream.normal(size=(m, depth)).astype("f4"), stream.normal(size=(depth, n)).astype("f4")
    out = np.full((m + 1, n), np.nan, "f4")
    multiply(a.T.copy() if transposed else a, transposed, b, out[:m])
    np.testing.assert_allclose(out[:m], a @ b, atol=1e-4)
    assert np.isnan(out[m]).all()


def tabulated_gradient(parts, inputs, rein=0.0, kept=()):
    flipped = tabulated.flipped(parts)
    theta = flipped.flatten().astype("f4")
    views = flipped.viewing(theta), flipped.viewing(np.full_like(theta, np.nan))
    layers = tuple(
        tabulated.Layer.of(basis(tabulated.GRID), len(own), len(y))
        for basis, own in zip(BASES, (parts.hidden, parts.last), strict=True)
    )
    data = (np.array(array, "f4") for array in (inputs, y, WEIGHTS, kept))
    value = tabulated.batch_gradient(*views, layers, *data, rein)
    return value, tabulated.flipped(views[1]).flatten()


@pytest.mark.parametrize("layers", [(5, 4), (18, 17)], ids=["narrow", "wider than a tile"])
@pytest.mark.parametrize("dropout", [False, True])
def test_the_tabulated_step_follows_the_exact_network(layers, dropout):
    parts = starting_parts(layers, 3, BASES[0], 0.5, np.random.default_rng(1))
    kept = 1.25 * (np.arange(layers[0]) % 5 > 0) if dropout else np.ones(layers[0])

    def loss(theta):
        own = parts.viewing(theta)
        own = own._replace(second=own.second * kept)
        return np.mean(WEIGHTS * (exact(own) - y) ** 2)

    value, gradient = tabulated_gradient(parts, X, kept=np.tile(kept, len(y) * dropout))
    slopes = finite_differences(loss, parts.flatten()) / 2
    assert value == pytest.approx(loss(parts.flatten()), rel=2e-3)
    assert np.linalg.norm(gradient - slopes) < 0.03 * np.linalg.norm(slopes)


@pytest.mark.parametrize("lost", [np.nan, np.inf, -np.inf])
def test_inputs_that_are_not_finite_stay_within_their_table(lost):
    layer = tabulated.Layer.of(BASES[0](tabulated.GRID), 5, 7)
    layer.inputs[:] = lost
    tabulated._forward(layer, PARTS.hidden.astype("f4"))
    assert set(layer.cells - layer.starts) <= {0, len(tabulated.GRID) - 2}


def test_neurons_beyond_their_knots_are_pulled_back():
    lost = PARTS._replace(offsets=np.array([9.0, -9, 9, -9]))
    pulls = tabulated_gradient(lost, X, 1.0)[1] - tabulated_gradient(lost, X)[1]
    assert (lost.viewing(pulls).offsets * lost.offsets > 0.5).all()
