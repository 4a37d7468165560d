# %% [markdown]
# # Act on the uncertainty
#
# This tutorial optimises a simulator with BoTorch, calibrates it with emcee, and estimates a
# failure probability. It needs `pip install botorch emcee`.
#
# An interval describes a new observation, noise included. `noise=False` asks how well the function
# itself is known. `predict`, `predict_interval`, `predict_quantiles` and `sample_y` take it, and
# `gnet predict` has `--no-noise`.
#
# ## The simulator
#
# It gives the vibration amplitude of a mount at a driving frequency, from the mount's stiffness and
# damping. Each run has a numerical error of 3%.

# %%
import emcee
import matplotlib.pyplot as plt
import numpy as np
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.optim import optimize_acqf
from scipy import stats

from gnet import GNetRegressor
from gnet.botorch import GNetModel

stream = np.random.default_rng(0)
low = np.array([1.0, 0.3, 0.5])  # Stiffness, damping and frequency.
high = np.array([3.0, 1.5, 2.0])


def amplitude(X):
    stiffness, damping, frequency = X.T
    return np.hypot(stiffness, damping * frequency) / np.hypot(
        stiffness - frequency**2, damping * frequency
    )


def simulator(X):
    return amplitude(X) * np.exp(0.03 * stream.normal(size=len(X)))


X = stats.qmc.scale(stats.qmc.LatinHypercube(3, seed=0).random(60), low, high)
y = simulator(X)
model = GNetRegressor(random_state=0).fit(X, y)

# %% [markdown]
# ## Find the worst case
#
# `GNetModel` makes a fitted regressor a BoTorch model. Each round asks for two runs where the
# amplitude may be largest.

# %%
torch.manual_seed(0)
for _ in range(3):
    improvement = qLogNoisyExpectedImprovement(GNetModel(model), torch.tensor(X), cache_root=False)
    new, _ = optimize_acqf(
        improvement, torch.tensor(np.array([low, high])), q=2, num_restarts=4, raw_samples=64
    )
    X = np.vstack([X, new])
    y = np.append(y, simulator(new.numpy()))
    model.fit(X, y)
worst = X[[model.predict(X).argmax()]]
lower, upper = model.predict_interval(worst, noise=False)
print(f"At {worst[0].round(2)}, the amplitude is from {lower[0]:.2f} to {upper[0]:.2f}.")

# %% [markdown]
# The true maximum is 5.88, for the stiffest mount with the least damping, at a frequency of 1.72.
#
# ## Calibrate against measurements
#
# A real mount was measured at eight frequencies, to within 0.05. Which stiffness and damping does
# it have? The emulator's covariance joins that of the measurements, so that its own error widens
# the answer.

# %%
frequencies = np.linspace(0.6, 1.9, 8)


def sweep(mount):
    return np.column_stack([np.tile(mount, (8, 1)), frequencies])


measured = amplitude(sweep([2.0, 0.7])) + 0.05 * stream.normal(size=8)


def log_posterior(mount):
    if (mount < low[:2]).any() or (mount > high[:2]).any():
        return -np.inf
    mean, covariance = model.predict(sweep(mount), return_cov=True, noise=False)
    return stats.multivariate_normal.logpdf(measured, mean, covariance + 0.05**2 * np.eye(8))


np.random.seed(0)  # emcee draws from NumPy's global stream.
sampler = emcee.EnsembleSampler(8, 2, log_posterior)
sampler.run_mcmc(stream.uniform([1.5, 0.5], [2.5, 1.0], (8, 2)), 250)
mounts = sampler.get_chain(discard=100, flat=True)

# %% [markdown]
# The chain is short, to be quick. For a result that you publish, run it for 50 times
# `sampler.get_autocorr_time()`.
#
# ## A failure probability, and how well it is known
#
# In production stiffness, damping and frequency all scatter, and a mount fails above an amplitude
# of 2.5. Each joint draw of the function gives one probability. Their spread is what the emulator
# does not know. Draws with noise would count the simulator's numerical error as failures.

# %%
population = stream.normal([2.0, 0.7, 1.2], [0.15, 0.07, 0.15], (1000, 3))
probabilities = np.mean(model.sample_y(population, 500, noise=False) > 2.5, axis=0)
print("A 95% interval:", np.quantile(probabilities, [0.025, 0.975]).round(3))

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(9.5, 3), layout="constrained")
left.plot(np.arange(1, 61), y[:60], ".", color="grey", label="design")
left.plot(np.arange(61, 67), y[60:], "o", label="BoTorch")
left.set(xlabel="Run", ylabel="Amplitude")
middle.plot(*mounts.T, ".", alpha=0.2, label="posterior")
middle.plot(2.0, 0.7, "k+", markersize=14, label="true")
middle.set(xlabel="Stiffness", ylabel="Damping")
right.hist(probabilities, 20, label="draws")
right.axvline(np.mean(amplitude(population) > 2.5), color="black", label="true")
right.set(xlabel="Failure probability", yticks=[])
for panel in left, middle, right:
    panel.legend()
figure.savefig("uncertainty.png", dpi=110)

# %% [markdown]
# ![The runs, the posterior of the mount, and the failure probability](../images/uncertainty.png)
#
# The sample of 1,000 mounts adds a binomial error of its own. See [how far to trust the
# intervals](../choosing.md#intervals).
#
# ## Beside BoTorch's own GP
#
# `python scripts/compare_botorch.py` minimises four noise-free functions with the default GNet and
# with `SingleTaskGP`: 12 Sobol points, then 18 runs chosen by `qLogExpectedImprovement`.
# Regret is the best value found less the minimum. These are medians over five seeds, on one core.
# Beale's and Rosenbrock's functions are skewed.
#
# | Function | Regret, GNet | Regret, GP | Seconds, GNet | Seconds, GP |
# |---|---|---|---|---|
# | Branin, 2 inputs | 0.0000039 | 0.017 | 23 | 3.3 |
# | Hartmann, 6 inputs | 0.6 | 0.29 | 21 | 7.5 |
# | Beale, 2 inputs | 0.17 | 0.31 | 16 | 3.4 |
# | Rosenbrock, 3 inputs | 110 | 280 | 17 | 4.3 |
#
# GNet does better on three and worse on Hartmann's, and takes three to seven times as long. With
# five seeds, a median may be off severalfold.
#
# `GNetModel` is for CPU tensors. It has no second derivatives, and no `fantasize`, which the
# knowledge gradient needs.
# GPyTorch raises any variance under 1e-10 to that, with a warning, so give y in units in which its
# spread is not tiny.
