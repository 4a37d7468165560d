"""Folds whose held-out rows are as new to a fit as the rows that it will be asked about."""

import math
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.copies import equal_rows


class Fold(NamedTuple):
    kept: Integers
    """In random order."""
    held_out: Integers


def random_folds(
    groups: Integers, count: int, share: float, most_rows: int, stream: np.random.Generator
) -> list[Fold]:
    """Each holds out the next `share` of the groups, which are labelled from 0, or as many as have
    about `most_rows`. After the last group they start again."""
    n, n_groups = len(groups), groups.max() + 1
    places = np.argsort(stream.permutation(n_groups))[groups]
    shuffled = np.argsort(places) if n_groups == n else stream.permutation(n)
    size = max(share > 0, min(share * n_groups, most_rows * n_groups / n))
    folds = []
    for k in range(count):
        first, end = round(k * size), round((k + 1) * size)
        out = (places[shuffled] - first) % n_groups < end - first
        folds.append(Fold(shuffled[~out], shuffled[out]))
    return folds


def factorial_levels(X: Floats) -> list[Floats]:
    """Each input's levels, if the rows are most of a grid with an inner level; else nothing."""
    levels: list[Floats] = []
    for column in X.T:
        levels.append(np.unique(column))
        if math.prod(map(len, levels)) > 1.25 * len(X):  # Some runs of a grid may have failed.
            return []
    counts, distinct = sorted(map(len, levels)), equal_rows(X).max() + 1
    is_grid = (
        counts[1:] and counts[-2] > 1 and counts[-1] > 2 and math.prod(counts) <= 1.25 * distinct
    )
    return levels if is_grid else []


def level_folds(
    X: Floats, levels: list[Floats], count: int, stream: np.random.Generator
) -> list[Fold]:
    """Each holds out an inner level of an input. On a grid a random row lies on levels that
    training has seen, while new rows lie between them."""
    by_input = [
        [X[:, k] == level for level in stream.permutation(levels[k][1:-1])[:count]]
        for k in stream.permutation(len(levels))
    ]
    # The inputs take turns, so that every one is left out.
    masks = [mask for turn in zip_longest(*by_input) for mask in turn if mask is not None]
    shuffled = stream.permutation(len(X))
    return [Fold(shuffled[~mask[shuffled]], np.flatnonzero(mask)) for mask in masks[:count]]
