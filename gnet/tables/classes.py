"""A column whose cells are the classes that a model is to predict."""

from collections import Counter

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.tables.cells import fold
from gnet.tables.columns import Columns
from gnet.tables.messages import Note
from gnet.tables.options import MAX_CLASSES
from gnet.tables.table import Table

_LEAST_ROWS = 10
"""In a longer table, a target whose labels are mostly unique is no set of classes."""


def read_classes(columns: Columns, name: str) -> tuple[list[str], Floats]:
    """Return a column's sorted labels, and each row's place among them or else NaN.

    Spellings that differ in letter case alone are one class, which gets the commonest of them.
    """
    written = columns.categories(name, keep_case=True)
    keys = written if columns.case_matters(name) else list(map(fold, written))
    spelling_of: dict[str, str] = {}
    for (key, spelling), _ in Counter(zip(keys, written, strict=True)).most_common():
        if key:
            spelling_of.setdefault(key, spelling)
    labels = sorted(spelling_of.values())

    where = f"The target {name!r} of {columns.table.where}"
    if len(labels) < 2:
        raise GNetError(f"{where} has {len(labels)} class; at least 2 are needed.")
    if len(labels) > min(MAX_CLASSES, max(len(keys) / 2, _LEAST_ROWS)):
        raise GNetError(
            f"{where} has {len(labels):,} different values in {len(keys):,} rows, such as "
            f"{labels[0]!r}, which are too many for classes. If it holds amounts, write them as "
            "plain numbers, and fit a regressor."
        )
    places = {key: labels.index(spelling) for key, spelling in spelling_of.items()}
    numbers = np.array([places.get(key, np.nan) for key in keys], dtype=np.float64)
    _note_lone_rows(columns.table, name, labels, numbers)
    return labels, numbers


def _note_lone_rows(table: Table, name: str, labels: list[str], numbers: Floats) -> None:
    """Name each class that has a single row, as it may be another class misspelt."""
    for place, label in enumerate(labels):
        rows = np.flatnonzero(numbers == place)
        if len(rows) == 1:
            text = f"{table.place(rows[0], name)}: no other row has the class {label!r}."
            table.notes.append(Note(f"{text} If it is misspelt, correct it."))
