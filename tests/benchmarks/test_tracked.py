"""The cases of `make compare`. They use public names alone, so that older commits can run them.

Each round of a fit has rows and a seed of its own, and the scores are means over the rounds.
"""

import os
import subprocess
import sys
import time
from functools import cache
from importlib.metadata import entry_points
from inspect import signature
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from scipy.stats import gmean, norm
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from support import LIGHT

from gnet import GNetRegressor, load
from gnet.bench import make_model, run
from gnet.engine import AdditiveCovariance

GNETS = {
    "gnet": ({}, 150),
    "gnet-fast": ({}, 4000),
    "gnet-1l": ({"min_steps": 300, "epochs": 0}, 1000),
    "gnet-2l": ({"min_steps": 150, "epochs": 0}, 1000),
}
"""Settings and rows."""
SHORTENED = LIGHT | {"realmlp": {"epochs": 15}}
OTHERS = sorted(set(entry_points(group="gnet.models").names) - set(GNETS))


def waves(a, b, c, *rest):
    return np.sin(4 * a) + 2 * b * c


PROBLEMS = {
    "exact, few rows": (waves, 40, 3, 0.0),
    "exact": (lambda a, b: np.exp(-9 * ((a - 0.3) ** 2 + b**2)) + a * b, 200, 2, 0.0),
    "a product of powers": (
        lambda a, b, c, d: (1 + 9 * a) ** 2 * (1 + b) / (1 + c + d),
        80,
        4,
        0.0,
    ),
    "noisy, few rows": (waves, 50, 3, 0.1),
    "mostly noise": (waves, 300, 5, 1.0),
    "idle inputs": (waves, 120, 20, 0.05),
    "a ridge": (lambda *x: np.cos(2 * sum(x)), 250, 6, 0.05),
    "oscillating": (lambda a: np.sin(40 * a**2), 200, 1, 0.1),
    "steps": (lambda a, b, c: (a > 0.4) * (b < 0.7) + np.floor(3 * c) / 2, 300, 3, 0.05),
    "kinks": (lambda *x: np.prod(np.abs(4 * np.array(x) - 2) + 0.5, axis=0), 250, 3, 0.02),
    "skewed": (lambda a, b, c: np.exp(3 * a + 2 * np.sin(3 * b) * c), 150, 3, 0.02),
    "many rows": (waves, 3000, 3, 0.1),
}
"""A function on the unit cube, its rows and inputs, and the noise's share of its std."""


@cache
def draw(function, n, p, noise, seed):
    """Training inputs and targets; test inputs, targets and signal."""
    stream = np.random.RandomState(seed)
    X = stream.uniform(size=(n + 1000, p))
    signal = function(*X.T)
    y = signal + noise * signal.std() * stream.normal(size=len(X))
    return X[:n], y[:n], X[n:], y[n:], signal[n:]


def scores(model, X, y, signal):
    """Written out, so that an edit of the project's metrics cannot hide an error."""
    mean, found, inner = model.predict(X), {}, getattr(model, "model", model)
    if "return_std" in signature(inner.predict).parameters:
        std = model.predict(X, return_std=True)[1]
        z = (y - mean) / std
        crps = std * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
        found = {"crps": crps.mean() / y.std(), "coverage": np.mean(np.abs(z) < 1.96)}
        if hasattr(inner, "predict_interval"):
            lower, upper = model.predict_interval(X)
            found["coverage"] = np.mean((lower <= y) & (y <= upper))
    return {"nrmse": np.sqrt(np.mean((mean - signal) ** 2)) / signal.std(), **found}


@pytest.fixture
def fits(track, benchmark):
    def fits(name, problems, **settings):
        data = [draw(*problem, seed) for seed, problem in enumerate(problems)]
        models = track(lambda k: make_model(name, k, **settings).fit(*data[k][:2]), len(data))
        found = [scores(model, *own[2:]) for model, own in zip(models, data, strict=False)]
        for key in found[0]:
            average = np.mean if key == "coverage" else gmean
            benchmark.extra_info[key] = float(average([own[key] for own in found]))
        assert np.isfinite(benchmark.extra_info["nrmse"])

    return fits


@pytest.mark.benchmark(group="The engine")
@pytest.mark.parametrize("n", [1000, 64_000])
def test_product(track, n):
    stream, ones = np.random.RandomState(0), np.ones(10)
    covariance, v = AdditiveCovariance(stream.normal(size=(n, 10)), ones, ones), np.ones(n)
    assert all((result > 0).all() for result in track(lambda _: covariance @ v))


@pytest.mark.benchmark(group="The engine")
def test_solve(track):
    """After one step, a fit is all but its final solves."""
    model = GNetRegressor((10,), trainer="adam", min_steps=1, epochs=0, random_state=0)
    X, y, *_ = draw(waves, 16_000, 3, 0.1, 0)
    assert track(lambda _: model.fit(X, y))[0].score(X, y) > 0.5


@pytest.mark.benchmark(group="The engine")
@pytest.mark.parametrize("layers", [(10,), (30, 30)], ids=["1l", "2l"])
def test_steps(track, layers):
    """Forty training steps on the paper's batches."""
    model = GNetRegressor(layers, trainer="adam", min_steps=40, epochs=0, random_state=0)
    X, y, *_ = draw(waves, 2000, 3, 0.1, 0)
    assert track(lambda _: model.fit(X, y))[0].score(X, y) > 0.5


@pytest.mark.benchmark(group="Fits")
@pytest.mark.parametrize("name", GNETS)
def test_fit(fits, name):
    settings, n = GNETS[name]
    fits(name, [(waves, n, 3, 0.1)] * 5, **settings)


@pytest.mark.benchmark(group="Fits")
def test_fit_twelve_problems(fits):
    fits("gnet", PROBLEMS.values())


@pytest.mark.benchmark(group="Fits")
def test_fit_classes(track, benchmark):
    """Its NRMSE is that of the probabilities, against the true ones."""
    X, y, new, _, signal = draw(waves, 400, 3, 0.5, 0)
    chances = norm.cdf((signal - 0.7) / (0.5 * signal.std()))
    models = track(lambda k: make_model("gnet-classifier", k).fit(X, y > 0.7))
    errors = [np.sqrt(np.mean((m.predict_proba(new)[:, 1] - chances) ** 2)) for m in models]
    benchmark.extra_info["nrmse"] = float(gmean(errors) / chances.std())
    assert benchmark.extra_info["nrmse"] < 0.5


@cache
def fitted(name):
    settings, n = GNETS[name]
    return make_model(name, 0, **settings).fit(*draw(waves, n, 3, 0.1, 0)[:2])


@pytest.mark.benchmark(group="Predicting one row")
@pytest.mark.parametrize("name", GNETS)
def test_one_row(track, name):
    model, X = fitted(name), np.full((1, 3), 0.4)
    assert all(std > 0 for _, std in track(lambda _: model.predict(X, return_std=True)))


@pytest.mark.benchmark(group="Predicting 5,000 rows")
@pytest.mark.parametrize("name", GNETS)
def test_bulk(track, name):
    model, X = fitted(name), np.random.RandomState(1).uniform(size=(5000, 3))
    assert all(std.all() for _, std in track(lambda _: model.predict(X, return_std=True)))


def in_fifteen_inputs(*x):
    return np.sin(np.linspace(0.1, 1, 15) @ x) + waves(*x)


@cache
def emulator(kind):
    """A model of 200 rows and 15 inputs. scikit-learn's GP is the yardstick for its speed."""
    model = GNetRegressor(portfolio=["tied"], random_state=0)
    if kind == "scikit-learn":
        kernel = Matern(np.ones(15), nu=2.5) + WhiteKernel()
        model = GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True)
    return model.fit(*draw(in_fifteen_inputs, 200, 15, 0.0, 0)[:2])


@pytest.mark.benchmark(group="Asking an emulator of 200 rows")
@pytest.mark.parametrize("kind", ["gnet", "scikit-learn"])
@pytest.mark.parametrize("asked", ["mean", "std"])
@pytest.mark.parametrize("n", [1, 10_000])
def test_emulator(track, kind, asked, n):
    model = emulator(kind)
    X = np.random.RandomState(1).uniform(size=(n, 15))
    assert np.isfinite(track(lambda _: model.predict(X, return_std=asked == "std"))).all()


@pytest.mark.benchmark(group="Model files")
@pytest.mark.parametrize("n", [200, pytest.param(200_000, marks=pytest.mark.slow)])
def test_file(track, benchmark, tmp_path, n):
    """It times saving and loading. Its memory is the size of the file."""
    X, y, new, *_ = draw(in_fifteen_inputs, n, 15, 0.1, 0)
    model = emulator("gnet") if n == 200 else GNetRegressor(random_state=0).fit(X, y)
    path = tmp_path / "model.npz"

    def save_and_load(_):
        model.save(path)
        return load(path)

    loaded = track(save_and_load)[0]
    benchmark.extra_info["megabytes"] = path.stat().st_size / 2**20
    np.testing.assert_allclose(loaded.predict(new), model.predict(new), atol=1e-6)


@pytest.mark.slow
@pytest.mark.benchmark(group="The engine")
@pytest.mark.parametrize(("layers", "p"), [((10,), 200), ((30, 30), 20)], ids=["1l", "2l"])
def test_late_steps(track, layers, p):
    """These have the shapes of cDFT and Parkinsons, and steps enough for the solves to be dear."""
    model = GNetRegressor(layers, trainer="adam", min_steps=300, epochs=0, random_state=0)
    X, y, *_ = draw(PROBLEMS["kinks"][0] if p == 20 else waves, 5000, p, 0.1, 0)
    assert track(lambda _: model.fit(X, y), rounds=3)[0].score(X, y) > 0


@pytest.mark.slow
@pytest.mark.benchmark(group="Fits")
def test_time_budget(track):
    model = GNetRegressor(time_budget=2, random_state=0)
    X, y, *_ = draw(waves, 50_000, 10, 0.1, 0)
    assert track(lambda _: model.fit(X, y), rounds=3)[0].score(X, y) > 0.9


FIRST_FIT = """
from sklearn.datasets import make_friedman1
from gnet import GNetRegressor

X, y = make_friedman1(400, noise=1.0, random_state=0)
GNetRegressor(random_state=0).fit(X[:300], y[:300]).predict_interval(X[300:])
"""


@pytest.mark.slow
@pytest.mark.benchmark(group="Starting up", timer=time.perf_counter)
def test_first_fit(track, tmp_path):
    """The README's fit, in a new process with an empty cache."""

    def first_fit(_):
        with TemporaryDirectory() as cache_folder:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache_folder}
            command = [sys.executable, "-c", FIRST_FIT]
            return subprocess.run(command, env=environment, cwd=tmp_path).returncode

    assert not any(track(first_fit, rounds=2))


@pytest.mark.slow
@pytest.mark.benchmark(group="Starting up", timer=time.perf_counter)
@pytest.mark.parametrize("varied", ["settings", "repeats"])
def test_twenty_jobs(track, varied):
    n_settings, repeats = (20, 1) if varied == "settings" else (1, 20)
    models = [f"sklearn.linear_model:Ridge(alpha={k + 1})" for k in range(n_settings)]

    def twenty_jobs(_):
        with TemporaryDirectory() as out:
            return run(tasks=["park"], models=models, sizes=[100], repeats=repeats, out=out, jobs=1)

    assert list(track(twenty_jobs, rounds=3)[0].status) == ["ok"] * 20


@pytest.mark.large
@pytest.mark.benchmark(group="The other models")
@pytest.mark.parametrize("name", OTHERS)
def test_model(fits, name):
    """Any registered model, a plug-in too. Our dearer ones train for fewer steps."""
    model = make_model(name)
    inner = getattr(model, "model", model)
    if hasattr(inner, "predict_proba"):
        pytest.skip("a classifier")
    limits = getattr(inner, "limits", None)
    if limits and (reason := limits.missing_library()):
        pytest.skip(reason)
    fits(name, [(waves, 200, 3, 0.1)] * 3, **SHORTENED.get(name, {}))
