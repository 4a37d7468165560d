"""The race under one view of the rows, with its errors in the target's own units."""

from typing import Any, NamedTuple, Self

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.training.auto.entries import Entry
from gnet.training.auto.race import Race
from gnet.training.auto.runs import Data
from gnet.training.auto.views import View

_NOISY = 0.1
"""A held-out NRMSE at which a slope's own error matters within a range or two beyond the rows."""
Line = dict[str, Any]
"""One row of `candidates_`."""


class Viewed(NamedTuple):
    """The user's target, and the rows as the networks see them."""

    y: Floats
    view: View
    x_scaler: Scaler
    y_scaler: Scaler
    data: Data

    @classmethod
    def of(cls, X: Floats, y: Floats, weights: Floats | None, view: View) -> Self:
        inputs, bent = view.inputs(X), view.link(y)
        x_scaler, y_scaler = Scaler.fit(inputs), Scaler.fit(bent)
        # Between errors in the link's units and in y's own, where a few rows would decide all.
        importance = (1 if weights is None else weights) / view.link.slope(y)
        standardised = x_scaler.transform(inputs), y_scaler.transform(bent)
        data = Data(*standardised, weights, importance / importance.mean())
        return cls(y, view, x_scaler, y_scaler, data)

    def rmse(self, rows: Integers, mean: Floats) -> float:
        """In y's units, of a standardised prediction."""
        y, weights, size = self.y, self.data.weights, np.ptp(self.y)
        with np.errstate(over="ignore"):
            errors = (self.view.link.inverse(self.y_scaler.restore(mean)) - y[rows]) / size
            square = np.average(errors**2, weights=None if weights is None else weights[rows])
        return float(size * np.sqrt(square))

    def ends(self, rmse: float) -> Floats | None:
        """The inputs' ranges, if a fit with this held-out error should hold far cells back.

        A trend that is fitted to noise runs away out there. A precise one may well go on.
        """
        return column_ranges(self.data.X) if rmse > _NOISY * Scaler.fit(self.y).scale else None


class Attempt:
    """A finished race."""

    def __init__(self, viewed: Viewed, race: Race) -> None:
        self.viewed, self.race, self.winners = viewed, race, race.run()
        self.shares = np.array([entry.share for entry in self.winners])
        self.rows, self.means, self.variances = race.scores.held_out(self.winners)
        self.mean = self.shares @ self.means
        self.rmse = viewed.rmse(self.rows, self.mean)

    def lines(self, won: bool) -> list[Line]:
        """Every candidate that it tried, with the second opinion on the inputs' scaling."""
        view = self.viewed.view
        note = "" if won else f"in a race that lost, on {view.name or 'the plain rows'}"
        lines = [self._line(entry, won * entry.share, note) for entry in self.race.entries]
        if self.race.probe and view.rescaled:
            note = f"a second opinion, on {view.rescaled.name or 'the plain rows'}"
            lines.append(self._line(self.race.probe, 0.0, note))
        return lines

    def _line(self, entry: Entry, weight: float, note: str) -> Line:
        rows, means, _ = self.race.scores.held_out([entry])
        problem = entry.problem or ("" if entry.runs else "out of time")
        weeded = f"{len(entry.weeded)} more did far worse" if entry.weeded else ""
        return {
            "candidate": entry.candidate.name,
            "layers": str(entry.layers),
            "networks": len(entry.runs),
            "validation_rows": len(rows),
            "validation_rmse": self.viewed.rmse(rows, means[0]) if len(rows) else np.nan,
            "seconds": sum(run.seconds for run in entry.runs + entry.weeded),
            "weight": weight,
            "note": "; ".join(filter(None, (note, problem, weeded))),
        }
