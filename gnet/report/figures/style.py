"""What the figures share: one colour and marker per model, panels, and axes."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from gnet.bench.plugins.sources import digest
from gnet.tables.text import printable

RC: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # A $ in a user's name is a dollar sign.
}
# These are Okabe and Ito's colours, and Paul Tol's, and shades of those for the classifiers. No two
# models share a marker.
_KNOWN: dict[str, tuple[str, Any]] = {
    "gnet": ("#D55E00", "o"),
    "gnet-fast": ("#E69F00", "D"),
    "gnet-1l": ("#CC79A7", "s"),
    "gnet-2l": ("#882255", "P"),
    "fnn-r": ("#0072B2", "^"),
    "fnn-s": ("#56B4E9", "v"),
    "kan-1l": ("#332288", "<"),
    "kan-2l": ("#999933", ">"),
    "gp": ("#000000", "*"),
    "vecchia": ("#44AA99", "p"),
    "svecchia": ("#117733", "h"),
    "gbt": ("#AA4499", "X"),
    "gpboost": ("#888888", "d"),
    "gp-tuned": ("#555555", "8"),
    "nystrom": ("#009E73", "H"),
    "fnn-tuned": ("#004488", (4, 1, 0)),
    "catboost": ("#663300", (6, 1, 0)),
    "realmlp": ("#6699CC", (3, 1, 0)),
    "bppr": ("#994455", (8, 1, 0)),
    "pce": ("#997700", (4, 1, 45)),
    "bass": ("#225555", (3, 1, 180)),
    "gnet-classifier": ("#C2410C", (5, 1, 180)),
    "logistic": ("#1D4ED8", (7, 1, 0)),
    "forest": ("#15803D", (3, 0, 20)),
    "gp-classifier": ("#222222", (4, 0, 20)),
    "catboost-classifier": ("#7C4A12", (6, 1, 30)),
    "realmlp-classifier": ("#5588BB", (3, 1, 90)),
}
_SPARE_COLOURS = ("#CC3311", "#0099BB", "#EE3377", "#668800", "#7744DD")
# A hollow mark has a meaning, so these are closed: a bow tie, an hourglass, two bars, two darts.
_SPARE_MARKERS = tuple(
    (*corners, corners[0])
    for corners in (
        ((-1, -1), (1, 1), (1, -1), (-1, 1)),
        ((-1, -1), (1, 1), (-1, 1), (1, -1)),
        ((-1, -2), (1, -2), (1, 2), (-1, 2)),
        ((-2, -1), (2, -1), (2, 1), (-2, 1)),
        ((0, 3), (3, -3), (0, -1), (-3, -3)),
        ((0, -3), (3, 3), (0, 1), (-3, 3)),
    )
)

_TICKS = {200: (1,), 20: (1, 3), 4: (1, 2, 5), 2: (1, 1.5, 2, 3, 5, 7)}
"""The ticks in each decade of a log axis whose ends have more than this ratio."""


class Plot(NamedTuple):
    """A figure, with the name of its files and its caption."""

    name: str
    caption: str
    figure: Figure


class Palette:
    """The models in a fixed order, each with its style."""

    def __init__(self, models: Iterable[str]) -> None:
        present = set(models)
        others = sorted(present - set(_KNOWN))
        spare = zip(cycle(_SPARE_COLOURS), cycle(_SPARE_MARKERS))
        self._styles = {model: style for model, style in _KNOWN.items() if model in present}
        self._styles |= dict(zip(others, spare, strict=False))

    def order(self, models: Iterable[str]) -> list[str]:
        """List these models in the order that all figures use."""
        present = set(models)
        return [model for model in self._styles if model in present]

    def __call__(self, model: str) -> dict[str, Any]:
        """Return the style of a model's line."""
        return dict(zip(("color", "marker"), self._styles[model], strict=True))

    def mark(self, model: str, hollow: bool) -> dict[str, Any]:
        """Return the style of a model's single mark."""
        # A hollow mark hides the line under it, and its thin edge leaves room inside a star.
        inside = {"markerfacecolor": "white", "markeredgewidth": 0.7} if hollow else {}
        return self(model) | {"markersize": 7, "ls": ""} | inside

    def legend(self, figure: Figure, models: Iterable[str]) -> None:
        """Put a legend at the right. The figure grows if it is too low to hold it."""
        names = self.order(models)
        handles = [Line2D([], [], **self(model)) for model in names]
        legend = figure.legend(handles, [*map(label, names)], loc="outside right center")
        inches = legend.get_window_extent().height / figure.dpi
        figure.set_figheight(max(figure.get_figheight(), inches + 0.1))


def plot_name(suite: str, *words: str) -> str:
    """Make a name that is safe in a path, whatever a user has called the suite."""
    safe = suite if re.fullmatch(r"[a-z0-9_]{1,40}", suite) else f"suite-{digest(suite)[:8]}"
    return "-".join([safe, *(re.sub(r"\W", "", word) for word in words if word)])


def label(name: object, longest: int = 34) -> str:
    """Shorten a user's name for a figure. Both ends are kept, as names often differ at one."""
    text = printable(str(name))
    if len(text) <= longest:
        return text
    n_first = longest * 4 // 9
    return f"{text[:n_first]}…{text[n_first + 1 - longest :]}"


def panels(
    count: int,
    height: float = 2.9,
    columns: int = 3,
    margin: float = 1.3,
    width: float = 3.0,
    **shared: Any,
) -> tuple[Figure, Sequence[Any]]:
    """Make a figure of so many panels. Their `height` and `width`, and the `margin`, are inches."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((width * columns + margin, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for position in range(count, len(axes)):
        axes[position].remove()
        axes[position - columns].tick_params(labelbottom=True)
    return figure, list(axes[:count])


def logarithmic(axes: Any, which: str) -> None:
    """Give the "x" or "y" axis a log scale, with plain numbers and enough of them."""
    axis = getattr(axes, f"{which}axis")
    if not 0 < axis.get_data_interval()[1] < float("inf"):
        return
    getattr(axes, f"set_{which}scale")("log")
    low, high = axis.get_view_interval()
    steps = next((steps for span, steps in _TICKS.items() if high / low > span), None)
    axis.set_major_locator(LogLocator(subs=steps) if steps else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
