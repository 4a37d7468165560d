# %% [markdown]
# # Reproduce a figure of the paper
#
# The paper's Figure 2 has hundreds of fits behind it, whose rows come with this package. First
# check a few of them on your own machine. A task's data depend only on its name, size and repeat,
# so you get the very same ones.

# %%
from importlib.resources import files

from gnet.bench import load_results, run
from gnet.report import build_figure

rows = run(["gnet-1l", "gp", "svecchia"], ["branin"], sizes=[500], repeats=2, out="runs/check")

published = str(files("gnet_results"))
job = ["task", "size", "repeat", "model"]
both = rows.merge(load_results(published), on=job, suffixes=("", "_published"))
print(both[[*job, "nrmse", "nrmse_published"]])

# %% [markdown]
# The GPs agree to several digits. Adam amplifies the last bits in which processors differ, so a
# network's error may be off by several percent.
#
# Now draw the figure, which fits nothing. `gnet report --figure 2` does the same.

# %%
(picture,) = build_figure(2, [published], out=".")
print(picture)

# %% [markdown]
# ![Error and time on the paper's three functions](../images/figure-2.png)
#
# Rings mark the errors that the paper states.
#
# To compute every row again, use `gnet run paper --fresh`. It starts by saying how long that will
# take, and `--dry-run` stops there. Afterwards `gnet report runs/paper-fresh` judges
# [the paper's claims](../claims.md) on your rows.
