"""Targets that come in a file of their own, whose rows match those of the inputs in order."""

from dataclasses import replace
from pathlib import Path

from gnet.errors import GNetError
from gnet.tables.layout import read_table
from gnet.tables.messages import Note, TableError
from gnet.tables.table import Table


def read_targets(path: Path, inputs: Table) -> Table:
    """Read a file of targets with the options of the inputs' file, apart from its sheet."""
    targets = read_table(path, replace(inputs.options, sheet=None))
    inputs.notes.extend(note._replace(text=f"{path}: {note.text}") for note in targets.notes)
    return matched(targets, inputs)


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
