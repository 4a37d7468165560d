"""The runs of nine real simulators, each with all its outputs.

The files come from AutoEmulate (MIT). The runs are their authors', whom sets.toml credits.
"""

import io
import tomllib
from functools import lru_cache, partial
from importlib.resources import files

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Dataset, Task, data_stream

from ..downloads import checked_file

BASE_URL = (
    "https://raw.githubusercontent.com/alan-turing-institute/autoemulate/"
    "845cabbef524779c732790d1d40a0e8119d49d82/autoemulate/datasets/"
)
SETS = tomllib.loads((files(__name__) / "sets.toml").read_text("utf-8"))
RUNS_PER_INPUT = 10


def _load(name: str, part: str) -> Floats:
    """Read a set's "parameters" or its "outputs"."""
    url = f"{BASE_URL}{name}/processed/{part}.csv"
    path = checked_file(url, SETS[name][f"{part}_sha256"], f"simulators/{name}/{part}.csv")
    n_header_rows = 1 if SETS[name].get("has_header", True) else 0
    return np.loadtxt(io.BytesIO(path.read_bytes()), delimiter=",", skiprows=n_header_rows)


@lru_cache(maxsize=1)
def independent_runs(name: str) -> tuple[Floats, Floats]:
    """Return a set's inputs and outputs.

    In a block of a Saltelli design, the first and the last run are independent, and all the others
    are one of those two with a single input changed. They would leak from training to test rows.
    """
    X = _load(name, "parameters")
    Y = _load(name, "outputs")
    block = SETS[name].get("saltelli_block", 1)
    is_independent = np.isin(np.arange(len(X)) % block, [0, block - 1])
    return X[is_independent], Y[is_independent]


def _n_training_runs(name: str) -> int:
    return min(RUNS_PER_INPUT * SETS[name]["inputs"], 2 * SETS[name]["runs"] // 3)


def _make(name: str, size: int, repeat: int) -> Dataset:
    X, Y = independent_runs(name)
    order = data_stream("simulators", name, repeat).permutation(len(X))
    return Dataset.split(X, Y, is_test=order >= _n_training_runs(name))


TASKS = [
    Task(
        name,
        partial(_make, name),
        "simulators",
        f"{facts['simulator']}: {_n_training_runs(name)} of {facts['runs']:,} runs, "
        f"{facts['inputs']} inputs, {facts['outputs']:,} outputs",
        half=facts["half"],
        chapter="gnet_suites.chapters:SIMULATORS",
    )
    for name, facts in SETS.items()
]
