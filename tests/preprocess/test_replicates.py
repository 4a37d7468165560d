"""Equal rows count in full where they are replicates, and once where they are duplicates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import fit

from gnet.preprocess.replicates import without_duplicates

TARGETS = {
    "many zeros": lambda x, stream: (stream.random(len(x)) < 0.3) * stream.gamma(9, 1 + x),
    "rare events": lambda x, stream: (stream.random(len(x)) < 0.02) * stream.gamma(9, 1 + x),
    "whole numbers": lambda x, stream: np.round(500 * x + stream.exponential(2, len(x))),
    "list prices": lambda x, stream: (
        (20 + 80 * x) * stream.choice([1, 0.6], len(x), p=[0.85, 0.15])
    ),
}


def replicated(kind, n_sites, n_each, seed=0):
    x = np.repeat(np.linspace(0, 1, n_sites), n_each)
    return x[:, None], TARGETS[kind](x, np.random.default_rng(seed))


@pytest.mark.parametrize("kind", TARGETS)
@pytest.mark.parametrize(("n_sites", "n_each"), [(200, 2), (100, 3), (15, 30)])
def test_replicates_that_agree_all_stay_also_when_pasted_twice(kind, n_sites, n_each):
    X, y = replicated(kind, n_sites, n_each)
    for times in 1, 2:
        rows = without_duplicates(np.tile(X, (times, 1)), np.tile(y, times)).rows
        assert sorted(y[rows % len(y)]) == sorted(y)


@pytest.mark.parametrize(("kind", "tolerance"), [("many zeros", 0.15), ("list prices", 0.02)])
def test_the_mean_of_replicates_with_a_common_value(kind, tolerance):
    X, y = replicated(kind, 15, 30)
    assert fit(X, y).predict(X).mean() == pytest.approx(y.mean(), rel=tolerance)


def test_the_mean_and_spread_of_whole_numbers():
    X, y = replicated("whole numbers", 15, 30)
    mean, std = fit(X, y).predict(X, return_std=True)
    assert abs(np.mean(mean - y)) < 0.4 and std.mean() < 2.6


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 3)), min_size=1), st.integers(1, 3))
def test_the_distribution_at_each_input_is_as_it_was(pairs, times):
    x, y = np.array(pairs * times, float).T
    rows = without_duplicates(x[:, None], y).rows
    for site, value in pairs:
        assert np.mean(y[rows][x[rows] == site] == value) == np.mean(y[x == site] == value)
    assert len(rows) <= len(pairs)


def test_a_doubled_table_is_told_though_rows_were_added_and_one_was_corrected():
    table = np.random.default_rng(0).random((210, 3))
    pasted = np.vstack([table[:200], table])
    pasted[207, 2] += 0.1
    assert len(without_duplicates(pasted[:, :2], pasted[:, 2]).rows) == 211


def test_equal_rows_of_different_groups_are_no_duplicates():
    X = np.tile(np.arange(20.0), 2)[:, None]
    assert len(without_duplicates(X, np.sin(X), np.arange(40) // 20).rows) == 40
