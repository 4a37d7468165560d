"""Text tables: finding the delimiter and splitting the lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from itertools import islice
from statistics import median_low
from typing import NamedTuple

from gnet.errors import GNetError
from gnet.tables.cells import is_value, is_word, number, tidy

SPACES = " "
"""The delimiter that stands for any run of white space."""
_ONE_COLUMN = "\x00"
"""The delimiter of a table with one column. No text holds it."""
_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES}
_COMMENT = re.compile(
    r"[ \t]*(#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!|[,;|\t]\S)|%+( [^,;|\t]*)?$)", re.I
)
"""A comment as NumPy or MATLAB write it: not a spreadsheet's error, nor a column called % fat."""
_HASH_LABEL = re.compile(r"#\w+[,;|\t ]")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*$', re.IGNORECASE)
_HEAD = 2**20
_SAMPLED_LINES = 200

IsComment = Callable[[str], bool]


class Split(NamedTuple):
    """A text that is split into cells."""

    rows: Iterator[tuple[int, list[str]]]
    """The number of each line, and its cells."""
    delimiter: str
    comments: dict[int, list[str]]
    """The cells of each comment, by line. It is filled as the rows are read. The comments above
    the data are also among the rows, without their mark, because NumPy writes its header so."""


def split(text: str, where: str, delimiter: str | None, known: Collection[str] = ()) -> Split:
    """Split a text into rows of cells. `known` holds values that may start with #."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    hint = _EXCEL_HINT.match(text[:200].partition("\n")[0])
    if hint:
        delimiter = delimiter or hint[1]
        text = text[hint.end() :]
    is_comment = _comment_test(text, known)

    comments: dict[int, list[str]] = {}
    top_lines = []
    top_length = 0
    for line_number, line in enumerate(io.StringIO(text[:_HEAD]), 1):
        if line.strip():
            if not is_comment(line):
                break
            comments[line_number] = []
        top_lines.append(re.sub(r"^[ \t]*[#%]+ *", "", line))
        top_length += len(line)
    text = "".join(top_lines) + text[top_length:]

    delimiter = _DELIMITER_NAMES.get(delimiter or "", delimiter) or _detect(text, is_comment)
    if len(delimiter) != 1:
        raise GNetError(f"--delimiter must be one character, tab or space, not {delimiter!r}.")
    return Split(_rows(text, delimiter, where, is_comment, comments), delimiter, comments)


def usual_width(head: str, where: str, delimiter: str | None) -> tuple[int, str]:
    """Return the usual number of cells in a row of a file's first part, and its delimiter."""
    rows, delimiter, _ = split(head, where, delimiter)
    widths = []
    for _, cells in islice(rows, _SAMPLED_LINES):
        if any(cells):
            widths.append(max(position for position, cell in enumerate(cells, 1) if cell))
    return median_low(widths or [0]), delimiter


def _comment_test(text: str, known: Collection[str]) -> IsComment:
    """Make the test for a comment. A # starts none where it starts most rows, or a known value."""
    last_lines = [line for line in text[-(2**16) :].split("\n") if line.strip()]
    last_lines = last_lines[1:][-_SAMPLED_LINES:]
    n_labelled = sum(bool(_HASH_LABEL.match(line)) for line in last_lines)
    rows_are_labelled = n_labelled > len(last_lines) / 2
    known_starts = [rf"{re.escape(value)}(\W|$)" for value in known if value.startswith("#")]

    def is_comment(line: str) -> bool:
        if not _COMMENT.match(line) or (rows_are_labelled and _HASH_LABEL.match(line)):
            return False
        return not any(re.match(start, line, re.IGNORECASE) for start in known_starts)

    return is_comment


def _rows(
    text: str,
    delimiter: str,
    where: str,
    is_comment: IsComment = lambda line: False,
    comments: dict[int, list[str]] | None = None,
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with the number of its first line. A comment yields an empty row."""
    row_start = 1

    def uncommented_lines() -> Iterator[str]:
        for line_number, line in enumerate(io.StringIO(text), 1):
            # The later lines of a quoted cell are never comments.
            if line_number == row_start and comments is not None and is_comment(line):
                _, comments[line_number] = next(_rows(line, delimiter, where))
                line = "\n"
            yield line

    if delimiter == SPACES:
        for line in uncommented_lines():
            words = re.findall(r'"([^"]*)"|(\S+)', line)
            yield row_start, [tidy(quoted) or plain for quoted, plain in words]
            row_start += 1
        return
    reader = csv.reader(uncommented_lines(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            spans_lines = reader.line_num > row_start + 1
            if spans_lines and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield row_start, [tidy(cell) for cell in cells]
            row_start = reader.line_num + 1
    except csv.Error as error:
        raise GNetError(f"{where}, row {row_start}: {error}. Check its quotation marks.") from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Say whether a cell of several lines has swallowed what look like rows of the table."""
    inner_lines = cell.split("\n")[1:-1]
    least = max(1, width - 1)
    return bool(inner_lines) and all(line.count(delimiter) >= least for line in inner_lines)


def _detect(text: str, is_comment: IsComment) -> str:
    """Choose the delimiter that best gives rows of one width, and cells that are values."""
    first_lines = islice(io.StringIO(text[:_HEAD]), _SAMPLED_LINES)
    lines = [line for line in first_lines if line.strip() and not is_comment(line)]
    if lines and "," not in lines[0] and is_word(tidy(lines[0])):
        values = [number(line.strip(), ",") for line in lines[1:]]
        if values and None not in values:  # Any commas are decimal marks.
            return _ONE_COLUMN

    even_rows = {}
    share_of_values = {}
    for delimiter in _CANDIDATES:
        try:
            rows = [row for _, row in _rows("".join(lines), delimiter, "")]
        except GNetError:
            rows = [line.split(delimiter) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths or widths.total() < len(rows) / 3:
            continue
        width, even_rows[delimiter] = widths.most_common(1)[0]
        sample = [row for row in rows if len(row) == width][-20:]
        cells = [cell for row in sample for cell in row[:50] if cell]
        share_of_values[delimiter] = sum(map(is_value, cells)) / max(1, len(cells))
    if not even_rows:
        return _ONE_COLUMN
    most = max(even_rows.values())
    return max(even_rows, key=lambda mark: even_rows[mark] / most + share_of_values[mark])
