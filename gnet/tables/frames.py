"""A DataFrame as a table, so that Python and the commands encode columns alike."""

import warnings
from collections.abc import Iterable
from typing import Any

from gnet.arrays import is_frame
from gnet.errors import GNetError
from gnet.preprocess.validation import column_labels
from gnet.tables.cells import Cell, as_cell
from gnet.tables.messages import Note
from gnet.tables.options import ReadOptions
from gnet.tables.table import Table


def frame_table(frame: Any, options: ReadOptions | None = None) -> Table:
    """Turn a pandas DataFrame into a table. Its rows count from 0, as `iloc` counts them."""
    if not is_frame(frame):
        raise GNetError(f"Expected a DataFrame, not {type(frame).__name__}.")
    columns: dict[str, list[Cell]] = {}
    for name, (_, values) in zip(column_labels(frame), frame.items(), strict=True):
        if name in columns:
            raise GNetError(f"The DataFrame has two columns called {name!r}. Rename one.")
        if values.dtype.kind in "biuf":
            values = values.astype("float64")
        cells = zip(values.tolist(), values.isna().tolist(), strict=True)
        columns[name] = ["" if is_missing else as_cell(value) for value, is_missing in cells]
    lines = list(range(len(frame)))
    return Table("the DataFrame", columns, lines, True, None, options or ReadOptions(), [])


def categorical_columns(frame: Any) -> tuple[str, ...]:
    """Name the columns whose type is `category`."""
    types = zip(column_labels(frame), frame.dtypes, strict=True)
    return tuple(name for name, dtype in types if dtype.name == "category")


def warn_of(notes: Iterable[Note]) -> None:
    """Turn the notes that could surprise the user into warnings, at the line that called us."""
    for note in notes:
        if not note.is_routine:
            warnings.warn(note.text, stacklevel=4)
