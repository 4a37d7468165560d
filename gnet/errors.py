"""The errors that name a user's mistake or a numerical failure."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice


class GNetError(ValueError):
    """A problem with the user's input. The command line prints it without a traceback."""


class ConvergenceError(ArithmeticError):
    """An iterative solve or a training run did not give a usable answer."""


class SuspiciousCellWarning(UserWarning):
    """Cells that stand far from all the rest of their column, which is one of X or of y."""

    def __init__(
        self,
        message: str,
        rows: Iterable[int] = (),
        column: int = 0,
        in_target: bool = False,
        left_out: bool = False,
    ) -> None:
        super().__init__(message)
        self.rows, self.column, self.in_target, self.left_out = [*rows], column, in_target, left_out


class ExtrapolationWarning(SuspiciousCellWarning):
    """Cells of new rows that lie far outside their column's training range."""


def unknown(kind: str, name: object, valid: Iterable[str], where: str = "") -> GNetError:
    """An error for a misspelt name, with the nearest valid one."""
    names = sorted(valid)
    by_fold = {option.casefold(): option for option in names}
    typed = str(name).casefold()
    nearest = get_close_matches(typed, by_fold, n=5, cutoff=0.5)
    nearest.sort(key=lambda option: sorted(option) != sorted(typed))  # Swapped letters first.
    hint = f" Did you mean {by_fold[nearest[0]]!r}?" if nearest else ""
    options = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    place = f" in {where}" if where else ""
    return GNetError(f"Unknown {kind} {name!r}{place}.{hint} Valid: {options or 'none'}.")


def listed(rows: Iterable[int]) -> str:
    """The first ten, for a message."""
    first = [*map(str, islice(rows, 11))]
    return ", ".join(first[:10] + ["..."] * len(first[10:]))
