"""Choosing a link for the target and a scaling for the inputs, by the GP's likelihood."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.codes import drawing_in_codes
from gnet.preprocess.replicates import equal_rows
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.screening import likely_inputs
from gnet.preprocess.transforms import Transform
from gnet.preprocess.warps import Warp, by_column, logarithm, unskewing

from .modes import quick_mode

_JUDGED_ROWS = 300
"""A link that matters shows in this many rows, and a dense fit to them is quick."""
_FEWEST_ROWS = 10
_EVIDENCE = 2.0
"""A link, or a scaling, must add this much to the log likelihood."""


def likeliest_transforms(X: Floats, y: Floats) -> list[Transform]:
    """Rank the transforms, with the likeliest first.

    They are shaped on all the rows, and judged on the first few hundred. A link that raises the
    leave-one-out error, in y's units, is not among them.
    """
    links = {"": Warp.none(), "log target": logarithm(y), "unskewed target": unskewing(y)}
    scalings = {
        "": Warp.none(X.shape[1]),
        "unskewed inputs": by_column([drawing_in_codes(x) or unskewing(x) for x in X.T]),
        "log inputs": by_column([logarithm(column) for column in X.T]),
    }
    pairs = list(product(_distinct(scalings), _distinct(links)))
    rows = _judged_rows(X)
    if len(pairs) == 1 or len(rows) < _FEWEST_ROWS or not Scaler.fit(y[rows]).scale:
        return [Transform.fit(X, y)]

    observed = y[rows]
    start = None
    ranked = []
    for (scaling_name, scaling), (link_name, link) in pairs:
        on_rows = Transform.fit(X[rows], observed, scaling, link)
        inputs = on_rows.inputs(X[rows])
        targets = on_rows.targets(observed)
        if X.shape[1] > len(rows):  # Any transform would fit as well as any other.
            inputs = inputs[:, likely_inputs(inputs, targets)]
            start = None
        mode = quick_mode(inputs, targets, start)
        if start is None:
            start = mode.theta
        names = [name for name in (link_name, scaling_name) if name]
        log_jacobian = np.log(link.slope(observed) / on_rows.y_scaler.scale).sum()
        loss = mode.loss + (_EVIDENCE * len(names) - log_jacobian)
        error = np.hypot.reduce(on_rows.restore(mode.left_out) - observed)
        if not link_name:
            error_without_link = error
        if error <= error_without_link:
            ranked.append((loss, Transform.fit(X, y, scaling, link, ", ".join(names))))
    return [transform for _, transform in sorted(ranked, key=lambda pair: pair[0])]


def _judged_rows(X: Floats) -> Integers:
    """Take one row of each set with equal inputs, or its twins would give a left-out row away."""
    first_of_each = np.unique(equal_rows(X[: 10 * _JUDGED_ROWS]), return_index=True)[1]
    return np.sort(first_of_each)[:_JUDGED_ROWS]


def _distinct(warps: Mapping[str, Warp | None]) -> list[tuple[str, Warp]]:
    kept: list[tuple[str, Warp]] = []
    for name, warp in warps.items():
        if warp and not any(np.array_equal(warp, other) for _, other in kept):
            kept.append((name, warp))
    return kept
