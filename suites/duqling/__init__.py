"""The emulator study of Rumsey, Gibson, Francom and Morris, on its own rows.

They come from the user's copy of their R package, duqling, and are cached. study.toml quotes the
study's results.
"""

import tomllib
from functools import cache, partial
from pathlib import Path

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Dataset, Task, Unavailable, data_stream
from gnet.files import read_arrays, write_arrays
from gnet.r import RError, Session

from ..downloads import cache_folder

STUDY = tomllib.loads(Path(__file__).with_name("study.toml").read_text("utf-8"))
SETTINGS = {"noisy": (500, 0.1, 10), "noiseless": (1000, 0.0, 3)}
"""Training rows, the noise's variance over the signal's, and replicates."""
_ABSENT = 'needs the R package duqling: in R, remotes::install_github("knrumsey/duqling")'


@cache
def _session() -> Session | str:
    """Start an R that has the package, or else say why there is none."""
    try:
        session = Session(Path(__file__).with_name("rows.R"))
    except RError as error:
        return f"{error} It also {_ABSENT}"
    return _ABSENT if session.call("absent")["absent"][0] else session


def _rows(name: str, size: int, nsr: float, replicate: int) -> dict[str, Floats]:
    # The generator is part of the path, so that rows which another one made are never read.
    path = (
        cache_folder() / "duqling" / "mersenne-twister" / f"{name}-{size}-{nsr:g}-{replicate}.npz"
    )
    if not path.exists():
        session = _session()
        if isinstance(session, str):
            raise Unavailable(session)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_arrays(path, session.call("study_rows", name, size, nsr, replicate))
    return read_arrays(path)


def _make(name: str, nsr: float, size: int, repeat: int) -> Dataset:
    """Take the study's rows. We draw the test noise, on which only intervals are scored."""
    rows = _rows(name, size, nsr, repeat + 1)
    signal = rows["signal"]
    variance = float(np.var(rows["train_signal"], ddof=1))
    errors = data_stream("duqling", name, size, repeat).standard_normal(len(signal))
    return Dataset(
        rows["X"].reshape(-1, size).T,
        rows["y"],
        rows["X_test"].reshape(-1, len(signal)).T,
        signal + np.sqrt(nsr * variance) * errors,
        signal,
        total_variance=(1 + nsr) * variance,
    )


TASKS = [
    Task(
        f"duqling-{name}-{noise}",
        partial(_make, name, nsr),
        "duqling",
        f"duqling's {name}, NSR {nsr:g}",
        default_size=size,
        default_repeats=repeats,
        noise=noise,
        family=f"duqling-{name}",
        chapter=f"{__name__}.chapter:CHAPTER",
    )
    for name in STUDY
    for noise, (size, nsr, repeats) in SETTINGS.items()
]
