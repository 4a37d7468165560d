"""What the commands print and write. Users' names are never read as markup or control codes."""

import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gnet.errors import GNetError
from gnet.tables.text import printable


def say(*messages: object) -> None:
    """Print messages on standard error, so that standard output holds only the result."""
    for message in messages:
        print(printable(str(message)), file=sys.stderr)


def print_line(line: str) -> None:
    """Print a line of the result."""
    print(printable(line))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table of the result."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    Console(width=None if sys.stdout.isatty() else 250).print(table)


def check_output(out: Path, *inputs: Path) -> None:
    """Refuse, before any work, a file that cannot be written or is one of the command's inputs."""
    if out.is_dir() or not out.parent.is_dir():
        raise GNetError(f"Cannot write {out}: it is a folder, or its folder does not exist.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise GNetError(f"--out {out} would overwrite an input of this command.")
    try:
        tempfile.TemporaryFile(dir=out.parent).close()
    except OSError as error:
        raise GNetError(f"Cannot write {out}: {error.strerror}.") from None
