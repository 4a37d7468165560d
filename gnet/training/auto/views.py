"""Choosing the link and the input scaling. The tuned exact GP chooses by this same function."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import thread_map
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.warps import Warp, by_column, logarithm, skews, unskewing
from gnet.training.auto.folds import SCOUT_ROWS
from gnet.training.candidates.base import EVIDENCE
from gnet.training.candidates.screening import likely_inputs

_STEEP = 10.0
"""A link whose slope varies less over the rows weighs all their errors roughly alike."""
_OUTNUMBER = 10
"""Times the scout's rows, from which a tail reaches well beyond theirs."""
FITTED = 0.01
"""An NRMSE that leaves no doubt of a view: peaks are fitted, and no noise can be distorted."""

Scout = Callable[[Floats, Floats, Floats | None], tuple[float, Floats, Floats]]
"""Fits standardised X and y, from the mode of an earlier fit if it is given one. Returns minus the
log likelihood, each row's mean given the rest, and its own mode."""


class View(NamedTuple):
    inputs: Warp
    link: Warp
    name: str = ""
    mode: Floats | None = None
    """The scout's under this view, if it had all the inputs."""
    rescaled: "View | None" = None
    """With the same link: the plain inputs, or if these are plain, their likeliest scaling."""


def plain_view(n_features: int) -> View:
    return View(Warp.none(n_features), Warp.none())


def is_in_doubt(link: Warp, y: Floats, rmse: float) -> bool:
    """Whether a link that leaves this held-out error must also beat a whole fit without it.

    It was chosen by one simple model, on rows that may have missed the target's peaks. Those are
    what a steep link flattens, and where its inverse blows errors up.
    """
    slopes = link.slope(y)
    return bool(slopes.max() > _STEEP * slopes.min() and _leaves_doubt(y, rmse))


def is_far_fetched(scaling: Warp, X: Floats, y: Floats, rmse: float) -> bool:
    """Whether a scaling that leaves this held-out error must also beat a whole fit without it.

    The scout has one range an input, so it favours any scaling that widens where y varies fast.
    Other networks follow that unaided, and a long tail only leaves them few rows there. Where the
    rows are many, the scout has not seen that tail, so even a small error does not clear it.
    """
    return (len(y) > _OUTNUMBER * SCOUT_ROWS or _leaves_doubt(y, rmse)) and skews(scaling, X)


def _leaves_doubt(y: Floats, rmse: float) -> bool:
    return bool(rmse > FITTED * Scaler.fit(y).scale)


def choose_views(
    X: Floats, y: Floats, rows: Integers, scout: Scout, n_threads: int = 1
) -> list[View]:
    """The most likely view of those whose link does not raise the error left out, in y's units.
    If it has a link, the most likely one without follows.

    The warps are shaped on all the rows, and judged on `rows`.
    """
    links = _distinct(
        {"": Warp.none(), "log target": logarithm(y), "unskewed target": unskewing(y)}
    )
    scalings = _distinct(
        {
            "": Warp.none(X.shape[1]),
            "unskewed inputs": by_column([unskewing(column) for column in X.T]),
            "log inputs": by_column([logarithm(column) for column in X.T]),
        }
    )
    if len(links) == len(scalings) == 1 or len(rows) < 10 or not Scaler.fit(y[rows]).scale:
        return [plain_view(X.shape[1])]
    X, y = X[rows], y[rows]
    size = np.abs(y - y.mean()).max()

    # With more inputs than rows, any view fits as well as any other, unless they are screened.
    wide = X.shape[1] > len(y)

    def judged(names: tuple[str, str], start: Floats | None = None) -> tuple[float, float, Floats]:
        """The loss, the error left out, and the mode."""
        link, inputs = links[names[0]], scalings[names[1]](X)
        scaler = Scaler.fit(link(y))
        inputs, targets = Scaler.fit(inputs).transform(inputs), scaler.transform(link(y))
        if wide:
            inputs, start = inputs[:, likely_inputs(inputs, targets)], None
        loss, left_out, mode = scout(inputs, targets, start)
        loss += EVIDENCE * sum(map(bool, names)) - np.log(link.slope(y) / scaler.scale).sum()
        bent = scaler.restore(left_out).clip(-700, 700) if link.width else scaler.restore(left_out)
        return loss, np.mean(((link.inverse(bent) - y) / size) ** 2), mode

    pairs = [(link, scaling) for scaling in scalings for link in links]
    plain = judged(pairs[0])
    others = thread_map(partial(judged, start=plain[2]), pairs[1:], n_threads)
    found = dict(zip(pairs, [plain, *others], strict=True))
    allowed = [pair for pair in pairs if found[pair][1] <= found["", pair[1]][1]]
    allowed.sort(key=lambda pair: found[pair][0])
    chosen = dict.fromkeys([allowed[0], next(pair for pair in allowed if not pair[0])])

    def view(link: str, scaling: str, rescaled: View | None = None) -> View:
        name, mode = ", ".join(filter(None, (link, scaling))), found[link, scaling][2]
        return View(scalings[scaling], links[link], name, None if wide else mode, rescaled)

    def other(link: str, scaling: str) -> View | None:
        rest = [pair for pair in allowed if pair[0] == link and bool(pair[1]) != bool(scaling)]
        return view(*rest[0]) if rest else None

    return [view(*pair, other(*pair)) for pair in chosen]


def _distinct(warps: dict[str, Warp | None]) -> dict[str, Warp]:
    kept: dict[str, Warp] = {}
    for name, warp in warps.items():
        if warp and not any(np.array_equal(warp, other) for other in kept.values()):
            kept[name] = warp
    return kept
