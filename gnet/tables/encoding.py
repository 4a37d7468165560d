"""How a table's columns become the inputs of a model. The encoding is saved with the model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.tables.columns import Columns
from gnet.tables.messages import Note, TableError
from gnet.tables.options import MAX_ENCODED_CELLS
from gnet.tables.table import Table


@dataclass(frozen=True)
class Feature:
    """One column of a table that a model uses as input."""

    name: str
    kind: str
    """One of "number", "date" and "category"."""
    levels: list[str] = field(default_factory=list)
    """A category has one 0/1 input for each level, or a single one for two levels."""
    convention: str = ""
    """The decimal mark or date order in the training table, or "case" where letter case counts."""
    percent: bool | None = None
    """Whether its numbers had a percent sign. Model files before format 5 do not say."""
    zoned: bool | None = None
    """Whether its times named their zone. Plain days, and files before format 6, do not say."""

    @property
    def width(self) -> int:
        """The number of inputs that it becomes."""
        return len(self.levels) if len(self.levels) > 2 else 1

    def input_names(self) -> list[str]:
        """Name its inputs. The single input of two levels is 1 for the second."""
        return [f"{self.name}={level}" for level in self.levels[-self.width :]] or [self.name]

    def encode(self, columns: Columns, name: str) -> Floats:
        """Turn the column `name` into inputs, of shape (n, width), with NaN for missing values."""
        if self.kind == "number":
            return columns.numbers(name, self.convention)[:, None]
        if self.kind == "date":
            return columns.dates(name, self.convention)[:, None]
        labels = columns.categories(name, keep_case=self.convention == "case")
        number_of = {level: k for k, level in enumerate(self.levels)}
        for row, label in enumerate(labels):
            if label and label not in number_of:
                raise TableError(
                    f"{columns.table.place(row, name)}: the model has not seen the category "
                    f"{label!r}.",
                    f"Correct it, or use --missing-word {label!r} with --missing fill or drop.",
                )
        numbers = np.array([number_of.get(label, np.nan) for label in labels])[:, None]
        if self.width == 1:
            return numbers
        return np.where(np.isnan(numbers), np.nan, numbers == np.arange(self.width))


@dataclass(frozen=True)
class Encoding:
    """All that is needed to read new rows as the training rows were read."""

    features: list[Feature]
    target: str
    layout: list[str]
    """All the training file's columns, to place those of a file without a header."""
    has_header: bool
    means: list[float]
    """The mean of each input, for --missing fill."""
    more_targets: list[str] = field(default_factory=list)
    missing_words: list[str] = field(default_factory=list)

    @property
    def targets(self) -> list[str]:
        """The names of all the targets."""
        return [self.target, *self.more_targets]

    def input_names(self) -> list[str]:
        """Name each column of the matrix of inputs."""
        return [name for feature in self.features for name in feature.input_names()]

    def as_json(self) -> dict[str, Any]:
        """Return the form in which a model keeps the encoding."""
        return asdict(self)

    @classmethod
    def from_json(cls, saved: Any) -> "Encoding":
        """Restore an encoding from the result of `as_json`."""
        try:
            features = [Feature(**entry) for entry in saved["features"]]
            return cls(**saved | {"features": features})
        except (TypeError, KeyError) as error:
            raise GNetError(f"The model file's encoding is damaged ({error}).") from None

    @classmethod
    def of_numbers(cls, names: Sequence[str] | None, means: Floats) -> "Encoding":
        """Make the encoding of a model that was fitted to plain numbers in Python."""
        layout = [str(k + 1) for k in range(len(means))] if names is None else list(names)
        features = [Feature(name, "number", percent=False) for name in layout]
        return cls(features, "", layout, names is not None, means.tolist())


def check_encoded_size(table: Table, features: Sequence[Feature]) -> None:
    """Refuse a table whose categories would make a matrix too large for memory."""
    n_inputs = sum(feature.width for feature in features)
    if len(table.lines) * n_inputs <= MAX_ENCODED_CELLS:
        return
    widest = max(features, key=lambda feature: feature.width)
    raise TableError(
        f"{table.where} has {len(table.lines):,} rows that encode to {n_inputs:,} inputs; the "
        f"limit is {MAX_ENCODED_CELLS:,} cells. The column {widest.name!r} gives {widest.width:,}.",
        "Use fewer rows, or leave columns out of the fit with --drop.",
    )


def complete_rows(table: Table, inputs: dict[str, Floats], needed: dict[str, Floats]) -> np.ndarray:
    """Apply --missing to the encoded columns, note what it did, and mark the rows that stay.

    A gap in one of the `needed` columns, such as the target, is never filled.
    """
    policy = table.options.missing
    stays = np.ones(len(table.lines), dtype=bool)
    for name, values in (inputs | needed).items():
        gaps = np.flatnonzero(np.isnan(values).any(axis=1))
        if not gaps.size:
            continue
        if policy == "refuse":
            raise TableError(
                f"{table.place(gaps[0], name)}: no value ({gaps.size} such in this column).",
                "Use --missing drop to leave such rows out, or --missing fill to use the mean.",
            )
        action = "filled with the training mean"
        if policy == "drop" or name in needed:
            stays[gaps] = False
            action = "those rows are left out"
        first = table.lines[gaps[0]]
        text = f"The column {name!r} has {gaps.size} missing values, the first in row {first}"
        table.notes.append(Note(f"{text}: {action}."))
    return stays


def means_of(X: Floats) -> Floats:
    """Return the mean of each column's values, or 0 where it has none."""
    return np.nansum(X, axis=0) / np.maximum(1, np.isfinite(X).sum(axis=0))


def filled(X: Floats, means: Floats) -> Floats:
    """Put each column's mean in place of its missing values."""
    return np.where(np.isnan(X), means, X)
