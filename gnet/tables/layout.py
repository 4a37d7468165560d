"""Finding the table in a grid: which rows are data, and which are only written around it."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from gnet.errors import GNetError, listed
from gnet.tables.cells import MISSING_WORDS, Cell, fold, is_value, is_word
from gnet.tables.formats.delimited import SPACES
from gnet.tables.formats.grid import Grid, Rows, read_grid
from gnet.tables.header import TOP, Start, locate, n_filled
from gnet.tables.messages import Note
from gnet.tables.options import ReadOptions
from gnet.tables.table import Table

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?")

RowTest = Callable[[list[Cell]], bool]


def read_table(
    path: Path,
    options: ReadOptions,
    wanted: Sequence[str] = (),
    categories: Collection[str] | None = None,
) -> Table:
    """Read the table in a file. `wanted` holds names that its header is expected to have.

    `categories` is given for new rows, and holds those that the model knows. Each new row is owed
    a line of output, so empty ones stay, and less is taken for a note.
    """
    notes: list[Note] = []
    is_new = categories is not None
    known = {*(categories or ()), *map(fold, options.missing_words)}
    grid = read_grid(path, options, wanted, notes, known)
    present = {line: row for line, row in grid.rows.items() if line not in options.ignore_rows}
    rows = {line: row for line, row in present.items() if row}
    if not rows:
        raise GNetError(f"{path} is empty.")

    has_fixed_layout = grid.header_row is not None
    forced = grid.header_row if options.header_row is None else options.header_row
    if forced and forced not in rows:
        raise GNetError(f"{path}, row {forced}, is empty, so it is not the --header-row.")
    if forced is not None and (forced or has_fixed_layout):
        start = Start(forced, forced + 1)
    else:
        start = locate(rows, wanted, forced is None, known, grid.comments)
    header = rows.get(start.header, [])
    body = {s: row for s, row in rows.items() if s >= start.data and s not in grid.comments}
    around = [line for line in rows if line < start.data and line != start.header]

    comments = {line: list(row) for line, row in grid.comments.items() if line >= start.data}
    if comments:
        is_data = _has_inputs(header, body, wanted, known) if is_new else _is_labelled(body)
        body |= {line: row for line, row in comments.items() if line in present and is_data(row)}
        body = dict(sorted(body.items()))
    if not has_fixed_layout:
        around += _pop_footers(body, known, _has_inputs(header, body, wanted, known), is_new)
    if around:
        text = f"Left out row {listed(sorted(around))} as titles, units or notes."
        notes.append(Note(text, "See --header-row."))
    passed_over = listed(line for line in comments if line not in body)
    if passed_over:
        notes.append(
            Note(f"Passed over row {passed_over}: a line that starts with # is a comment.")
        )
    if not body:
        raise GNetError(f"{path} has a header but no rows of data.")

    if is_new:
        empty = [line for line, row in present.items() if not row and line not in grid.comments]
        empty = [line for line in empty if line >= start.data]
        above = listed(line for line in empty if line < min(body))
        if above and header and not has_fixed_layout:
            notes.append(Note(f"The data start at row {min(body)}, below the empty row {above}."))
        gaps = empty if has_fixed_layout else _gaps_within(body, empty)
        body = dict(sorted((body | {line: [] for line in gaps}).items()))

    if not header:
        notes.append(Note("No header: the columns are called 1, 2, 3, ...", "See --header-row."))
    elif not forced and sum(map(is_value, header)) > len(header) / 2:
        text = f"Took row {start.header} as the header."
        notes.append(Note(text, "--header-row 0 reads it as data."))
    columns = _columns(header, body, grid, str(path), notes)
    return Table(str(path), columns, list(body), bool(header), grid.delimiter, options, notes)


def _has_inputs(
    header: list[Cell], body: Rows, wanted: Sequence[str], known: Collection[str]
) -> RowTest:
    """Make the test for a new row with a value for every input, which is data under any label."""
    names = set(map(fold, wanted))
    places = [k for k, name in enumerate(header) if fold(name) in names]
    if not places:
        first_row = next(iter(body.values()), [])
        places = [k for k, cell in enumerate(first_row) if is_value(cell)]

    def has_inputs(row: list[Cell]) -> bool:
        if not places or max(places) >= len(row):
            return False
        return all(is_value(row[k]) or fold(row[k]) in known for k in places)

    return has_inputs


def _is_labelled(body: Rows) -> RowTest:
    """Make the test for a training row that starts with # because its label does, as in #12.

    The first column must hold labels, and the row must have values where the others have. A row
    that was commented out is told by what follows its #: a label like those of the other rows.
    Among a few categories, a lone word after a # is a remark.
    """
    sample = list(body.values())[:TOP]
    labels = [fold(row[0]) for row in body.values()]
    forms = {re.sub(r"\d+", "0", label) for label in labels}
    holds_labels = sum(is_word(row[0]) for row in sample) > len(sample) / 2
    are_identifiers = len(set(labels)) > len(labels) / 2
    width = max(map(len, sample), default=0)
    numeric = [
        k
        for k in range(1, width)
        if sum(k < len(row) and is_value(row[k]) for row in sample) > len(sample) / 2
    ]

    def is_labelled(row: list[Cell]) -> bool:
        label = re.fullmatch(r"#(\S+)", fold(row[0]))
        if not (holds_labels and label and numeric) or re.sub(r"\d+", "0", label[1]) in forms:
            return False
        cells = [row[k] for k in numeric if k < len(row)]
        has_values = any(map(is_value, cells)) and all(
            is_value(cell) or fold(cell) in MISSING_WORDS for cell in cells
        )
        return has_values and (are_identifiers or any(map(str.isdigit, label[1])))

    return is_labelled


def _pop_footers(
    body: Rows, known: Collection[str], has_inputs: RowTest, is_new: bool
) -> list[int]:
    """Remove the notes and totals at the end of the rows, and return their lines."""
    fewest_rows = 1 if is_new else 2
    footers = []
    while len(body) > fewest_rows and _ends_in_footer(body, known, is_new):
        if is_new and has_inputs(body[max(body)]):
            break
        footers.append(body.popitem()[0])
    return footers


def _ends_in_footer(body: Rows, known: Collection[str], is_new: bool) -> bool:
    """Say whether the last row is a note or a total."""
    *others, last = body.values()
    position, text = next((k, cell) for k, cell in enumerate(last) if cell != "")
    if not is_word(text) or fold(text) in known:
        return False
    if any(position < len(row) and row[position] == text for row in others):
        return False
    is_note = n_filled(last) == 1 and n_filled(others[0]) > 1
    if is_new:  # One word may be the name of a row whose values are missing.
        is_note = is_note and bool(re.search("[ :]", str(text)))
    return is_note or bool(_SUMMARY.fullmatch(fold(text)))


def _gaps_within(body: Rows, empty: list[int]) -> list[int]:
    """Select the empty lines between rows of data, unless the file is simply double-spaced."""
    first = min(body)
    last = max(body)
    gaps = [line for line in empty if first < line < last]
    is_double_spaced = len(body) > 2 and all(line + 1 not in body for line in body)
    return [] if is_double_spaced and len(gaps) == len(body) - 1 else gaps


def _columns(
    header: list[Cell], body: Rows, grid: Grid, where: str, notes: list[Note]
) -> dict[str, list[Cell]]:
    """Turn the rows into named columns."""
    lengths = Counter(len(row) for row in body.values() if row)
    usual_length = lengths.most_common(1)[0][0]
    lacks_a_name = header and header[0] != "" and usual_length == len(header) + 1
    if lacks_a_name and grid.delimiter in (SPACES, "\t"):
        header = ["", *header]  # R leaves out the name of its row labels.
        if len({row[0] for row in body.values() if row}) < lengths.total():
            raise GNetError(f"{where} has one name too few in its header. Name every column.")

    width = len(header) or usual_length
    for line, row in body.items():
        is_too_long = header and len(row) > width
        # Spaces leave no trace of an empty cell, so a short row could lack any of its cells.
        is_uneven = grid.delimiter == SPACES and len(row) not in (0, width)
        if is_too_long or is_uneven:
            raise GNetError(
                f"{where}, row {line}, has {len(row)} cells where the table has {width} columns. "
                f"Correct it, set --delimiter, or leave it out with --ignore-row {line}."
            )

    columns: dict[str, list[Cell]] = {}
    for k in range(max(width, *lengths)):
        cells = [row[k] if k < len(row) else "" for row in body.values()]
        title = header[k] if header else ""
        name = fold(title) if isinstance(title, float) else title
        if not name and not n_filled(cells):
            continue
        if header and not columns and fold(name) in ("", "unnamed: 0") and _are_labels(cells):
            notes.append(Note("Left out the first column, which has no name and labels the rows."))
            continue
        name = name or str(len(columns) + 1)
        if name in columns:
            raise GNetError(f"{where} has two columns called {name!r}. Rename one.")
        columns[name] = cells
    return columns


def _are_labels(cells: list[Cell]) -> bool:
    cells = [cell for cell in cells if cell != ""]
    are_names_or_counts = all(fold(cell).isdigit() or is_word(cell) for cell in cells[:TOP])
    return are_names_or_counts and len(set(cells)) == len(cells)
