"""The errors and warnings that name a user's mistake or a numerical failure."""

from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice

_MOST_OPTIONS = 30
_MOST_ROWS = 10


class GNetError(ValueError):
    """A problem with the user's input.

    The message says what was found and what to do. The command line prints it without a
    traceback.

    Examples
    --------
    >>> from gnet import GNetRegressor
    >>> from gnet.errors import GNetError
    >>> try:
    ...     GNetRegressor(n_threads=0).fit([[0.0], [1.0]], [0.0, 1.0])
    ... except GNetError as error:
    ...     print(error)
    n_threads must be a whole number of at least 1, not 0.
    """


class ConvergenceError(ArithmeticError):
    """An iterative solve or a training run did not give a usable answer.

    The default model passes over a candidate that fails in this way, and raises the error only
    if all of them do.

    Examples
    --------
    >>> from gnet import GNetRegressor
    >>> try:
    ...     model = GNetRegressor(trainer="fast").fit([[0.0], [1.0], [2.0]], [0.0, 1.0, 4.0])
    ... except ConvergenceError:
    ...     model = None
    """


class SuspiciousCellWarning(UserWarning):
    """Some cells of one column hold a code, or stand far from all the rest of that column.

    Parameters
    ----------
    message : str
        The whole text of the warning.
    rows : iterable of int
        The rows of the cells, counted from 0.
    column : int
        The column of the cells, counted from 0.
    in_target : bool
        Whether the column is one of y, and not of X.
    left_out : bool
        Whether the rows were left out of the fit.
    finding : str
        The part of the message that says what is wrong with the cells.

    Notes
    -----
    Each parameter but the message is also an attribute of the warning.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from gnet import GNetRegressor
    >>> X = np.linspace(0, 1, 30)[:, None]
    >>> y = np.where(np.arange(30) == 7, -999, np.sin(3 * X[:, 0]))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = GNetRegressor(random_state=0).fit(X, y)
    >>> caught[0].message.rows, caught[0].message.left_out
    ([7], True)
    """

    def __init__(
        self,
        message: str,
        rows: Iterable[int] = (),
        column: int = 0,
        in_target: bool = False,
        left_out: bool = False,
        finding: str = "",
    ) -> None:
        super().__init__(message)
        self.rows = list(rows)
        self.column = column
        self.in_target = in_target
        self.left_out = left_out
        self.finding = finding


class ExtrapolationWarning(SuspiciousCellWarning):
    """Some cells of new rows lie far outside the training range of their column.

    Parameters
    ----------
    message : str
        The whole text of the warning.
    rows : iterable of int
        The rows of the cells, counted from 0.
    column : int
        The input that has the most such cells, counted from 0.
    in_target : bool
        Always False, as the cells are inputs.
    left_out : bool
        Always False, as every row is predicted.
    finding : str
        The part of the message that says where the cells lie.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from gnet import GNetRegressor
    >>> X = np.linspace(0, 1, 30)[:, None]
    >>> model = GNetRegressor(trainer="fast", random_state=0).fit(X, np.sin(3 * X[:, 0]))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     mean = model.predict([[0.5], [50.0]])
    >>> caught[0].message.rows, caught[0].message.column
    ([1], 0)
    """


class SurpriseWarning(UserWarning):
    """The rows of an update contradict the model, so that conditioning on them is not enough.

    The default GNet then fits itself anew to all its rows, and the message says so. A named
    network, or a model from a file of an earlier release, cannot: fit it anew yourself.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from gnet import GNetRegressor
    >>> X = np.linspace(0, 1, 20)[:, None]
    >>> model = GNetRegressor(random_state=0).fit(X, X[:, 0])
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = model.update([[0.5]], [3.0])
    >>> caught[0].category.__name__
    'SurpriseWarning'
    """


def unknown(kind: str, name: object, valid: Iterable[str], where: str = "") -> GNetError:
    """Make the error for a misspelt name, which suggests the nearest valid one."""
    names = sorted(valid)
    by_lower_case = {option.casefold(): option for option in names}
    typed = str(name).casefold()
    nearest = get_close_matches(typed, by_lower_case, n=5, cutoff=0.5)
    nearest.sort(key=lambda option: sorted(option) != sorted(typed))  # Swapped letters first.
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    options = ", ".join(names[:_MOST_OPTIONS])
    if len(names) > _MOST_OPTIONS:
        options += ", ..."
    place = f" in {where}" if where else ""
    return GNetError(f"Unknown {kind} {name!r}{place}.{hint} Valid: {options or 'none'}.")


def listed(rows: Iterable[object]) -> str:
    """List the first ten rows for a message, with dots if there are more."""
    words = [str(row) for row in islice(rows, _MOST_ROWS + 1)]
    if len(words) > _MOST_ROWS:
        words[-1] = "..."
    return ", ".join(words)
