import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import KERNEL_NAMES, dense_covariance

from gnet.engine import AdditiveCovariance
from gnet.engine.compiled import decay
from gnet.engine.sorting import argsort_rows


@given(
    kernel=st.sampled_from(KERNEL_NAMES),
    n=st.integers(1, 80),
    d=st.integers(1, 9),
    span=st.sampled_from([1e-6, 1.0, 300.0, 1e6]),
    digits=st.sampled_from([0, 1, 15]),
    seed=st.integers(0, 1000),
)
def test_products_match_dense_with_ties_and_wide_spans(kernel, n, d, span, digits, seed):
    stream = np.random.default_rng(seed)
    inputs, new = np.split(1e3 + span * stream.normal(size=(n + 7, d)).round(digits), [n])
    ranges, variances = stream.uniform(0.1, 3, (2, d))
    block = stream.normal(size=(n, 3))
    operator = AdditiveCovariance(inputs, ranges, variances, 0.3, kernel)
    matrix = dense_covariance(inputs, inputs, ranges, variances, kernel) + 0.3 * np.eye(n)
    cross = dense_covariance(new, inputs, ranges, variances, kernel)
    for v in (block, block[:, 0], block[:, :1]):
        np.testing.assert_allclose(operator @ v, matrix @ v, rtol=0, atol=1e-10, strict=True)
        np.testing.assert_allclose(operator.cross(new, v), cross @ v, rtol=0, atol=1e-10)
    np.testing.assert_allclose(operator.T @ block, matrix @ block, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kernel", KERNEL_NAMES)
def test_cross_derivative_matches_central_differences_also_at_ties(kernel):
    stream = np.random.default_rng(0)
    inputs, new = np.split(stream.normal(size=(60, 3)).round(1), [40])
    v, operator = stream.normal(size=40), AdditiveCovariance(inputs, [1, 2, 3], 0.5, kernel=kernel)
    steps = 1e-7 * np.eye(3)
    expected = [(operator.cross(new + e, v) - operator.cross(new - e, v)) / 2e-7 for e in steps]
    np.testing.assert_allclose(operator.cross_derivative(new, v), np.transpose(expected), atol=1e-5)


# Odd and even counts of points, neurons and groups; the last case prefetches.
@pytest.mark.parametrize(("n", "d"), [(20_001, 10), (20_000, 7), (200_000, 5)])
def test_large_products_are_right_and_threads_do_not_change_a_bit(n, d):
    stream = np.random.default_rng(0)
    inputs, block = stream.normal(size=(n, d)), stream.normal(size=(n, 2))
    one, two = (AdditiveCovariance(inputs, 1.0, 1.0, 0.1, n_threads=k) for k in (1, 2))
    assert np.array_equal(one @ block[:, 0], two @ block[:, 0])
    assert np.array_equal(one @ block, two @ block)
    rows = dense_covariance(inputs[:5], inputs, np.ones(d), np.ones(d), "matern52")
    np.testing.assert_allclose((two @ block)[:5], rows @ block + 0.1 * block[:5], atol=1e-7)


def test_read_only_and_integer_arrays_work():
    inputs, v = np.arange(6).reshape(3, 2), np.ones(3)
    inputs.flags.writeable = v.flags.writeable = False
    expected = dense_covariance(inputs, inputs, [1, 1], [1, 1], "matern52") @ v
    np.testing.assert_allclose(AdditiveCovariance(inputs, 1, 1) @ v, expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": [1.0, 2.0]}, "shape"),
        ({"inputs": [[np.nan]]}, "NaN"),
        ({"inverse_ranges": [1, 2]}, "one entry"),
        ({"variances": [-1]}, "at least 0"),
        ({"noise": np.nan}, "noise"),
        ({"kernel": "matern25"}, "Did you mean 'matern52'"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        AdditiveCovariance(**{"inputs": [[0.0]], "inverse_ranges": 1, "variances": 1} | change)


def test_nan_in_the_vector_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        AdditiveCovariance([[0.0]], 1, 1) @ np.array([np.nan])


@given(arrays(float, (2, 60), elements=st.floats(allow_nan=False, allow_infinity=False)))
def test_argsort_is_numpys(values):
    assert np.array_equal(argsort_rows(values), np.argsort(values, axis=1, kind="stable"))


def test_argsort_survives_an_outlier():
    values = np.append(np.random.default_rng(0).normal(size=5000), 1e15)[None]
    assert np.array_equal(argsort_rows(values), np.argsort(values, axis=1))


@given(st.floats(-700, 700))
def test_decay_is_exp(x):
    assert decay(x) == pytest.approx(np.exp(-x), rel=1e-15, abs=0)
