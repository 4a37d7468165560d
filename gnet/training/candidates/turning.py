"""Adam in the principal axes of each weight matrix's gradients: SOAP, of Vyas and others (2024).

Neurons that do nearly the same give the loss long, slanting valleys. Adam scales each weight by
itself, and so crosses them back and forth. In these axes it can follow them.
"""

from typing import Any, NamedTuple

import numpy as np

from gnet.compiled import jit


class Axes(NamedTuple):
    """For a matrix G of gradients, in single precision. Turned, it is leftᵀ·G·right."""

    left: Any
    right: Any
    by_rows: Any
    """The sum of G·Gᵀ over recent steps, whose eigenvectors are the next `left`."""
    by_columns: Any

    @classmethod
    def plain(cls, rows: int, columns: int) -> "Axes":
        sides = [np.eye(count, dtype=np.float32) for count in (rows, columns)]
        return cls(*sides, *map(np.zeros_like, sides))

    def renew(self, mean: Any) -> None:
        """Takes the axes of the recent gradients, and turns Adam's `mean` of them along.

        Its squares stay: the axes come in the order of their size, which changes little.
        """
        changes = []
        for side, sums in (self.left, self.by_rows), (self.right, self.by_columns):
            fresh = np.linalg.eigh(sums)[1]
            changes.append(side.T @ fresh)
            side[:] = fresh
            sums /= 2
        mean[:] = changes[0].T @ np.atleast_2d(mean) @ changes[1]


@jit
def turn(axes: Axes, slope: Any, recorded: bool) -> None:
    """A flattened gradient, in place. One that is `recorded` counts for the next axes."""
    G = slope.reshape((len(axes.left), len(axes.right)))
    if recorded:
        _add(axes.by_rows, np.dot(G, G.T))
        _add(axes.by_columns, np.dot(G.T, G))
    np.dot(np.dot(axes.left.T, G), axes.right, G)


@jit
def turn_back(axes: Axes, step: Any) -> None:
    S = step.reshape((len(axes.left), len(axes.right)))
    np.dot(np.dot(axes.left, S), axes.right.T, S)


@jit
def _add(total: Any, part: Any) -> None:
    for i in range(len(total)):
        for j in range(len(total)):
            total[i, j] += part[i, j]
