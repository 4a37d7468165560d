"""Work for threads that would wait: orders that the race has not given yet, but probably will.

A result depends on its order alone, so a guess changes only when it is computed.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Generic, NamedTuple, Self, TypeVar

from gnet.compiled import thread_pool
from gnet.training.monitor import Monitor

Order = TypeVar("Order")
Result = TypeVar("Result")


class _Job(NamedTuple, Generic[Order, Result]):
    order: Order
    monitor: Monitor
    future: Future[Result]


class Lookahead(Generic[Order, Result]):
    """A context, at whose end no work is left running. `work` should heed its monitor."""

    def __init__(self, work: Callable[[Order, Monitor], Result], n_threads: int) -> None:
        self._work, self._n_threads = work, n_threads
        self._jobs: list[_Job[Order, Result]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._abandon_all_but([])
        wait(self._running())
        self._jobs.clear()

    def results(
        self, orders: Sequence[Order], foresee: Callable[[], Sequence[Order]] = list
    ) -> list[Result]:
        """Those of `orders`. Meanwhile idle threads start on what is foreseen, in its order.

        Each new result may change that, and work that is no longer foreseen is abandoned.
        """
        if self._n_threads <= 1 or not orders:
            return [self._work(order, Monitor()) for order in orders]
        wanted = [self._started(order) for order in orders]
        while pending := [future for future in wanted if not future.done()]:
            # Taken first, so that a job that ends during the rehearsal calls for another.
            running, count = self._running(), len(self._jobs)
            if len(pending) < self._n_threads or len(running) > len(pending):
                self._abandon_all_but([*orders, *(guesses := foresee())])
                for guess in guesses:
                    if len(self._running()) < self._n_threads:
                        self._started(guess)
            fresh = [job.future for job in self._jobs[count:]]
            wait([*pending, *running, *fresh], return_when=FIRST_COMPLETED)
        return [future.result() for future in wanted]

    def known(self, order: Order) -> Result | None:
        """Its result, if there is one by now."""
        future = self._future(order)
        return future.result() if future and future.done() and not future.exception() else None

    def _future(self, order: Order) -> Future[Result] | None:
        jobs = (job for job in self._jobs if job.order == order and not job.monitor.abandoned)
        return next((job.future for job in jobs), None)

    def _started(self, order: Order) -> Future[Result]:
        if future := self._future(order):
            return future
        monitor = Monitor()
        future = thread_pool(self._n_threads).submit(self._work, order, monitor)
        self._jobs.append(_Job(order, monitor, future))
        return future

    def _running(self) -> list[Future[Result]]:
        return [job.future for job in self._jobs if not job.future.done()]

    def _abandon_all_but(self, orders: Sequence[Order]) -> None:
        """What is finished stays, as it may yet be ordered."""
        for job in self._jobs:
            if not job.future.done() and job.order not in orders:
                job.monitor.abandoned = True
                job.future.cancel()
