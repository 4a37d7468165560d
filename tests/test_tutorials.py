"""Each tutorial runs, shows what it says, and saves the pictures on its page.

With GNET_RENEW_PICTURES=1 those replace the manual's.
"""

import os
import re
import runpy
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


def add_baseline(rows, standings, **_):
    assert set(rows.status) == {"ok"} and {"Radial", "gnet"} <= set(standings.table.Model)


def emulator(sobol, covered, errors, **_):
    np.testing.assert_allclose(sobol.total_order, [0.558, 0.442, 0.244], atol=0.03)
    assert covered[-1] > 0.85 and errors[-1] < errors[0]


def uncertainty(amplitude, worst, mounts, probabilities, population, **_):
    low, high = np.quantile(probabilities, [0.005, 0.995])
    assert amplitude(worst)[0] > 5 and low <= np.mean(amplitude(population) > 2.5) <= high
    np.testing.assert_allclose(mounts.mean(axis=0), [2.0, 0.7], atol=0.1)


def cdft(errors, **_):
    assert len(errors) >= 46 and np.median(errors) < 0.01


def track_speed(cases, **_):
    assert len(cases) == 8 and all(case["stats"]["rounds"] >= 5 for case in cases)


@pytest.mark.parametrize("script", sorted(ROOT.glob("docs/tutorials/*.py")), ids=lambda p: p.stem)
def test_tutorial(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)  # It switches benchmarks off.
    globals()[script.stem](**runpy.run_path(str(script), run_name="__main__"))
    pictures = re.findall(r"\(\.\./images/(.+)\)", script.read_text("utf-8"))
    assert pictures
    for name in pictures:
        (saved,) = tmp_path.rglob(name)
        if os.environ.get("GNET_RENEW_PICTURES"):
            shutil.copy(saved, ROOT / "docs" / "images")
