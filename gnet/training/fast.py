"""The fast trainer: one layer, by maximum marginal likelihood on a growing sample of rows."""

from dataclasses import dataclass

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.training.likelihood import Likelihood, Rows
from gnet.training.monitor import Monitor, Step
from gnet.training.newton import Descent

_FIRST_SAMPLE = 2000
_GROWTH = 6
_ROUND = 5
"""L-BFGS steps between Gauss-Newton matrices."""
_START_SPAN = 2.5
"""The log span at the start. Neurons that start smooth take oscillations for noise."""


@dataclass(frozen=True)
class FastRecipe:
    layers: tuple[int, ...] = (10,)
    cells: int = 16
    sparsity: float = 1.5
    max_rounds: int = 12
    """On each sample."""
    tolerance: float = 1.0
    """A sample is done when a round gains less than this in log posterior."""

    @classmethod
    def for_inputs(cls, layers: tuple[int, ...], on_axes: bool) -> "FastRecipe":
        """Sparse weights make sense on the user's own inputs, not on principal components."""
        return cls(layers) if on_axes else cls(layers, sparsity=0.0)

    def trainer(self, kernel: Kernel, stream: np.random.Generator, monitor: Monitor) -> "Fast":
        return Fast(self, kernel, stream, monitor)


class Fast:
    def __init__(
        self, recipe: FastRecipe, kernel: Kernel, stream: np.random.Generator, monitor: Monitor
    ) -> None:
        self._recipe, self._kernel, self._stream, self._monitor = recipe, kernel, stream, monitor

    def start(self, X: Floats, y: Floats, rows: Integers, last: bool) -> Network:
        """Train on `rows`. Unless this phase is the `last`, `finish` follows."""
        d, p = self._recipe.layers[0], X.shape[1]
        theta = np.column_stack(
            [self._stream.normal(size=(d, p)), np.full(d, _START_SPAN), [0] * d]
        )
        sizes = [len(rows)]
        while sizes[0] > 2 * max(_FIRST_SAMPLE, 10 * d * p):
            sizes.insert(0, max(sizes[0] // _GROWTH, _FIRST_SAMPLE, 10 * d * p))
        shuffled = self._stream.permutation(rows)
        for stage, size in enumerate(sizes):
            sample = _rows(X, y, shuffled[:size])
            if stage:
                theta = self._revived(_carried(self._reached, sample), size)
            self._descend(theta, sample, size / len(rows) * (1 if last else 0.75))
            if self._monitor.time_used() >= 1:
                break
        return self._reached.network()

    def finish(self, X: Floats, y: Floats) -> Network:
        """Go on with all rows."""
        sample = _rows(X, y, self._stream.permutation(len(y)))
        self._descend(_carried(self._reached, sample), sample, 1.0)
        return self._reached.network()

    def _descend(self, theta: Floats, sample: Rows, share_done: float) -> None:
        recipe, counted = self._recipe, 0
        descent = Descent(theta, sample, self._kernel, recipe.cells, recipe.sparsity)
        # Many parameters make a matrix dear, so it serves for more steps.
        n_steps = _ROUND + theta.size // 50
        for _ in range(recipe.max_rounds):
            gain = descent.run_round(n_steps, recipe.tolerance / 5)
            self._reached = descent.point.likelihood
            loss = descent.point.value / len(sample.y)
            step = Step(loss, self._reached.noise, descent.evaluations - counted)
            self._monitor.record(step, share_done)
            counted = descent.evaluations
            if gain < recipe.tolerance or self._monitor.time_used() >= share_done:
                break

    def _revived(self, theta: Floats, n_rows: int) -> Floats:
        """Restart the neurons that add nothing: more rows may show detail that they can fit."""
        directions = theta[:, :-2] / np.linalg.norm(theta[:, :-2], axis=1, keepdims=True)
        freedom = self._reached.degrees_of_freedom()
        copies = (np.abs(directions @ directions.T) > 0.9999) & (freedom[:, None] < freedom)
        idle = (freedom < 1) | copies.any(axis=1)
        if not idle.all():
            mixture = self._stream.normal(size=(idle.sum(), len(theta))) * np.sqrt(freedom.clip(0))
            theta[idle, :-2] = mixture @ directions
            theta[idle, -2:] = _START_SPAN - 1, np.log(300 / n_rows)
        return theta


def _rows(X: Floats, y: Floats, chosen: Integers) -> Rows:
    return Rows(np.ascontiguousarray(X.take(chosen, axis=0).T), y[chosen])


def _carried(reached: Likelihood, sample: Rows) -> Floats:
    """The same inverse ranges on other rows, whose grids span another width."""
    theta = reached.theta.copy()
    widths = np.maximum(np.ptp(theta[:, :-2].copy() @ sample.X, axis=1), 1e-12)
    theta[:, -2] = np.minimum(theta[:, -2] + np.log(widths / reached.widths), 5.0)
    return theta
