# %% [markdown]
# # Add a baseline, and see its rank
#
# Any object with `fit` and `predict` is a model. It gets standardised data. This one interpolates
# with radial basis functions.

# %%
from pathlib import Path

from scipy.interpolate import RBFInterpolator

from gnet.bench import check_model, run
from gnet.report import show


class Radial:
    def __init__(self, smoothing=1.0):
        self.smoothing = smoothing

    def fit(self, X, y):
        self.function = RBFInterpolator(X, y, smoothing=self.smoothing, kernel="cubic")
        return self

    def predict(self, X):
        return self.function(X)


# %% [markdown]
# `check_model` finds the usual slips, such as a wrong shape or a fit that does not repeat.

# %%
for finding in check_model(Radial):
    print(finding.problem or "passes", "-", finding.check)

# %% [markdown]
# Run it alone, on the 16 noisy simulators of the tuning half. The published rows of the other
# models are on the same data, and join yours.

# %%
rows = run([Radial], ["emulation/tuning/noisy"], sizes=["medium"], repeats=2, out="runs/radial")
standings = show("runs/radial", with_published=True)
print(standings)
Path("add_baseline.png").write_bytes(standings.png)

# %% [markdown]
# ![Where the new model stands](../images/add_baseline.png)
#
# Hollow times are from another machine than yours. Tune on this half, and when your model is
# frozen, quote `emulation/unseen`.
#
# With the class in a file, one command does it all and writes a report. So it does for
# [a model in R](../extending.md#a-model-in-r):
#
# ```console
# $ gnet run --task emulation/tuning/noisy --model radial.py:Radial --with-published
# ```
