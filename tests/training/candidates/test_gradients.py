"""Each candidate's fast path against plain algebra, and its gradient against differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import finite_differences

from gnet.engine import KERNELS
from gnet.engine.posterior import Projection
from gnet.training.candidates import smooth, tabulated, turning
from gnet.training.candidates.knots import Basis, starting_parts
from gnet.training.candidates.products import multiply
from gnet.training.candidates.screening import likely_inputs
from gnet.training.monitor import Monitor

KERNEL = KERNELS["matern72"]
STREAM = np.random.default_rng(0)
X, WEIGHTS = STREAM.normal(size=(40, 3)), STREAM.uniform(0.5, 2, 40)
y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2]
BASES = [Basis(KERNEL, 0.8, 8), Basis(KERNEL, 0.5, 8)]
PARTS = starting_parts((5, 4), 3, BASES[0], 0.5, 0.3, STREAM)


def test_the_smooth_jacobian_and_the_network_that_it_becomes():
    def values(theta):
        return smooth.forward(PARTS.viewing(theta), BASES, X.T, False)[0]

    slopes = finite_differences(lambda theta: values(theta) @ y, PARTS.flatten())
    np.testing.assert_allclose(smooth.forward(PARTS, BASES, X.T, True)[1] @ y, slopes, atol=1e-6)
    points = Projection(PARTS.network(BASES, np.ones(4), 0.1), KERNEL)(X) / (0.5 * KERNEL.rate)
    np.testing.assert_allclose(
        np.einsum("jk,kjn->n", PARTS.last, BASES[1](points)), values(PARTS.flatten()), atol=1e-7
    )


@pytest.mark.parametrize("copies", [1, 4], ids=["fewer rows than parameters", "more"])
def test_the_linearised_solves_are_the_dense_ones(copies):
    rows = np.tile(X.T, copies), np.tile(y, copies), np.sqrt(np.tile(WEIGHTS, copies))
    scales = np.linspace(0.5, 1, len(PARTS.flatten()))
    jacobian = scales[:, None] * smooth.forward(PARTS, BASES, rows[0], True)[1] * rows[2]
    inverse = np.linalg.inv(jacobian @ jacobian.T + 0.1 * np.eye(len(scales)))
    here = smooth.Linearised(PARTS, BASES, rows, scales)
    np.testing.assert_allclose(here.solver(0.1)(scales), inverse @ scales, atol=1e-8)
    np.testing.assert_allclose(here.informed(0.1), 1 - 0.1 * inverse.diagonal(), atol=1e-8)


def test_corrected_steps_get_further_than_straight_ones(monkeypatch):
    def loss(corrections, seed):
        monkeypatch.setattr(smooth, "_CORRECTIONS", corrections)
        monitor, stream = Monitor(), np.random.default_rng(seed)
        smooth.Smooth(steps=8).trainer(stream, monitor).start(X, y, np.arange(40), True)
        return monitor.history[-1].loss

    assert np.median([loss(2, seed) / loss(0, seed) for seed in range(5)]) < 0.8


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
    parts = starting_parts(layers, 3, BASES[0], 0.5, 0.3, np.random.default_rng(1))
    kept = 1.25 * (np.arange(layers[0]) % 5 > 0) if dropout else np.ones(layers[0])

    def loss(theta):
        own = parts.viewing(theta)
        own = own._replace(second=own.second * kept)
        return np.mean(WEIGHTS * (smooth.forward(own, BASES, X.T, False)[0] - y) ** 2)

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


@pytest.mark.parametrize("seed", range(3))
def test_screening_finds_straight_and_bent_effects_among_many_inputs(seed):
    inputs = np.random.default_rng(seed).uniform(-1.7, 1.7, (50, 200))
    target = 2 * inputs[:, 7] - inputs[:, 70] + inputs[:, 170] ** 2
    assert list(likely_inputs(inputs, target)) == [7, 70, 170]


@given(st.integers(1, 20), st.integers(1, 20))
def test_turned_axes_are_the_gradients_principal_ones(m, n):
    stream, axes = np.random.default_rng(m + n), turning.Axes.plain(m, n)
    G, mean = stream.normal(size=(2, m, n)).astype("f4")
    turning.turn(axes, G.flatten(), True)
    axes.renew(turned_mean := mean.copy())
    turning.turn(axes, turned := G.flatten(), False)
    # In the axes of one matrix alone, all that is left of it is its singular values.
    largest = np.sort(np.abs(turned))[::-1][: min(m, n)]
    np.testing.assert_allclose(largest, np.linalg.svd(G, compute_uv=False), atol=0.01)
    for flat, original in (turned, G), (turned_mean.ravel(), mean):
        turning.turn_back(axes, flat)
        np.testing.assert_allclose(flat, original.ravel(), atol=1e-4)
