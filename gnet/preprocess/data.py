"""The rows of a fit, once they are checked."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers


class Data(NamedTuple):
    """The checked rows of a fit, in the user's units."""

    X: Floats
    y: Floats
    """Its shape is (n,), or (n, k) for all the outputs."""
    weights: Floats | None = None
    groups: Integers | None = None

    def take(self, rows: Integers | slice) -> "Data":
        """Select some rows."""
        weights = None if self.weights is None else self.weights[rows]
        groups = None if self.groups is None else self.groups[rows]
        return Data(self.X[rows], self.y[rows], weights, groups)

    def extended(self, X: Floats, y: Floats, weights: Floats | None) -> "Data":
        """Add rows as one new group. They have the mean weight, unless they bring their own."""
        all_weights = None
        if self.weights is not None or weights is not None:
            old = np.ones(len(self.y)) if self.weights is None else self.weights
            all_weights = np.append(
                old, np.full(len(y), old.mean()) if weights is None else weights
            )
        groups = self.groups
        if groups is not None:
            groups = np.append(groups, np.full(len(y), groups.max() + 1))
        return Data(np.vstack([self.X, X]), np.concatenate([self.y, y]), all_weights, groups)
