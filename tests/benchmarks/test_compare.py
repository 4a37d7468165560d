"""The verdicts of `make compare`, and the history's steps."""

import json
import socket

import numpy as np
import pytest
from support import ROOT

from benchmarks import compare
from gnet.report.figures.history import history_plot, read_history, steps

JITTER = np.array([1.0, 1.02, 0.99, 1.01, 0.98])
BEFORE = {"seconds": np.ones(5), "megabytes": 50, "nrmse": 0.01, "crps": 0.1, "coverage": 0.95}


@pytest.mark.parametrize(
    ("changes", "worse"),
    [
        ({"seconds": JITTER}, []),
        ({"seconds": JITTER / 2, "nrmse": 0.001, "megabytes": 1}, []),
        ({"seconds": 1.2 * JITTER}, ["time"]),
        ({"seconds": np.array([1, 1, 3, 1, 1])}, []),
        ({"nrmse": 0.012}, ["nrmse"]),
        ({"nrmse": np.nan}, ["nrmse"]),
        ({"crps": 0.12, "coverage": 0.9}, ["crps", "coverage"]),
        ({"coverage": 1.0}, ["coverage"]),
        ({"megabytes": 70}, ["memory"]),
    ],
)
def test_what_counts_as_a_regression(changes, worse):
    assert compare.regressions(BEFORE, BEFORE | changes) == worse


def test_a_new_case_passes_and_a_failing_one_does_not():
    assert compare.regressions(None, BEFORE) == []
    assert compare.regressions(BEFORE, None) == ["fails"]


def test_two_sides_run_in_turns_and_one_may_lack_a_case(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)  # It switches benchmarks off.
    (tmp_path / "site").symlink_to(ROOT)
    (tmp_path / "numba").touch()  # No folder, so both find the usual cache.
    cases, outputs = (
        ROOT / "tests/benchmarks/test_tracked.py",
        [tmp_path / f"{s}.json" for s in "ab"],
    )
    selections = "product and 64000", "product"
    runs = [
        compare.start(tmp_path, peer, [cases, "-k", selection], output)
        for peer, selection, output in zip(socket.socketpair(), selections, outputs, strict=True)
    ]
    assert [run.wait(300) for run in runs] == [0, 0]
    before, after = map(compare.read, outputs)
    assert set(before) == {"test_product[64000]"} and len(after) == 2
    assert len(before["test_product[64000]"]["seconds"]) == 5


def test_a_step_needs_a_tenth_and_intervals_apart():
    line = [[1, 0.99, 1.01], [1.05, 1.04, 1.06], [1.3, 1.2, 1.4], [1.0, 0.8, 1.25], [0.5, 0.4, 0.6]]
    assert steps(dict(enumerate(line))) == [2, 4]


def test_the_published_history_has_both_releases_and_is_drawn():
    records = read_history(ROOT / "results")
    assert [record["commit"] for record in records[:2]] == ["3f30b6b", "486b3ec"]
    (plot,) = history_plot(records)
    assert "Fits: NRMSE" in [axes.get_title("left") for axes in plot.figure.axes]


def test_a_damaged_or_newer_record_is_named(tmp_path):
    (tmp_path / "history").mkdir()
    for content, message in ({}, "damaged"), ({"format": 2, "place": 1, "cases": {}}, "newer"):
        (tmp_path / "history" / "a.json").write_text(json.dumps(content))
        with pytest.raises(ValueError, match=message):
            read_history(tmp_path)
