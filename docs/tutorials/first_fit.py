# %% [markdown]
# # A first fit
#
# `GNetRegressor` is a scikit-learn estimator. Here it learns a function of three inputs, which is a
# wave along one direction plus a parabola along another, from 400 noisy rows.

# %%
import matplotlib.pyplot as plt
import numpy as np

from gnet import GNetRegressor, load

stream = np.random.default_rng(0)
X = stream.uniform(-1, 1, (600, 3))
y = np.sin(3 * (X[:, 0] + X[:, 1])) + 2 * X[:, 2] ** 2 + 0.1 * stream.normal(size=600)

model = GNetRegressor(random_state=0).fit(X[:400], y[:400])
print(model.choice_)

# %% [markdown]
# With no settings it tries several kinds of GNet on held-out rows, and `choice_` says what it kept.
# Its 95% intervals should hold about 95% of the other 200 rows.

# %%
lower, upper = model.predict_interval(X[400:], level=0.95)
covered = np.mean((lower <= y[400:]) & (y[400:] <= upper))
print(f"R² {model.score(X[400:], y[400:]):.3f}, coverage {covered:.1%}")

model.save("model.npz")
predicted = load("model.npz").predict(X[400:])

# %% [markdown]
# ## Look inside
#
# A neuron projects the inputs to one number, and applies a function that it has learned. Two are
# enough here, and one finds the wave and the other the parabola.

# %%
small = GNetRegressor(layers=(2,), random_state=0).fit(X[:400], y[:400])
curves = small.neuron_functions()

figure, (left, *neurons) = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
left.errorbar(y[400:], predicted, [predicted - lower, upper - predicted], fmt=".", elinewidth=0.4)
left.set(title="The default, on new rows", xlabel="Observed", ylabel="Predicted")
for j, panel in enumerate(neurons):
    panel.plot(curves.inputs[j], curves.values[j], "C1")
    panel.set(title=f"Neuron {j + 1} of two", xlabel="Projected input")
figure.savefig("first_fit.png", dpi=110)

# %% [markdown]
# ![Predictions with their intervals, and the two neurons](../images/first_fit.png)
