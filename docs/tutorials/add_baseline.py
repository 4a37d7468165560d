# %% [markdown]
# # Study your own model
#
# This tutorial takes a new model to what a paper needs: its curve on the GNet paper's Figure 2, its
# rank among the published rivals, and a paired table and a rank test by a metric of its own.
#
# ## Write the model
#
# Any object with `fit` and `predict` is a model. It gets standardised data. This one smooths with
# radial basis functions.

# %%
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator

from gnet.bench import check_model, run
from gnet.report import build_figure, build_report, show


class Radial:
    def __init__(self, smoothing=1.0):
        self.smoothing = smoothing

    def fit(self, X, y):
        self.function = RBFInterpolator(X, y, smoothing=self.smoothing, kernel="cubic")
        return self

    def predict(self, X):
        return self.function(X)


# %% [markdown]
# `check_model` finds the usual mistakes, such as a wrong shape or a fit that does not repeat.

# %%
for finding in check_model(Radial):
    print(finding.problem or "passes", "-", finding.check)

# %% [markdown]
# ## Put it on the paper's Figure 2
#
# Run your model alone on the paper's three functions. The published rows of the other models are on
# the same data, and `with_published` adds them at the sizes and repeats that you ran.

# %%
run([Radial], ["simulated"], sizes=[500, 1000, 2000], repeats=2, out="runs/curves")
(picture,) = build_figure(2, ["runs/curves"], with_published=True)
picture.replace("radial-figure-2.png")

# %% [markdown]
# ![The new model's error and time beside the paper's models](../images/radial-figure-2.png)
#
# Hollow times are from another machine than yours, so they compare only roughly.
#
# ## See where it ranks
#
# Three functions are little evidence. The tuning half of the suite `emulation` has sixteen noisy
# ones. Develop on that half, and when your model is frozen, quote `emulation/unseen`.

# %%
tasks = ["emulation/tuning/noisy"]
rows = run([Radial], tasks, sizes=["medium"], repeats=1, out="runs/radial")
standings = show("runs/radial", with_published=True)
print(standings)
Path("add_baseline.png").write_bytes(standings.png)

# %% [markdown]
# ![Where the new model stands](../images/add_baseline.png)
#
# ## Rank by a metric of your own
#
# A metric is any function of the true and the predicted values. This one is the error that 95% of
# the test rows stay within. The harness finds by trying it that lower is better.
#
# It is computed from stored predictions, so Radial does not run again. The published rows come
# without their predictions, so the rivals must run here. These three are quick.


# %%
def tail_error(true, predicted):
    return np.quantile(np.abs(predicted - true), 0.95)


rivals = ["gnet-fast", "nystrom", "gbt(n_trees=200)"]
run(rivals, tasks, sizes=["medium"], repeats=1, out="runs/radial")
by_tail = show("runs/radial", metrics=[tail_error], focus="Radial")
columns = ["Rival", "Ratio", "95% interval", "Cells won", "Verdict"]
print(by_tail.paired[columns].to_string(index=False))

# %% [markdown]
# A ratio is Radial's metric over the rival's, as a geometric mean over the tasks. The verdict is
# "level" if its interval includes 1.
#
# ## Take the results to a paper
#
# The report writes that table to `tables/paired.tex`, and a critical-difference diagram to
# `figures/`, as PDF and PNG.

# %%
page = build_report(["runs/radial"], metrics=[tail_error], focus="Radial")
(page.parent / "figures" / "emulation-tuning-ranks.png").replace("radial-ranks.png")
print(page)

# %% [markdown]
# ![The mean ranks of the four models](../images/radial-ranks.png)
#
# A model further left ranks better. A bar joins models whose mean ranks do not differ
# significantly, and the p-value is that of Friedman's test that all four are alike.
#
# With the class and the function in a file, one command does the same and writes the report. It
# also takes [a model in R](../extending.md#a-model-in-r).
#
# ```console
# $ gnet run --task emulation/tuning/noisy --size medium --metric radial.py:tail_error \
#       --model 'Our RBF=radial.py:Radial' --model gnet-fast --model nystrom
# ```
