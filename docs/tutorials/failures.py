# %% [markdown]
# # Map where a simulator fails
#
# Some runs of a simulator give no result: a solver diverges, or a part breaks. This tutorial fits a
# classifier to which runs failed, and draws the probability of failure over the inputs.
#
# ## The runs
#
# The simulator steps a damped pendulum through time. With too long a step and too little or too
# much damping, the energy blows up and the run returns NaN. A random kick at the start blurs that
# border.

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from gnet import GNetClassifier
from gnet.report import plot_checks

stream = np.random.default_rng(0)
low = [0.02, 0.0]  # The time step and the damping.
high = [0.6, 8.0]


def simulator(X):
    step, damping = X.T
    stiffness = 9.81 * np.exp(0.2 * stream.normal(size=len(X)))
    angle = np.full(len(X), 0.3)
    speed = np.zeros(len(X))
    for _ in range(60):
        pull = stiffness * angle + damping * speed
        angle = angle + step * speed
        speed = speed - step * pull
    return np.where(np.abs(angle) + np.abs(speed) < 10, angle, np.nan)


def run_design(n, seed):
    X = stats.qmc.scale(stats.qmc.LatinHypercube(2, seed=seed).random(n), low, high)
    return X, np.where(np.isnan(simulator(X)), "failed", "ok")


X, outcome = run_design(200, seed=0)
print(f"{np.sum(outcome == 'failed')} of {len(X)} runs failed.")

# %% [markdown]
# ## Fit and check
#
# The labels may be text. `predict_proba` has a column for each of `classes_`. On fresh runs, about
# a fifth of those that get a probability of 0.2 should fail.

# %%
model = GNetClassifier(random_state=0).fit(X, outcome)
X_check, outcome_check = run_design(1000, seed=1)
accuracy = model.score(X_check, outcome_check)
print(f"The classes are {model.classes_.tolist()}, and the accuracy is {accuracy:.0%}.")
plot_checks(model, X_check, outcome_check, output=0).savefig("failures-checks.png", dpi=90)

# %% [markdown]
# ![The reliability, the confusions, and each input's effect](../images/failures-checks.png)
#
# Two hundred runs place the border only roughly, so the probabilities in the middle are off by up
# to a quarter. Those near 0 and 1, which most settings have, hold well.
#
# ## The map
#
# The dashed line bounds the settings with less than a 5% chance of failure.

# %%
steps, dampings = np.meshgrid(*np.linspace(low, high, 120).T)
grid = np.column_stack([steps.ravel(), dampings.ravel()])
failure = model.predict_proba(grid)[:, 0].reshape(steps.shape)

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
shades = axes.contourf(steps, dampings, failure, np.linspace(0, 1, 11), cmap="Oranges")
axes.contour(steps, dampings, failure, [0.05], colors="black", linestyles="dashed")
axes.plot(*X[outcome == "failed"].T, "kx", markersize=4, label="failed")
axes.plot(*X[outcome == "ok"].T, ".", color="tab:blue", label="ok")
axes.set(xlabel="Time step", ylabel="Damping")
figure.legend(loc="outside upper center", ncols=2)
figure.colorbar(shades, label="Probability of failure")
figure.savefig("failures-map.png", dpi=110)

is_safe = model.predict_proba(X_check)[:, 0] < 0.05
failed_though_safe = np.mean(outcome_check[is_safe] == "failed")
print(f"Of {is_safe.sum()} fresh runs inside that line, {failed_though_safe:.1%} failed.")

# %% [markdown]
# ![The probability of failure over the time step and the damping](../images/failures-map.png)
#
# To emulate the output too, fit a `GNetRegressor` to the runs that did not fail, and ask it only
# where failure is unlikely. For a table of runs, `gnet fit runs.csv --target outcome` does what
# this script does. See [when to choose this classifier](../choosing.md#classes).
