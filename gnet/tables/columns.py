"""A column's cells as numbers, dates or categories. What is ambiguous is refused, not guessed."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.tables.cells import DECIMAL_MARKS, MISSING_WORDS, Cell, fold, is_number, is_value, number
from gnet.tables.dates import DATE_ORDERS, days, has_zone
from gnet.tables.messages import Note, TableError
from gnet.tables.table import Table


class _Notation(NamedTuple):
    """A kind of value that people write in two conventions."""

    kind: str
    parse: Callable[[Cell, str], float | None]
    conventions: tuple[str, ...]
    signs: str
    """Only a cell with one of these characters can tell the conventions apart."""
    options: str


_NUMBERS = _Notation("number", number, DECIMAL_MARKS, ",.", "--decimal . or --decimal ,")
_DATES = _Notation("date", days, DATE_ORDERS, "/-", "--date-order dmy or --date-order mdy")


class Columns:
    """Parses the columns of one table. A missing value is NaN, or "" for a category."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._users_missing = {fold(word) for word in table.options.missing_words}
        self._missing = MISSING_WORDS | self._users_missing
        self.conventions: dict[str, str] = {}
        """The decimal mark or date order of each column read so far, where the table shows one."""

    def kind(self, name: str) -> str:
        """Call a column "number", "date", "category" or "empty", by the majority of its cells."""
        cells = self.table.columns[name]
        sample = cells[:: 1 + len(cells) // 500]
        present = [cell for cell in sample if self._is_present(cell)]
        present = present or [cell for cell in cells if self._is_present(cell)]
        if not present:
            return "empty"
        n_values = sum(map(is_value, present))
        if n_values < len(present) / 2:
            return "category"
        return "number" if sum(map(is_number, present)) >= n_values / 2 else "date"

    def numbers(self, name: str, trained: str = "") -> Floats:
        """Read a column of numbers.

        `trained` is the training table's decimal mark. It settles what this table leaves open.
        """
        forced = self.table.options.decimal
        shown = forced or _the_one(self._proved_marks)
        default = shown or trained
        if not (default or self._proved_marks or self.table.delimiter == ";" or self._has_commas):
            default = "."
        self.conventions[name] = shown
        if default == "." and not self._users_missing:
            with suppress(ValueError):  # The usual case, without a regular expression a cell.
                values = np.array(self.table.columns[name], dtype=np.float64)
                text = self._all_text(name)
                if np.isfinite(values).all() and "_" not in text:
                    self.conventions[name] = "." if "." in text else shown
                    return values
        return self._parse(name, _NUMBERS, forced, default)

    def dates(self, name: str, trained: str = "") -> Floats:
        """Read a column as days since 1970. `trained` is the training table's date order."""
        forced = self.table.options.date_order
        self.conventions[name] = forced or ""
        return self._parse(name, _DATES, forced, forced or _the_one(self._proved_orders) or trained)

    def in_percent(self, name: str, trained: bool | None = None) -> bool:
        """Say whether a column's numbers have a percent sign.

        They must all agree with each other, and with the training table.
        """
        if not trained and "%" not in self._all_text(name):
            return False
        texts = self._present_texts(name)
        signs = {row: "%" in text for row, text in texts.items() if re.search("[1-9]", text)}
        why = "30% is read as 0.3, so write them alike."
        return self._agreed(name, signs, trained, "percent sign", why)

    def in_time_zone(self, name: str, trained: bool | None = None) -> bool | None:
        """Say whether a column's times name their zone. Returns None if it has days alone.

        They must all agree with each other, and with the training table.
        """
        if not trained and ":" not in self._all_text(name):
            return None
        zones = {row: has_zone(text) for row, text in self._present_texts(name).items()}
        why = "A time without a zone could be in any, so write them alike."
        return self._agreed(name, zones, trained, "time zone", why)

    def categories(self, name: str, keep_case: bool = False) -> list[str]:
        """Read a column's labels. "NA" is a label like any other, unless the user says not."""
        labels = {}
        for cell in set(self.table.columns[name]):
            label = cell if keep_case and isinstance(cell, str) else fold(cell)
            whole_number = re.fullmatch(r"(-?\d+)[.,]0", label)  # One tool writes 3, another 3.0.
            if whole_number:
                label = whole_number[1]
            labels[cell] = "" if fold(label) in self._users_missing else label
        return [labels[cell] for cell in self.table.columns[name]]

    def case_matters(self, name: str) -> bool:
        """Say whether labels that differ in letter case alone are several categories.

        Steel and STEEL are one category. AA, Aa and aa, or mW and MW, may well be several.
        """
        if self.table.options.letter_case:
            return self.table.options.letter_case == "keep"
        spellings = defaultdict[str, Counter[str]](Counter)
        for cell, count in Counter(self.categories(name, keep_case=True)).items():
            spellings[fold(cell)][cell] = count
        for label, counts in spellings.items():
            if len(counts) == 1:
                continue
            variants = ", ".join(map(repr, counts))
            usual_forms = {label, label.upper(), label.title(), label.capitalize()}
            is_word = sum(map(str.isalpha, label)) > 2 or label in ("no", "on", "ok", "up")
            are_strays = max(counts.values()) >= 0.9 * counts.total()
            if not (are_strays or (is_word and set(counts) <= usual_forms)):
                raise TableError(
                    f"The column {name!r} of {self.table.where} has {variants}, which differ only "
                    "in letter case.",
                    "Say whether they are several categories or one, with --letter-case keep or "
                    "--letter-case ignore.",
                )
            self.table.notes.append(Note(f"Read {variants} as one category.", "See --letter-case."))
        return False

    def _all_text(self, name: str) -> str:
        return "".join(cell for cell in self.table.columns[name] if isinstance(cell, str))

    def _present_texts(self, name: str) -> dict[int, str]:
        cells = enumerate(self.table.columns[name])
        return {k: cell for k, cell in cells if isinstance(cell, str) and self._is_present(cell)}

    def _is_present(self, cell: Cell) -> bool:
        if fold(cell) in self._missing:
            return False
        # --missing-word -999 also covers -999.0.
        value = number(cell, ".") if self._users_missing else None
        return value is None or fold(value) not in self._users_missing

    def _agreed(
        self, name: str, has_mark: dict[int, bool], trained: bool | None, mark: str, why: str
    ) -> bool:
        """Return what all the cells agree on, or raise an error at the first that differs."""
        usual = next(iter(has_mark.values()), False) if trained is None else trained
        for row, has in has_mark.items():
            if has != usual:
                others = "the cells above" if trained is None else "this column in training"
                raise TableError(
                    f"{self.table.place(row, name)}: {self.table.columns[name][row]!r} has "
                    f"{'a' if has else 'no'} {mark}, unlike {others}. {why}"
                )
        return usual

    @cached_property
    def _proved_marks(self) -> set[str]:
        return self._proved(_NUMBERS)

    @cached_property
    def _proved_orders(self) -> set[str]:
        return self._proved(_DATES)

    def _proved(self, notation: _Notation) -> set[str]:
        """Find the conventions that are the only one to fit some cell of the table."""
        proved = set()
        for name, cells in self.table.columns.items():
            texts = [cell for cell in cells[:2000] if isinstance(cell, str)]
            telling = [text for text in texts if any(sign in text for sign in notation.signs)]
            if not telling or self.kind(name) != notation.kind:
                continue
            for text in telling[:200]:
                valid = [c for c in notation.conventions if notation.parse(text, c) is not None]
                if len(valid) == 1:
                    proved.add(valid[0])
        return proved

    @cached_property
    def _has_commas(self) -> bool:
        """Whether some number has a comma that could be a separator of thousands."""
        cells = (cell for cells in self.table.columns.values() for cell in cells[:200])
        return any("," in str(cell) and number(cell, ".") is not None for cell in cells)

    def _parse(self, name: str, notation: _Notation, forced: str | None, default: str) -> Floats:
        """Read a column in the one convention that fits all its cells, or else in the default."""
        cells = self.table.columns[name]
        distinct = [cell for cell in dict.fromkeys(cells) if self._is_present(cell)]
        conventions = (forced,) if forced else notation.conventions
        readings = {}
        unread = {}
        for convention in conventions:
            readings[convention] = {cell: notation.parse(cell, convention) for cell in distinct}
            unread[convention] = [cell for cell in distinct if readings[convention][cell] is None]
        fitting = [convention for convention in conventions if not unread[convention]]
        if not fitting:
            cell = min(unread.values(), key=len)[0]
            row = cells.index(cell)
            raise TableError(
                f"{self.table.place(row, name)}: {cell!r} is not a {notation.kind} like the "
                "others.",
                f"Correct it, or use --missing-word {cell!r}, --ignore-row "
                f"{self.table.lines[row]}, --categorical {name!r} or --drop {name!r}.",
            )

        first = readings[fitting[0]]
        last = readings[fitting[-1]]
        if not default and first != last:
            cell = next(cell for cell in distinct if first[cell] != last[cell])
            raise TableError(
                f"{self.table.place(cells.index(cell), name)}: {cell!r} can be read in two ways.",
                f"Say which with {notation.options}",
            )
        chosen = default if default in fitting else fitting[0]
        if readings[conventions[0]] != readings[conventions[-1]]:
            self.conventions[name] = chosen
        return np.array([readings[chosen].get(cell, np.nan) for cell in cells], dtype=np.float64)


def _the_one(conventions: set[str]) -> str:
    """Return the only member of a set, or "" if it has none or several."""
    return min(conventions) if len(conventions) == 1 else ""
