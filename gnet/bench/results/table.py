"""Rows as a DataFrame and as results.csv, and back from that file without loss."""

import csv
import io
import json
from collections.abc import Collection, Iterable
from dataclasses import fields
from typing import Any

import pandas as pd

from gnet.bench.results.record import Record
from gnet.tables.text import from_inert

_KINDS = {column.name: column.type for column in fields(Record)}
_NESTED = ("parameters", "versions", "calibration")


def as_frame(records: Iterable[Record]) -> pd.DataFrame:
    """Lay records out as the table of results.csv. Lists and dictionaries become JSON."""
    frame = pd.DataFrame([vars(record) for record in records], columns=list(_KINDS))
    for name in _NESTED:
        frame[name] = [json.dumps(value, sort_keys=True) for value in frame[name]]
    types: dict[Any, str] = {float | None: "float64", int | None: "Int64"}
    frame = frame.astype({name: types[kind] for name, kind in _KINDS.items() if kind in types})
    return frame.sort_values(["suite", "task", "size", "model", "repeat"], ignore_index=True)


def from_csv(text: str, added: Collection[str] = ()) -> list[Record]:
    """Read the records in the text of a results.csv, without the columns of `added` metrics.

    A damaged file raises ValueError, TypeError, KeyError, AttributeError or csv.Error.
    """
    lines = csv.DictReader(io.StringIO(text, newline=""))
    return [
        Record(**{name: _value(name, cell) for name, cell in line.items() if name not in added})
        for line in lines
    ]


def _value(name: str, cell: str) -> Any:
    if name in _NESTED:
        return json.loads(cell)
    if _KINDS[name] is str:
        return from_inert(cell)
    if cell == "":
        return None
    return float(cell) if _KINDS[name] == float | None else int(cell)
