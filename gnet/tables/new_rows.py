"""From a table of new rows to inputs, read as the model's training table was."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gnet.arrays import Floats
from gnet.tables.cells import fold
from gnet.tables.columns import Columns
from gnet.tables.encoding import Encoding, check_encoded_size, complete_rows, filled
from gnet.tables.layout import read_table
from gnet.tables.messages import Note, TableError
from gnet.tables.options import ReadOptions
from gnet.tables.table import Table


def read_new_table(path: Path, encoding: Encoding, options: ReadOptions) -> Table:
    """Read a file of new rows, as a table whose columns have the training table's names."""
    options = replace(options, missing_words=(*options.missing_words, *encoding.missing_words))
    names = [feature.name for feature in encoding.features]
    categories = {fold(level) for feature in encoding.features for level in feature.levels}
    table = read_table(path, options, names, categories)
    return table if table.has_header and encoding.has_header else _by_position(table, encoding)


def new_inputs(table: Table, encoding: Encoding) -> Floats:
    """Encode each row of a table. A row that --missing drops holds NaN."""
    check_encoded_size(table, encoding.features)
    columns = Columns(table)
    inputs = {}
    for feature in encoding.features:
        name = table.find(feature.name)
        if name is None:
            raise TableError(
                f"{table.where} lacks the model's column {feature.name!r}. "
                f"It has {', '.join(table.columns)}."
            )
        if feature.kind == "number":
            columns.in_percent(name, feature.percent)
        inputs[name] = feature.encode(columns, name)
        if feature.kind == "date":
            columns.in_time_zone(name, feature.zoned)
    X = np.hstack(list(inputs.values()))

    without_inputs = np.flatnonzero(np.isnan(X).all(axis=1))
    all_cells = table.columns.values()
    empty = [row for row in without_inputs if all(cells[row] == "" for cells in all_cells)]
    if empty and table.options.missing == "refuse":
        line = table.lines[empty[0]]
        raise TableError(
            f"{table.where}, row {line}, is empty.",
            f"Use --missing drop for an empty line in its place, or --ignore-row {line} for none.",
        )
    complete_rows(table, inputs, {})
    if table.options.missing == "fill":
        X = filled(X, np.array(encoding.means))
        X[empty] = np.nan
    return X


def _by_position(table: Table, encoding: Encoding) -> Table:
    """Name the columns after the training table's: all, all but the targets, or the inputs."""
    inputs = [feature.name for feature in encoding.features]
    without_targets = [name for name in encoding.layout if name not in encoding.targets]
    for names in encoding.layout, without_targets, inputs:
        if len(names) == len(table.columns):
            text = "Matched columns by position: this or the training file has no header."
            table.notes.append(Note(text))
            return replace(table, columns=dict(zip(names, table.columns.values(), strict=True)))
    raise TableError(
        f"{table.where} has {len(table.columns)} columns, which cannot be matched by name or "
        f"position to the model's {len(inputs)}: {', '.join(inputs)}."
    )
