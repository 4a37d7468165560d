# %% [markdown]
# # Track speed
#
# GNet's engine multiplies a vector by its covariance in a time that is linear in the rows. This
# tutorial measures that with pytest-benchmark, which you get with `pip install pytest-benchmark`.
# A benchmark is a test that hands a function to the fixture `benchmark`.

# %%
import json
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

Path("test_product.py").write_text("""
import numpy as np
import pytest
from gnet.engine import AdditiveCovariance

@pytest.mark.parametrize("kernel", ["matern52", "matern152"])
@pytest.mark.parametrize("n", [1_000, 10_000, 100_000, 1_000_000])
def test_product(benchmark, n, kernel):
    inputs = np.random.default_rng(0).normal(size=(n, 10))
    covariance = AdditiveCovariance(inputs, 1.0, 1.0, kernel=kernel)
    v = np.ones(n)
    covariance @ v  # The first product compiles the engine.
    benchmark(covariance.dot, v)
""")
options = ["--benchmark-enable", "--benchmark-max-time=0.3", "--benchmark-json=speed.json"]
subprocess.run([sys.executable, "-m", "pytest", "-q", "test_product.py", *options], check=True)

# %% [markdown]
# Take each case's least time, which other work on the machine disturbs least.

# %%
cases = json.loads(Path("speed.json").read_text())["benchmarks"]
figure, panel = plt.subplots(figsize=(6, 3.2), layout="constrained")
for kernel in "matern52", "matern152":
    seconds = {c["params"]["n"]: c["stats"]["min"] for c in cases if kernel in c["name"]}
    panel.loglog(list(seconds), list(seconds.values()), "o-", label=kernel)
    print(f"{kernel}: {seconds[1_000_000]:.2f} s for a million rows")
panel.set(xlabel="Rows", ylabel="Seconds for one product, 10 neurons")
panel.legend()
figure.savefig("track_speed.png", dpi=110)

# %% [markdown]
# ![The time of a product against the rows](../images/track_speed.png)
#
# The lines bend upwards where the vector outgrows the processor's caches.
#
# Times from two runs differ by more than most changes of the code do. To judge a change, use
# [`make compare`](../tracking.md), which runs two commits side by side.
