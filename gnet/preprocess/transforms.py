"""Choosing a link for the target and a scaling for the inputs."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import NamedTuple, Self

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.codes import drawing_in_codes
from gnet.preprocess.replicates import equal_rows
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.preprocess.screening import likely_inputs
from gnet.preprocess.warps import Warp, by_column, logarithm, unskewing

_JUDGED_ROWS = 300
"""A link that matters shows in this many rows, and a dense fit to them is quick."""
_EVIDENCE = 2.0
"""What a link, or a scaling, must add to the log likelihood."""
_NOISY = 0.1
"""A held-out NRMSE at which a slope's own error matters within a range or two beyond the rows."""

Judge = Callable[[Floats, Floats, Floats | None], tuple[float, Floats, Floats]]
"""Fits standardised X and y, from the mode of an earlier fit if it is given one. Returns minus the
log likelihood, each row's mean given the rest, and its own mode."""


class Transform(NamedTuple):
    """An input scaling and a link, each followed by standardising."""

    scaling: Warp
    x_scaler: Scaler
    link: Warp
    y_scaler: Scaler
    name: str = ""

    @classmethod
    def fit(
        cls,
        X: Floats,
        y: Floats,
        scaling: Warp | None = None,
        link: Warp | None = None,
        name: str = "",
    ) -> Self:
        scaling, link = scaling or Warp.none(X.shape[1]), link or Warp.none()
        return cls(scaling, Scaler.fit(scaling(X)), link, Scaler.fit(link(y)), name)

    def inputs(self, X: Floats) -> Floats:
        return self.x_scaler.transform(self.scaling(X))

    def targets(self, y: Floats) -> Floats:
        return self.y_scaler.transform(self.link(y))

    def restore(self, targets: Floats, lift: float = 1.0) -> Floats:
        """In y's own units."""
        with np.errstate(over="ignore"):
            return self.link.inverse(self.y_scaler.restore(targets), lift)

    def ends(self, X: Floats, nrmse: float) -> Floats | None:
        """The inputs' ranges, if a fit with this held-out error should hold far cells back.

        A trend that is fitted to noise runs away out there. A precise one may well go on.
        """
        return self.inputs(column_ranges(X)) if nrmse > _NOISY else None


def judged_rows(X: Floats, shuffled: Integers) -> Integers:
    """One row of each set with equal inputs, or its twins would give a left-out row away."""
    rows = shuffled[: 10 * _JUDGED_ROWS]
    return rows[np.sort(np.unique(equal_rows(X[rows]), return_index=True)[1])][:_JUDGED_ROWS]


def likeliest_transforms(X: Floats, y: Floats, rows: Integers, judge: Judge) -> list[Transform]:
    """The likeliest first. They are shaped on all the rows, and judged on `rows`.

    A link that raises the error left out, in y's units, is not among them.
    """
    links = {"": Warp.none(), "log target": logarithm(y), "unskewed target": unskewing(y)}
    scalings = {
        "": Warp.none(X.shape[1]),
        "unskewed inputs": by_column([drawing_in_codes(x) or unskewing(x) for x in X.T]),
        "log inputs": by_column([logarithm(column) for column in X.T]),
    }
    pairs = list(product(_distinct(scalings), _distinct(links)))
    if len(pairs) == 1 or len(rows) < 10 or not Scaler.fit(y[rows]).scale:
        return [Transform.fit(X, y)]
    few, observed, start, found = X[rows], y[rows], None, []
    for (scaling_name, scaling), (link_name, link) in pairs:
        own = Transform.fit(few, observed, scaling, link)
        inputs, targets = own.inputs(few), own.targets(observed)
        if X.shape[1] > len(rows):  # Any transform would fit as well as any other.
            inputs, start = inputs[:, likely_inputs(inputs, targets)], None
        loss, left_out, mode = judge(inputs, targets, start)
        start, names = mode if start is None else start, [*filter(None, (link_name, scaling_name))]
        loss += _EVIDENCE * len(names) - np.log(link.slope(observed) / own.y_scaler.scale).sum()
        error = np.hypot.reduce(own.restore(left_out) - observed)
        if not link_name:
            without_link = error
        if error <= without_link:
            found.append((loss, Transform.fit(X, y, scaling, link, ", ".join(names))))
    return [transform for _, transform in sorted(found, key=lambda pair: pair[0])]


def _distinct(warps: Mapping[str, Warp | None]) -> list[tuple[str, Warp]]:
    kept = list[tuple[str, Warp]]()
    for name, warp in warps.items():
        if warp and not any(np.array_equal(warp, other) for _, other in kept):
            kept.append((name, warp))
    return kept
