"""One wide layer whose directions are random draws under one learned map. It suits few rows.

One neuron lies on each axis, which gives an additive part. A few hundred more have the weights
θ ∘ B·u_j, with draws u_j on a sphere, and together approach a stationary GP in all the inputs (the
turning bands construction). θ scales each input, and B turns the draws towards the mixtures of
inputs along which y varies. The parameters are fitted by the marginal likelihood in the limit of
endless draws, which costs one radial kernel in place of hundreds of neurons.
"""

from dataclasses import dataclass

import numpy as np

from gnet.arrays import Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network
from gnet.preprocess.screening import likely_inputs
from gnet.trainers.base import Monitor, Rows, Trained
from gnet.trainers.tied import layer, stages
from gnet.trainers.tied.modes import Point, Search
from gnet.trainers.tied.problem import Curving, Problem

_PRECISE = 1e-4
"""Below this error a larger variance gains little, and its rounding would outgrow the intervals."""
_SEARCH_ROWS = 400
"""The likelihood costs n³, and a few parameters need no more rows. The finish takes twice that."""


@dataclass(frozen=True)
class Tied:
    """One wide layer, whose directions are random draws that are tied by one learned map.

    It has one neuron on each input, and some hundreds on random directions. Beneath them lie a
    warp of each input and a trend. Only those, the map and a few variances are fitted, so it suits
    few rows, and rows without noise.

    Parameters
    ----------
    kernel : Kernel, optional
        The kernel of every neuron, from `gnet.engine.KERNELS`. By default it is Matérn 7/2, or 15/2
        where that is likelier.
    sparse : bool, default=False
        Whether all but a few inputs are switched off from the start, by a stepwise regression.
    most_rows : int, default=10000
        The most rows that its network will be conditioned on.
    polynomial : bool, default=False
        Whether it tries a sparse polynomial as its trend. The inputs' warps then only
        remove skew, and are not learned.

    Examples
    --------
    >>> from gnet.portfolio import Candidate
    >>> from gnet.trainers import Tied
    >>> candidate = Candidate("few inputs", Tied(sparse=True))
    """

    kernel: Kernel | None = None
    sparse: bool = False
    most_rows: int = 10_000
    polynomial: bool = False

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn a network, as `Trainer.train` describes."""
        n, p = rows.X.shape
        some = rows.take(kept[:_SEARCH_ROWS])
        inputs = likely_inputs(some.X, some.y) if self.sparse else np.arange(p)
        rows = rows._replace(X=rows.X[:, inputs])
        curving = Curving.of(rows.X)
        if self.polynomial:
            curving = curving.frozen()
        final_rows = min(n, self.most_rows)

        def problem_of(chosen: Integers, kernel: Kernel) -> Problem:
            return Problem.of(rows.take(chosen), kernel, curving, final_rows)

        mode = stages.first_mode(
            problem_of(kept[:_SEARCH_ROWS], self.kernel or stages.USUAL), monitor
        )
        if self.polynomial:
            mode = stages.with_polynomial(mode, monitor)
        if not self.kernel:
            mode = stages.smoothed(mode, monitor)
        mode = stages.mixed(mode, monitor)
        if not self.polynomial:
            mode = stages.bent(mode, monitor)
        # The finish keeps these alone, and not the mode's matrices.
        searched = mode.problem
        parameters = mode.parameters

        def network(mode: Point, draws_factor: int) -> Network:
            fitted = mode.likelihood
            loss = mode.value / len(fitted.problem.y)
            monitor.record(loss, fitted.noise_variance, mode.steps, 1.0)
            return layer.network(
                fitted, layer.draw_weights(fitted, draws_factor, stream), inputs, p
            )

        def finish() -> Network:
            larger = problem_of(stream.permutation(n)[: 2 * _SEARCH_ROWS], searched.kernel)
            if searched.polynomial:
                larger = larger._replace(polynomial=stages.polynomial_of(larger))
            search = Search(larger._replace(pairs=searched.pairs, bent=searched.bent))
            mode = _unswayed_by_rounding(search.mode([parameters], monitor), monitor)
            return network(mode, draws_factor=2)

        return Trained(network(mode, draws_factor=1), searched.kernel, finish)


def _unswayed_by_rounding(mode: Point, monitor: Monitor) -> Point:
    """Return the mode on the informative rows alone, if that predicts all the rows better."""

    def error(point: Point) -> float:
        return float(np.std(point.likelihood.left_out_errors()))

    if error(mode) < _PRECISE:
        return mode
    informative = mode.likelihood.informative()
    if len(informative.y) == len(mode.problem.y):
        return mode
    parameters = Search(informative).mode([mode.parameters], monitor).parameters
    return min(mode, Search(mode.problem).at(parameters), key=error)
