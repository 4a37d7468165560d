"""What a user can say about a table, and the limits on one."""

from dataclasses import dataclass

from gnet.errors import GNetError, unknown

MAX_BYTES = 512 * 2**20
MAX_CELLS = 50_000_000
MAX_COLUMNS = 5000
MAX_CATEGORIES = 500
MAX_CLASSES = 100
"""The most categories in one column."""
MAX_INPUTS = 10_000
"""The most inputs, once categories are encoded."""
MAX_ENCODED_CELLS = 100_000_000
"""The most rows times inputs. A fit holds several copies of that matrix, each of 800 MB."""


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. None means: detect it."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    """The header's row, counted from 1 as an editor does. 0 means that there is no header."""
    ignore_rows: tuple[int, ...] = ()
    missing: str = "refuse"
    missing_words: tuple[str, ...] = ()
    letter_case: str | None = None
    """Whether categories that differ in it alone are one ("ignore") or several ("keep")."""

    def __post_init__(self) -> None:
        for name, value, valid in (
            ("--decimal", self.decimal, (".", ",")),
            ("--date-order", self.date_order, ("dmy", "mdy")),
            ("--letter-case", self.letter_case, ("keep", "ignore")),
            ("--missing", self.missing, ("refuse", "drop", "fill")),
        ):
            if value is not None and value not in valid:
                raise unknown(f"value of {name}", value, valid)
        if self.header_row is not None and self.header_row < 0:
            raise GNetError("--header-row counts from 1; 0 means that there is no header.")
