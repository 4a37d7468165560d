"""`track`, with which two commits are measured in turns. See compare.py."""

import math
import os
import socket
import sys
import time
import tracemalloc

import pytest

ROUND_SECONDS = 0.15
"""A quicker call is repeated, so that a round lasts many of the scheduler's time slices."""

if "GNET_COMPARE_PEER" in os.environ:
    # Or an editable install would supply the modules that this side's commit lacks.
    sys.meta_path[:] = [f for f in sys.meta_path if "editable___gnet_bench" not in f.__module__]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    is_dear = item.get_closest_marker("large") or item.get_closest_marker("slow")
    if is_dear and not item.config.getoption("benchmark_enable"):
        pytest.skip("a large benchmark: pass --benchmark-enable")


def pytest_collection_modifyitems(items):
    if "GNET_COMPARE_PEER" in os.environ:
        items.sort(key=lambda item: item.name)


@pytest.fixture(scope="session")
def meet():
    """Waits until the other side has reached this round, or has passed it for lack of the case."""
    if "GNET_COMPARE_PEER" not in os.environ:
        return lambda name, turn: None
    line, reached = socket.socket(fileno=int(os.environ["GNET_COMPARE_PEER"])).makefile("rw"), ""

    def meet(name, turn):
        nonlocal reached
        place = f"{name} {turn:03}\n"
        try:
            line.write(place)
            line.flush()
            while reached is not None and reached < place:
                reached = line.readline() or None
        except OSError:  # The other side has ended.
            reached = None

    return meet


@pytest.fixture
def track(benchmark, meet, request):
    """Times `work(turn)` for each turn, records the last one's memory, and returns the results."""

    def track(work, rounds=5):
        if benchmark.disabled:
            return [work(0)]
        work(0)  # It loads or compiles.
        tracemalloc.start()
        start = time.perf_counter()
        work(rounds - 1)
        calls = math.ceil(ROUND_SECONDS / (time.perf_counter() - start))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        benchmark.extra_info.update(calls=calls, megabytes=peak / 2**20)
        results = []

        def one_round():
            for _ in range(calls):
                result = work(len(results))
            results.append(result)

        def setup():
            meet(request.node.name, len(results))

        def teardown():  # Whichever ends first waits, so that its next set-up disturbs nothing.
            meet(request.node.name, len(results))

        benchmark.pedantic(one_round, setup=setup, teardown=teardown, rounds=rounds)
        return results

    return track
