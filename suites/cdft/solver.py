"""Equilibrium densities from a learned functional."""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import root

from gnet.arrays import Floats
from gnet.errors import ConvergenceError, ExtrapolationWarning, GNetError

from .hard_rods import GRID, INSIDE, SPACING, rod_integrals, windows

_STAGES = 6
_ROUGHLY = 0.03
"""The tolerance before the last stage."""


def solve_density(
    model: Any, chemical: float, potential: Any, tolerance: float = 1e-5, max_steps: int = 300
) -> Floats:
    """Find the density ρ that solves ρ = exp(μ − V + y[ρ]), with a fitted model as y.

    Parameters
    ----------
    model : regressor
        Any model that was fitted to a cDFT task. Its `predict` takes windows of shape (m, 201).
    chemical : float
        The chemical potential μ, in units of kT.
    potential : array of shape (2001,)
        The external potential V on `GRID`, in units of kT. It may be +inf. The two walls are added.
    tolerance : float, default=1e-5
        The largest error that the equation may keep in log ρ.
    max_steps : int, default=300
        The most calls of the model at one value of μ.

    Returns
    -------
    ndarray of shape (2001,)
        The density on `GRID`.

    Raises
    ------
    ConvergenceError
        If no solution is found, or only one in which rods overlap.

    Examples
    --------
    An ideal gas has no direct correlation, so its density is exp(μ − V).

    >>> import numpy as np
    >>> from sklearn.dummy import DummyRegressor
    >>> from gnet_suites.cdft import GRID, solve_density
    >>> ideal_gas = DummyRegressor().fit(np.zeros((2, 201)), [0.0, 0.0])
    >>> float(solve_density(ideal_gas, np.log(0.1), np.zeros_like(GRID))[1000].round(3))
    0.1
    """
    log_activity = _log_activity(chemical, potential)
    allowed = np.isfinite(log_activity)
    density = np.zeros(len(GRID))
    if not allowed.any():
        return density

    def residual(log_density: Floats, below: float = 0.0) -> Floats:
        density[allowed] = np.exp(log_density.clip(max=-np.log(SPACING)))  # A rod in every cell.
        correlation = np.ravel(model.predict(windows(density)[allowed[INSIDE]]))
        return log_density - (log_activity[allowed] - below) - correlation

    # A long step may leave the densities that the model knows. If so, μ rises from a thin gas.
    options = {"ftol": 0, "fnorm": _largest, "maxfev": max_steps, "sigma_0": 0.1}
    for stages in [0.0], np.linspace(max(log_activity.max() + 1, 0), 0, _STAGES):
        log_density = np.log(0.5) - np.logaddexp(0, stages[0] - log_activity[allowed])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)
            for below in stages:
                options["fatol"] = _ROUGHLY if below else tolerance
                log_density = root(residual, log_density, (below,), "df-sane", options=options).x
            misfit = _largest(residual(log_density))
        if misfit <= tolerance and rod_integrals(density).max() < 1:
            residual(log_density)  # The model may now warn of the solution's own windows.
            return density
    cause = (
        "The model's solution packs the rods closer than they can lie"
        if misfit <= tolerance
        else f"No density was found in {max_steps} steps: log ρ is off by {misfit:.2g}"
    )
    raise ConvergenceError(f"{cause}. The model may not have seen densities like these.")


def _log_activity(chemical: float, potential: Any) -> Floats:
    potential = np.asarray(potential, dtype=np.float64)
    if potential.shape != GRID.shape:
        raise GNetError(
            f"The potential needs one value for each of the {len(GRID)} points of GRID, "
            f"but has the shape {potential.shape}."
        )
    if np.ndim(chemical) or not (np.isfinite(chemical) and (potential[INSIDE] > -np.inf).all()):
        raise GNetError("chemical must be one finite number, and the potential not NaN or -inf.")
    log_activity = np.full(len(GRID), -np.inf)
    log_activity[INSIDE] = chemical - potential[INSIDE]
    return log_activity


def _largest(values: Floats) -> float:
    return float(np.abs(values).max())
