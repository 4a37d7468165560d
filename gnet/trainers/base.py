"""What a trainer is given, and what it gives back."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.kernels import Kernel
from gnet.engine.network import Network


class Rows(NamedTuple):
    """The rows that a trainer learns from, transformed and standardised.

    Parameters
    ----------
    X : ndarray of shape (n, p)
        The inputs.
    y : ndarray of shape (n,)
        The targets.
    weights : ndarray of shape (n,), optional
        The rows' weights. A row's noise variance is σ₀² over its weight.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet.trainers import Rows
    >>> rows = Rows(np.eye(3), np.array([-1.0, 0.0, 1.0]))
    """

    X: Floats
    y: Floats
    weights: Floats | None = None

    def take(self, rows: Integers | slice) -> "Rows":
        """Select some of the rows.

        Parameters
        ----------
        rows : ndarray of int, or slice
            The indices of the rows.

        Returns
        -------
        Rows
            Those rows, in that order.

        Examples
        --------
        >>> rows.take(np.array([2, 0])).y
        array([ 1., -1.])
        """
        weights = None if self.weights is None else self.weights[rows]
        return Rows(self.X[rows], self.y[rows], weights)


@dataclass
class Monitor:
    """The clock and the log of one network's training.

    The fit makes a monitor for each network. A trainer records its steps there, and stops early
    once its time is used.

    Parameters
    ----------
    seconds : float, default=inf
        The time that the network may take.
    on_progress : callable, optional
        It is called with each increase in the share of the training that is done.

    Attributes
    ----------
    history : list of (float, float, int)
        The loss, the noise variance and the iterations of each recorded step.

    Examples
    --------
    >>> from gnet.trainers import Monitor
    >>> monitor = Monitor(seconds=60)
    """

    seconds: float = math.inf
    on_progress: Callable[[float], None] = lambda share: None
    done: float = field(default=0.0, init=False)
    history: list[tuple[float, float, int]] = field(default_factory=list, init=False)
    started: float = field(default_factory=time.perf_counter, init=False)

    def time_used(self) -> float:
        """Say how much of the network's time has passed.

        Returns
        -------
        float
            The share of `seconds` that has passed. At 1 the trainer should stop.

        Examples
        --------
        >>> monitor.time_used() < 1
        True
        """
        return (time.perf_counter() - self.started) / max(self.seconds, 1e-9)

    def restart(self, seconds: float) -> None:
        """Start the clock again. The fit does so before it finishes a network.

        Parameters
        ----------
        seconds : float
            The time that the network may take from now on.

        Examples
        --------
        >>> monitor.restart(30)
        """
        self.seconds = seconds
        self.started = time.perf_counter()

    def record(self, loss: float, noise: float, iterations: int, share_done: float) -> None:
        """Add a step to the history, which the model shows as `history_`.

        Parameters
        ----------
        loss : float
            The trainer's own loss.
        noise : float
            The noise variance σ₀².
        iterations : int
            The step's PCG iterations, or its evaluations of the loss.
        share_done : float
            The share of the training that is done, from 0 to 1.

        Examples
        --------
        >>> monitor.record(0.25, 0.01, 12, share_done=0.5)
        >>> monitor.history
        [(0.25, 0.01, 12)]
        """
        self.history.append((loss, noise, iterations))
        self.on_progress(max(min(share_done, 1.0) - self.done, 0.0))
        self.done = max(self.done, share_done)


class Trained(NamedTuple):
    """What a trainer returns for one fold.

    Parameters
    ----------
    network : gnet.engine.network.Network
        A network on standardised data, which will predict the fold's held-out rows.
    kernel : gnet.engine.kernels.Kernel
        The kernel of its neurons, which is one of `gnet.engine.KERNELS`.
    finish : callable
        It is called without arguments if the candidate enters the model. It may go on training
        with all the rows, and returns the network for the model.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet.engine import KERNELS
    >>> from gnet.engine.network import Network
    >>> from gnet.trainers import Trained
    >>> network = Network.random(2, (10,), 0, np.random.default_rng(0))
    >>> trained = Trained(network, KERNELS["matern52"], finish=lambda: network)
    """

    network: Network
    kernel: Kernel
    finish: Callable[[], Network]


class Trainer(Protocol):  # numpydoc ignore=PR01
    """What turns rows into a network. Write one to add a candidate of your own.

    A trainer is a frozen dataclass of its settings, with the method `train`. If it has a field
    `kernel`, the regressor's parameter of that name replaces it.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from gnet.trainers import Spline, Trained, Trainer
    >>> @dataclass(frozen=True)
    ... class OnFewRows(Trainer):
    ...     def train(self, rows, kept, stream, monitor):
    ...         network, kernel, _ = Spline((3,)).train(rows, kept[:30], stream, monitor)
    ...         return Trained(network, kernel, finish=lambda: network)
    """

    def train(
        self, rows: Rows, kept: Integers, stream: np.random.Generator, monitor: Monitor
    ) -> Trained:
        """Learn a network from the kept rows of one fold.

        Parameters
        ----------
        rows : Rows
            All the rows, the held-out ones too.
        kept : ndarray of int
            The indices of the rows to learn from, in random order.
        stream : numpy.random.Generator
            The source of all the trainer's random numbers.
        monitor : Monitor
            The clock and the log.

        Returns
        -------
        Trained
            The network, its kernel, and a function that finishes its training.

        Examples
        --------
        >>> import numpy as np
        >>> from gnet import GNetRegressor
        >>> from gnet.portfolio import Candidate
        >>> X = np.random.default_rng(0).random((60, 2))
        >>> model = GNetRegressor(portfolio=[Candidate("mine", OnFewRows())]).fit(X, X.sum(axis=1))
        >>> list(model.candidates_.candidate)
        ['mine']
        """


def nearly_all(kept: Integers, rows: Rows) -> bool:
    """Say whether so few rows are held out that they are not worth a second run."""
    return len(kept) > 0.95 * len(rows.y)
