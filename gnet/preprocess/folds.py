"""Folds whose held-out rows are as new to a fit as the rows that it will be asked about."""

import math
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.replicates import equal_rows

_GRID_SLACK = 1.25
"""A grid may have this many times as many points as there are rows, as some runs may fail."""


class Fold(NamedTuple):
    """A split of the rows. The kept ones are in random order."""

    kept: Integers
    held_out: Integers


def random_folds(
    groups: Integers, count: int, share: float, most_rows: int, stream: np.random.Generator
) -> list[Fold]:
    """Make `count` folds that hold out whole groups. The groups are labelled from 0.

    The groups are put in a random order. Each fold holds out the next `share` of them, or as many
    as have about `most_rows`. After the last group the folds start again at the first.
    """
    n = len(groups)
    n_groups = groups.max() + 1
    place_of_row = np.argsort(stream.permutation(n_groups))[groups]
    shuffled = np.argsort(place_of_row) if n_groups == n else stream.permutation(n)
    groups_per_fold = min(share * n_groups, most_rows * n_groups / n)
    if share > 0:
        groups_per_fold = max(groups_per_fold, 1)
    folds = []
    for k in range(count):
        first = round(k * groups_per_fold)
        stop = round((k + 1) * groups_per_fold)
        is_held_out = (place_of_row[shuffled] - first) % n_groups < stop - first
        folds.append(Fold(shuffled[~is_held_out], shuffled[is_held_out]))
    return folds


def factorial_levels(X: Floats) -> list[Floats]:
    """Return each input's levels if the rows are most of a grid, and otherwise nothing.

    A grid varies at least two inputs, one of which has an inner level.
    """
    levels: list[Floats] = []
    for column in X.T:
        levels.append(np.unique(column))
        if math.prod(map(len, levels)) > _GRID_SLACK * len(X):
            return []
    counts = sorted(map(len, levels))
    if len(counts) < 2 or counts[-2] < 2 or counts[-1] < 3:
        return []
    n_distinct = equal_rows(X).max() + 1
    return levels if math.prod(counts) <= _GRID_SLACK * n_distinct else []


def level_folds(
    X: Floats, levels: list[Floats], count: int, stream: np.random.Generator
) -> list[Fold]:
    """Make at most `count` folds, each of which holds out one inner level of one input.

    On a grid a random row lies on levels that training has seen, while new rows lie between them.
    """
    masks_by_input = []
    for column in stream.permutation(len(levels)):
        inner_levels = stream.permutation(levels[column][1:-1])[:count]
        masks_by_input.append([X[:, column] == level for level in inner_levels])
    # The inputs take turns, so that every one is left out.
    masks = [mask for turn in zip_longest(*masks_by_input) for mask in turn if mask is not None]
    shuffled = stream.permutation(len(X))
    return [Fold(shuffled[~mask[shuffled]], np.flatnonzero(mask)) for mask in masks[:count]]
