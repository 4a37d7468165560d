"""From a table to a matrix, by an encoding that is saved with the model."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import GNetError
from gnet.tables.cells import fold
from gnet.tables.columns import Columns
from gnet.tables.options import MAX_CATEGORIES, MAX_INPUTS, ReadOptions
from gnet.tables.table import Table, read_table


@dataclass(frozen=True)
class Roles:
    """Which columns do what. Each field is the command-line option of the same name."""

    target: str
    columns: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    group: str | None = None
    weight: str | None = None
    more_targets: tuple[str, ...] = ()


@dataclass(frozen=True)
class Feature:
    name: str
    kind: str
    levels: list[str] = field(default_factory=list)
    """A category has one 0/1 input for each level, or a single one for two levels."""
    convention: str = ""
    """The decimal mark or date order in the training table, or "case" where letter case counts."""
    percent: bool | None = None
    """Whether its numbers had a percent sign. Model files before format 5 do not say."""

    @property
    def width(self) -> int:
        return len(self.levels) if len(self.levels) > 2 else 1


@dataclass(frozen=True)
class Encoding:
    features: list[Feature]
    target: str
    layout: list[str]
    """All the training file's columns, to place those of a file without a header."""
    has_header: bool
    means: list[float]
    """Of each input, for --missing fill."""
    more_targets: list[str] = field(default_factory=list)
    missing_words: list[str] = field(default_factory=list)

    @property
    def targets(self) -> list[str]:
        return [self.target, *self.more_targets]

    def input_names(self) -> list[str]:
        """One for each column of the matrix."""
        return [
            f"{f.name}={f.levels[k - f.width]}" if f.levels else f.name
            for f in self.features
            for k in range(f.width)
        ]

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, saved: Any) -> "Encoding":
        try:
            return cls(**saved | {"features": [Feature(**entry) for entry in saved["features"]]})
        except (TypeError, KeyError) as error:
            raise GNetError(f"The model file's encoding is damaged ({error}).") from None

    @classmethod
    def of_numbers(cls, names: Sequence[str] | None, means: Floats) -> "Encoding":
        """For a model that was fitted from Python."""
        layout = [str(k + 1) for k in range(len(means))] if names is None else list(names)
        features = [Feature(name, "number", percent=False) for name in layout]
        return cls(features, "", layout, names is not None, means.tolist())


@dataclass(frozen=True)
class TrainingData:
    X: Floats
    """NaN where a value is to be filled, so that each fold can use its own training means."""
    y: Floats
    groups: Integers | None
    encoding: Encoding
    notes: list[str]
    weights: Floats | None = None
    lines: Sequence[int] = ()
    """Each row's number in the file."""


def read_training(path: Path, roles: Roles, options: ReadOptions) -> TrainingData:
    return training_data(read_table(path, options, [roles.target, *roles.more_targets]), roles)


def training_data(table: Table, roles: Roles) -> TrainingData:
    """y is (n,) for one target, and (n, k) for several."""
    columns = Columns(table)
    targets = list(dict.fromkeys(_named(table, (roles.target, *roles.more_targets))))
    group, weight = (name and table.column(name) for name in (roles.group, roles.weight))
    for target in targets:
        if columns.kind(target) != "number":
            raise GNetError(
                f"The target {target!r} of {table.where} must hold numbers: GNet is a regressor."
            )
    needed = {name: columns.numbers(name)[:, None] for name in filter(None, [*targets, weight])}
    for name in needed:
        columns.in_percent(name)
    y = np.hstack([needed[target] for target in targets])
    if weight and (bad := np.flatnonzero(needed[weight] < 0)).size:
        raise GNetError(f"{table.place(bad[0], weight)}: a weight cannot be negative.")
    weights = needed[weight][:, 0] if weight else None
    if weight:  # A row that does not count needs no target.
        needed |= {name: np.where(needed[weight] == 0, 0.0, needed[name]) for name in targets}
    if group:
        labels = np.array(columns.categories(group, table.options.letter_case == "keep"), object)
        groups = np.unique(labels, return_inverse=True)[1]
        needed[group] = np.where(labels == "", np.nan, 0.0)[:, None]
    X, keep, encoding = encode_training(columns, roles, targets, (group, weight), needed)
    if len(X) < 2:
        raise GNetError(f"{table.where} has {len(X)} usable rows; at least 2 are needed.")
    shown = f"target {targets[0]!r}" if len(targets) == 1 else f"{len(targets)} targets"
    table.notes.append(f"Read {len(X):,} rows: {len(encoding.features)} input columns, {shown}.")
    return TrainingData(
        X,
        y[keep, 0] if len(targets) == 1 else y[keep],
        groups[keep] if group else None,
        encoding,
        table.notes,
        None if weights is None else weights[keep],
        np.array(table.lines)[keep].tolist(),
    )


def encode_training(
    columns: Columns,
    roles: Roles,
    targets: Sequence[str] = (),
    others: Sequence[str | None] = (),
    needed: dict[str, Floats] | None = None,
) -> tuple[Floats, Any, Encoding]:
    """The inputs of the rows that stay, which rows those are, and how they were encoded."""
    table, features = columns.table, _features(columns, roles, targets, others)
    parts = {feature.name: _encode(columns, feature, feature.name) for feature in features}
    keep = _complete_rows(table, parts, needed or {})
    X = np.hstack(list(parts.values()))[keep]
    # A column that shows no mark of its own, as one of whole numbers, takes that of the others.
    shown = set(columns.conventions.values())
    for kind, valid in (("number", {".", ","}), ("date", {"dmy", "mdy"})):
        common = min(shown & valid) if len(shown & valid) == 1 else ""
        features = [
            replace(f, convention=columns.conventions[f.name] or common) if f.kind == kind else f
            for f in features
        ]
    first, *more = targets or [""]
    layout, means = [*table.columns], means_of(X).tolist()
    words = list(table.options.missing_words)
    return X, keep, Encoding(features, first, layout, table.has_header, means, more, words)


def read_inputs(path: Path, encoding: Encoding, options: ReadOptions) -> tuple[Floats, list[str]]:
    """One row for each of the file's, and the notes. Rows that --missing drops hold NaN."""
    table = read_new_table(path, encoding, options)
    return new_inputs(table, encoding), table.notes


def read_new_table(path: Path, encoding: Encoding, options: ReadOptions) -> Table:
    """Its columns have the training table's names."""
    options = replace(options, missing_words=(*options.missing_words, *encoding.missing_words))
    known = {fold(level) for feature in encoding.features for level in feature.levels}
    table = read_table(path, options, [feature.name for feature in encoding.features], known)
    return table if table.has_header and encoding.has_header else _by_position(table, encoding)


def new_inputs(table: Table, encoding: Encoding) -> Floats:
    columns, parts = Columns(table), {}
    for feature in encoding.features:
        if (name := table.find(feature.name)) is None:
            raise GNetError(
                f"{table.where} lacks the model's column {feature.name!r}. "
                f"It has {', '.join(table.columns)}."
            )
        if feature.kind == "number":
            columns.in_percent(name, feature.percent)
        parts[name] = _encode(columns, feature, name)
    X = np.hstack(list(parts.values()))
    empty = [
        row
        for row in np.flatnonzero(np.isnan(X).all(axis=1))
        if all(cells[row] == "" for cells in table.columns.values())
    ]
    if empty and table.options.missing == "refuse":
        line = table.lines[empty[0]]
        raise GNetError(
            f"{table.where}, row {line}, is empty. Use --missing drop for an empty line in its "
            f"place, or --ignore-row {line} for none."
        )
    _complete_rows(table, parts, {})
    if table.options.missing == "fill":
        X = filled(X, np.array(encoding.means))
        X[empty] = np.nan
    return X


def means_of(X: Floats) -> Floats:
    return np.nansum(X, axis=0) / np.maximum(1, np.isfinite(X).sum(axis=0))


def filled(X: Floats, means: Floats) -> Floats:
    return np.where(np.isnan(X), means, X)


def _by_position(table: Table, encoding: Encoding) -> Table:
    inputs = [feature.name for feature in encoding.features]
    for names in (
        encoding.layout,
        [n for n in encoding.layout if n not in encoding.targets],
        inputs,
    ):
        if len(names) == len(table.columns):
            table.notes.append(
                "Matched columns by position: this or the training file has no header."
            )
            return replace(table, columns=dict(zip(names, table.columns.values(), strict=True)))
    raise GNetError(
        f"{table.where} has {len(table.columns)} columns, which cannot be matched by name or "
        f"position to the model's {len(inputs)}: {', '.join(inputs)}."
    )


def _named(table: Table, names: Sequence[str]) -> list[str]:
    """A name may also be a list with commas, a pattern with *, or the matrix Y of Y1, Y2, ..."""
    found = []
    for name in names:
        for part in [name] if table.find(name) else name.split(","):
            pattern = re.escape(fold(part)).replace(r"\*", ".*") + ("" if "*" in part else r"\d+")
            plain = table.find(part) or not any(map(str.isalpha, part))
            matching = [own for own in table.columns if re.fullmatch(pattern, fold(own))]
            found += matching if matching and not plain else [table.column(part)]
    return found


def _features(
    columns: Columns, roles: Roles, targets: Sequence[str], others: Sequence[str | None]
) -> list[Feature]:
    table = columns.table
    chosen, dropped, forced = (
        _named(table, names) for names in (roles.columns, roles.drop, roles.categorical)
    )
    for target in targets:
        if target in chosen or target in others:
            raise GNetError(f"The target {target!r} cannot also be an input, --group or --weight.")
    features, taken = [], {*targets, *others}
    for name in dict.fromkeys(chosen) or [n for n in table.columns if n not in taken]:
        if name in dropped:
            continue
        kind = "category" if name in forced else columns.kind(name)
        levels = sorted(set(columns.categories(name, True)) - {""}) if kind == "category" else []
        if kind == "empty":
            table.notes.append(f"Left out the column {name!r}, which is empty.")
            continue
        if name not in forced and _is_identifier(table, name, levels):
            table.notes.append(f"Left out the column {name!r}: each row has its own text.")
            continue
        keep_case = bool(levels) and columns.case_matters(name)
        if levels and not keep_case:
            levels = sorted(set(map(fold, levels)))
        if len(levels) > MAX_CATEGORIES:
            raise GNetError(
                f"The column {name!r} of {table.where} has {len(levels):,} categories; the limit "
                f"is {MAX_CATEGORIES}. Leave it out with --drop {name!r}."
            )
        if kind != "number":
            how = f"{len(levels)} categories" if levels else "days since 1970"
            table.notes.append(f"Encoded the column {name!r} as {how}.")
        percent = kind == "number" and columns.in_percent(name)
        features.append(Feature(name, kind, levels, "case" * keep_case, percent))
    width = sum(feature.width for feature in features)
    if not 0 < width <= MAX_INPUTS:
        raise GNetError(
            f"{table.where} gives {width:,} inputs; from 1 to {MAX_INPUTS:,} are needed."
        )
    return features


def _is_identifier(table: Table, name: str, levels: list[str]) -> bool:
    if len(levels) > 10 and all(re.match(r"[<>~+-]?[\d.,]+ ?[^\d\s.,]+\d?$", s) for s in levels):
        raise GNetError(
            f"{table.place(0, name)}: {table.columns[name][0]!r} looks like a number with a unit. "
            f"Remove the units, or use --categorical {name!r} or --drop {name!r}."
        )
    return len(levels) == len(table.lines) > 5


def _encode(columns: Columns, feature: Feature, name: str) -> Floats:
    if feature.kind != "category":
        return (columns.dates if feature.kind == "date" else columns.numbers)(
            name, feature.convention
        )[:, None]
    labels, table = columns.categories(name, feature.convention == "case"), columns.table
    codes = {level: k for k, level in enumerate(feature.levels)}
    for row, label in enumerate(labels):
        if label and label not in codes:
            raise GNetError(
                f"{table.place(row, name)}: the model has not seen the category {label!r}. "
                f"Correct it, or use --missing-word {label!r} with --missing fill or drop."
            )
    coded = np.array([codes.get(label, np.nan) for label in labels])[:, None]
    return (
        coded
        if feature.width == 1
        else np.where(np.isnan(coded), np.nan, coded == np.arange(feature.width))
    )


def _complete_rows(table: Table, inputs: dict[str, Floats], needed: dict[str, Floats]) -> Any:
    """Apply --missing, say what it did, and return which rows stay. `needed` is never filled."""
    policy, keep = table.options.missing, np.ones(len(table.lines), dtype=bool)
    for name, values in (inputs | needed).items():
        gaps = np.flatnonzero(np.isnan(values).any(axis=1))
        if not gaps.size:
            continue
        if policy == "refuse":
            raise GNetError(
                f"{table.place(gaps[0], name)}: no value ({gaps.size} such in this column). Use "
                "--missing drop to leave such rows out, or --missing fill to use the mean."
            )
        fills = policy == "fill" and name not in needed
        keep[gaps] &= fills
        action = "filled with the training mean" if fills else "those rows are left out"
        table.notes.append(
            f"The column {name!r} has {gaps.size} missing values, the first in row "
            f"{table.lines[gaps[0]]}: {action}."
        )
    return keep
