"""The options that describe a user's table, shared by `run`, `fit` and `predict`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from typer import Option
from typer.core import TyperCommand

from gnet.errors import GNetError

if TYPE_CHECKING:
    from gnet.tables.training import TrainingData

Settings = TypeVar("Settings")

Target = Annotated[
    list[str] | None,
    Option(help="A column to predict: its name, its number, or 'last'. Give several, or 't*'."),
]
TargetFile = Annotated[
    Path | None, Option(help="A second file with the same rows, whose columns are the targets.")
]
Metrics = Annotated[
    list[str] | None,
    Option(
        help="A function of (true, predicted), as module:name or file.py:name, or a column such as "
        "crps. The report ranks by the first."
    ),
]
Focus = Annotated[
    list[str] | None,
    Option(help="The model that the report is about. Default: those not in the published run."),
]
Columns = Annotated[list[str] | None, Option(help="Use only these input columns.")]
Drop = Annotated[list[str] | None, Option(help="Leave this column out.")]
Categorical = Annotated[list[str] | None, Option(help="Read this column as categories.")]
Group = Annotated[str | None, Option(help="Keep rows with one value of this column in one fold.")]
Classify = Annotated[
    bool, Option("--classify", help="The target's numbers stand for classes. Text always does.")
]
Folds = Annotated[int, Option(help="Folds of cross-validation.")]
Sheet = Annotated[
    str | None, Option(help="A workbook's sheet, a file in a zip, or variables such as X,y.")
]
TextEncoding = Annotated[str | None, Option(help="The text encoding, such as cp1252.")]
Delimiter = Annotated[str | None, Option(help="One character, tab or space.")]
Decimal = Annotated[str | None, Option(help="The decimal mark: . or ,")]
DateOrder = Annotated[str | None, Option(help="Whether the day or the month is first: dmy or mdy.")]
LetterCase = Annotated[str | None, Option(help="Letter case in categories: keep or ignore.")]
HeaderRow = Annotated[int | None, Option(help="The header's row, from 1; 0 for none.")]
IgnoreRows = Annotated[list[int] | None, Option("--ignore-row", help="Leave this row out.")]
Missing = Annotated[str, Option(help="Missing values: refuse, drop the rows, or fill the mean.")]
MissingWords = Annotated[
    list[str] | None, Option("--missing-word", help="Text that means no value.")
]

_NAMING_DATA = ("data", "targets", "group", "weight", "sheet", "model")


class StrictCommand(TyperCommand):
    """A command that refuses a second value for an option which names one column, file or model.

    The parser would keep the last value alone. The column of the first would then become an input.
    """

    def parse_args(self, context: Any, arguments: list[str]) -> list[str]:
        """Refuse such a repetition, and then parse as usual."""
        _, _, in_order = self.make_parser(context).parse_args(list(arguments))
        for option, count in Counter(in_order).items():
            if count > 1 and option.name in _NAMING_DATA and not option.multiple:
                raise GNetError(
                    f"{option.opts[0]} is given {count} times, but `gnet {self.name}` takes one."
                )
        return super().parse_args(context, arguments)


def gather(kind: type[Settings], arguments: Mapping[str, Any]) -> Settings:
    """Make a dataclass from the command's arguments that have the names of its fields."""
    given = {}
    for field in fields(kind):  # type: ignore[arg-type]
        value = arguments.get(field.name)
        if value is not None:
            given[field.name] = tuple(value) if isinstance(value, list) else value
    return kind(**given)


def training_table(path: Path, arguments: Mapping[str, Any]) -> "TrainingData":
    """Read the training rows in a file, as the command's arguments describe them."""
    from gnet.tables.options import ReadOptions
    from gnet.tables.training import Roles, read_training

    if not (arguments["target"] or arguments["targets"]):
        raise GNetError("Name the column to predict with --target, or a file with --targets.")
    first, *others = arguments["target"] or [""]
    roles = gather(Roles, {**arguments, "target": first, "more_targets": others})
    return read_training(path, roles, gather(ReadOptions, arguments), arguments["targets"])
