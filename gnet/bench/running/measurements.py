"""The engine's own measurements, for the paper's Figure 1: d = 10 neurons on p = 2 inputs.

Each size and repeat is stored on its own, so that these resume like jobs.
"""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from threadpoolctl import threadpool_limits

from gnet.arrays import Floats
from gnet.bench.protocol import data_stream
from gnet.bench.results import provenance
from gnet.bench.results.store import Store
from gnet.files import write_text

REPEATS = 5
MAX_DIRECT = 4000
"""Direct methods, which hold an n × n matrix, stop at this many rows."""
_N_TEST = 10_000
_BLOCK = 16
"""A dense matrix is formed in blocks of this many rows, which stay in the cache."""


class _Measurement(NamedTuple):
    quantity: str
    method: str
    value: float


class _Timed(NamedTuple):
    result: Any
    seconds: float


def measure_engine(store: Store, sizes: Sequence[int], say: Callable[[str], None]) -> None:
    """Measure the engine at each size, unless the folder already has that measurement."""
    folder = store.folder / "measurements"
    paths = {(n, k): folder / f"{n}-{k}.json" for n in sizes for k in range(REPEATS)}
    pending = {case: path for case, path in paths.items() if not path.exists()}
    if not pending:
        return
    folder.mkdir(exist_ok=True)
    list(_measure(100, 0))  # This compiles the engine.
    for (n, repeat), path in pending.items():
        say(f"measuring the engine at n={n}, repeat {repeat}")
        with threadpool_limits(1):
            measurements = list(_measure(n, repeat))
        place = {"n": n, "repeat": repeat}
        lines = [place | each._asdict() | {"cpu": provenance.cpu()} for each in measurements]
        write_text(path, json.dumps(lines) + "\n")


def _measure(n: int, repeat: int) -> Iterator[_Measurement]:
    """Time JIKF beside the direct methods.

    Every time includes the set-up: forming the matrix, or sorting and taking exponentials.
    """
    from gnet.engine import KERNELS, AdditiveCovariance, pcg
    from gnet.engine.network import Network
    from gnet.engine.posterior import TOLERANCE, Posterior

    stream = data_stream("engine", n, repeat)
    X, new = np.split(stream.uniform(-2, 2, (n + _N_TEST, 2)), [n])
    y = np.sin(2 * X[:, 0]) * X[:, 1] + 0.3 * stream.standard_normal(n)
    network = Network.random(2, (10,), 0, np.random.default_rng(stream.randint(2**31)))
    inputs = X @ network.last.weights.T
    inverse_ranges = np.exp(network.last.log_inverse_ranges)
    variances = np.exp(network.last.log_variances)
    noise = np.exp(network.last.log_noise[0])

    def dense_covariance(left: Floats, kernel_name: str) -> Floats:
        kernel = KERNELS[kernel_name]
        matrix = np.zeros((len(left), n))
        for start in range(0, len(left), _BLOCK):
            block = slice(start, start + _BLOCK)
            for j, rate in enumerate(kernel.rate * inverse_ranges):
                distances = rate * np.abs(left[block, j, None] - inputs[:, j])
                matrix[block] += variances[j] * kernel.value(distances)
        return matrix

    def product_by_jikf(kernel_name: str) -> Floats:
        return AdditiveCovariance(inputs, inverse_ranges, variances, noise, kernel_name) @ y

    for name in ("exponential", "matern52"):
        by_jikf = _timed(partial(product_by_jikf, name), 3)
        yield _Measurement("product_seconds", f"JIKF, {name}", by_jikf.seconds)
        if n <= MAX_DIRECT:
            matrix, forming = _timed(partial(dense_covariance, inputs, name))
            multiplying = _timed(partial(matrix.dot, y)).seconds
            yield _Measurement("product_seconds", f"direct, {name}", forming + multiplying)

    posterior, solving = _timed(lambda: Posterior.fit(network, KERNELS["matern52"], X, y))
    mean, predicting = _timed(lambda: posterior.mean(posterior.project(new)))
    one_point = _timed(lambda: posterior.mean(posterior.project(new[:1])), 50)
    yield _Measurement("predict_seconds", "JIKF-PCG", solving + predicting)
    yield _Measurement("iterations", "JIKF-PCG", posterior.iterations)
    yield _Measurement("point_seconds", "JIKF", one_point.seconds)
    if n > MAX_DIRECT:
        return

    matrix[np.diag_indices(n)] += noise  # It is that of Matérn 5/2, the last of the loop.
    cross, forming_cross = _timed(
        partial(dense_covariance, new @ network.last.weights.T, "matern52")
    )
    set_up = forming + forming_cross
    exact, factoring = _timed(lambda: cross @ cho_solve(cho_factor(matrix), y))
    identity = pcg.precondition_with(np.empty((0, n)), 1.0)
    solution, iterating = _timed(lambda: pcg.solve(matrix.dot, y, identity, TOLERANCE, 10 * n))
    yield _Measurement("predict_seconds", "direct", set_up + factoring)
    yield _Measurement("predict_seconds", "CG", set_up + iterating)
    yield _Measurement("iterations", "CG", solution.iterations)
    yield _Measurement("rmse", "JIKF-PCG", float(np.sqrt(np.mean((mean - exact) ** 2))))


def _timed(function: Callable[[], Any], times: int = 1) -> _Timed:
    """Call a function so many times, and return its result with the shortest time."""
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return _Timed(result, min(seconds))
