"""Kinds of function that the other suites lack, on which defaults may be developed.

`friedman`, `ishigami` and `borehole` are functions of the `emulation` suite. Under these names
they keep their uniform inputs, their noise and their rows.
"""

from functools import partial

import numpy as np

from gnet.arrays import Floats

from . import emulation
from .simulated import function_task


def friedman(X: Floats) -> Floats:
    """Evaluate Friedman's first function. Inputs after the fifth are irrelevant."""
    return emulation.function("Friedman10D")(np.pad(X[:, :5], [(0, 0), (0, 5)]))


def ishigami(X: Floats) -> Floats:
    """Evaluate Ishigami's function."""
    return emulation.function("Ishigami")(X)


def borehole(X: Floats) -> Floats:
    """Evaluate the borehole's flow, on a box that is wider than uqtestfuns allows."""
    rw, r, tu, hu, tl, hl, length, kw = X.T
    log_ratio = np.log(r / rw)
    resistance = 1 + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl
    return 2 * np.pi * tu * (hu - hl) / (log_ratio * resistance)


def ripple(X: Floats) -> Floats:
    """Evaluate waves that spread from the origin and fade."""
    radius = np.hypot(X[:, 0], X[:, 1])
    return np.cos(12 * radius) * np.exp(-radius)


def steps(X: Floats) -> Floats:
    """Evaluate a function with jumps along four inputs."""
    x1, x2, x3, x4 = X.T[:4]
    return 2.0 * ((x1 > 0.4) & (x2 < 0.7)) + np.where(x3 > 0.5, x4, -x4) + np.floor(3 * x2) / 2


_BOREHOLE = [
    *[(0.05, 0.15), (100, 50_000), (63_070, 115_600), (990, 1110)],
    *[(63.1, 116), (700, 820), (1120, 1680), (9855, 12_045)],
]
_task = partial(function_task, suite="development", chapter="gnet_suites.chapters:DEVELOPMENT")
TASKS = [
    _task("friedman", friedman, [(0, 1)] * 10, "Smooth; 5 of 10 inputs are irrelevant"),
    _task("friedman-noisy", friedman, [(0, 1)] * 10, "The same, noise as large as the signal", 1.0),
    _task("ishigami", ishigami, [(-np.pi, np.pi)] * 3, "Oscillating, 3 inputs"),
    _task("ripple", ripple, [(-1, 1)] * 2, "Radial waves, 2 inputs"),
    _task("borehole", borehole, _BOREHOLE, "Smooth, 8 inputs, no noise", 0.0),
    _task("steps", steps, [(0, 1)] * 6, "Discontinuous; 2 of 6 inputs are irrelevant"),
]
