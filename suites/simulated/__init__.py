"""The paper's three test functions (its Section 5.1), with noise of 1% of their variance."""

from collections.abc import Callable, Sequence

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Dataset, Task, data_stream

N_TEST = 10_000


def branin(X: Floats) -> Floats:
    """Evaluate Branin's function."""
    x1, x2 = X.T
    square = (x2 - 5.1 * x1**2 / (4 * np.pi**2) + 5 * x1 / np.pi - 6) ** 2
    return square + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


def detpep(X: Floats) -> Floats:
    """Evaluate the curved function of Dette and Pepelyshev."""
    x1, x2, x3 = X.T
    curved = 4 * (x1 - 2 + 8 * x2 - 8 * x2**2) ** 2 + (3 - 4 * x2) ** 2
    return curved + 16 * np.sqrt(x3 + 1) * (2 * x3 - 1) ** 2


def park(X: Floats) -> Floats:
    """Evaluate Park's function, in the form that is finite at x₁ = 0."""
    x1, x2, x3, x4 = X.T
    return (np.sqrt(x1**2 + (x2 + x3**2) * x4) - x1) / 2 + (x1 + 3 * x4) * np.exp(1 + np.sin(x3))


def function_task(
    name: str,
    function: Callable[[Floats], Floats],
    domain: Sequence[tuple[float, float]],
    description: str,
    noise: float = 0.01,
    suite: str = "simulated",
    chapter: str = f"{__name__}.chapter:CHAPTER",
) -> Task:
    """Make a task with uniform inputs on a box. `noise` is the noise variance over the signal's."""
    low, high = np.transpose(domain)

    def make(size: int, repeat: int) -> Dataset:
        stream = data_stream(name, size, repeat)
        X = stream.uniform(low, high, (size + N_TEST, len(domain)))
        signal = function(X)
        y = signal + np.sqrt(noise * signal.var()) * stream.standard_normal(len(X))
        return Dataset(X[:size], y[:size], X[size:], y[size:], signal[size:])

    return Task(name, make, suite, description, default_size=1000, chapter=chapter)


TASKS = [
    function_task("branin", branin, [(-5, 10), (0, 15)], "Branin function, 2 inputs"),
    function_task("detpep", detpep, [(0, 1)] * 3, "Dette and Pepelyshev's function, 3 inputs"),
    function_task("park", park, [(0, 1)] * 4, "Park function, 4 inputs"),
]
