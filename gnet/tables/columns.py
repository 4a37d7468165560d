"""A column's cells as numbers, dates or categories. What is ambiguous is refused, not guessed."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np

from gnet.arrays import Floats
from gnet.errors import GNetError
from gnet.tables.cells import MISSING_WORDS, Cell, date, fold, is_value, number
from gnet.tables.table import Table

Parser = Callable[[Cell, str], float | None]
_MARKS, _ORDERS = (".", ","), ("dmy", "mdy")


class Columns:
    """Parses the columns of one table. A missing value is NaN, or "" for a category."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._own_words = {fold(word) for word in table.options.missing_words}
        self._missing = MISSING_WORDS | self._own_words
        self.conventions: dict[str, str] = {}
        """The decimal mark or date order of each column read so far, where the table shows one."""

    def kind(self, name: str) -> str:
        """ "number", "date", "category" or "empty", by the majority of the cells."""
        cells = self.table.columns[name]
        present = [cell for cell in cells[:: 1 + len(cells) // 500] if self._is_present(cell)]
        present = present or [cell for cell in cells if self._is_present(cell)]
        if not present:
            return "empty"
        values = sum(map(is_value, present))
        if values < len(present) / 2:
            return "category"
        numbers = sum(any(number(cell, mark) is not None for mark in _MARKS) for cell in present)
        return "number" if 2 * numbers >= values else "date"

    def numbers(self, name: str, trained: str = "") -> Floats:
        """`trained` is the training table's mark. It settles what this table leaves open."""
        cells, options, proved = self.table.columns[name], self.table.options, self._proved_marks
        shown = options.decimal or (min(proved) if len(proved) == 1 else "")
        default = shown or trained or None
        if not (default or proved or self.table.delimiter == ";" or self._has_grouping):
            default = "."
        self.conventions[name] = shown
        if default == "." and not self._own_words:
            with suppress(ValueError):  # The usual case, without a regular expression a cell.
                values = np.array(cells, dtype=np.float64)
                text = "".join(cell for cell in cells if isinstance(cell, str))
                if np.isfinite(values).all() and "_" not in text:
                    self.conventions[name] = "." if "." in text else shown
                    return values
        advice = "--decimal . or --decimal ,"
        marks = (options.decimal,) if options.decimal else _MARKS
        return self._parse(name, number, "a number", marks, default, advice)

    def in_percent(self, name: str, trained: bool | None = None) -> bool:
        """Whether its numbers have a percent sign. All must agree, and with the training table."""
        cells = self.table.columns[name]
        if not trained and "%" not in "".join(c for c in cells if isinstance(c, str)):
            return False
        texts = [
            (k, c) for k, c in enumerate(cells) if isinstance(c, str) and re.search("[1-9]", c)
        ]
        signs = {row: "%" in cell for row, cell in texts if self._is_present(cell)}
        usual = next(iter(signs.values()), False) if trained is None else trained
        if odd := [row for row in signs if signs[row] != usual]:
            others = "the cells above" if trained is None else "this column in training"
            raise GNetError(
                f"{self.table.place(odd[0], name)}: {cells[odd[0]]!r} has {'no' if usual else 'a'} "
                f"percent sign, unlike {others}. 30% is read as 0.3, so write them alike."
            )
        return usual

    def dates(self, name: str, trained: str = "") -> Floats:
        order = self.table.options.date_order
        advice = "--date-order dmy or --date-order mdy"
        self.conventions[name] = order or ""
        orders, default = (order,) if order else _ORDERS, order or self._proved_order or trained
        return self._parse(name, date, "a date", orders, default or None, advice)

    def categories(self, name: str, keep_case: bool = False) -> list[str]:
        """ "NA" and "None" are categories like any other, unless --missing-word names them."""
        labels = {}
        for cell in set(self.table.columns[name]):
            label = cell if keep_case and isinstance(cell, str) else fold(cell)
            if whole := re.fullmatch(r"(-?\d+)[.,]0", label):  # 3.0 from one tool, 3 from another.
                label = whole[1]
            labels[cell] = "" if fold(label) in self._own_words else label
        return [labels[cell] for cell in self.table.columns[name]]

    def case_matters(self, name: str) -> bool:
        """Steel and STEEL are one category. AA, Aa and aa, or mW and MW, may well be several."""
        if self.table.options.letter_case:
            return self.table.options.letter_case == "keep"
        spellings = defaultdict[str, Counter[str]](Counter)
        for cell, count in Counter(self.categories(name, keep_case=True)).items():
            spellings[fold(cell)][cell] = count
        for label, counts in spellings.items():
            if len(counts) == 1:
                continue
            listed = ", ".join(map(repr, counts))
            usual = {label, label.upper(), label.title(), label.capitalize()}
            is_word = sum(map(str.isalpha, label)) > 2 or label in ("no", "on", "ok", "up")
            strays = max(counts.values()) >= 0.9 * counts.total()
            if not (strays or (is_word and set(counts) <= usual)):
                raise GNetError(
                    f"The column {name!r} of {self.table.where} has {listed}, which differ only "
                    "in letter case. Say whether they are several categories or one, with "
                    "--letter-case keep or --letter-case ignore."
                )
            self.table.notes.append(f"Read {listed} as one category. See --letter-case.")
        return False

    def _is_present(self, cell: Cell) -> bool:
        if fold(cell) in self._missing:
            return False
        # --missing-word -999 also covers -999.0.
        value = number(cell, ".") if self._own_words else None
        return value is None or fold(value) not in self._own_words

    @cached_property
    def _proved_marks(self) -> set[str]:
        return self._proved(number, _MARKS, "number", ",.")

    @cached_property
    def _proved_order(self) -> str:
        proved = self._proved(date, _ORDERS, "date", "/-")
        return min(proved) if len(proved) == 1 else ""

    def _proved(
        self, parser: Parser, conventions: tuple[str, ...], kind: str, signs: str
    ) -> set[str]:
        """The conventions that some cell of the table alone fits."""
        proved = set()
        for name, cells in self.table.columns.items():
            texts = [c for c in cells[:2000] if isinstance(c, str) and any(s in c for s in signs)]
            if texts and self.kind(name) == kind:
                for text in texts[:200]:
                    valid = [c for c in conventions if parser(text, c) is not None]
                    proved |= set(valid) if len(valid) == 1 else set()
        return proved

    @cached_property
    def _has_grouping(self) -> bool:
        cells = (cell for cells in self.table.columns.values() for cell in cells[:200])
        return any("," in str(cell) and number(cell, ".") is not None for cell in cells)

    def _parse(
        self,
        name: str,
        parser: Parser,
        what: str,
        conventions: tuple[str, ...],
        default: str | None,
        advice: str,
    ) -> Floats:
        """Read the column in the one convention that fits all its cells."""
        cells = self.table.columns[name]
        distinct = [cell for cell in dict.fromkeys(cells) if self._is_present(cell)]
        readings = {c: {cell: parser(cell, c) for cell in distinct} for c in conventions}
        failures = {c: [k for k, v in read.items() if v is None] for c, read in readings.items()}
        fitting = [c for c in conventions if not failures[c]]
        if not fitting:
            cell = min(failures.values(), key=len)[0]
            row = cells.index(cell)
            raise GNetError(
                f"{self.table.place(row, name)}: {cell!r} is not {what} like the others. Correct "
                f"it, or use --missing-word {cell!r}, --ignore-row {self.table.lines[row]}, "
                f"--categorical {name!r} or --drop {name!r}."
            )
        chosen = default if default is not None and default in fitting else fitting[0]
        if default is None and readings[fitting[0]] != readings[fitting[-1]]:
            cell = next(c for c in distinct if readings[fitting[0]][c] != readings[fitting[-1]][c])
            place = self.table.place(cells.index(cell), name)
            raise GNetError(f"{place}: {cell!r} can be read in two ways. Say which with {advice}")
        if readings[conventions[0]] != readings[conventions[-1]]:
            self.conventions[name] = chosen
        return np.array([readings[chosen].get(cell, np.nan) for cell in cells], dtype=np.float64)
