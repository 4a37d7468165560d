"""Twenty-four real tables whose target is a class.

The files come from PMLB (MIT). The data are their authors', most of them by way of the UCI Machine
Learning Repository.
"""

import tomllib
from functools import lru_cache, partial
from importlib.resources import files

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.bench.protocol import Dataset, Task, fold_of_rows

from ..downloads import checked_file

BASE_URL = (
    "https://raw.githubusercontent.com/EpistasisLab/pmlb/"
    "3e2b4ef6376776fcad19574f7024488e0612bd7b/datasets/classification/"
)
TABLES = tomllib.loads((files(__name__) / "tables.toml").read_text("utf-8"))
FOLDS = 5
_SMALL = 2000
"""Tables with fewer rows have so few test rows in a fold that three folds run by default."""


@lru_cache(maxsize=1)
def load_table(name: str) -> tuple[Floats, Integers]:
    """Return a table's inputs and the numbers of its classes.

    The files code categories as numbers. Those without an order become 0/1 inputs here.
    """
    import pandas as pd

    facts = TABLES[name]
    url = f"{BASE_URL}{name}/{name}.tsv.gz"
    table = pd.read_csv(
        checked_file(url, facts["sha256"], f"classification/{name}.tsv.gz"), sep="\t"
    )
    classes = np.unique(table.pop("target"), return_inverse=True)[1]
    table = table.drop(columns=facts.get("identifiers", []))
    categories = facts.get("categories", [])
    encoded = pd.get_dummies(table, columns=list(table) if categories == "all" else categories)
    return encoded.to_numpy(np.float64), classes


def _fold(name: str, size: int, fold: int) -> Dataset:
    """Hold out one fold. Rows with equal inputs share theirs, as a copy would give a row away."""
    X, classes = load_table(name)
    settings = np.unique(X, axis=0, return_inverse=True)[1]
    is_test = fold_of_rows(settings.max() + 1, FOLDS)[settings] == fold
    return Dataset.split(X, classes, is_test, n_classes=TABLES[name]["classes"])


TASKS = [
    Task(
        name,
        partial(_fold, name),
        "classification",
        f"{table['target']}: {table['rows']:,} rows, {table['classes']} classes",
        folds=FOLDS,
        default_repeats=3 if table["rows"] < _SMALL else 1,
        named_sizes={"small" if table["rows"] < _SMALL else "large": 0},
        half=table["half"],
        chapter="gnet_suites.chapters:CLASSIFICATION",
        classifies=True,
    )
    for name, table in TABLES.items()
]
