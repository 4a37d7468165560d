"""Models that cause each fault for real. Those that fail do so after the 64-row warm-up."""

import gc
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

from gnet.bench import Limits


class Linear:
    def __init__(self, shrink=1.0, trace=None):
        self.shrink, self.trace = shrink, trace

    def fit(self, X, y):
        self.weights = self.shrink * np.linalg.lstsq(X, y)[0]
        if len(y) != 64:
            self.act()

    def act(self):
        if self.trace:
            with Path(self.trace).open("a") as stream:
                stream.write(f"{os.getpid()}\n")

    def predict(self, X):
        return X @ self.weights


class Raises(Linear):
    def act(self):
        raise RuntimeError("no luck")


class ConvergenceWarning(UserWarning):
    pass


class Unconverged(Linear):
    def fit(self, X, y):
        super().fit(X, y)
        warnings.warn("of no concern", stacklevel=1)
        warnings.warn("out of steps", ConvergenceWarning, stacklevel=1)


class Killed(Linear):
    def act(self):
        os.kill(os.getpid(), signal.SIGKILL)


class Exits(Linear):
    def act(self):
        os._exit(0)


class Nan(Linear):
    def predict(self, X):
        return np.full(len(X), np.nan)


class TwoColumns(Linear):
    def predict(self, X):
        return super().predict(X)[:, None].repeat(2, axis=1)


class Hangs(Linear):
    """Starts a process in a session of its own, then spins without releasing the interpreter."""

    def act(self):
        sleeper = [sys.executable, "-c", "import time; time.sleep(120)"]
        child = subprocess.Popen(sleeper, start_new_session=True)
        Path(self.trace).write_text(f"{os.getpid()} {child.pid}")
        sum(range(10**10))


class Waits(Linear):
    """Waits while the file `trace`.hold exists."""

    def act(self):
        super().act()
        deadline = time.monotonic() + 120
        while Path(f"{self.trace}.hold").exists() and time.monotonic() < deadline:
            time.sleep(0.05)


class Flaky(Linear):
    def act(self):
        if not Path(self.trace).exists():
            raise RuntimeError("not yet")


class Small(Linear):
    limits = Limits(max_rows=10)


class NeedsLibrary(Linear):
    limits = Limits(requires=("no_such_library",))


class Hungry(Linear):
    def act(self):
        np.ones(40_000_000)


class Spy(Linear):
    """Reports all that its process holds, and its thread caps."""

    def artifacts(self):
        import numba
        import torch
        from threadpoolctl import threadpool_info

        with np.load(Path(sys.argv[1]) / "input.npz") as given:
            sizes = [given[name].size for name in given]
        pools = [pool["num_threads"] for pool in threadpool_info()]
        datasets = sum(type(item).__name__ == "Dataset" for item in gc.get_objects())
        threads = [*pools, torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS]
        return {"sizes": sizes, "threads": threads, "datasets": datasets}


class Mean(Linear):
    def predict(self, X):
        return np.zeros(len(X))


class Unseeded(Linear):
    def act(self):
        self.weights += 0.01 * np.random.default_rng().normal(size=len(self.weights))


class Overwrites(Linear):
    def fit(self, X, y):
        super().fit(X, y)
        y *= 2


class BatchDependent(Linear):
    def predict(self, X):
        return super().predict(X - X.mean(axis=0))


class Certain(Linear):
    def predict(self, X, return_std=False):
        return (super().predict(X), np.zeros(len(X))) if return_std else super().predict(X)


class Moody(Linear):
    """Leaks at seed 0 and crashes at seed 1. It fails if it meets what an earlier job left."""

    def __init__(self, trace=None, seed=0):
        super().__init__(trace=trace)
        self.seed = seed

    def act(self):
        with Path(self.trace).open("a") as stream:
            stream.write(f"{os.getppid()}\n")
        assert not hasattr(Moody, "leak")
        Moody.leak = np.ones(40_000_000 if self.seed == 0 else 1)
        if self.seed == 1:
            os.kill(os.getpid(), signal.SIGKILL)


class Uniform(Mean):
    """On ±2, in standardised units."""

    def predict_quantiles(self, X, levels):
        return np.tile(4 * np.asarray(levels) - 2, (len(X), 1))

    def log_density(self, X, y):
        return np.full(len(X), -np.log(4))


class InPlace(Linear):
    """It spoils the rows of each call, reuses its result's array, and gives columns."""

    raw_data = True

    def fit(self, X, y):
        self.weights = np.linalg.lstsq(X, y)[0]

    def predict(self, X, return_std=False):
        self.result = getattr(self, "result", np.empty((len(X), 1)))
        self.result[:, 0] = X @ self.weights
        X += 100
        return (self.result, np.full_like(self.result, 0.1)) if return_std else self.result

    def predict_quantiles(self, X, levels):
        return self.predict(X) + 0.4 * (levels - 0.5)

    def predict_interval(self, X, level):
        lower = self.predict(X) - 0.2
        self.result += 0.2
        return lower, self.result

    def log_density(self, X, y):
        return -np.abs(self.predict(X) - y[:, None])
