"""Which networks to train and how to weigh them: the default's one rule for all data.

Two families compete. Fast one-layer networks suit smooth functions; regularised two-layer
networks under Adam suit the rest. The held-out rows decide their shares.
"""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.compiled import thread_map
from gnet.training.adam import AdamRecipe
from gnet.training.collinear import principal_basis
from gnet.training.fast import FastRecipe
from gnet.training.member import Member, Problem, Recipe, train_member
from gnet.training.monitor import Monitor

_TRAINING_SHARE = 0.7
"""Of a time budget. The rest is for calibration and the final solves."""
_MIN_SHARE = 0.05


class Family(NamedTuple):
    recipe: Recipe
    size: int


class Selection(NamedTuple):
    members: list[Member]
    weights: Floats
    summary: str


@dataclass(frozen=True)
class Resources:
    stream: np.random.Generator
    n_threads: int
    seconds: float | None
    on_progress: Callable[[float], None]
    """Called with each increase in the share of the work that is done."""


def default_families(problem: Problem) -> list[Family]:
    n, p = problem.X.shape
    fast = Family(FastRecipe(), 4 if 50 <= n <= 200_000 else 1)
    if n < 50:
        return [fast]
    # Regularisation fades as the rows grow, and rises with the inputs. Few rows need few steps.
    strength, crowding = min(1.0, math.sqrt(1000 / n)), max(1.0, math.sqrt(p / 20))
    deep = AdamRecipe(
        layers=(30, 16),
        n_knots=16,
        learning_rate=0.06 / crowding,
        epochs=0,
        min_steps=round(min(0.8 * n, 650 * max(1.0, n / 1000) ** 0.6, 3500)),
        building_batch=500,
        validation_batch=500,
        tolerance=1e-4,
        averaging=0.05,
        decay=0.5,
        log_loss=True,
        shrinkage=0.2 * strength * min(crowding, 2.5),
        weight_decay=0.1 * strength,
        axis_start=p <= 30,
        hidden_inverse_range=1.0,
    )
    if principal_basis(problem.X) is not None:
        # No input stands alone, and small steps in all their weights add up to a large one.
        deep = replace(deep, shrinkage=0.0, first_rate=0.25)
        # Each neuron sees one smooth summary of the inputs, so it takes more and simpler ones.
        deep = replace(deep, layers=(60, 30), n_knots=8, hidden_inverse_range=0.3)
    return [fast, Family(deep, 6 if n <= 2000 else 4 if n <= 200_000 else 1)]


def select(problem: Problem, families: Sequence[Family], resources: Resources) -> Selection:
    """Train one network of each family, then the rest of those that are still in the race."""
    seeds = [resources.stream.integers(2**63, size=family.size) for family in families]
    trainer = _Trainer(problem, resources, sum(family.size for family in families))
    y = problem.y[problem.held_out]
    pilots = [(family.recipe, int(own[0])) for family, own in zip(families, seeds, strict=True)]
    groups = [[member] for member in trainer.train(pilots, required=True) if member]
    racing = [True]
    if len(groups) == 2:
        share, error = _first_share(groups, y)
        racing = [share + 2 * error > 0.15, share - 2 * error < 0.85]
    # In turns, so that a time budget cuts both families alike.
    rest = [
        (k, int(seeds[k][turn]))
        for turn in range(1, max(family.size for family in families))
        for k, family in enumerate(families)
        if racing[k] and turn < family.size
    ]
    trained = trainer.train([(families[k].recipe, seed) for k, seed in rest], required=False)
    for (k, _), member in zip(rest, trained, strict=True):
        groups[k] += [member] if member else []
    shares = _shares(groups, y)
    chosen = [(f, g, s) for f, g, s in zip(families, groups, shares, strict=True) if s]
    return Selection(
        [member for _, group, _ in chosen for member in group],
        np.array([share / len(group) for _, group, share in chosen for _ in group]),
        " + ".join(_describe(family.recipe, len(group), share) for family, group, share in chosen),
    )


class _Trainer:
    """Trains members side by side, within the time budget."""

    def __init__(self, problem: Problem, resources: Resources, n_members: int) -> None:
        self._problem, self._resources, self._n_members = problem, resources, n_members
        self._started, self._slowest = time.perf_counter(), 0.0

    def train(self, orders: Sequence[tuple[Recipe, int]], required: bool) -> list[Member | None]:
        n_threads = min(self._resources.n_threads, len(orders))

        def one(position: int) -> Member | None:
            seconds, began, reported = self._resources.seconds, time.perf_counter(), 0.0
            if seconds is not None:
                seconds = _TRAINING_SHARE * seconds - (began - self._started)
                if required:
                    seconds /= math.ceil((len(orders) - position) / n_threads)
                elif seconds < self._slowest:
                    return None

            def on_progress(share: float) -> None:
                nonlocal reported
                self._resources.on_progress((share - reported) / self._n_members)
                reported = share

            member = train_member(self._problem, *orders[position], Monitor(seconds, on_progress))
            self._slowest = max(self._slowest, time.perf_counter() - began)
            return member

        return thread_map(one, range(len(orders)), n_threads)


def _first_share(groups: Sequence[Sequence[Member]], y: Floats) -> tuple[float, float]:
    """The least-squares share of the first family against the second, and its standard error."""
    first, second = (np.mean([m.held_out_mean for m in group], axis=0) for group in groups)
    difference = first - second
    square = max(float(difference @ difference), 1e-300)
    share = float(difference @ (y - second)) / square
    # The sandwich form: a few rows often hold most of the difference.
    error = float(np.linalg.norm(difference * (y - second - share * difference))) / square
    return share, max(error, 1e-3)


def _shares(groups: Sequence[Sequence[Member]], y: Floats) -> list[float]:
    """The posterior mean of the shares. The prior gives even odds that the first, simpler
    family is all it takes, and is flat otherwise."""
    if len(groups) == 1:
        return [1.0]
    estimate, error = _first_share(groups, y)
    grid = np.linspace(0, 1, 501)
    squares = ((grid - estimate) / error) ** 2
    posterior = np.exp((squares.min() - squares) / 2)
    posterior[-1] *= len(grid)
    share = float(np.average(grid, weights=posterior))
    share = 0.0 if share < _MIN_SHARE else 1.0 if share > 1 - _MIN_SHARE else share
    return [share, 1 - share]


def _describe(recipe: Recipe, count: int, share: float) -> str:
    trainer = "fast" if isinstance(recipe, FastRecipe) else "adam"
    weight = f", weight {share:.2f}" if share < 1 else ""
    return f"{count} × {trainer} {recipe.layers}{weight}"
