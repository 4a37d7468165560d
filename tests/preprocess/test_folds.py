import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnet.preprocess.folds import factorial_levels, level_folds, random_folds
from gnet.preprocess.outliers import find_suspects
from gnet.preprocess.replicates import crowded, near_rows, without_duplicates
from gnet.preprocess.screening import likely_inputs


@given(st.integers(10, 200), st.integers(2, 6), st.integers(1, 3), st.integers(0, 99))
def test_folds_hold_each_row_once_and_keep_groups_together(distinct, count, copies, seed):
    stream = np.random.default_rng(seed)
    groups = stream.permutation(np.resize(np.arange(distinct), copies * distinct))
    folds = random_folds(groups, count, 1 / count, 2000, stream)
    assert sorted(np.concatenate([fold.held_out for fold in folds])) == list(range(len(groups)))
    for kept, held_out in folds:
        assert len(kept) + len(held_out) == len(groups)
        assert not set(groups[kept]) & set(groups[held_out])


def test_a_fold_of_a_grid_is_a_whole_inner_level():
    X = np.reshape(np.meshgrid(np.arange(5.0), np.arange(6.0)), (2, -1)).T
    for _, fold in level_folds(X, factorial_levels(X), 5, np.random.default_rng(0)):
        (column,) = np.flatnonzero(np.ptp(X[fold], axis=0) == 0)
        assert 0 < X[fold[0], column] < X[:, column].max() and len(fold) == 6 - column
    assert not factorial_levels(X + np.random.default_rng(0).random(X.shape))


@pytest.mark.parametrize("p", [1, 2, 10])
def test_a_cluster_is_crowded_but_no_replicate_nor_an_input_over_decades(p):
    stream = np.random.default_rng(0)
    even = stream.random((200, p))
    for X in even, even.repeat(5, axis=0), 10 ** (8 * even):
        assert crowded(X, near_rows(X)).mean() < 0.02
    X = np.r_[even, 0.503 + 1e-6 * stream.normal(size=(100, p))]
    assert crowded(X, near_rows(X))[200:].mean() > 0.9


def test_equal_counts_are_not_copies():
    X = np.repeat(np.arange(30.0), 4)[:, None]
    assert len(without_duplicates(X, np.arange(120.0) // 3 % 3)[0]) == 120
    assert len(without_duplicates(X, np.sin(X[:, 0]))[0]) == 30


def test_long_tails_flags_and_real_peaks_are_not_suspects():
    stream = np.random.default_rng(0)
    X = np.column_stack(
        [stream.lognormal(0, 3, 500), stream.random(500) < 0.004, stream.random(500)]
    )
    assert find_suspects(X, stream.pareto(1.0, 500)) == []
    assert find_suspects(X[:, 2:], 1 / (1e-6 + (X[:, 2] - 0.5) ** 2)) == []


@pytest.mark.parametrize("seed", range(3))
def test_screening_finds_straight_and_bent_effects_among_many_inputs(seed):
    inputs = np.random.default_rng(seed).uniform(-1.7, 1.7, (50, 200))
    target = 2 * inputs[:, 7] - inputs[:, 70] + inputs[:, 170] ** 2
    assert list(likely_inputs(inputs, target)) == [7, 70, 170]
