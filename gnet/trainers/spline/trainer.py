"""The fast trainer: one layer, by maximum marginal likelihood on a growing sample of rows."""

from dataclasses import dataclass

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import KERNELS, Kernel
from gnet.engine.network import Network
from gnet.trainers.base import Monitor, Rows, Trained, nearly_all
from gnet.trainers.collinear import principal_basis
from gnet.trainers.spline.likelihood import LOG_SPAN, WEIGHTS, Likelihood, Sample
from gnet.trainers.spline.newton import Descent

_CELLS = 16
_SPARSITY = 1.5
_MOST_ROUNDS = 12
"""The most rounds on each sample."""
_FIRST_SAMPLE = 2000
_GROWTH = 6
_STEPS_PER_ROUND = 5
"""The L-BFGS steps between two Gauss–Newton matrices."""
_NEW_NEURONS = 2
_IDLE = 0.2
"""A neuron with fewer degrees of freedom is dropped."""
_START_LOG_SPAN = 2.5
"""Neurons that start smoother than this take oscillations for noise."""


@dataclass(frozen=True)
class Spline:
    """The fast trainer: one layer of free directions, by maximum marginal likelihood.

    While it trains, each neuron is a cubic spline, and neurons that add nothing are dropped. It
    suits smooth functions with noise.

    Parameters
    ----------
    layers : tuple of one int, default=(10,)
        The most neurons.
    kernel : Kernel, default=Matérn 7/2
        The kernel of every neuron, from `gnet.engine.KERNELS`.
    least_gain : float, default=0.0
        The search on a sample of the rows ends when a round adds less than this to the log
        posterior for each parameter, or less than 2 in all.
    components : int, optional
        The most principal components, where those stand in for many collinear inputs.
    most_rows : int, optional
        The most rows that train the weights. The network is still conditioned on all.

    Examples
    --------
    >>> from gnet.portfolio import Candidate
    >>> from gnet.trainers import Spline
    >>> candidate = Candidate("three directions", Spline((3,)), "plain")
    """

    layers: tuple[int, ...] = (10,)
    kernel: Kernel = KERNELS["matern72"]
    least_gain: float = 0.0
    components: int | None = None
    most_rows: int | None = None

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn a network, as `Trainer.train` describes."""
        n = len(rows.y)
        inputs = rows.X
        # The prior would prune, on the first sample, neurons that all the rows can afford.
        sparsity = _SPARSITY * min(1.0, _FIRST_SAMPLE / n) ** 0.5
        basis = principal_basis(rows.X)
        if basis is not None:
            basis = basis[:, : self.components]
            inputs = rows.X @ basis
            sparsity = 0.0  # Sparse weights make sense on the user's own inputs alone.
        d = self.layers[0]
        p = inputs.shape[1]

        def sample(chosen: Integers) -> Sample:
            roots = None if rows.weights is None else np.sqrt(rows.weights[chosen])
            X = np.ascontiguousarray(inputs.take(chosen, axis=0).T)
            return Sample(X, rows.y[chosen], roots)

        def network(reached: Likelihood) -> Network:
            last = reached.network().last
            if basis is not None:
                last = last._replace(weights=last.weights @ basis.T)
            return Network((), last)

        def finish() -> Network:
            if nearly_all(kept, rows):
                return network(reached)
            whole = sample(stream.permutation(n)[: self.most_rows])
            return network(self._descend(_carried(reached, whole), whole, sparsity, monitor, 1.0))

        theta = np.column_stack([stream.normal(size=(d, p)), np.full(d, _START_LOG_SPAN), [0] * d])
        first_size, *later_sizes = _sample_sizes(len(kept[: self.most_rows]), d * p)
        shuffled = stream.permutation(kept)
        first = sample(shuffled[:first_size])
        reached = self._descend(theta, first, sparsity, monitor, first_size / n)
        for size in later_sizes:
            if monitor.time_used() < 1:
                larger = sample(shuffled[:size])
                theta = _replenished(reached, larger, d, stream)
                reached = self._descend(theta, larger, sparsity, monitor, size / n)
        return Trained(network(reached), self.kernel, finish)

    def _descend(
        self, theta: Floats, sample: Sample, sparsity: float, monitor: Monitor, share_done: float
    ) -> Likelihood:
        """Run rounds on one sample, until they gain little or its share of the time is used."""
        descent = Descent(theta, sample, self.kernel, _CELLS, sparsity)
        enough = max(2.0, self.least_gain * self.layers[0] * theta.shape[1])
        # Many parameters make a matrix dear, so it serves for more steps.
        n_steps = _STEPS_PER_ROUND + theta.size // 50
        n_recorded = 0
        for _ in range(_MOST_ROUNDS):
            gain = descent.run_round(n_steps, enough / 5)
            reached = descent.point.likelihood
            loss = descent.point.value / len(sample.y)
            monitor.record(loss, reached.noise, descent.evaluations - n_recorded, share_done)
            n_recorded = descent.evaluations
            if gain < enough or monitor.time_used() >= share_done:
                break
            # An evaluation costs d² a row, so neurons that add nothing go at once.
            is_active = _active(reached)
            if not is_active.all():
                descent.restart(reached.theta[is_active])
        return reached


def _sample_sizes(n_rows: int, n_weights: int) -> list[int]:
    """List the sizes of the growing samples, of which the last is all the rows."""
    smallest = max(_FIRST_SAMPLE, 10 * n_weights)
    sizes = [n_rows]
    while sizes[0] > 2 * smallest:
        sizes.insert(0, max(sizes[0] // _GROWTH, smallest))
    return sizes


def _replenished(
    reached: Likelihood, sample: Sample, d: int, stream: np.random.Generator
) -> Floats:
    """Replace some of the neurons that went, since more rows may show detail that they can fit.

    A new direction is a random mixture of those that stayed.
    """
    is_active = _active(reached)
    theta = _carried(reached, sample)[is_active]
    freedom = reached.degrees_of_freedom()[is_active]
    n_new = min(d - len(theta), _NEW_NEURONS)
    directions = theta[WEIGHTS] / np.linalg.norm(theta[WEIGHTS], axis=1, keepdims=True)
    mixtures = (stream.normal(size=(n_new, len(theta))) * np.sqrt(freedom.clip(_IDLE))) @ directions
    logs = np.tile([_START_LOG_SPAN - 1, np.log(1000 / len(sample.y))], (n_new, 1))
    return np.vstack([theta, np.hstack([mixtures, logs])])


def _active(reached: Likelihood) -> np.ndarray:
    """Mark the neurons that are not idle. There is always at least one."""
    freedom = reached.degrees_of_freedom()
    return freedom >= min(_IDLE, freedom.max())


def _carried(reached: Likelihood, sample: Sample) -> Floats:
    """Return the θ with the same inverse ranges on other rows, whose grids span another width."""
    theta = reached.theta.copy()
    widths = np.maximum(np.ptp(theta[WEIGHTS].copy() @ sample.X, axis=1), 1e-12)
    theta[LOG_SPAN] = np.minimum(theta[LOG_SPAN] + np.log(widths / reached.widths), 5.0)
    return theta
