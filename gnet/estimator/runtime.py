"""What surrounds a fit or a prediction: its threads, its progress bar and its warnings."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    """Hold BLAS to one thread. Our matrices are small, and its sums depend on its thread count."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def progress_bar(show: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar by a share of the whole work."""
    if not show:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Fitting GNet", total=1.0)
        yield lambda share: bar.advance(task, share)
        bar.update(task, completed=1.0)


def warn_caller(warning: Warning) -> None:
    """Issue a warning at the user's line, however many of the estimator's calls lie between."""
    packages = (frame.f_globals.get("__package__") for frame, _ in walk_stack(currentframe()))
    n_ours = len(list(takewhile(lambda package: package == __package__, packages)))
    warnings.warn(warning, stacklevel=1 + n_ours)
