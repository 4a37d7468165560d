"""The engine's own measurements, for the paper's Figure 1: d = 10 neurons on p = 2 inputs.

Each (n, repeat) is stored on its own, so that these resume like jobs.
"""

import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from threadpoolctl import threadpool_limits

from gnet.arrays import Floats
from gnet.bench.protocol import data_stream
from gnet.bench.results import provenance
from gnet.bench.results.reading import MEASUREMENT_COLUMNS
from gnet.bench.results.reading import load_measurements as load_measurements
from gnet.bench.results.store import Store
from gnet.files import write_text

REPEATS = 5
MAX_DIRECT = 4000
"""Direct methods, which hold an n × n matrix, stop here."""
_N_TEST = 10_000


def measure_engine(store: Store, sizes: Sequence[int], say: Callable[[str], None]) -> None:
    folder = store.folder / "measurements"
    paths = {(n, k): folder / f"{n}-{k}.json" for n in sizes for k in range(REPEATS)}
    if not (pending := {case: path for case, path in paths.items() if not path.exists()}):
        return
    folder.mkdir(exist_ok=True)
    _measure(100, 0)  # Compiles.
    for (n, repeat), path in pending.items():
        say(f"measuring the engine at n={n}, repeat {repeat}")
        with threadpool_limits(1):
            rows = [[n, repeat, *row, provenance.cpu()] for row in _measure(n, repeat)]
        write_text(
            path,
            json.dumps([dict(zip(MEASUREMENT_COLUMNS, row, strict=True)) for row in rows]) + "\n",
        )


def _measure(n: int, repeat: int) -> list[tuple[str, str, float]]:
    from gnet.engine import KERNELS, AdditiveCovariance, pcg
    from gnet.engine.network import Network
    from gnet.engine.posterior import TOLERANCE, Posterior

    stream = data_stream("engine", n, repeat)
    X, new = np.split(stream.uniform(-2, 2, (n + _N_TEST, 2)), [n])
    y = np.sin(2 * X[:, 0]) * X[:, 1] + 0.3 * stream.standard_normal(n)
    network = Network.random(2, (10,), 0, np.random.default_rng(stream.randint(2**31)))
    last, rows = network.last, []
    inputs, new_inputs = X @ last.weights.T, new @ last.weights.T
    ranges, variances, noise = map(np.exp, last[1:])

    def dense(left: Floats, name: str) -> Floats:
        kernel, matrix = KERNELS[name], np.zeros((len(left), n))
        for start in range(0, len(left), 16):  # In blocks that stay in cache.
            for j, rate in enumerate(kernel.rate * ranges):
                h = rate * np.abs(left[start : start + 16, j, None] - inputs[:, j])
                matrix[start : start + 16] += variances[j] * kernel.value(h)
        return matrix

    def by_jikf(name: str) -> Floats:
        return AdditiveCovariance(inputs, ranges, variances, noise[0], name) @ y

    # Every time includes the set-up: forming the matrix, or sorting and taking exponentials.
    for name in ("exponential", "matern52"):
        rows.append(("product_seconds", f"JIKF, {name}", _timed(partial(by_jikf, name), 3)[1]))
        if n <= MAX_DIRECT:
            matrix, building = _timed(partial(dense, inputs, name))
            seconds = building + _timed(partial(matrix.dot, y))[1]
            rows.append(("product_seconds", f"direct, {name}", seconds))
    posterior, solving = _timed(lambda: Posterior.fit(network, KERNELS["matern52"], X, y))
    mean, predicting = _timed(lambda: posterior.mean(posterior.project(new)))
    one_point = _timed(lambda: posterior.mean(posterior.project(new[:1])), 50)[1]
    rows += [
        ("predict_seconds", "JIKF-PCG", solving + predicting),
        ("iterations", "JIKF-PCG", posterior.iterations),
        ("point_seconds", "JIKF", one_point),
    ]
    if n <= MAX_DIRECT:
        matrix[np.diag_indices(n)] += noise[0]
        cross, crossing = _timed(partial(dense, new_inputs, "matern52"))
        exact, direct = _timed(lambda: cross @ cho_solve(cho_factor(matrix), y))
        plain = pcg.precondition_with(np.empty((0, n)), 1.0)
        solution, iterating = _timed(lambda: pcg.solve(matrix.dot, y, plain, TOLERANCE, 10 * n))
        rows += [
            ("predict_seconds", "direct", building + crossing + direct),
            ("predict_seconds", "CG", building + crossing + iterating),
            ("iterations", "CG", solution.iterations),
            ("rmse", "JIKF-PCG", float(np.sqrt(np.mean((mean - exact) ** 2)))),
        ]
    return rows


def _timed(function: Callable[[], Any], times: int = 1) -> tuple[Any, float]:
    """The result, and the shortest time."""
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return result, min(seconds)
