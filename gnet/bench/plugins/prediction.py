"""What a model hands in for the test rows, and whether it can be scored."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from statistics import NormalDist
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.bench.protocol import LEVEL

QUANTILES = np.arange(1, 200) / 200
"""The levels at which a model's own quantiles are taken."""


@dataclass(frozen=True)
class Prediction:
    mean: Floats
    std: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    quantiles: Floats | None = None
    """At `QUANTILES`, (rows, levels)."""
    log_density: Floats | None = None

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> "Prediction":
        return cls(**{f.name: arrays[f.name] for f in fields(cls) if f.name in arrays})

    def interval(self, level: float = LEVEL) -> tuple[Floats, Floats] | None:
        """The model's own bounds, or those of its quantiles, or else the normal ones."""
        if level == LEVEL and self.lower is not None and self.upper is not None:
            return self.lower, self.upper
        if self.quantiles is not None:
            k = int(np.abs(QUANTILES - (1 - level) / 2).argmin())
            return self.quantiles[:, k], self.quantiles[:, -1 - k]
        if self.std is None:
            return None
        half = NormalDist().inv_cdf(0.5 + level / 2) * self.std
        return self.mean - half, self.mean + half

    def fault(self, n_rows: int) -> str | None:
        """What makes this unusable as a prediction of `n_rows` rows."""
        for name, values in vars(self).items():
            if values is None:
                continue
            shape = (n_rows, len(QUANTILES)) if name == "quantiles" else (n_rows,)
            if values.shape != shape:
                return f"the predicted {name} has shape {values.shape}, not {shape}"
            # A density may be 0 at an observation: that is a bad score, not a bad prediction.
            usable = values < np.inf if name == "log_density" else np.isfinite(values)
            if bad := np.count_nonzero(~usable.reshape(n_rows, -1).all(axis=1)):
                return f"the predicted {name} is NaN or infinite in {bad} of {n_rows} rows"
        if self.quantiles is not None and (self.quantiles[:, 0] > self.quantiles[:, -1]).any():
            return "the predicted quantiles fall as their level rises"
        if self.std is not None and (self.std < 0).any():
            return "the predicted std is negative"
        if self.lower is not None and self.upper is not None and (self.lower > self.upper).any():
            return "an interval's lower bound is above its upper bound"
        return None
