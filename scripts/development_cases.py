"""The cases on which the default is designed. None is of an unseen half, or of duqling's study.

Run as a script, it fits the installed default to each, and writes a line of JSON for each.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import uqtestfuns

from gnet import GNetRegressor
from gnet.bench import Dataset
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.protocol import data_stream

FLOOR = 1e-4
"""Nobody chooses an emulator on a smaller error."""
MORE_FUNCTIONS = {
    **{"GenzContinuous": 5, "GenzGaussian": 4, "GenzOscillatory": 6, "GenzProductPeak": 5},
    **dict.fromkeys(["FourBranch", "Franke3", "Portfolio3D", "RSSpeedReducerShaft"]),
}
"""These are functions of uqtestfuns, with the number of inputs where that is free."""


class Case(NamedTuple):
    name: str
    kind: str
    family: str
    make: Callable[[], Dataset]


def cases() -> Iterator[Case]:
    for place, task in enumerate(find_tasks("emulation/tuning")):
        sizes = [task.named_sizes["small"], 400]
        if place % 4 == 1:  # This is every other noisy task.
            sizes.append(4000)
        for n in sizes:
            yield Case(f"{task.name} {n}", task.noise, task.family, partial(task.make, n, 0))
    for name, p in MORE_FUNCTIONS.items():
        for kind, noise in ("noiseless", 0.0), ("noisy", 0.1):
            for n in 50, 200:
                yield Case(f"{name}-{kind} {n}", kind, name, partial(_drawn, name, p, n, noise))
    for task in find_tasks("emulation/tuning/noisy")[::5]:
        yield Case(f"{task.name} 12000", "noisy", task.family, partial(task.make, 12_000, 0))
        yield Case(f"{task.name} among idle", "noisy", task.family, partial(_idle, task.make))
    for task in *find_tasks("tabular/tuning"), *find_tasks("uci"):
        yield Case(task.name, "table", task.name.partition("-")[0], partial(task.make, 0, 0))


def _idle(make: Callable[[int, int], Dataset]) -> Dataset:
    """Take sixty rows, and add a hundred inputs that do nothing."""
    data = make(60, 0)
    stream = data_stream("idle")
    X, new = (np.c_[x, stream.uniform(size=(len(x), 100))] for x in (data.X_train, data.X_test))
    return replace(data, X_train=X, X_test=new)


def _drawn(name: str, p: int | None, n: int, noise: float) -> Dataset:
    function = getattr(uqtestfuns, name)(**{"input_dimension": p} if p else {})
    stream = data_stream(name, n)
    X = np.column_stack(
        [m.icdf(stream.uniform(size=n + 2000)) for m in function.prob_input.marginals]
    )
    signal = function(X)
    y = signal + noise * signal.std() * stream.standard_normal(len(X))
    return Dataset(X[:n], y[:n], X[n:], y[n:], signal[n:])


def nrmse(data: Dataset, mean: np.ndarray) -> float:
    squares = [np.mean((m - data.truth) ** 2) for m in (mean, data.y_train.mean())]
    return max(float(np.sqrt(squares[0] / squares[1])), FLOOR)


def crps(model: GNetRegressor, data: Dataset) -> float:
    """Compute the CRPS from 39 quantiles, over the test targets' std."""
    levels = np.arange(1, 40) / 40
    misses = data.y_test[:, None] - model.predict_quantiles(data.X_test, levels)
    return float(2 * np.mean(misses * (levels - (misses < 0))) / data.y_test.std())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    toy = np.random.default_rng(0).normal(size=(64, 3))
    GNetRegressor().warm_up(toy, np.sin(toy[:, 0]))
    for case in cases():
        if all(word in f"{case.name} {case.kind}" for word in sys.argv[1:]):
            data = case.make()
            start = time.process_time()
            model = GNetRegressor(random_state=0).fit(data.X_train, data.y_train)
            seconds = time.process_time() - start
            lower, upper = model.predict_interval(data.X_test)
            line = {"case": case.name, "kind": case.kind, "seconds": seconds}
            line |= {"nrmse": nrmse(data, model.predict(data.X_test)), "crps": crps(model, data)}
            line["coverage"] = np.mean((lower <= data.y_test) & (data.y_test <= upper))
            print(json.dumps(line | {"choice": model.choice_}), flush=True)
