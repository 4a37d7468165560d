"""From a table to the inputs, targets, weights and groups of a fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.errors import GNetError
from gnet.tables.cells import DECIMAL_MARKS, fold
from gnet.tables.classes import read_classes
from gnet.tables.columns import Columns
from gnet.tables.dates import DATE_ORDERS
from gnet.tables.encoding import Encoding, Feature, check_encoded_size, complete_rows, means_of
from gnet.tables.layout import read_table
from gnet.tables.messages import Note, TableError
from gnet.tables.options import MAX_CATEGORIES, MAX_INPUTS, ReadOptions
from gnet.tables.table import Table
from gnet.tables.target_file import read_both

_NUMBER_WITH_UNIT = re.compile(r"[<>~+-]?[\d.,]+ ?[^\d\s.,]+\d?$")


@dataclass(frozen=True)
class Roles:
    """Which columns do what. Each field is the command-line option of the same name."""

    target: str = ""
    """Beside a file of targets it may be empty, and all that file's numbers are then targets."""
    columns: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    group: str | None = None
    weight: str | None = None
    more_targets: tuple[str, ...] = ()
    classify: bool = False


@dataclass(frozen=True)
class TrainingData:
    """The rows of a table as numbers."""

    X: Floats
    """NaN where a value is to be filled, so that each fold can use its own training means."""
    y: Floats
    """Its shape is (n,) for one target, and (n, k) for several."""
    groups: Integers | None
    encoding: Encoding
    notes: list[Note]
    weights: Floats | None
    lines: Integers
    """Each row's number in the file."""
    classes: list[str] = field(default_factory=list)
    """The labels of the classes, if y holds their numbers."""

    @property
    def targets(self) -> np.ndarray:
        """The targets as a model gets them, which for classes is their labels."""
        return np.array(self.classes)[self.y.astype(int)] if self.classes else self.y

    def with_classes(self, classes: list[str]) -> "TrainingData":
        """Number the rows by these sorted classes, among which all of theirs are."""
        return replace(
            self, y=np.searchsorted(classes, self.targets).astype(float), classes=classes
        )

    def take(self, rows: np.ndarray) -> "TrainingData":
        """Select some rows, by a mask or by their indices."""
        return replace(
            self,
            X=self.X[rows],
            y=self.y[rows],
            groups=None if self.groups is None else self.groups[rows],
            weights=None if self.weights is None else self.weights[rows],
            lines=self.lines[rows],
        )


class Encoded(NamedTuple):
    """The inputs of the rows that stay, a mask of those rows, and how they were encoded."""

    X: Floats
    stays: np.ndarray
    encoding: Encoding


def read_training(
    path: Path, roles: Roles, options: ReadOptions, target_file: Path | None = None
) -> TrainingData:
    """Read the training rows in a file. Their targets may be in a second one."""
    if target_file is None:
        return training_data(read_table(path, options, [roles.target, *roles.more_targets]), roles)
    table, target_table = read_both(path, target_file, options)
    return training_data(table, roles, target_table)


def training_data(table: Table, roles: Roles, target_table: Table | None = None) -> TrainingData:
    """Give each column of a table its role, and turn its cells into numbers."""
    columns = Columns(table)
    group = roles.group and table.column(roles.group)
    weight = roles.weight and table.column(roles.weight)
    by_target, classes = _targets(Columns(target_table) if target_table else columns, roles)
    targets = list(by_target)
    Y = np.hstack(list(by_target.values()))

    # A row needs a value in each of these columns, and in the targets.
    needed = {}
    weights = None
    groups = None
    if weight:
        columns.in_percent(weight)
        weights = columns.numbers(weight)
        negative = np.flatnonzero(weights < 0)
        if negative.size:
            raise GNetError(f"{table.place(negative[0], weight)}: a weight cannot be negative.")
        needed[weight] = weights[:, None]
        for target in targets:  # A row that does not count needs no target.
            by_target[target] = np.where(needed[weight] == 0, 0.0, by_target[target])
    if group:
        keep_case = table.options.letter_case == "keep"
        labels = np.array(columns.categories(group, keep_case), object)
        groups = np.unique(labels, return_inverse=True)[1]
        needed[group] = np.where(labels == "", np.nan, 0.0)[:, None]

    others = (group, weight)
    if target_table is None:
        X, stays, encoding = encode_training(columns, roles, targets, others, by_target | needed)
    else:
        has_targets = complete_rows(target_table, {}, by_target)
        X, stays, encoding = encode_training(columns, roles, (), others, needed)
        X = X[has_targets[stays]]
        stays &= has_targets
        # Files without headers call their columns alike.
        if set(targets) & set(table.columns):
            targets = [f"output {name}" for name in targets]
        means = means_of(X).tolist()
        encoding = replace(encoding, target=targets[0], more_targets=targets[1:], means=means)
    if len(X) < 2:
        raise GNetError(f"{table.where} has {len(X)} usable rows; at least 2 are needed.")
    predicted = f"target {targets[0]!r}" if len(targets) == 1 else f"{len(targets)} targets"
    if classes:
        predicted += f" of {len(classes)} classes"
    summary = f"Read {len(X):,} rows: {len(encoding.features)} input columns, {predicted}."
    table.notes.append(Note(summary, is_routine=True))
    return TrainingData(
        X=X,
        y=Y[stays, 0] if len(targets) == 1 else Y[stays],
        groups=None if groups is None else groups[stays],
        encoding=encoding,
        notes=table.notes,
        weights=None if weights is None else weights[stays],
        lines=np.array(table.lines)[stays],
        classes=classes,
    )


def _targets(columns: Columns, roles: Roles) -> tuple[dict[str, Floats], list[str]]:
    """Read each target's values as a column, (n, 1), and the labels if it is one of classes."""
    table = columns.table
    if roles.target:
        names = _named(table, (roles.target, *roles.more_targets))
    elif len(table.columns) == 1:
        names = list(table.columns)
    else:
        names = [name for name in table.columns if columns.kind(name) == "number"]
        if not names:
            raise GNetError(f"{table.where} has no column of numbers to predict.")
        for name in (name for name in table.columns if name not in names):
            text = f"Left out the column {name!r} of {table.where}, which holds no numbers."
            table.notes.append(Note(text))
    for name in names:
        where = f"The target {name!r} of {table.where}"
        if roles.classify or columns.kind(name) == "category":
            if len(names) > 1:
                raise GNetError(f"{where} holds classes, and so must be the only target.")
            classes, numbers = read_classes(columns, name)
            return {name: numbers[:, None]}, classes
        if columns.kind(name) != "number":
            raise GNetError(f"{where} must hold numbers, or the labels of classes.")
        columns.in_percent(name)
    return {name: columns.numbers(name)[:, None] for name in names}, []


def encode_training(
    columns: Columns,
    roles: Roles,
    targets: Sequence[str] = (),
    others: Sequence[str | None] = (),
    needed: dict[str, Floats] | None = None,
) -> Encoded:
    """Choose and encode the input columns. `others` are the columns of groups and weights."""
    table = columns.table
    features = _features(columns, roles, targets, others)
    check_encoded_size(table, features)
    inputs = {feature.name: feature.encode(columns, feature.name) for feature in features}
    stays = complete_rows(table, inputs, needed or {})
    X = np.hstack(list(inputs.values()))[stays]
    encoding = Encoding(
        features=[_with_convention(feature, columns.conventions) for feature in features],
        target=targets[0] if targets else "",
        layout=list(table.columns),
        has_header=table.has_header,
        means=means_of(X).tolist(),
        more_targets=list(targets[1:]),
        missing_words=list(table.options.missing_words),
    )
    return Encoded(X, stays, encoding)


def _with_convention(feature: Feature, conventions: dict[str, str]) -> Feature:
    """Record a column's decimal mark or date order.

    A column that shows none, such as one of whole numbers, takes the one that the others share.
    """
    if feature.kind == "category":
        return feature
    possible = DECIMAL_MARKS if feature.kind == "number" else DATE_ORDERS
    shown = [convention for convention in possible if convention in conventions.values()]
    shared = shown[0] if len(shown) == 1 else ""
    return replace(feature, convention=conventions[feature.name] or shared)


def _named(table: Table, names: Sequence[str]) -> list[str]:
    """Find the columns that the user names. One name may be a list with commas."""
    found = []
    for name in names:
        parts = [name] if table.find(name) else name.split(",")
        for part in parts:
            found += _matching(table, part) or [table.column(part)]
    return found


def _matching(table: Table, name: str) -> list[str]:
    """Find the columns of a pattern with *, or those of the matrix Y that are called Y1, Y2, ..."""
    if table.find(name) or not any(map(str.isalpha, name)):
        return []
    pattern = re.escape(fold(name)).replace(r"\*", ".*")
    if "*" not in name:
        pattern += r"\d+"
    return [title for title in table.columns if re.fullmatch(pattern, fold(title))]


def _features(
    columns: Columns, roles: Roles, targets: Sequence[str], others: Sequence[str | None]
) -> list[Feature]:
    table = columns.table
    chosen = _named(table, roles.columns)
    dropped = _named(table, roles.drop)
    categorical = _named(table, roles.categorical)
    for target in targets:
        if target in chosen or target in others:
            raise TableError(f"The target {target!r} cannot also be an input, a group or a weight.")

    taken = {*targets, *others}
    names = dict.fromkeys(chosen) or [name for name in table.columns if name not in taken]
    found = [_feature(columns, name, name in categorical) for name in names if name not in dropped]
    features = [feature for feature in found if feature]
    n_inputs = sum(feature.width for feature in features)
    if not 0 < n_inputs <= MAX_INPUTS:
        raise TableError(
            f"{table.where} gives {n_inputs:,} inputs; from 1 to {MAX_INPUTS:,} are needed."
        )
    return features


def _feature(columns: Columns, name: str, is_categorical: bool) -> Feature | None:
    """Decide how a column is encoded. Returns None for one that can tell a model nothing."""
    table = columns.table
    kind = "category" if is_categorical else columns.kind(name)
    if kind == "empty":
        table.notes.append(Note(f"Left out the column {name!r}, which is empty."))
        return None
    if kind == "number":
        return Feature(name, kind, percent=columns.in_percent(name))
    if kind == "date":
        text = f"Encoded the column {name!r} as days since 1970."
        table.notes.append(Note(text, is_routine=True))
        return Feature(name, kind, zoned=columns.in_time_zone(name))

    levels = sorted(set(columns.categories(name, keep_case=True)) - {""})
    if not is_categorical and _is_identifier(table, name, levels):
        table.notes.append(Note(f"Left out the column {name!r}: each row has its own text."))
        return None
    keep_case = bool(levels) and columns.case_matters(name)
    if not keep_case:
        levels = sorted(set(map(fold, levels)))
    if len(levels) > MAX_CATEGORIES:
        raise TableError(
            f"The column {name!r} of {table.where} has {len(levels):,} categories; the limit is "
            f"{MAX_CATEGORIES}.",
            f"Leave it out with --drop {name!r}.",
        )
    text = f"Encoded the column {name!r} as {len(levels)} categories."
    table.notes.append(Note(text, is_routine=True))
    return Feature(name, kind, levels, convention="case" if keep_case else "")


def _is_identifier(table: Table, name: str, levels: list[str]) -> bool:
    if len(levels) > 10 and all(map(_NUMBER_WITH_UNIT.match, levels)):
        raise TableError(
            f"{table.place(0, name)}: {table.columns[name][0]!r} looks like a number with a unit.",
            f"Remove the units, or use --categorical {name!r} or --drop {name!r}.",
        )
    return len(levels) == len(table.lines) > 5
