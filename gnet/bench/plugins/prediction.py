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
    """A model's results at the test rows. Several outputs lie along the second axis."""

    mean: Floats
    std: Floats | None = None
    lower: Floats | None = None
    upper: Floats | None = None
    quantiles: Floats | None = None
    """The quantiles at the levels `QUANTILES`, which lie along the last axis."""
    log_density: Floats | None = None

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> "Prediction":
        """Take a prediction's parts from named arrays, and ignore any others."""
        return cls(**{part.name: arrays[part.name] for part in fields(cls) if part.name in arrays})

    def output(self, k: int) -> "Prediction":
        """Select one of several outputs."""
        given = {name: values for name, values in vars(self).items() if values is not None}
        return Prediction(**{name: values[:, k] for name, values in given.items()})

    def interval(self, level: float = LEVEL) -> tuple[Floats, Floats] | None:
        """Return the model's own bounds, or those of its quantiles, or else the normal ones."""
        if level == LEVEL and self.lower is not None and self.upper is not None:
            return self.lower, self.upper
        if self.quantiles is not None:
            k = int(np.abs(QUANTILES - (1 - level) / 2).argmin())
            return self.quantiles[..., k], self.quantiles[..., -1 - k]
        if self.std is None:
            return None
        half_width = NormalDist().inv_cdf(0.5 + level / 2) * self.std
        return self.mean - half_width, self.mean + half_width

    def fault(self, n_rows: int, *n_outputs: int) -> str | None:
        """Say what makes this unusable as a prediction of targets with this shape, if anything."""
        for name, values in vars(self).items():
            if values is None:
                continue
            shape = (n_rows, *n_outputs)
            if name == "quantiles":
                shape = (*shape, len(QUANTILES))
            if values.shape != shape:
                return f"the predicted {name} has shape {values.shape}, not {shape}"
            # A density may be 0 at an observation: that is a bad score, not a bad prediction.
            is_usable = values < np.inf if name == "log_density" else np.isfinite(values)
            n_bad = np.count_nonzero(~is_usable.reshape(n_rows, -1).all(axis=1))
            if n_bad:
                return f"the predicted {name} is NaN or infinite in {n_bad} of {n_rows} rows"
        if self.quantiles is not None and (self.quantiles[..., 0] > self.quantiles[..., -1]).any():
            return "the predicted quantiles fall as their level rises"
        if self.std is not None and (self.std < 0).any():
            return "the predicted std is negative"
        if self.lower is not None and self.upper is not None and (self.lower > self.upper).any():
            return "an interval's lower bound is above its upper bound"
        return None
