"""`solve_density`, with the exact functional standing in for a fitted model."""

from types import SimpleNamespace

import numpy as np
import pytest

from gnet.errors import ConvergenceError, GNetError
from gnet_suites.cdft import GRID, hard_rods, solve_density

FLAT = np.zeros(len(GRID))


def exact(windows):
    sums = np.cumsum(np.pad(windows, ((0, 0), (1, 0))), axis=1) * hard_rods.SPACING
    wide, narrow = sums[:, 101:201] - sums[:, 1:101], sums[:, 101:200] - sums[:, 2:101]
    return np.log((1 - wide).clip(1e-3)).sum(axis=1) - np.log((1 - narrow).clip(1e-3)).sum(axis=1)


@pytest.mark.parametrize("potential", [np.sin(GRID), np.where(abs(GRID - 7) < 1, np.inf, 0)])
def test_the_exact_functional_gives_the_exact_density(potential):
    walls = np.full(len(GRID), np.inf)
    walls[hard_rods.INSIDE] = 0
    found = solve_density(SimpleNamespace(predict=exact), 0.5, potential)
    np.testing.assert_allclose(found, hard_rods.exact_density(0.5 - potential - walls), rtol=1e-3)


@pytest.mark.parametrize(
    ("predict", "message"),
    [
        (lambda X: np.where(X[:, 100] > 0.3, -5.0, 0.0), "No density"),
        (lambda X: np.full(len(X), np.nan), "No density"),
        (lambda X: np.zeros(len(X)), "closer than they can lie"),
    ],
)
def test_no_solution_is_an_error(predict, message):
    with pytest.raises(ConvergenceError, match=message):
        solve_density(SimpleNamespace(predict=predict), 1.0, FLAT, max_steps=50)


@pytest.mark.parametrize(
    ("chemical", "potential", "message"),
    [(0, FLAT[1:], "2001 points"), (np.nan, FLAT, "finite"), (0, FLAT * np.nan, "NaN")],
)
def test_bad_input_is_named(chemical, potential, message):
    with pytest.raises(GNetError, match=message):
        solve_density(None, chemical, potential)
