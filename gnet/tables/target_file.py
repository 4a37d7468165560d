"""Targets that come in a file of their own, whose rows match those of the inputs in order."""

from dataclasses import replace
from pathlib import Path

from gnet.errors import GNetError
from gnet.tables.cells import number
from gnet.tables.layout import read_table
from gnet.tables.messages import Note, TableError
from gnet.tables.options import ReadOptions
from gnet.tables.table import Table


def read_both(path: Path, target_path: Path, options: ReadOptions) -> tuple[Table, Table]:
    """Read a file of inputs and one of targets. The options apply to both, apart from the sheet."""
    inputs = read_table(path, options)
    targets = read_table(target_path, replace(options, sheet=None))
    inputs = _with_numbered_header(inputs, path, len(targets.lines))
    targets = _with_numbered_header(targets, target_path, len(inputs.lines))
    inputs.notes.extend(note._replace(text=f"{target_path}: {note.text}") for note in targets.notes)
    return inputs, matched(targets, inputs)


def _with_numbered_header(table: Table, path: Path, n_runs: int) -> Table:
    """Take a first row of 0, 1, ... for a header as pandas writes it, if it is one too many."""
    if table.has_header or table.options.header_row is not None or len(table.lines) != n_runs + 1:
        return table
    first_row = [number(cells[0], ".") for cells in table.columns.values()]
    if first_row != list(range(len(first_row))):
        return table
    return read_table(path, replace(table.options, header_row=table.lines[0]))


def matched(targets: Table, inputs: Table) -> Table:
    """Check that two tables have the same rows, and leave out the columns that the targets repeat.

    The result shares the notes of the inputs' table.
    """
    if len(targets.lines) != len(inputs.lines):
        raise TableError(
            f"{inputs.where} has {len(inputs.lines):,} rows of data, but {targets.where} has "
            f"{len(targets.lines):,}. Each run needs one row in both, in the same order.",
            "If a header was taken for data, or data for a header, see --header-row.",
        )
    if inputs.options.ignore_rows and targets.lines != inputs.lines:
        raise GNetError(
            f"--ignore-row would leave out different runs of {inputs.where} and {targets.where}, "
            "whose data stand in different rows. Delete those runs from both files."
        )
    columns = {}
    for name, cells in targets.columns.items():
        among_inputs = inputs.columns.get(name)
        if cells == among_inputs:
            text = f"The column {name!r} is the same in both tables, so it is not a target."
            inputs.notes.append(Note(text))
        elif among_inputs and sorted(map(str, cells)) == sorted(map(str, among_inputs)):
            raise GNetError(
                f"The column {name!r} has the same values in {inputs.where} and {targets.where}, "
                "but in another order. Sort both by it, so that their rows match."
            )
        else:
            columns[name] = cells
    if not columns:
        raise GNetError(f"{targets.where} has no column that {inputs.where} lacks.")
    return replace(targets, columns=columns, notes=inputs.notes)
