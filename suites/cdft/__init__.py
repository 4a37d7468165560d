"""The cDFT task: the direct correlation of hard rods from a window of their density."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Dataset, Task, data_stream
from gnet.errors import ConvergenceError

from . import hard_rods
from .hard_rods import GRID as GRID
from .solver import solve_density as solve_density

ROWS_PER_PROFILE = 1901
N_PROFILES = 100
N_TEST_PROFILES = 50
PICARD_SETTINGS: dict[str, Any] = {
    "mixing": 0.02,
    "tolerance": 1e-3,
    "max_steps": 1000,
    "start": 0.2,
}
"""The paper leaves them to its supplement. These are from its author's earlier cDFT code."""


class Profiles(NamedTuple):
    """Systems of rods: the chemical potential μ, and V, ρ and y on the grid."""

    chemical: Floats
    potential: Floats
    density: Floats
    correlation: Floats


def profiles(repeat: int) -> Profiles:
    """Draw the repeat's 100 systems. All sizes share them, and so share their test rows."""
    stream = data_stream("cdft", repeat)
    systems = [hard_rods.draw_system(stream) for _ in range(N_PROFILES)]
    chemical, potential = (np.array(values) for values in zip(*systems, strict=True))
    density = hard_rods.exact_density(chemical[:, None] - potential)
    return Profiles(chemical, potential, density, hard_rods.direct_correlation(density))


@lru_cache(maxsize=3)
def paper_profiles(repeat: int) -> Profiles:
    """Draw 100 systems of hard rods, in the way that we infer the paper did.

    Parameters
    ----------
    repeat : int
        The repeat of the task `cdft-paper`. Its test profiles are the last 50 systems.

    Returns
    -------
    Profiles
        Its `chemical` holds each system's μ, of shape (100,). Its `potential`, `density` and
        `correlation` hold V, ρ and y on `GRID`, each of shape (100, 2001).

    Examples
    --------
    >>> from gnet_suites.cdft import paper_profiles
    >>> paper_profiles(0).density.shape
    (100, 2001)
    """
    stream = data_stream("cdft-paper", repeat)
    return _first_solved(stream, hard_rods.percus_density, hard_rods.percus_correlation)


@lru_cache(maxsize=1)
def picard_profiles(repeat: int) -> Profiles:
    """Draw systems for Picard iteration on the lattice, which also solves denser ones."""
    solve = partial(hard_rods.picard_density, **PICARD_SETTINGS)
    return _first_solved(data_stream("cdft-picard", repeat), solve, hard_rods.direct_correlation)


def _first_solved(
    stream: np.random.RandomState,
    solve: Callable[[Floats], Floats],
    correlation: Callable[[Floats], Floats],
) -> Profiles:
    """Keep the first 100 systems on which the solver converges, with the densities it finds."""
    found = list[tuple[float, Floats, Floats]]()
    while len(found) < N_PROFILES:
        chemical, potential = hard_rods.draw_system(stream)
        with suppress(ConvergenceError):
            found.append((chemical, potential, solve(chemical - potential)))
    chemicals, potentials, densities = (np.array(values) for values in zip(*found, strict=True))
    return Profiles(chemicals, potentials, densities, correlation(densities))


def _make(source: Callable[[int], Profiles], size: int, repeat: int) -> Dataset:
    drawn = source(repeat)
    X = hard_rods.windows(drawn.density)
    y = drawn.correlation[:, hard_rods.INSIDE]
    train = slice(size // ROWS_PER_PROFILE)
    test = slice(-N_TEST_PROFILES, None)
    return Dataset(
        X[train].reshape(-1, X.shape[-1]),
        y[train].ravel(),
        X[test].reshape(-1, X.shape[-1]),
        y[test].ravel(),
        test_groups=np.repeat(np.arange(N_TEST_PROFILES), ROWS_PER_PROFILE),
        train_groups=np.repeat(np.arange(size // ROWS_PER_PROFILE), ROWS_PER_PROFILE),
    )


def illustration(source: Callable[[int], Profiles], repeat: int) -> dict[str, Floats]:
    """Return the test profiles, at the positions where a rod can be."""
    drawn = source(repeat)
    test = (slice(-N_TEST_PROFILES, None), hard_rods.INSIDE)
    arrays = {name: getattr(drawn, name)[test] for name in ("potential", "density", "correlation")}
    return arrays | {"position": hard_rods.GRID[hard_rods.INSIDE].astype(np.float64)}


_LEFT_OUT = "the paper leaves GP and Vecchia models out of cDFT: too costly with 201 inputs"
TASK = Task(
    "cdft",
    partial(_make, profiles),
    "cdft",
    "Hard-rod direct correlation, 201 inputs, 10 to 50 profiles",
    default_size=10 * ROWS_PER_PROFILE,
    allowed_sizes=tuple(count * ROWS_PER_PROFILE for count in range(10, 51, 10)),
    overrides={"fnn-s": {"learning_rate": 0.005}},
    skips=dict.fromkeys(("gp", "vecchia", "svecchia", "gpboost"), _LEFT_OUT),
    without_groups=("gnet-1l", "gnet-2l"),  # The paper holds rows out at random.
    illustration=partial(illustration, profiles),
    chapter=f"{__name__}.chapter:CHAPTER",
)
PICARD = replace(
    TASK,
    name="cdft-picard",
    make=partial(_make, picard_profiles),
    description="The same, on the milder draws that Picard iteration solves",
    illustration=partial(illustration, picard_profiles),
)
PAPER = replace(
    TASK,
    name="cdft-paper",
    make=partial(_make, paper_profiles),
    description="The same, on the draws that the solver of the paper's author solves",
    illustration=partial(illustration, paper_profiles),
)
TASKS = [TASK, PICARD, PAPER]
