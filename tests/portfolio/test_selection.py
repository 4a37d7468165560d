"""The selection, on made-up held-out errors."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnet.portfolio.selection import Contender, Rules, Score, select, stack

NOISE = np.random.default_rng(0).normal(size=(4, 5, 200))
"""Four independent errors, by fold and row."""


def selected(errors, memory=0.0, **settings):
    """The shares, and the folds that each has run. An error of NaN is a failure."""
    folds = dict.fromkeys(errors, 0)

    def scorer(jobs):
        for name, _ in jobs:
            folds[name] += 1
        found = (errors[name][fold] for name, fold in jobs)
        return [None if np.isnan(own).any() else Score(own, memory) for own in found]

    contenders = [Contender(name, **{"link": ""} | settings.get(name, {})) for name in errors]
    return select(contenders, scorer, 5), folds


def test_the_stack_finds_the_best_mixture():
    errors = np.array([NOISE[0].ravel(), 2 * NOISE[1].ravel(), 3 * NOISE[0].ravel()])
    np.testing.assert_allclose(stack(errors, Rules(large_error=np.inf)), [0.8, 0.2, 0], atol=0.03)


@given(st.lists(st.floats(1e-9, 1e3), min_size=1, max_size=4), st.integers(1, 200))
def test_the_shares_sum_to_one_and_the_stack_is_near_the_best_or_better(sizes, rows):
    errors = {str(k): size * NOISE[k] for k, size in enumerate(sizes)}
    shares, _ = selected({name: own[:, :rows] for name, own in errors.items()})
    assert sum(shares.values()) == pytest.approx(1) and min(shares.values()) > 0
    if rows >= 50:
        assert sum(share * errors[name] for name, share in shares.items()).std() < 1.1 * min(sizes)


def test_one_that_is_clearly_behind_costs_one_fold():
    shares, folds = selected({"a": NOISE[0], "b": 10 * NOISE[1], "c": NOISE[2]})
    assert set(shares) == {"a", "c"} and folds == {"a": 5, "b": 1, "c": 5}


def test_a_row_is_passed_over_where_it_has_no_prospect():
    errors = {"a": 0.001 * NOISE[0], "b": NOISE[1], "c": NOISE[2], "d": NOISE[3]}
    shares, folds = selected(errors, c={"after": "b"}, d={"finest": 0.01})
    assert shares == {"a": 1} and folds["c"] == folds["d"] == 0


def test_a_row_whose_forerunner_is_not_in_the_portfolio_runs():
    assert selected({"a": NOISE[0]}, a={"after": "absent"})[0] == {"a": 1}


@pytest.mark.parametrize(("size", "winner"), [(1.2, "a"), (0.8, "b")])
def test_the_better_link_wins_and_the_other_is_never_mixed_in(size, winner):
    assert selected({"a": NOISE[0], "b": size * NOISE[1]}, b={"link": "log"})[0] == {winner: 1}


@pytest.mark.parametrize("fold", range(5))
def test_one_that_fails_on_any_fold_gives_way(fold):
    failing = np.where(np.arange(5)[:, None] == fold, np.nan, NOISE[0])
    assert selected({"a": failing, "b": NOISE[1]})[0] == {"b": 1}
    assert selected({"a": failing})[0] == ({"a": 1} if fold else {})


def test_the_stack_keeps_only_what_fits_in_memory():
    shares, folds = selected({"a": NOISE[0], "b": 1.2 * NOISE[1]}, memory=0.6)
    assert shares == {"a": 1} and max(folds.values()) < 5


def test_where_noise_hides_the_differences_the_shares_stay_near_equal_ones():
    def typical_least_share(rules):
        by_fold = [NOISE[0, fold, :40] + 0.1 * NOISE[1:, fold, :40] for fold in range(5)]
        return np.mean([stack(errors, rules).min() for errors in by_fold])

    assert typical_least_share(Rules()) > 0.1 + typical_least_share(Rules(shrinkage=0))


def test_one_wild_row_does_not_decide():
    errors = np.array([NOISE[0, 0], 2 * NOISE[1, 0]])
    errors[:, 0] = [200, 150]
    assert stack(errors, Rules())[0] > 0.6
