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
_NONE = "\x00"
_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_COMMENT = re.compile(
    r"[ \t]*(#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!|[,;|\t]\S)|%+( [^,;|\t]*)?$)", re.I
)
"""As NumPy or MATLAB write it. Not a spreadsheet's error, nor a column called # or % fat."""
_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES}


class Split(NamedTuple):
    rows: Iterator[tuple[int, list[str]]]
    """Each with its line number."""
    delimiter: str
    comments: dict[int, list[str]]
    """Filled as the rows are read. Those above the data are among the rows, without their mark,
    because one may be the header, as NumPy writes it."""


def split(text: str, where: str, delimiter: str | None, known: Collection[str] = ()) -> Split:
    """A line that starts with # is a comment, unless most do or it starts with a `known` value."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*$', text[:200].partition("\n")[0], re.IGNORECASE):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    last = [line for line in text[-(2**16) :].split("\n") if line.strip()][1:][-200:]
    labelled = sum(bool(re.match(r"#\w+[,;|\t ]", line)) for line in last) > len(last) / 2
    marked = [value for value in known if value.startswith("#")]

    def is_comment(line: str) -> bool:
        if not _COMMENT.match(line) or (labelled and re.match(r"#\w+[,;|\t ]", line)):
            return False
        return not any(re.match(rf"{re.escape(v)}(\W|$)", line, re.IGNORECASE) for v in marked)

    top, comments, end = [], dict[int, list[str]](), 0
    for count, line in enumerate(io.StringIO(text[: 2**20]), 1):
        if line.strip() and not is_comment(line):
            break
        comments |= {count: []} if line.strip() else {}
        top.append(re.sub(r"^[ \t]*[#%]+ *", "", line))
        end += len(line)
    text = "".join(top) + text[end:]
    delimiter = _NAMES.get(delimiter or "", delimiter) or _detect(text, is_comment)
    if len(delimiter) != 1:
        raise GNetError(f"--delimiter must be one character, tab or space, not {delimiter!r}.")
    return Split(_rows(text, delimiter, where, is_comment, comments), delimiter, comments)


def usual_width(head: str, where: str, delimiter: str | None) -> tuple[int, str]:
    """Of the rows in a file's first part, with its delimiter."""
    rows, delimiter, _ = split(head, where, delimiter)
    widths = [
        max((k for k, cell in enumerate(row, 1) if cell), default=0) for _, row in islice(rows, 200)
    ]
    return median_low([width for width in widths if width] or [0]), delimiter


def _rows(
    text: str,
    delimiter: str,
    where: str,
    is_comment: Callable[[str], bool] = lambda line: False,
    comments: dict[int, list[str]] | None = None,
) -> Iterator[tuple[int, list[str]]]:
    line = 1  # Where the next row starts. Later lines of a quoted cell are never comments.

    def uncommented() -> Iterator[str]:
        for count, content in enumerate(io.StringIO(text), 1):
            if count == line and comments is not None and is_comment(content):
                comments[count], content = next(_rows(content, delimiter, where))[1], "\n"
            yield content

    if delimiter == SPACES:
        for content in uncommented():
            words = re.findall(r'"([^"]*)"|(\S+)', content)
            yield line, [tidy(quoted) or plain for quoted, plain in words]
            line += 1
        return
    reader = csv.reader(uncommented(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if reader.line_num > line + 1 and any(_swallowed(c, delimiter, cells) for c in cells):
                raise csv.Error("a quotation mark is not closed")
            yield line, [tidy(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise GNetError(f"{where}, row {line}: {error}. Check its quotation marks.") from None


def _swallowed(cell: str, delimiter: str, row: list[str]) -> bool:
    """Whether a cell of several lines holds what look like rows of the table."""
    inner = cell.split("\n")[1:-1]
    return bool(inner) and all(line.count(delimiter) >= max(1, len(row) - 1) for line in inner)


def _detect(text: str, is_comment: Callable[[str], bool]) -> str:
    """The delimiter that best gives rows of one width, and cells that are values."""
    lines = [
        line
        for line in islice(io.StringIO(text[: 2**20]), 200)
        if line.strip() and not is_comment(line)
    ]
    if lines and "," not in lines[0] and is_word(tidy(lines[0])):
        rest = [number(line.strip(), ",") for line in lines[1:]]
        if rest and None not in rest:  # One column, perhaps with decimal commas.
            return _NONE
    scores = {}
    for delimiter in _CANDIDATES:
        try:
            rows = [row for _, row in _rows("".join(lines), delimiter, "")]
        except GNetError:
            rows = [line.split(delimiter) for line in lines]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths and widths.total() >= len(rows) / 3:
            width, count = widths.most_common(1)[0]
            cells = [c for row in [r for r in rows if len(r) == width][-20:] for c in row[:50] if c]
            scores[delimiter] = (count, sum(map(is_value, cells)) / max(1, len(cells)))
    if not scores:
        return _NONE
    most = max(count for count, _ in scores.values())
    return max(scores, key=lambda d: scores[d][0] / most + scores[d][1])
