"""Speed, by pytest-benchmark. Rivals in one group run side by side; compare their minima.

In an ordinary test run each case runs once, untimed, and those marked `large` are skipped.
"""

import copy

import numpy as np
import pytest
from support import dense_covariance

from gnet import GNetRegressor
from gnet.bench import make_model, run
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.results.metrics import nrmse
from gnet.engine import KERNELS, AdditiveCovariance
from gnet.engine.loss import SolveSettings, batch_loss
from gnet.engine.network import Network
from gnet.engine.posterior import Posterior
from gnet.portfolio import DEFAULT
from gnet.preprocess.scaling import Scaler
from gnet.trainers import Monitor, Rows
from gnet.trainers.spline.likelihood import Likelihood, Sample

NEURONS = 10


def large(*values):
    return pytest.param(*values, marks=pytest.mark.large)


def problem(n, layers=(NEURONS,)):
    stream = np.random.default_rng(0)
    X = stream.uniform(-2, 2, (n, 2))
    y = np.sin(X[:, 0]) * X[:, 1] + 0.1 * stream.normal(size=n)
    return Network.random(2, layers, 10, stream), X, y


def celerite_product(inputs, v):
    """Its lowest-level calls, on inputs sorted beforehand, for the cheaper Matérn 3/2."""
    from celerite2 import driver, terms

    term, column, problems = terms.Matern32Term(sigma=1.0, rho=1.0), v[:, None].copy(), []
    for t in np.sort(inputs.T.copy()):
        c, _, U, V = term.get_celerite_matrices(t, np.zeros(len(t)))
        problems.append((t, c, U, V, column))

    def product():
        out = np.zeros_like(column)
        for arguments in problems:
            driver.matmul_lower(*arguments, out)
            driver.matmul_upper(*arguments, out)
        return out

    return product


@pytest.mark.parametrize("method", ["jikf", "jikf, 2 threads", "jikf, 15/2", "celerite2", "dense"])
@pytest.mark.parametrize("n", [1000, 64_000, large(1_000_000)])
def test_product(benchmark, n, method):
    benchmark.group = f"product of {NEURONS} neurons, n = {n}"
    stream = np.random.default_rng(0)
    inputs, v, ones = stream.normal(size=(n, NEURONS)), stream.normal(size=n), np.ones(NEURONS)
    if method == "celerite2":
        result = benchmark(celerite_product(inputs, v))
    elif method == "dense":
        if n > 1000:
            pytest.skip("the matrix is too large")
        result = benchmark(dense_covariance(inputs, inputs, ones, ones, "matern52").dot, v)
    else:
        kernel, threads = "matern152" if "15/2" in method else "matern52", 1 + ("threads" in method)
        operator = AdditiveCovariance(inputs, ones, ones, kernel=kernel, n_threads=threads)
        operator.matvec(v)
        result = benchmark(operator.matvec, v)
    assert result.size == n and 0 < np.abs(result).max() < NEURONS * np.abs(v).sum()


@pytest.mark.benchmark(group="preconditioner and PCG")
@pytest.mark.parametrize("n", [1000, 8000, 64_000])
def test_solve(benchmark, n):
    network, X, y = problem(n)
    assert benchmark(Posterior.fit, network, KERNELS["matern52"], X, y).iterations < 50


@pytest.mark.benchmark(group="one training step")
@pytest.mark.parametrize("layers", [(10,), (30, 30)], ids=str)
@pytest.mark.parametrize("n", [500, 2000])
def test_step(benchmark, n, layers):
    network, X, y = problem(n, layers)
    loss = benchmark(batch_loss, network, KERNELS["matern52"], X, y, n // 2, SolveSettings())
    assert loss.value < y.var()


def fit_and_predict(benchmark, name, n, rounds, n_test=10_000, **parameters):
    data = find_tasks("branin")[0].make(n, 0)
    make_model(name).warm_up(data.X_train[:64], data.y_train[:64])

    def work():
        model = make_model(name, **parameters).fit(data.X_train, data.y_train)
        new = data.X_test[:n_test]
        return model.predict(new) if name == "fnn-s" else model.predict(new, return_std=True)[0]

    error = nrmse(benchmark.pedantic(work, rounds=rounds), data.truth[:n_test], data.y_train.mean())
    benchmark.extra_info["nrmse"] = error
    assert error < (0.2 if n > 100 else 0.5)


@pytest.mark.benchmark(group="fit and predict Branin")
@pytest.mark.parametrize(
    ("name", "n"),
    [
        *[("gnet-fast", n) for n in (1000, 64_000)],
        large("gnet-fast", 640_000),
        *[large(name, 64_000) for name in ("gnet-1l", "fnn-s")],
    ],
)
def test_fit(benchmark, name, n):
    fit_and_predict(benchmark, name, n, rounds=2)


@pytest.mark.parametrize("name", ["vecchia", "svecchia", "gpboost"])
@pytest.mark.parametrize(("n", "count"), [(300, 10), large(4000, 30)])
def test_vecchia(benchmark, name, n, count):
    pytest.importorskip("gpboost")
    benchmark.group = f"Vecchia, n = {n}, {count} neighbours, n/4 predictions with 200"
    neighbours = count if name == "gpboost" else (count,)
    fit_and_predict(benchmark, name, n, rounds=1, n_test=n // 4, neighbours=neighbours)


@pytest.fixture(scope="module", params=[1000, 64_000, large(1_000_000)])
def fitted(request):
    _, X, y = problem(request.param)
    return GNetRegressor(trainer="adam", min_steps=20, epochs=0, random_state=0).fit(X, y)


@pytest.mark.parametrize("count", [1, 10_000])
def test_predict(benchmark, fitted, count):
    benchmark.group = f"predict {count} points with std"
    # Other points each time, so that the searches do not stay in cache.
    pool, stream = problem(200_000)[1], np.random.default_rng(0)
    _, std = benchmark(lambda: fitted.predict(pool[stream.integers(190_000) :][:count], True))
    assert (std > 0).all()


def standardised(task, n):
    data = find_tasks(task)[0].make(n, 0)
    return [Scaler.fit(values).transform(values) for values in (data.X_train, data.y_train)]


@pytest.mark.benchmark(group="one network of each candidate, on Borehole")
@pytest.mark.parametrize(
    "candidate", [c if not c.after else large(c) for c in DEFAULT], ids=lambda c: c.name
)
def test_candidate(benchmark, candidate):
    rows = Rows(*standardised("borehole-noisy", 400))

    def work():
        return candidate.trainer.train(rows, np.arange(400), np.random.default_rng(0), Monitor())

    assert np.exp(benchmark.pedantic(work, rounds=3, warmup_rounds=1).network.last.log_noise) < 0.1


@pytest.mark.benchmark(group="the fast trainer's loss and gradient")
@pytest.mark.parametrize(("d", "n"), [(10, 320), large(10, 4000), large(24, 10_000)])
def test_spline_likelihood(benchmark, d, n):
    stream = np.random.default_rng(0)
    rows = Sample(stream.normal(size=(8, n)), stream.normal(size=n))
    theta, kernel = stream.normal(size=(d, 10)), KERNELS["matern72"]
    assert np.isfinite(benchmark(lambda: Likelihood(theta, rows, kernel, 16).gradient())).all()


@pytest.mark.benchmark(group="the default on Branin")
@pytest.mark.parametrize(("n", "threads"), [(30, 1), *map(large, (4000, 4000, 64_000), (1, 2, 1))])
def test_default(benchmark, n, threads):
    fit_and_predict(benchmark, "gnet", n, rounds=2, n_threads=threads)


@pytest.mark.large
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(
    ("task", "n"),
    [("piston-noisy", 400), ("robotarm-noisy", 4000), ("sulfur-noisy", 400), ("friedman", 20_000)],
)
def test_a_whole_portfolio(benchmark, task, n, threads):
    benchmark.group = f"the default's fit, {task}"
    data, model = find_tasks(task)[0].make(n, 0), GNetRegressor(random_state=0, n_threads=threads)
    benchmark.pedantic(model.fit, (data.X_train, data.y_train), rounds=3)
    assert len(model.candidates_) > 2


@pytest.mark.benchmark(group="the default's fit, on exact rows")
@pytest.mark.parametrize("n", [80, *map(large, (400, 4000, 20_000, 100_000, 1_000_000))])
def test_exact_rows(benchmark, n):
    data, model = find_tasks("flood-noiseless")[0].make(n, 0), GNetRegressor(random_state=0)
    benchmark.pedantic(model.fit, (data.X_train, data.y_train), rounds=3)
    assert model.held_out_rmse_ < 0.01 * data.y_train.std()


@pytest.mark.benchmark(group="the emulator's tools, at 1,000 rows")
@pytest.mark.parametrize("tool", ["update", "predict_gradient", "sample_y", "log_density"])
def test_tool(benchmark, tool):
    _, X, y = problem(1100)
    model = GNetRegressor(trainer="fast", random_state=0).fit(X[:1000], y[:1000])
    more = (X[1000:], y[1000:])[: 2 if tool in ("update", "log_density") else 1]
    result = benchmark(lambda: getattr(copy.copy(model), tool)(*more))
    assert np.isfinite(result.predict(X) if tool == "update" else result).all()


@pytest.mark.benchmark(group="the harness")
@pytest.mark.large
def test_a_hundred_jobs_of_a_trivial_model(benchmark):
    rows = benchmark.pedantic(run, (["sklearn.linear_model:Ridge"], ["park"], [100], 100), rounds=1)
    assert set(rows.status) == {"ok"}
