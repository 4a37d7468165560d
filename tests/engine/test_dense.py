import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnet.engine import dense
from gnet.engine.kernels import KERNELS
from gnet.engine.nystrom import (
    covariance_rows,
    pivoted_at_once,
    pivoted_cholesky,
    pivoted_in_blocks,
)
from gnet.errors import ConvergenceError


@given(st.integers(1, 300), st.integers(0, 1000))
def test_factors_solves_and_inverses_are_numpys_and_read_only_the_lower_triangle(n, seed):
    stream = np.random.default_rng(seed)
    root, block = stream.normal(size=(n, n)), stream.normal(size=(n, 3))
    matrix = root @ root.T + np.eye(n)
    factor = dense.cholesky(np.where(np.tri(n), matrix, np.nan), "It")
    expected = np.linalg.cholesky(matrix)
    assert np.allclose(np.tril(factor), expected)
    assert np.allclose(dense.solve(factor, block[:, 0]), np.linalg.solve(matrix, block[:, 0]))
    assert np.allclose(dense.solve_lower(factor, block.copy()), np.linalg.solve(expected, block))
    assert np.allclose(np.tril(dense.inverse(factor)), np.tril(np.linalg.inv(matrix)))


def test_an_indefinite_matrix_is_named_or_mended_by_a_larger_ridge():
    matrix = np.diag([1.0, -0.5])
    factor = np.tril(dense.ridged_cholesky(matrix, 0.01, "It"))
    np.testing.assert_allclose(factor @ factor.T, matrix + np.eye(2))
    with pytest.raises(ConvergenceError, match="It is not positive definite"):
        dense.ridged_cholesky(matrix, 0.0, "It")


@pytest.mark.parametrize("matrix", [np.eye(4)[::2, ::2], np.eye(2, dtype="f4"), np.ones((2, 3))])
def test_memory_that_lapack_would_misread_is_refused(matrix):
    with pytest.raises(ValueError, match="C-ordered float64"):
        dense.cholesky(matrix, "It")


@pytest.mark.parametrize(("tolerance", "max_rank"), [(1e-3, 1000), (1e-9, 20), (1e9, 1000)])
def test_each_way_of_pivoting_leaves_what_it_reports(tolerance, max_rank):
    points, variances = np.random.default_rng(0).normal(size=(40, 300)), np.linspace(0.01, 0.1, 40)
    kernel = KERNELS["matern72"]
    full = np.einsum("j,jab->ab", variances, kernel.value(abs(points[:, None] - points[..., None])))
    assert np.allclose(covariance_rows(points, points, variances, kernel.terms), full)
    for way in pivoted_cholesky, pivoted_at_once, pivoted_in_blocks:
        factor, pivots, left = way(points, variances, kernel.terms, tolerance, max_rank)
        rest = full - factor.T @ factor
        assert np.allclose(rest[pivots], 0)
        assert np.allclose(rest.diagonal(), left)
        assert len(pivots) == max_rank or (len(pivots) and left.max() <= tolerance)
