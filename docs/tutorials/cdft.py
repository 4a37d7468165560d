# %% [markdown]
# # Learn a density functional, and use it
#
# Hard rods of length 1 lie between two walls. Under a chemical potential μ and an external
# potential V, both in units of kT, their density solves ρ = exp(μ − V + y[ρ]). The direct
# correlation y at a point depends on the density within one rod of it. This tutorial learns y from
# 201 such densities, and then predicts ρ under potentials that it has not seen.
#
# ## Learn it
#
# The task `cdft-paper` has 100 systems. Its [solver](../departures.md#the-cdft-solver) is our
# inference of the paper's. The first ten systems train the model here, and the last 50 test it.

# %%
import matplotlib.pyplot as plt
import numpy as np

from gnet import GNetRegressor
from gnet.errors import ConvergenceError
from gnet_suites.cdft import GRID, PAPER, hard_rods, paper_profiles, solve_density

data = PAPER.make(10 * 1901, 0)
model = GNetRegressor(trainer="fast", random_state=0).fit(data.X_train, data.y_train)

# %% [markdown]
# ## Solve with it
#
# `solve_density` takes any fitted regressor, μ, and V on the 2,001 points of `GRID`. It uses
# SciPy's spectral residual method on log ρ. If that finds no solution, or one in which rods
# overlap, it starts again from a thin gas and raises μ in stages. If that fails too, it raises a
# `ConvergenceError`.

# %%
systems = paper_profiles(0)
errors = []
for k in range(50, 100):
    try:
        density = solve_density(model, systems.chemical[k], systems.potential[k])
        true = systems.density[k]
        errors.append(np.linalg.norm(density - true) / np.linalg.norm(true))
    except ConvergenceError as error:
        print(error)
print(f"{len(errors)} of 50 converge, with a median error of {np.median(errors):.2%}")

# %% [markdown]
# ## Try other potentials
#
# The training potentials are long waves with a few ramps. A lattice of narrow wells and a trap with
# a hard barrier are unlike any of them.

# %%
cases = {
    "A test potential": (systems.chemical[50], systems.potential[50]),
    "Narrow wells": (0.0, 1.5 * np.cos(2 * np.pi * GRID / 1.6)),
    "A trap with a hard barrier": (
        2.0,
        np.where(abs(GRID - 9) < 0.8, np.inf, 0.1 * (GRID - 10) ** 2),
    ),
}
figure, panels = plt.subplots(3, figsize=(7.5, 5.5), sharex=True, layout="constrained")
for panel, (title, (chemical, potential)) in zip(panels, cases.items(), strict=True):
    between_walls = np.where(abs(GRID - 10) <= 9.5, potential, np.inf)
    panel.plot(GRID, hard_rods.exact_density(chemical - between_walls), "k", lw=2.5, label="exact")
    panel.plot(GRID, solve_density(model, chemical, potential), "C1", lw=1.2, label="GNet")
    panel.set(title=title, ylabel="Density ρ")
panel.set(xlabel="Position")
panel.legend()
figure.savefig("cdft-densities.png", dpi=110)

# %% [markdown]
# ![Exact and predicted densities under three potentials](../images/cdft-densities.png)
#
# The training systems are seldom dense, as their solver fails on most draws with a large μ. Do not
# trust the functional at densities that it has not seen: an `ExtrapolationWarning` tells only of
# those far outside.
