"""Text tables: finding the delimiter and splitting the lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from gnet.errors import GNetError
from gnet.tables.cells import is_value, is_word, number, tidy

SPACES = " "
_NONE = "\x00"
_CANDIDATES = ("\t", ";", "|", ",", SPACES)
_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "whitespace": SPACES}


def split(
    text: str, where: str, delimiter: str | None
) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """The rows, each with its line number, and the delimiter."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*$', text[:200].partition("\n")[0], re.IGNORECASE):
        delimiter, text = delimiter or hint[1], text[hint.end() :]
    # Comments above the data may be the header, as NumPy writes it. Later ones are blanked.
    top = re.match(r"(?:[ \t]*(?:#(?![Nn]/[Aa]).*)?\n)*", text)
    assert top is not None
    rest = re.sub(r"(?m)^#(?: [^,;\t\n]*)?$", "", text[top.end() :])
    text = re.sub(r"(?m)^[ \t]*#+ *", "", top[0]) + rest
    delimiter = _NAMES.get(delimiter or "", delimiter) or _detect(text)
    if len(delimiter) != 1:
        raise GNetError(f"--delimiter must be one character, tab or space, not {delimiter!r}.")
    return _rows(text, delimiter, where), delimiter


def _rows(text: str, delimiter: str, where: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == SPACES:
        for line, content in enumerate(io.StringIO(text), 1):
            words = re.findall(r'"([^"]*)"|(\S+)', content)
            yield line, [tidy(quoted) or plain for quoted, plain in words]
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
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


def _detect(text: str) -> str:
    """The delimiter that best gives rows of one width, and cells that are values."""
    lines = [line for line in islice(io.StringIO(text), 200) if line.strip()]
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
