"""Choosing the link and the input scaling. The tuned exact GP chooses by this same function."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.compiled import thread_map
from gnet.scaling import Scaler
from gnet.training.auto.folds import equal_rows
from gnet.training.warps import Warp, by_column, logarithm, unskewing

SCOUT_ROWS = 300
"""A link that matters shows in this many rows, and a dense fit to them is quick."""
_EVIDENCE = 2.0
"""What each warp must add to the log likelihood."""

Scout = Callable[[Floats, Floats], tuple[float, Floats]]
"""Fits standardised rows. Returns minus the log likelihood, and each row's mean given the rest."""


class View(NamedTuple):
    inputs: Warp
    link: Warp
    name: str = ""


def plain_view(n_features: int) -> View:
    return View(Warp.none(n_features), Warp.none())


def scouted_rows(X: Floats, shuffled: Integers) -> Integers:
    """One row of each set with equal inputs, or its twins would give a left-out row away."""
    rows = shuffled[: 10 * SCOUT_ROWS]
    return rows[np.sort(np.unique(equal_rows(X[rows]), return_index=True)[1])][:SCOUT_ROWS]


def choose_view(X: Floats, y: Floats, rows: Integers, scout: Scout, n_threads: int = 1) -> View:
    """The most likely view of those whose link does not raise the error left out, in y's units.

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
        return plain_view(X.shape[1])
    X, y = X[rows], y[rows]
    size = np.abs(y - y.mean()).max()

    def judged(names: tuple[str, str]) -> tuple[float, float]:
        """The loss, and the error left out."""
        link, inputs = links[names[0]], scalings[names[1]](X)
        scaler = Scaler.fit(link(y))
        loss, left_out = scout(Scaler.fit(inputs).transform(inputs), scaler.transform(link(y)))
        loss += _EVIDENCE * sum(map(bool, names)) - np.log(link.slope(y) / scaler.scale).sum()
        bent = scaler.restore(left_out).clip(-700, 700) if link.width else scaler.restore(left_out)
        return loss, np.mean(((link.inverse(bent, link.lift(bent, y)) - y) / size) ** 2)

    plain, *others = pairs = [(link, scaling) for scaling in scalings for link in links]
    # The plain view comes first and alone: a scout may start the others from its fit.
    found = dict(zip(pairs, [judged(plain), *thread_map(judged, others, n_threads)], strict=True))
    allowed = [pair for pair in pairs if found[pair][1] <= found["", pair[1]][1]]
    link, scaling = min(allowed, key=lambda pair: found[pair][0])
    return View(scalings[scaling], links[link], ", ".join(filter(None, (link, scaling))))


def _distinct(warps: dict[str, Warp | None]) -> dict[str, Warp]:
    kept: dict[str, Warp] = {}
    for name, warp in warps.items():
        if warp and not any(np.array_equal(warp, other) for other in kept.values()):
            kept[name] = warp
    return kept
