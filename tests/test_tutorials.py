"""Each tutorial runs, shows what it says, and makes the pictures and the output on its page.

With GNET_RENEW_PICTURES=1 those replace the manual's.
"""

import json
import os
import re
import shutil

import numpy as np
import pytest
from support import ROOT

pytestmark = pytest.mark.tutorial


def first_fit(covered, curves, **_):
    turns = [np.sum(np.diff(np.sign(np.diff(values))) != 0) for values in curves.values]
    assert 0.9 <= covered <= 0.99 and min(turns) == 1 and max(turns) >= 3


def reproduce_figure(both, **_):
    assert len(both) == 6
    np.testing.assert_allclose(both.nrmse, both.nrmse_published, rtol=0.25)


def add_baseline(rows, standings, by_tail, **_):
    assert set(rows.status) == {"ok"} and {"Radial", "gnet"} <= set(standings.table.Model)
    assert set(by_tail.paired.Metric) == {"tail_error"} and set(by_tail.paired.Over) == {"16 tasks"}


def emulator(sobol, covered, errors, **_):
    np.testing.assert_allclose(sobol.total_order, [0.558, 0.442, 0.244], atol=0.03)
    assert covered > 0.85 and errors[-1] < errors[0]


def uncertainty(amplitude, worst, mounts, probabilities, population, **_):
    low, high = np.quantile(probabilities, [0.005, 0.995])
    assert amplitude(worst)[0] > 5 and low <= np.mean(amplitude(population) > 2.5) <= high
    np.testing.assert_allclose(mounts.mean(axis=0), [2.0, 0.7], atol=0.1)


def failures(accuracy, failure, failed_though_safe, is_safe, **_):
    assert accuracy > 0.88 and failure.min() < 0.02 and failure.max() > 0.98
    assert is_safe.mean() > 0.2 and failed_though_safe < 0.05


def cdft(errors, **_):
    assert len(errors) >= 46 and np.median(errors) < 0.01


def track_speed(cases, **_):
    assert len(cases) == 8 and all(case["stats"]["rounds"] >= 5 for case in cases)


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/tutorials/*.py")), ids=lambda p: p.stem)
def test_tutorial(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)  # It switches benchmarks off.
    text = script.read_text("utf-8")
    names = {"__name__": "__main__"}
    printed = []
    for code in re.findall(r"^# %%\n(.*?)(?=^# %%|\Z)", text, re.MULTILINE | re.DOTALL):
        exec(compile(code, script.name, "exec"), names)
        printed.append(capsys.readouterr().out)
    globals()[script.stem](**names)

    pictures = re.findall(r"\(\.\./images/(.+)\)", text)
    assert pictures
    saved = [next(tmp_path.rglob(name)) for name in pictures]
    shown = script.parent / "output" / f"{script.stem}.json"
    if os.environ.get("GNET_RENEW_PICTURES"):
        shown.write_text(json.dumps(printed, indent=1, ensure_ascii=False) + "\n", "utf-8")
        for picture in saved:
            shutil.copy(picture, ROOT / "docs" / "images")
    assert list(map(bool, printed)) == list(map(bool, json.loads(shown.read_bytes())))
