"""The fast trainer: one layer, by maximum marginal likelihood on a growing sample of rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.training.collinear import principal_basis
from gnet.training.likelihood import Likelihood, Rows
from gnet.training.monitor import FIRST_PHASE, Monitor, Step
from gnet.training.newton import Descent

_FIRST_SAMPLE = 2000
_GROWTH = 6
_ROUND = 5
"""L-BFGS steps between Gauss-Newton matrices."""
_NEW_NEURONS = 2
_IDLE = 0.2
"""A neuron with fewer degrees of freedom is dropped."""
_WORTH_A_ROUND = 0.05
"""A gain in log posterior for each row, which takes this share off the error of exact rows."""
_START_SPAN = 2.5
"""The log span at the start. Neurons that start smooth take oscillations for noise."""


@dataclass(frozen=True)
class FastRecipe:
    layers: tuple[int, ...] = (10,)
    kernel: Kernel = KERNELS["matern72"]
    cells: int = 16
    sparsity: float = 1.5
    max_rounds: int = 12
    """On each sample."""
    tolerance: float = 2.0
    """A sample is done when a round gains less than this in log posterior."""
    thinning: int = 1
    """One row in so many trains the weights, where rows are many and much alike."""
    components: int | None = None
    """The most principal components, where those stand in for collinear inputs."""
    finest: float = 0.0
    """A noise std below which the rows count as exact, and a round must gain a share of it."""

    def trainer(self, stream: np.random.Generator, monitor: Monitor) -> "Fast":
        return Fast(self, stream, monitor)


class Fast:
    def __init__(self, recipe: FastRecipe, stream: np.random.Generator, monitor: Monitor) -> None:
        self._recipe, self._stream, self._monitor = recipe, stream, monitor
        self.kernel = recipe.kernel

    def start(
        self, X: Floats, y: Floats, rows: Integers, last: bool, weights: Floats | None = None
    ) -> Network:
        """Train on `rows`. Unless this phase is the `last`, `finish` follows."""
        self._basis, self._weights = principal_basis(X), weights
        if self._basis is not None:
            self._basis = self._basis[:, : self._recipe.components]
        d, p = self._recipe.layers[0], (X if self._basis is None else self._basis).shape[1]
        theta = np.column_stack(
            [self._stream.normal(size=(d, p)), np.full(d, _START_SPAN), [0] * d]
        )
        # The prior would prune, on the first sample, neurons that all the rows can afford.
        self._sparsity = self._recipe.sparsity * min(1.0, _FIRST_SAMPLE / len(y)) ** 0.5
        if self._basis is not None:  # Sparse weights make sense on the user's own inputs alone.
            self._sparsity = 0.0
        least = max(_FIRST_SAMPLE, 10 * d * p)
        self._most_rows = max(len(y) // self._recipe.thinning, 2 * least)
        sizes = [min(len(rows), self._most_rows)]
        while sizes[0] > 2 * least:
            sizes.insert(0, max(sizes[0] // _GROWTH, least))
        shuffled = self._stream.permutation(rows)
        for stage, size in enumerate(sizes):
            sample = self._rows(X, y, shuffled[:size])
            if stage:
                theta = self._replenished(_carried(self._reached, sample), size)
            self._descend(theta, sample, size / sizes[-1] * (1 if last else FIRST_PHASE))
            if self._monitor.time_used() >= 1:
                break
        return self._network()

    def finish(self, X: Floats, y: Floats) -> Network:
        """Go on with all rows."""
        sample = self._rows(X, y, self._stream.permutation(len(y))[: self._most_rows])
        self._descend(_carried(self._reached, sample), sample, 1.0)
        return self._network()

    def _rows(self, X: Floats, y: Floats, chosen: Integers) -> Rows:
        inputs = X if self._basis is None else X @ self._basis
        roots = None if self._weights is None else np.sqrt(self._weights[chosen])
        return Rows(np.ascontiguousarray(inputs.take(chosen, axis=0).T), y[chosen], roots)

    def _network(self) -> Network:
        last = self._reached.network().last
        if self._basis is not None:
            last = last._replace(weights=last.weights @ self._basis.T)
        return Network((), last)

    def _descend(self, theta: Floats, sample: Rows, share_done: float) -> None:
        recipe, counted = self._recipe, 0
        descent = Descent(theta, sample, recipe.kernel, recipe.cells, self._sparsity)
        # Many parameters make a matrix dear, so it serves for more steps.
        n_steps = _ROUND + theta.size // 50
        for _ in range(recipe.max_rounds):
            gain = descent.run_round(n_steps, recipe.tolerance / 5)
            self._reached = descent.point.likelihood
            loss = descent.point.value / len(sample.y)
            step = Step(loss, self._reached.noise, descent.evaluations - counted)
            self._monitor.record(step, share_done)
            counted = descent.evaluations
            # On many exact rows the least change in the error is a large one in the likelihood.
            exact = self._reached.noise < recipe.finest**2
            enough = max(recipe.tolerance, exact * _WORTH_A_ROUND * len(sample.y))
            if gain < enough or self._monitor.time_used() >= share_done:
                break
            # An evaluation costs d² a row, so neurons that add nothing go at once.
            if not (active := _active(self._reached)).all():
                descent.restart(self._reached.theta[active])

    def _replenished(self, theta: Floats, n_rows: int) -> Floats:
        """Replace some of the neurons that went: more rows may show detail that they can fit."""
        active = _active(self._reached)
        theta, freedom = theta[active], self._reached.degrees_of_freedom()[active].clip(_IDLE)
        count = min(self._recipe.layers[0] - len(theta), _NEW_NEURONS)
        directions = theta[:, :-2] / np.linalg.norm(theta[:, :-2], axis=1, keepdims=True)
        mixtures = (self._stream.normal(size=(count, len(theta))) * np.sqrt(freedom)) @ directions
        logs = np.tile([_START_SPAN - 1, np.log(1000 / n_rows)], (count, 1))
        return np.vstack([theta, np.hstack([mixtures, logs])])


def _active(reached: Likelihood) -> NDArray[np.bool_]:
    freedom = reached.degrees_of_freedom()
    return freedom >= min(_IDLE, freedom.max())


def _carried(reached: Likelihood, sample: Rows) -> Floats:
    """The same inverse ranges on other rows, whose grids span another width."""
    theta = reached.theta.copy()
    widths = np.maximum(np.ptp(theta[:, :-2].copy() @ sample.X, axis=1), 1e-12)
    theta[:, -2] = np.minimum(theta[:, -2] + np.log(widths / reached.widths), 5.0)
    return theta
