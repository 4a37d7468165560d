# %% [markdown]
# # Emulate a simulator
#
# An emulator is a quick stand-in for a slow simulator. This tutorial fits one to a design of runs,
# checks it, improves it, and uses it for a sensitivity analysis.
#
# ## Design and fit
#
# The simulator here is Ishigami's function. Start with about ten runs for each input, and more if
# you can afford them.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from gnet import GNetRegressor
from gnet.report import plot_checks


def simulator(X):
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def design(n, seed):
    return stats.qmc.scale(
        stats.qmc.LatinHypercube(3, seed=seed).random(n), [-np.pi] * 3, [np.pi] * 3
    )


X = design(200, seed=0)
model = GNetRegressor(random_state=0).fit(X, simulator(X))
print(f"Held-out RMSE {model.held_out_rmse_:.2g}")

# %% [markdown]
# `held_out_rmse_` comes from fits on four fifths of the runs, so the final model is usually better.
#
# ## Check the calibration
#
# On runs that the fit has not seen, each interval should cover about its level.

# %%
X_check = design(300, seed=1)
y_check = simulator(X_check)
lower, upper = model.predict_interval(X_check)
covered = np.mean((lower <= y_check) & (y_check <= upper))
print(f"The 95% intervals cover {covered:.0%}.")
plot_checks(model, X_check, y_check).savefig("emulator-checks.png", dpi=90)

# %% [markdown]
# ![Predictions, coverage, and each input's effect](../images/emulator-checks.png)
#
# ## Add runs where the std is largest
#
# `update` keeps the networks and conditions them on more rows. The std does not depend on the new
# targets, but it does fall near each new run, so take the runs one at a time. Fit anew at the end.
# If a run contradicts the model, `update` does that by itself, with a `SurpriseWarning`.

# %%
candidates = design(500, seed=2)
errors = []
for _ in range(5):
    errors.append(np.std(model.predict(X_check) - y_check))
    for _ in range(4):
        new = candidates[[model.predict(candidates, return_std=True)[1].argmax()]]
        model.update(new, simulator(new))
        X = np.vstack([X, new])
errors.append(np.std(model.predict(X_check) - y_check))
model.fit(X, simulator(X))

# %% [markdown]
# ## Sobol indices
#
# A first-order index is the share of the output's variance that one input explains alone. A total
# index adds its interactions. They take thousands of runs, which the emulator gives at once.

# %%
inputs = [stats.uniform(-np.pi, 2 * np.pi)] * 3
sobol = stats.sobol_indices(func=lambda x: model.predict(x.T), n=4096, dists=inputs)
print("First order", sobol.first_order.round(3), "and total", sobol.total_order.round(3))

figure, (left, right) = plt.subplots(1, 2, figsize=(7.5, 3), layout="constrained")
left.plot(range(200, 221, 4), errors, "o-")
left.set(xlabel="Runs", ylabel="RMSE on the check runs", xticks=range(200, 221, 4))
right.bar(["x₁", "x₂", "x₃"], sobol.total_order, color="lightgrey", label="total")
right.bar(["x₁", "x₂", "x₃"], sobol.first_order, label="first order")
right.set(ylabel="Sobol index")
right.legend()
figure.savefig("emulator-sobol.png", dpi=110)

# %% [markdown]
# ![The error as runs are added, and the Sobol indices](../images/emulator-sobol.png)
#
# The exact first-order indices are 0.314, 0.442 and 0, and the totals 0.558, 0.442 and 0.244.
#
# [The reference](../reference/predicting.md) has the other tools, such as quantiles, joint draws
# and gradients.
