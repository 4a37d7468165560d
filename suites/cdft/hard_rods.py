"""Classical density functional theory of hard rods in one dimension (the paper's Section 5.3).

Rods of length 1 lie on a lattice with spacing 0.01, between hard walls 20 apart. On the lattice
the equilibrium is known exactly. Every function takes profiles along the last axis.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gnet.arrays import Floats
from gnet.errors import ConvergenceError

LENGTH = 20.0
SPACING = 0.01
ROD = 100
"""A rod's length in cells."""
GRID = np.arange(2001) * SPACING
INSIDE = slice(ROD // 2, len(GRID) - ROD // 2)
"""Where a rod's centre can be."""


def draw_system(stream: np.random.RandomState) -> tuple[float, Floats]:
    """Draw a chemical potential μ and an external potential V, which is infinite in the walls."""
    chemical = stream.uniform(-5, 10)
    amplitudes = stream.normal(0, np.sqrt(2.5), 4)
    phases = stream.uniform(0, 2 * np.pi, 4)
    waves = np.sin(2 * np.pi * np.outer(GRID, np.arange(1, 5)) / LENGTH + phases)
    smooth = (waves * amplitudes).sum(axis=1)
    for _ in range(stream.randint(1, 6)):
        heights = stream.normal(0, 2, 2)
        ends = np.sort(stream.uniform(0, LENGTH, 2))
        smooth += np.interp(GRID, ends, heights, left=0, right=0)
    potential = np.full(len(GRID), np.inf)
    potential[INSIDE] = smooth[INSIDE]
    return chemical, potential


def exact_density(log_activity: Floats) -> Floats:
    """Compute the exact equilibrium density, from the partition functions on both sides of a rod.

    Parameters
    ----------
    log_activity : ndarray of shape (..., 2001)
        μ − V on `GRID`, in units of kT. It is −inf where no rod can be.

    Returns
    -------
    ndarray of shape (..., 2001)
        The density ρ of the rods' centres, in rods for each unit of length.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet_suites.cdft import GRID, hard_rods
    >>> potential = np.where(np.abs(GRID - 10) <= 9.5, 0.0, np.inf)
    >>> float(hard_rods.exact_density(1.0 - potential)[1000].round(2))
    0.5
    """
    log_z = log_activity + np.log(SPACING)
    left = _log_partition(log_z)
    right = _log_partition(log_z[..., ::-1])[..., ::-1]
    return np.exp(log_z + left[..., :-ROD] + right[..., ROD:] - left[..., -1:]) / SPACING


def direct_correlation(density: Floats) -> Floats:
    """Compute the one-body direct correlation y[ρ] = −δf_ex/δρ."""
    return _log_vacancies(density, ROD) - _log_vacancies(density, ROD - 1)


def picard_density(
    log_activity: Floats,
    mixing: float = 0.05,
    tolerance: float = 1e-10,
    max_steps: int = 30_000,
    start: float | None = None,
) -> Floats:
    """Solve ρ = exp(μ − V + y[ρ]) as the paper does. This converges where μ − V is mild.

    `start` is a density between the walls; by default it starts from the ideal gas.
    """
    density = np.minimum(np.exp(log_activity), 0.5)
    if start is not None:
        density = start * np.isfinite(log_activity)
    for _ in range(max_steps):
        change = np.exp(log_activity + direct_correlation(density)) - density
        if np.abs(change).max() < tolerance:
            return density
        filled = _window_sums(density, ROD) * SPACING
        added = _window_sums(change, ROD) * SPACING
        step = mixing
        while (filled + step * added).max() >= 1 - 1e-12:
            step /= 2  # Rods cannot overlap.
            if step < 1e-30:
                raise ConvergenceError("Picard iteration is stuck at close packing.")
        density = density + step * change
    raise ConvergenceError(f"Picard iteration did not converge in {max_steps} steps.")


def percus_correlation(density: Floats) -> Floats:
    """Compute y[ρ] of rods on the line (Percus), with both integrals by the trapezoid rule:

    y(s) = log(1 − η(s)) − ∫ₛˢ⁺¹ ρ(t)/(1 − η(t)) dt, where η(s) = ∫ₛ₋₁ˢ ρ.
    """
    vacancy = 1 - rod_integrals(density)[..., :-ROD]
    return np.log(vacancy) - rod_integrals(density / vacancy)[..., ROD:]


def percus_density(log_activity: Floats) -> Floats:
    """Run Picard iteration on `percus_correlation`, as in the earlier code of the paper's author.

    It starts from 0.2, mixes in 2% a step, and stops once the squared changes sum to 1e-5. It
    never shortens a step, and so fails on about two of the paper's draws in three.
    """
    density = 0.2 * np.isfinite(log_activity)
    for _ in range(1000):
        with np.errstate(all="ignore"):
            change = np.exp(log_activity + percus_correlation(density)) - density
            residual = np.square(change).sum()
        if residual <= 1e-5:
            return density
        if not np.isfinite(residual):
            raise ConvergenceError("Picard iteration packed the rods closer than they can lie.")
        density = density + 0.02 * change
    raise ConvergenceError("Picard iteration did not converge in 1000 steps.")


def windows(density: Floats) -> Floats:
    """Return the 201 densities within one rod of each place where a rod can be."""
    return sliding_window_view(_padded(density, ROD), 2 * ROD + 1, axis=-1)[..., INSIDE, :]


def _log_partition(log_z: Floats) -> Floats:
    """Compute log Z_i = log(Z_{i−1} + z_i·Z_{i−ROD}), after ROD leading entries with Z = 1."""
    log_sum = np.zeros((*log_z.shape[:-1], ROD + log_z.shape[-1]))
    for i in range(log_z.shape[-1]):
        log_sum[..., ROD + i] = np.logaddexp(
            log_sum[..., ROD + i - 1], log_z[..., i] + log_sum[..., i]
        )
    return log_sum


def _log_vacancies(density: Floats, width: int) -> Floats:
    """Compute Σ log(1 − η) over the windows of `width` cells that hold each cell."""
    occupancy = _window_sums(_padded(density, width - 1), width) * SPACING
    return _window_sums(np.log1p(-occupancy), width)


def rod_integrals(values: Floats) -> Floats:
    """Integrate over the rod's length that ends at each cell, and at ROD more beyond the grid."""
    padded = _padded(values, ROD)
    return _window_sums(padded[..., 1:] + padded[..., :-1], ROD) * (SPACING / 2)


def _window_sums(values: Floats, width: int) -> Floats:
    """Add up each window of `width` cells, from sums over 1, 2, 4, ... cells.

    Differences of a running sum would lose the digits of 1 − η in dense regions.
    """
    count = values.shape[-1] - width + 1
    total = np.zeros((*values.shape[:-1], count))
    span = 1
    while span <= width:
        if width & span:
            total += values[..., width % span :][..., :count]
        values = values[..., :-span] + values[..., span:]
        span *= 2
    return total


def _padded(values: Floats, width: int) -> Floats:
    zeros = np.zeros((*values.shape[:-1], width))
    return np.concatenate([zeros, values, zeros], axis=-1)
