"""The options that describe a user's table, shared by `run`, `fit` and `predict`."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, TypeVar

from typer import Option

Settings = TypeVar("Settings")

Columns = Annotated[list[str] | None, Option(help="Use only these input columns.")]
Drop = Annotated[list[str] | None, Option(help="Leave this column out.")]
Categorical = Annotated[list[str] | None, Option(help="Read this column as categories.")]
Group = Annotated[str | None, Option(help="Keep rows with one value of this column in one fold.")]
Folds = Annotated[int, Option(help="Folds of cross-validation.")]
Sheet = Annotated[
    str | None, Option(help="A workbook's sheet, a file in a zip, or variables such as X,y.")
]
TextEncoding = Annotated[str | None, Option(help="The text encoding, such as cp1252.")]
Delimiter = Annotated[str | None, Option(help="One character, tab or space.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
DateOrder = Annotated[str | None, Option(help="dmy or mdy.")]
LetterCase = Annotated[str | None, Option(help="In categories: keep or ignore.")]
HeaderRow = Annotated[int | None, Option(help="The header's row, from 1; 0 for none.")]
IgnoreRows = Annotated[list[int] | None, Option("--ignore-row", help="Leave this row out.")]
Missing = Annotated[str, Option(help="Missing values: refuse, drop the rows, or fill the mean.")]
MissingWords = Annotated[
    list[str] | None, Option("--missing-word", help="Text that means no value.")
]


def gather(kind: type[Settings], arguments: Mapping[str, Any]) -> Settings:
    """A dataclass from the command's arguments of the same names."""
    given = {f.name: arguments.get(f.name) for f in fields(kind)}  # type: ignore[arg-type]
    return kind(
        **{k: tuple(v) if isinstance(v, list) else v for k, v in given.items() if v is not None}
    )
