"""Thirty-two test functions of computer experiments, from uqtestfuns (Wicaksono and Hecht, MIT).

Each gives two tasks under its own input distribution: one noiseless, one with noise of a tenth of
the signal's standard deviation. The two share their inputs.
"""

from functools import cache, lru_cache, partial
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Dataset, Task, data_stream

N_TEST = 2000
NOISES = {"noiseless": 0.0, "noisy": 0.1}
FUNCTIONS = {
    "tuning": {
        **{"Borehole": 8, "OTLCircuit": 6, "WingWeight": 10, "Piston": 7, "Ishigami": 3},
        **{"Franke1": 2, "Dette8D": 8, "Welch20D": 20, "RobotArm": 8, "Friedman10D": 10},
        **{"DampedOscillator": 7, "Flood": 8, "Sulfur": 9, "SobolG": 6, "Rosenbrock": 4},
        "GenzDiscontinuous": 4,
    },
    "unseen": {
        **{"Ackley": 4, "Alemazkoor2D": 2, "Alemazkoor20D": 20, "BratleyA": 6, "Cheng2D": 2},
        **{"DetteExp": 3, "GenzCornerPeak": 5, "LimNonPoly": 2, "LinkletterSine": 10},
        **{"McLainS2": 2, "Moon3D": 3, "MorrisM": 12, "SobolLevitan": 8, "SolarCell": 5},
        **{"UndampedOscillator": 6, "Webster2D": 2},
    },
}
"""By half, each function's name in uqtestfuns and its number of inputs."""
_ANY_DIMENSION = {
    *("SobolG", "Rosenbrock", "GenzDiscontinuous", "Ackley", "BratleyA", "GenzCornerPeak"),
    *("MorrisM", "SobolLevitan"),
}


@cache
def function(name: str) -> Any:
    """Return one of the library's functions, with its input distribution."""
    import uqtestfuns

    p = (FUNCTIONS["tuning"] | FUNCTIONS["unseen"])[name]
    return getattr(uqtestfuns, name)(**{"input_dimension": p} if name in _ANY_DIMENSION else {})


@lru_cache(maxsize=8)
def _draw(name: str, size: int, repeat: int) -> tuple[Floats, Floats, Floats]:
    """Draw the inputs, the signal and standard noise.

    Our own uniforms go through the library's marginals, so the rows do not depend on its generator.
    """
    marginals = function(name).prob_input.marginals
    stream = data_stream(name, size, repeat)
    uniforms = stream.uniform(size=(size + N_TEST, len(marginals)))
    X = np.column_stack([m.icdf(u) for m, u in zip(marginals, uniforms.T, strict=True)])
    return X, function(name)(X), stream.standard_normal(len(X))


def _make(name: str, noise: float, size: int, repeat: int) -> Dataset:
    X, signal, errors = (array.copy() for array in _draw(name, size, repeat))
    y = signal + noise * signal.std() * errors
    return Dataset(X[:size], y[:size], X[size:], y[size:], signal[size:])


TASKS = [
    Task(
        f"{name.lower()}-{kind}",
        partial(_make, name, noise),
        "emulation",
        f"{name}, {p} inputs, {kind}",
        default_size=400,
        named_sizes={"small": max(30, 10 * p), "medium": 400, "large": 4000},
        half=half,
        noise=kind,
        family=name.lower(),
        chapter="gnet_suites.chapters:EMULATION",
    )
    for half, functions in FUNCTIONS.items()
    for name, p in functions.items()
    for kind, noise in NOISES.items()
]
