"""A pandas DataFrame as a table, so that Python and the commands encode columns alike."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gnet.errors import GNetError
from gnet.preprocess.validation import is_frame
from gnet.tables.cells import Cell
from gnet.tables.grid import as_cell
from gnet.tables.options import ReadOptions
from gnet.tables.table import Table


def frame_table(frame: Any, options: ReadOptions | None = None) -> Table:
    """Its rows count from 0, as `iloc` counts them."""
    if not is_frame(frame):
        raise GNetError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
    columns: dict[str, list[Cell]] = {}
    for name, values in frame.items():
        if str(name) in columns:
            raise GNetError(f"The DataFrame has two columns called {name!r}. Rename one.")
        if values.dtype.kind in "biuf":
            values = values.astype("float64")
        cells = zip(values.tolist(), values.isna().tolist(), strict=True)
        columns[str(name)] = ["" if missing else as_cell(value) for value, missing in cells]
    rows = list(range(len(frame)))
    return Table("the DataFrame", columns, rows, True, None, options or ReadOptions(), [])


def categorical_columns(frame: Any) -> tuple[str, ...]:
    return tuple(str(name) for name, kind in frame.dtypes.items() if kind.name == "category")


@contextmanager
def without_flags() -> Iterator[None]:
    """Drops the advice that names command-line options from the errors within."""
    try:
        yield
    except GNetError as error:
        cause = re.sub(r"(?<=[.?]) [A-Z][^.]* --[a-z].*", "", str(error))
        raise GNetError(cause[:1].upper() + cause[1:]) from None
