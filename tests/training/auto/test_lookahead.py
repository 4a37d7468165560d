import threading
import time

import numpy as np
import pytest

from gnet import GNetRegressor
from gnet.training.auto.lookahead import Lookahead


def until(condition):
    deadline = time.monotonic() + 20
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


def test_a_guess_runs_beside_an_order_and_is_not_run_again():
    done = []

    def work(order, monitor):
        until(lambda: order != "ordered" or "guessed" in done)
        done.append(order)
        return order.upper()

    with Lookahead(work, 2) as workers:
        assert workers.results(["ordered"], lambda: ["guessed"]) == ["ORDERED"]
        assert workers.results(["guessed", "new"]) == ["GUESSED", "NEW"]
    assert sorted(done) == ["guessed", "new", "ordered"]


def test_a_guess_that_was_cut_short_is_never_a_result():
    starts, ends = [], []

    def work(order, monitor):
        starts.append(order)
        if order == "guessed" and starts.count(order) == 1:
            until(lambda: monitor.time_used() >= 1)
        until(lambda: "guessed" in (ends if order == "second" else starts))
        ends.append(order)
        return monitor.abandoned

    with Lookahead(work, 2) as workers:
        workers.results(["first"], lambda: ["guessed"])
        workers.results(["second"])
        assert workers.results(["guessed"]) == [False]
    assert ends.count("guessed") == 2


def test_a_guess_gives_way_to_the_one_that_a_new_result_calls_for():
    starts = []

    def work(order, monitor):
        starts.append(order)
        waits = {
            "ordered": lambda: "better" in starts,
            "first": lambda: "stale" in starts,
            "stale": lambda: monitor.abandoned,
            "better": lambda: "stale ended" in starts,
        }
        until(waits[order])
        starts.append(f"{order} ended")
        return order

    def foresee():
        return ["better"] if workers.known("first") else ["first", "stale"]

    with Lookahead(work, 3) as workers:
        assert workers.results(["ordered"], foresee) == ["ordered"]
        assert workers.results(["better"]) == ["better"]
    assert starts.count("better") == 1


def test_a_guess_that_ends_during_a_rehearsal_leaves_no_thread_idle():
    starts, rehearsals = [], []

    def work(order, monitor):
        starts.append(order)
        until(lambda: order != "ordered" or "better" in starts)
        until(lambda: order != "slow" or len(rehearsals) > 1)
        return order

    def foresee():
        rehearsals.append(known := workers.known("slow"))
        if len(rehearsals) == 2:
            until(lambda: workers.known("slow"))
        return ["better"] if known else ["slow", "quick"]

    with Lookahead(work, 3) as workers:
        assert workers.results(["ordered"], foresee) == ["ordered"]
    assert sorted(starts) == ["better", "ordered", "quick", "slow"]


def test_a_rehearsal_foresees_each_order_once_the_results_before_it_are_in(monkeypatch):
    results, checked = Lookahead.results, []

    def watched(self, orders, foresee):
        assert sorted(map(repr, foresee()[: len(orders)])) == sorted(map(repr, orders))
        checked.extend(orders)
        return results(self, orders)

    monkeypatch.setattr(Lookahead, "results", watched)
    X = np.random.default_rng(0).uniform(1, 3, (200, 2))
    GNetRegressor(random_state=0, n_threads=2).fit(X, np.abs(X - 2).sum(axis=1) + (X[:, 0] > 2))
    assert len({order.candidate.name for order in checked}) > 3
    assert any(order.rescaled for order in checked)


def test_only_an_ordered_failure_is_raised_and_it_leaves_nothing_running():
    running, failed = threading.Event(), threading.Event()

    def work(order, monitor):
        if order == "endless":
            running.set()
            until(lambda: monitor.abandoned)
            running.clear()
        elif order == "bad guess":
            failed.set()
            raise KeyError(order)
        else:
            until(lambda: running.is_set() and failed.is_set())
            raise ValueError(order)

    with pytest.raises(ValueError, match="ordered"), Lookahead(work, 2) as workers:
        workers.results(["ordered"], lambda: ["bad guess", "endless"])
    assert not running.is_set()


@pytest.mark.parametrize("n_threads", [2, 5])
def test_threads_change_neither_the_race_nor_its_result(n_threads):
    X = np.random.default_rng(0).uniform(-1, 1, (220, 3))
    y = np.abs(X).sum(axis=1) + (X[:, 0] * X[:, 1] > 0)
    one, more = (
        GNetRegressor(random_state=0, n_threads=k).fit(X[:200], y[:200]) for k in (1, n_threads)
    )
    assert sum(one.candidates_.note == "") > 3
    assert one.candidates_.drop(columns="seconds").equals(more.candidates_.drop(columns="seconds"))
    np.testing.assert_array_equal(one.predict(X, True), more.predict(X, True))
