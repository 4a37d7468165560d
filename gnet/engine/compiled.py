"""What all compiled code shares: the decorator, the parts of a kernel, and threads."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from math import factorial
from typing import Any, Generic, TypeVar, cast

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem as replaced

from gnet.arrays import Floats, Terms
from gnet.engine.cache import use_cache

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Result = TypeVar("Result")


def _compile(function: Function, **options: Any) -> Function:
    # Always inlined: otherwise a fresh process calls a helper's own code, while the cache holds
    # a copy that was optimised again, and the first fit differs from later ones in its last bits.
    compiled = numba.njit(nogil=True, error_model="numpy", forceinline=True, **options)(function)
    use_cache(compiled)
    return cast(Function, compiled)


def jit(function: Function) -> Function:
    """Compile with fused multiply-adds, keeping the written order of operations."""
    return _compile(function, fastmath={"contract"})


def jit_sums(function: Function) -> Function:
    """Compile with reordered sums, so that reductions vectorise. NaN checks still work."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


@numba.njit(fastmath={"contract"}, forceinline=True)
def polynomial(terms: Terms, h: float) -> float:
    """Evaluate Σ terms[r]·h^r. The tuple's length is part of its type, so the loop is unrolled."""
    total = terms[-1]
    for k in range(len(terms) - 2, -1, -1):
        total = terms[k] + h * total
    return total


@numba.njit(forceinline=True)
def scaled(terms: Terms, factor: float) -> Terms:
    """Multiply each term by a factor."""
    result = terms
    for k in range(len(terms)):
        result = replaced(result, k, factor * terms[k])
    return result


@numba.njit(forceinline=True)
def smaller(a: float, b: float) -> float:
    """Return the smaller of two numbers. Unlike `min`, this compiles to one vector instruction."""
    return a if a < b else b


@numba.njit(forceinline=True)
def aligned_rows(count: int, n: int, dtype: Any) -> Floats:
    """Allocate a matrix that starts on a cache line, as `arrays.aligned_empty` does in Python."""
    buffer = np.empty(count * n + 15, dtype)
    start = -np.intp(buffer.ctypes.data) % 64 // buffer.itemsize
    return buffer[start : start + count * n].reshape(count, n)


FAR = 800.0
"""A scaled distance at which every kernel is 0."""
_TAYLOR = tuple(1.0 / factorial(k) for k in range(12, -1, -1))


@numba.njit(fastmath={"contract"}, error_model="numpy", forceinline=True)
def decay(x: float) -> float:
    """Compute exp(−x) for x ≥ −700, to 4e-16, without a library call, so that loops vectorise.

    It writes −x as k·ln 2 + r, takes e^r from its Taylor series, and builds 2^k from its bits.
    Beyond x = 700 it returns 0, which also keeps subnormal numbers out of the caller.
    """
    clipped = min(x, 700.0)
    k = np.floor(0.5 - clipped * 1.4426950408889634)
    # ln 2 in two parts; k times the first is exact.
    r = (-clipped - k * 0.6931471803691238) - k * 1.9082149292705877e-10
    c = _TAYLOR
    p = ((((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + c[4]) * r + c[5]
    p = ((((((p * r + c[6]) * r + c[7]) * r + c[8]) * r + c[9]) * r + c[10]) * r + 1.0) * r + 1.0
    power = np.int64((np.int64(np.int32(k)) + 1023) << 52).view(np.float64)
    return 0.0 if x > 700.0 else p * power


class on_demand(Generic[Result]):
    """A cached property without a lock.

    That of Python 3.11 has one lock for all instances, so that threads take turns in it. Here two
    threads on one instance may both compute the value.
    """

    def __init__(self, compute: Callable[[Any], Result]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Result:
        if instance is None:
            return cast(Result, self)
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


@cache
def thread_pool(n_threads: int) -> ThreadPoolExecutor:
    """Return this process's pool of so many threads."""
    return ThreadPoolExecutor(n_threads, thread_name_prefix="gnet")


def thread_map(
    function: Callable[[Item], Result], items: Iterable[Item], n_threads: int
) -> list[Result]:
    """Map in order on plain threads, which, unlike Numba's own, survive forks and reentry."""
    if n_threads <= 1:
        return [function(item) for item in items]
    return list(thread_pool(n_threads).map(function, items))


def in_pair(here: Callable[[], Result], there: Callable[[], Result]) -> tuple[Result, Result]:
    """Run one function on this thread and one on another, with a single hand-over."""
    other = thread_pool(1).submit(there)
    return here(), other.result()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=thread_pool.cache_clear)
