"""Plain dense references, and helpers that several test files use."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from scipy.special import gamma, kv

from gnet import GNetRegressor

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
MISBEHAVING = DATA / "misbehaving.py"
KERNEL_NAMES = ["exponential", "matern32", "matern52", "matern72", "matern152"]


def correlation(kernel, distance):
    """The kernels as the paper writes them, for a distance times β."""
    r = np.abs(distance)
    return {
        "exponential": lambda: np.exp(-r),
        "matern32": lambda: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
        "matern52": lambda: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r),
        "matern72": lambda: (
            (1 + 7**0.5 * r + 14 * r**2 / 5 + 7**1.5 * r**3 / 15) * np.exp(-(7**0.5) * r)
        ),
        "matern152": lambda: _by_bessel(7.5, r),
    }[kernel]()


def _by_bessel(nu, r):
    h = np.maximum((2 * nu) ** 0.5 * r, 1e-9)
    return 2 ** (1 - nu) / gamma(nu) * h**nu * kv(nu, h)


def fit(X, y, **settings):
    return GNetRegressor(random_state=0, **settings).fit(X, y)


def dense_covariance(left, right, inverse_ranges, variances, kernel):
    columns = zip(left.T, right.T, inverse_ranges, variances, strict=True)
    return sum(s * correlation(kernel, b * (x[:, None] - z)) for x, z, b, s in columns)


def dense_prediction(network, kernel, X, y, new):
    """Equations (6), (7) and (25), with matrices."""
    values = np.vstack([X, new])
    for layer in network.hidden:
        knots, columns = np.linspace(-3, 3, layer.knot_values.shape[1]), []
        for w, log_range, z in zip(*layer, strict=True):
            beta = np.exp(log_range)
            among = correlation(kernel, beta * (knots[:, None] - knots)) + 1e-8 * np.eye(len(knots))
            alpha = np.linalg.solve(np.linalg.cholesky(among).T, z)
            columns.append(correlation(kernel, beta * ((values @ w)[:, None] - knots)) @ alpha)
        values = np.transpose(columns)
    inputs, n = values @ network.last.weights.T, len(X)
    ranges, variances, noise = map(np.exp, network.last[1:])
    full = dense_covariance(inputs, inputs[:n], ranges, variances, kernel)
    solved = np.linalg.solve(full[:n] + noise * np.eye(n), np.column_stack([y, full[n:].T]))
    return full[n:] @ solved[:, 0], variances.sum() + noise - (full[n:] * solved[:, 1:].T).sum(1)


def finite_differences(function, theta, step=1e-6):
    units = np.eye(theta.size).reshape(-1, *theta.shape)
    slopes = [function(theta + step * e) - function(theta - step * e) for e in units]
    return np.reshape(slopes, theta.shape) / (2 * step)


def easy_data(n=120, seed=0):
    """Inputs, targets with noise 0.1, and the signal."""
    stream = np.random.default_rng(seed)
    X = stream.uniform(-1, 1, (n, 2))
    signal = np.sin(2 * X[:, 0]) + X[:, 1]
    return X, signal + 0.1 * stream.normal(size=n), signal


def reference_case(name):
    """Training inputs, targets, test inputs, and the R packages' predictions."""
    train, test = (
        pd.read_csv(DATA / "reference" / f"{name}.{s}.csv.gz") for s in ("train", "test")
    )
    return train.filter(regex="^x"), train.y, test.filter(regex="^x"), test


def read_inputs(path, encoding):
    """The inputs that `gnet predict` takes from a file."""
    # `make compare` loads this file under older commits too, which have only the public names.
    from gnet.tables.new_rows import new_inputs, read_new_table
    from gnet.tables.options import ReadOptions

    return new_inputs(read_new_table(path, encoding, ReadOptions()), encoding)


def command(*arguments):
    return [sys.executable, "-P", "-m", "gnet", *map(str, arguments)]


def gnet(*arguments, **options):
    """Run the command in a process of its own."""
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=600, **options
    )


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


LIGHT = {
    "gnet": {"n_members": 1},
    "gnet-1l": {"min_steps": 100, "epochs": 1},
    "gnet-2l": {"min_steps": 80, "epochs": 1},
    "fnn-r": {"min_steps": 250, "epochs": 1, "layers": (64, 64, 64), "learning_rate": 0.01},
    "fnn-s": {"min_steps": 250, "epochs": 1},
    "kan-1l": {"min_steps": 120, "epochs": 1},
    "kan-2l": {"min_steps": 40, "epochs": 1, "layers": (6, 6)},
    "vecchia": {"neighbours": (15,), "prediction_neighbours": 60},
    "svecchia": {"neighbours": (15,), "prediction_neighbours": 60},
    "gpboost": {"neighbours": 10, "prediction_neighbours": 30},
    "gbt": {"n_trees": 80},
    "fnn-tuned": {"min_steps": 150, "epochs": 1},
    "catboost": {"iterations": 100},
    "realmlp": {"epochs": 120},
    "gnet-classifier": {"n_members": 1},
    "forest": {"n_trees": 50},
    "catboost-classifier": {"iterations": 100},
    "realmlp-classifier": {"epochs": 40},
    "bppr": {"n_burn": 400, "n_post": 100},
    "bass": {"n_burn": 900, "n_post": 100},
    "pce": {"q_norms": (0.75,), "max_degree": 7},
}
"""Settings that make each registered model quick enough to test."""
