"""The study's cases, in families. A family counts once, however many cases it has."""

import tomllib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy
import uqtestfuns
from scipy.special import ndtri

from gnet.arrays import Floats
from gnet.bench import Dataset
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.protocol import data_stream
from scripts.wide_study import physics, synthetic

_TEST_ROWS = 2000
_NOISE = {"noise-free": 0.0, "noisy": 0.1}
_MORE_TEST_FUNCTIONS = {
    **{"GenzContinuous": 5, "GenzGaussian": 4, "GenzOscillatory": 6, "GenzProductPeak": 5},
    **dict.fromkeys(["FourBranch", "Franke3", "Portfolio3D", "RSSpeedReducerShaft"]),
}
"""These are functions of uqtestfuns, with the number of inputs where that is free."""

Simulator = Callable[[Floats], tuple[Floats, Floats]]
"""Turns uniform numbers into the inputs that a model is given, and the true means there."""


class Case(NamedTuple):
    """One set of training and test rows."""

    name: str
    family: str
    kind: str
    """It is "noise-free", "noisy" or "real"."""
    make: Callable[[], Dataset]


def cases(folder: Path | None) -> Iterator[Case]:
    """List all the cases. The folder may hold `tables/`, `formulas.toml` and `humanity.*.csv`."""
    yield from _test_functions()
    yield from _physical_models()
    yield from _random_functions()
    yield from _unequal_noise()
    yield from _far_rows()
    yield from _suite_data()
    if folder:
        yield from _formulas(folder / "formulas.toml")
        yield from _folder_data(folder)


def _simulated(name: str, family: str, kind: str, simulator: Simulator, n: int, p: int) -> Case:
    name = f"{name} {kind} {n}"

    def make() -> Dataset:
        stream = data_stream(name)
        X, signal = simulator(stream.uniform(size=(n + _TEST_ROWS, p)))
        y = signal + _NOISE[kind] * signal.std() * stream.standard_normal(len(X))
        return Dataset(X[:n], y[:n], X[n:], y[n:], signal[n:])

    return Case(name, f"{family}, {kind}", kind, make)


def _test_functions() -> Iterator[Case]:
    """List the tuning half of `emulation`, and more functions from the same library."""
    for place, task in enumerate(find_tasks("emulation/tuning")):
        kind = "noisy" if task.noise == "noisy" else "noise-free"
        sizes = [task.named_sizes["small"], 400]
        if place % 4 == 1:  # This is every other noisy task.
            sizes.append(4000)
        if place % 10 == 1:
            sizes.append(12_000)
            among_idle = partial(_among_idle, task.make)
            yield Case(f"{task.name} among idle", "Few active inputs, noisy", kind, among_idle)
        for n in sizes:
            yield Case(
                f"{task.name} {n}", f"Test functions, {kind}", kind, partial(task.make, n, 0)
            )
    for (name, p), kind, n in product(_MORE_TEST_FUNCTIONS.items(), _NOISE, (50, 200)):
        function = getattr(uqtestfuns, name)(**{"input_dimension": p} if p else {})
        simulator = partial(_from_library, function)
        yield _simulated(name, "Test functions", kind, simulator, n, function.input_dimension)


def _from_library(function: uqtestfuns.UQTestFun, U: Floats) -> tuple[Floats, Floats]:
    marginals = function.prob_input.marginals
    X = np.column_stack([marginal.icdf(u) for marginal, u in zip(marginals, U.T, strict=True)])
    return X, function(X)


def _among_idle(make: Callable[[int, int], Dataset]) -> Dataset:
    """Take sixty rows, and add a hundred inputs that do nothing."""
    data = make(60, 0)
    stream = data_stream("idle")
    X, new = (np.c_[x, stream.uniform(size=(len(x), 100))] for x in (data.X_train, data.X_test))
    return replace(data, X_train=X, X_test=new)


def _in_ranges(model: physics.PhysicalModel, coded: bool, U: Floats) -> tuple[Floats, Floats]:
    """Run a model. Its inputs are given in their own units, or `coded` from −1 to 1."""
    low, high = np.transpose(model.ranges)
    X = low + (high - low) * U
    return 2 * U - 1 if coded else X, model.function(*X.T)


def _physical_models() -> Iterator[Case]:
    for (name, model), kind in product(physics.MODELS.items(), _NOISE):
        p = len(model.ranges)
        for n in 10 * p, 400:
            yield _simulated(name, "Coded physics", kind, partial(_in_ranges, model, True), n, p)


def _formulas(path: Path) -> Iterator[Case]:
    for place, (name, entry) in enumerate(tomllib.loads(path.read_text()).items()):
        symbols = {variable: sympy.Symbol(variable) for variable in entry["ranges"]}
        function = sympy.lambdify([*symbols.values()], sympy.sympify(entry["formula"], symbols))
        model = physics.PhysicalModel(function, tuple(entry["ranges"].values()))
        p = len(symbols)
        coded = partial(_in_ranges, model, True)
        in_units = partial(_in_ranges, model, False)
        yield _simulated(f"{name} coded", "Coded formulas", "noise-free", coded, 10 * p, p)
        yield _simulated(name, "Formulas", "noise-free", in_units, (10 * p, 200)[place % 2], p)
        yield _simulated(name, "Formulas", "noisy", in_units, (300, 100)[place % 2], p)


def _generator(name: str) -> np.random.Generator:
    return np.random.default_rng(data_stream(name).randint(2**31))


def _random(function: Callable[..., Floats], name: str, U: Floats) -> tuple[Floats, Floats]:
    return U, function(U, _generator(name))


def _doses(name: str, U: Floats) -> tuple[Floats, Floats]:
    """Draw inputs over two to six decades, of which the first is at times 0."""
    stream = _generator(name)
    doses = 10 ** (stream.uniform(2, 6, U.shape[1]) * U - 5)
    doses[U[:, 0] < stream.choice([0, 0.1]), 0] = 0
    return doses, synthetic.dose_response(doses, stream)


def _lognormal(name: str, U: Floats) -> tuple[Floats, Floats]:
    """Draw lognormal inputs, on which the function depends through their logarithms or directly."""
    stream = _generator(name)
    X = np.exp(0.7 * ndtri(U))
    return X, synthetic.smooth(np.log(X) / 3 if U.shape[1] % 2 else X / 6, stream)


def _random_functions() -> Iterator[Case]:
    """List random functions. Each has a family, and its numbers of rows and of inputs."""
    listed: list[tuple[str, str, Callable[..., Floats], int, int]] = []
    for p, runs in product((4, 8, 14, 20), (8, 20)):
        listed.append(("Polynomials", "polynomial", synthetic.sparse_polynomial, runs * p, p))
    for cycles, n, p in (6, 80, 1), (15, 200, 2), (40, 400, 2), (25, 300, 4), (60, 1500, 3):
        listed.append(("Waves", "season", partial(synthetic.wave, cycles=cycles), n, p))
    for cycles, n, p in (4, 100, 2), (10, 400, 2), (6, 400, 4):
        listed.append(("Waves", "plane wave", partial(synthetic.plane_wave, cycles=cycles), n, p))
    sizes = (60, 2), (300, 2), (100, 3), (400, 3), (150, 4), (250, 5), (500, 6), (200, 8)
    for function, (n, p) in product((synthetic.step, synthetic.kink, synthetic.peak), sizes):
        listed.append(("Steps and peaks", function.__name__, function, n, p))
    for n, p in product((60, 150), (15, 30, 60)):
        listed.append(("Few active inputs", "few active", synthetic.few_active, n, p))
    for p, runs in product((2, 3, 4, 5, 6, 8), (10, 15, 25, 40)):
        listed.append(("Stationary processes", "process", synthetic.smooth, runs * p, p))

    for (family, name, function, n, p), kind in product(listed, _NOISE):
        simulator = partial(_random, function, f"{name} {n} {p} {kind}")
        yield _simulated(f"{name} in {p}", family, kind, simulator, n, p)
    skewed = {"doses": _doses, "lognormal": _lognormal}
    for (name, draw), p, runs, kind in product(skewed.items(), range(1, 6), (15, 40), _NOISE):
        simulator = partial(draw, f"{name} {p} {kind}")
        yield _simulated(f"{name} in {p}", "Skewed inputs", kind, simulator, runs * p, p)


def _unequal_noise() -> Iterator[Case]:
    """List positive models under noise that grows with the mean, or with an input."""

    def make(name: str, noise: str, n: int) -> Dataset:
        stream = data_stream(name, noise)
        model = physics.MODELS[name]
        U = stream.uniform(size=(n + _TEST_ROWS, len(model.ranges)))
        X, mean = _in_ranges(model, False, U)
        normal = stream.standard_normal(len(X))
        log_std = stream.uniform(0.1, 0.7)
        unit = mean.mean() / 30
        y = {
            "lognormal noise": mean * np.exp(log_std * normal - log_std**2 / 2),
            "counts": unit * stream.poisson(mean / unit),
            "noise by input": mean + mean.std() * (0.02 + 0.5 * U[:, 0] ** 3) * normal,
        }[noise]
        return Dataset(X[:n], y[:n], X[n:], y[n:], mean[n:])

    names = "predators", "epidemic", "drug", "reactor", "fin", "pipe", "fatigue", "footing"
    noises = "lognormal noise", "counts", "noise by input"
    for place, (name, noise) in enumerate(product(names, noises)):
        n = (120, 400)[place % 2]
        yield Case(f"{name} {noise} {n}", "Unequal noise", "noisy", partial(make, name, noise, n))


def _far_rows() -> Iterator[Case]:
    """List cases whose test rows are of new groups, or lie in gaps."""
    sizes = (20, 10), (30, 15), (60, 5), (100, 12)
    for (n_groups, visits), n_traits, is_declared in product(sizes, (1, 4), (False, True)):
        name = f"{n_groups} {'declared ' * is_declared}groups with {n_traits} traits"
        make = partial(_grouped, name, n_groups, visits, n_traits, is_declared)
        yield Case(name, "New groups", "noisy", make)
    for p, n, roughness in product((1, 2), (400, 1500), (0.5, 1.0, 2.0)):
        name = f"gaps in {p} at roughness {roughness} {n}"
        yield Case(name, "Gaps", "noisy", partial(_gapped, name, p, n, roughness))


def _grouped(name: str, n_groups: int, visits: int, n_traits: int, is_declared: bool) -> Dataset:
    """Give each group some traits, and a level and a slope in time that they do not explain."""
    stream = _generator(name)
    group = np.repeat(np.arange(n_groups + 200), visits)
    traits = stream.random((n_groups + 200, n_traits))[group]
    level, slope = stream.normal(size=(2, n_groups + 200))[:, group] * stream.uniform(0.1, 0.6)
    X = np.column_stack([traits, stream.random(len(group))])
    signal = synthetic.smooth(X, stream) + level + slope * (X[:, -1] - 0.5)
    y = signal + 0.05 * stream.normal(size=len(X))
    n = n_groups * visits
    groups = group[:n] if is_declared else None
    return Dataset(X[:n], y[:n], X[n:], y[n:], signal[n:], train_groups=groups)


def _gapped(name: str, p: int, n: int, roughness: float) -> Dataset:
    """Draw a field with detail at every scale, and test in a dozen holes."""
    stream = _generator(name)
    X = stream.random((20 * n, p))
    frequencies = 6 * stream.normal(size=(p, 300)) / np.sqrt(stream.chisquare(2 / roughness, 300))
    signal = np.cos(X @ frequencies + stream.uniform(0, 6.3, 300)) @ stream.normal(size=300) / 12
    y = signal + 0.03 * stream.normal(size=len(X))
    distances = np.linalg.norm(X[:, None] - stream.random((12, p)), axis=2).min(axis=1)
    in_hole = distances < np.quantile(distances, 0.25)
    train = np.flatnonzero(~in_hole)[:n]
    test = np.flatnonzero(in_hole)[:_TEST_ROWS]
    return Dataset(X[train], y[train], X[test], y[test], signal[test])


def _suite_data() -> Iterator[Case]:
    for task in *find_tasks("tabular/tuning"), *find_tasks("uci"):
        yield Case(task.name, "Tables of the suites", "real", partial(task.make, 0, 0))
    for task in find_tasks("simulators/tuning"):
        yield from _by_output(task.name, task.make(0, 0))


def _by_output(name: str, data: Dataset) -> Iterator[Case]:
    """List a simulator with all its outputs, and then up to eight of them one by one."""
    yield Case(name, "Simulators, all outputs", "real", lambda: data)
    k = data.y_train.shape[1]
    for j in np.linspace(0, k - 1, min(k, 8)).astype(int):
        alone = Dataset(data.X_train, data.y_train[:, j], data.X_test, data.y_test[:, j])
        yield Case(f"{name} output {j}", "Simulators, one output", "real", partial(replace, alone))


def _folder_data(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.glob("tables/*.csv*")):
        yield Case(path.name.partition(".")[0], "Other tables", "real", partial(_table, path))
    train, test = (
        pd.read_csv(folder / f"humanity.{part}.csv").to_numpy() for part in ("train", "test")
    )
    yield from _by_output(
        "humanity", Dataset(train[:, :13], train[:, 13:], test[:, :13], test[:, 13:])
    )


def _table(path: Path) -> Dataset:
    """Train on two thirds of a table, or on 1,000 rows if that is fewer."""
    table = pd.read_csv(path).dropna()
    table = table.iloc[data_stream(path.name).permutation(len(table))]
    y = table.pop("target").to_numpy(float)
    X = pd.get_dummies(table).to_numpy(float)
    n = min(2 * len(y) // 3, 1000)
    return Dataset(X[:n], y[:n], X[n : n + 4000], y[n : n + 4000])
