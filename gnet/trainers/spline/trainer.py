"""The fast trainer: one layer, by maximum marginal likelihood on a growing sample of rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.trainers.base import Monitor, Rows, Trained, nearly_all
from gnet.trainers.collinear import principal_basis
from gnet.trainers.spline.likelihood import Likelihood, Sample
from gnet.trainers.spline.newton import Descent

_CELLS = 16
_SPARSITY = 1.5
_MOST_ROUNDS = 12
"""On each sample."""
_FIRST_SAMPLE = 2000
_GROWTH = 6
_ROUND = 5
"""L-BFGS steps between Gauss-Newton matrices."""
_NEW_NEURONS = 2
_IDLE = 0.2
"""A neuron with fewer degrees of freedom is dropped."""
_START_SPAN = 2.5
"""The log span at the start. Neurons that start smooth take oscillations for noise."""


@dataclass(frozen=True)
class Spline:
    """One layer of at most `layers[0]` free directions, by maximum marginal likelihood."""

    layers: tuple[int, ...] = (10,)
    kernel: Kernel = KERNELS["matern72"]
    least_gain: float = 0.0
    """A sample is done when a round adds less than this to the log posterior for each parameter,
    or less than 2 in all."""
    components: int | None = None
    """The most principal components, where those stand in for collinear inputs."""
    most_rows: int | None = None
    """That train the weights."""

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        n, basis = len(rows.y), principal_basis(rows.X)
        basis = None if basis is None else basis[:, : self.components]
        inputs = rows.X if basis is None else rows.X @ basis
        d, p = self.layers[0], inputs.shape[1]
        # The prior would prune, on the first sample, neurons that all the rows can afford.
        # And sparse weights make sense on the user's own inputs alone.
        sparsity = _SPARSITY * min(1.0, _FIRST_SAMPLE / n) ** 0.5 if basis is None else 0.0

        def sample(chosen: Integers) -> Sample:
            roots = None if rows.weights is None else np.sqrt(rows.weights[chosen])
            return Sample(
                np.ascontiguousarray(inputs.take(chosen, axis=0).T), rows.y[chosen], roots
            )

        def network(reached: Likelihood) -> Network:
            last = reached.network().last
            return Network(
                (), last if basis is None else last._replace(weights=last.weights @ basis.T)
            )

        def finish() -> Network:
            if nearly_all(kept, rows):
                return network(reached)
            whole = sample(stream.permutation(n)[: self.most_rows])
            return network(self._descend(_carried(reached, whole), whole, sparsity, monitor, 1.0))

        theta = np.column_stack([stream.normal(size=(d, p)), np.full(d, _START_SPAN), [0] * d])
        sizes, least = [len(kept[: self.most_rows])], max(_FIRST_SAMPLE, 10 * d * p)
        while sizes[0] > 2 * least:
            sizes.insert(0, max(sizes[0] // _GROWTH, least))
        shuffled = stream.permutation(kept)
        reached = self._descend(
            theta, sample(shuffled[: sizes[0]]), sparsity, monitor, sizes[0] / n
        )
        for size in sizes[1:]:
            if monitor.time_used() < 1:
                larger = sample(shuffled[:size])
                theta = _replenished(reached, larger, d, stream)
                reached = self._descend(theta, larger, sparsity, monitor, size / n)
        return Trained(network(reached), self.kernel, finish)

    def _descend(
        self, theta: Floats, sample: Sample, sparsity: float, monitor: Monitor, share_done: float
    ) -> Likelihood:
        descent, counted = Descent(theta, sample, self.kernel, _CELLS, sparsity), 0
        enough = max(2.0, self.least_gain * self.layers[0] * theta.shape[1])
        # Many parameters make a matrix dear, so it serves for more steps.
        n_steps = _ROUND + theta.size // 50
        for _ in range(_MOST_ROUNDS):
            gain, reached = descent.run_round(n_steps, enough / 5), descent.point.likelihood
            loss = descent.point.value / len(sample.y)
            monitor.record(loss, reached.noise, descent.evaluations - counted, share_done)
            counted = descent.evaluations
            if gain < enough or monitor.time_used() >= share_done:
                break
            # An evaluation costs d² a row, so neurons that add nothing go at once.
            if not (active := _active(reached)).all():
                descent.restart(reached.theta[active])
        return reached


def _replenished(
    reached: Likelihood, sample: Sample, d: int, stream: np.random.Generator
) -> Floats:
    """Replace some of the neurons that went: more rows may show detail that they can fit."""
    active = _active(reached)
    theta, freedom = _carried(reached, sample)[active], reached.degrees_of_freedom()[active]
    count = min(d - len(theta), _NEW_NEURONS)
    directions = theta[:, :-2] / np.linalg.norm(theta[:, :-2], axis=1, keepdims=True)
    mixtures = (stream.normal(size=(count, len(theta))) * np.sqrt(freedom.clip(_IDLE))) @ directions
    logs = np.tile([_START_SPAN - 1, np.log(1000 / len(sample.y))], (count, 1))
    return np.vstack([theta, np.hstack([mixtures, logs])])


def _active(reached: Likelihood) -> NDArray[np.bool_]:
    freedom = reached.degrees_of_freedom()
    return freedom >= min(_IDLE, freedom.max())


def _carried(reached: Likelihood, sample: Sample) -> Floats:
    """The same inverse ranges on other rows, whose grids span another width."""
    theta = reached.theta.copy()
    widths = np.maximum(np.ptp(theta[:, :-2].copy() @ sample.X, axis=1), 1e-12)
    theta[:, -2] = np.minimum(theta[:, -2] + np.log(widths / reached.widths), 5.0)
    return theta
