"""Rows that are equal or nearly equal: replicates, duplicates and clusters.

Replicates are separate observations at one input. They may share a value, as zeros, counts and
list prices do. Duplicates are one observation that was entered several times.
"""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers

_FINER = 10
"""The grid of `near_rows` is this many times as fine as an even design of the same rows."""
_MOST_IN_A_CELL = 2
_RARE = 0.05
"""Where replicates that disagree are a smaller share of the rows, removing duplicates elsewhere
moves the table's mean by less than this share of their disagreement."""
_COMMON_TIES = 0.02
"""The chance that two unrelated rows share a target, above which the target counts as discrete."""


class Observations(NamedTuple):
    """The rows that remain of a table once its duplicates are removed."""

    rows: Integers
    """Their indices, in rising order."""
    labels: Integers
    """For every row of the table, a label that it shares with the rows that equal it."""


def equal_rows(values: Floats) -> Integers:
    """Label the rows from 0, so that equal rows have equal labels."""
    return _labels(values.T, len(values))


def near_rows(X: Floats, warped: Iterable[Floats] = ()) -> Integers:
    """Label the rows from 0, so that rows in one cell of a fine grid have equal labels.

    The rows of a cell are close in each input, and also in the logarithm of each positive input,
    and in any further columns that are given as `warped`.
    """
    # Rows with many inputs, such as curves, may fill few dimensions of their box.
    cells_per_input = _FINER * len(X) ** (1 / min(X.shape[1], 3))

    def cells(values: Floats) -> Floats:
        # The difference of two halves cannot overflow.
        half_low = values.min() / 2
        half_range = values.max() / 2 - half_low
        return np.round((values / 2 - half_low) / (half_range or 1) * cells_per_input)

    logarithms = (np.log(column) for column in X.T if column.min() > 0)
    return _labels(map(cells, chain(X.T, logarithms, warped)), len(X))


def crowded(X: Floats, cells: Integers) -> np.ndarray:
    """Mark the rows that come after the first two distinct inputs of their cell."""
    labels = equal_rows(X)
    first_rows = np.unique(labels, return_index=True)[1]
    by_cell = np.lexsort([first_rows, cells[first_rows]])
    is_surplus = _places_in_runs(cells[first_rows][by_cell]) >= _MOST_IN_A_CELL
    return np.isin(labels, by_cell[is_surplus])


def without_duplicates(X: Floats, Y: Floats, groups: Integers | None = None) -> Observations:
    """Remove the rows that only repeat an observation, and keep all replicates.

    The inputs whose targets disagree show how often the table holds each observation. If their
    rows come in pairs, it was pasted twice. If any of those rows stands alone, equal rows are
    replicates that happen to agree, and all stay. The counts at one input are always divided by
    one number, so the distribution of the target there is as it was.
    """
    sites = equal_rows(X if groups is None else np.column_stack([X, groups]))
    labels = equal_rows(np.column_stack([sites, Y]))
    _, first_rows, counts = np.unique(labels, return_index=True, return_counts=True)
    if len(first_rows) == len(X):
        return Observations(np.arange(len(X)), labels)

    site_of_label = sites[first_rows]
    divisor_of_site = np.zeros(sites.max() + 1, int)
    np.gcd.at(divisor_of_site, site_of_label, counts)
    divisors = divisor_of_site[site_of_label]

    disagrees = np.bincount(site_of_label)[site_of_label] > 1
    share_disagreeing = np.average(disagrees, weights=counts // divisors)
    if share_disagreeing >= _RARE or has_common_ties(Y[first_rows]):
        # Without any disagreement this is the divisor of no numbers, 0, which changes nothing.
        times_entered = np.gcd.reduce(counts[disagrees])
        divisors = np.gcd(divisors, times_entered)

    by_label = np.argsort(labels, kind="stable")
    stays = _places_in_runs(labels[by_label]) < (counts // divisors)[labels[by_label]]
    return Observations(np.sort(by_label[stays]), labels)


def has_common_ties(Y: Floats) -> bool:
    """Say whether different rows often share their target, as with counts or many zeros."""
    shares = np.bincount(equal_rows(Y.reshape(len(Y), -1))) / len(Y)
    return bool(shares @ shares - 1 / len(Y) > _COMMON_TIES)


def _places_in_runs(ordered: Integers) -> Integers:
    """Number the entries of a sorted array from 0 within each run of equal values."""
    return np.arange(len(ordered)) - np.searchsorted(ordered, ordered)


def _labels(columns: Iterable[Floats], n_rows: int) -> Integers:
    """Label the rows by a 64-bit hash of their columns, which is quicker than sorting them."""
    hashes = np.zeros(n_rows, np.uint64)
    for column in columns:
        bits = (column + 0.0).view(np.uint64)  # Adding 0 turns −0 into 0.
        hashes = (hashes ^ bits) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    return np.unique(hashes, return_inverse=True)[1]
