"""Five targets from four data sets of the UCI Machine Learning Repository (CC BY 4.0).

docs/experiments.md credits their authors.
"""

import io
import zipfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import Dataset, Task, fold_of_rows
from gnet.errors import GNetError

from ..downloads import cache_folder, download, users_folder

BASE_URL = "https://archive.ics.uci.edu/static/public/"
FOLDS = 5


@dataclass(frozen=True)
class Source:
    """A file of the repository, and what it must hold."""

    archive: str
    sha256: str
    file: str
    shape: tuple[int, int]
    checksum: float
    """It is of the values, so a workbook may be saved again, but not edited."""


CONCRETE = Source(
    "165/concrete+compressive+strength.zip",
    "dad85d14de8aee4e07479daa774e6b569a313715b71a3b92c95a07cf91c2c9a7",
    "Concrete_Data.xls",
    (1030, 9),
    19641.8863565202,
)
ENERGY = Source(
    "242/energy+efficiency.zip",
    "499441eee27929a4b00417f58fd8c63c9cc14b8a71520cd0dd27fcb626738351",
    "ENB2012_data.xlsx",
    (768, 10),
    15318.747135643538,
)
AIRFOIL = Source(
    "291/airfoil+self+noise.zip",
    "5c7767ba53ad827d3f48ba1eb9434117f4892df8f10bc4c99e118a9e8a7ae07c",
    "airfoil_self_noise.dat",
    (1503, 6),
    19054.48552258452,
)
PARKINSONS = Source(
    "189/parkinsons+telemonitoring.zip",
    "2f82bb0ef96fa7d8d7edf4d97b89173e07c2cca7723440a64bc38918a83345df",
    "parkinsons_updrs.data",
    (5875, 22),
    153662.71408015458,
)


def checksum(values: Floats) -> float:
    """Compute a number that changes with any value, and with the order of rows or columns."""
    weights = np.random.RandomState(0).uniform(size=values.shape)
    spread = values.std(axis=0)
    return float((weights * values / spread).sum() + np.log(spread).sum())


def load_table(source: Source, base_url: str = BASE_URL) -> Floats:
    """Read a file's numbers from GNET_DATA_DIR, or else from the cache, or else the archive."""
    for place in (users_folder(), cache_folder()):
        path = place / source.file
        if path.is_file():
            return _parse(path.read_bytes(), source, str(path))
    advice = f"Unzip it elsewhere and put {source.file}"
    archive = download(base_url + source.archive, source.sha256, Path(source.archive).name, advice)
    with zipfile.ZipFile(archive) as zipped:
        member = next(name for name in zipped.namelist() if Path(name).name == source.file)
        return _parse(zipped.read(member), source, f"{source.file} in {archive}")


def _parse(raw: bytes, source: Source, where: str) -> Floats:
    import pandas as pd

    advice = f"Replace it with the one in {BASE_URL}{source.archive}."
    try:
        if source.file.endswith((".xls", ".xlsx")):
            frame = pd.read_excel(io.BytesIO(raw), engine="calamine")
        else:
            layout: Any = {"sep": r"\s+", "header": None} if source.file.endswith(".dat") else {}
            frame = pd.read_csv(io.BytesIO(raw), **layout)
        values = frame.dropna(how="all").dropna(how="all", axis=1).to_numpy(dtype=np.float64)
    except Exception as error:  # Each reader has exceptions of its own.
        raise GNetError(f"Cannot read {where} ({error}). {advice}") from error
    if values.shape != source.shape:
        raise GNetError(f"{where} has shape {values.shape}, not {source.shape}. {advice}")
    if not abs(checksum(values) - source.checksum) < 1e-6:
        raise GNetError(f"The values in {where} are not the published ones. {advice}")
    return values


def _fold(source: Source, inputs: list[int], target: int, size: int, fold: int) -> Dataset:
    table = load_table(source)
    is_test = fold_of_rows(len(table), FOLDS) == fold
    return Dataset.split(table[:, inputs], table[:, target], is_test)


def _task(name: str, source: Source, inputs: list[int], target: int, what: str) -> Task:
    description = f"{what}, {source.shape[0]:,} rows, {len(inputs)} inputs"
    make = partial(_fold, source, inputs, target)
    return Task(name, make, "uci", description, folds=FOLDS, chapter=f"{__name__}.chapter:CHAPTER")


TASKS = [
    _task("concrete", CONCRETE, [*range(8)], 8, "Compressive strength"),
    _task("energy-heat", ENERGY, [*range(8)], 8, "Heating load"),
    _task("energy-cool", ENERGY, [*range(8)], 9, "Cooling load"),
    _task("airfoil", AIRFOIL, [*range(5)], 5, "Airfoil self-noise"),
    # The subject's number is no input, and nor is the motor score, which is part of the target.
    _task("parkinsons", PARKINSONS, [1, 2, 3, *range(6, 22)], 5, "Total UPDRS score"),
]
