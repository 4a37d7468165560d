import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support import MISBEHAVING, ROOT, gnet

from gnet.bench import check_model, run


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("Raises", "fits"),
        ("Nan", "finite"),
        ("TwoColumns", "shape"),
        ("Mean", "beats the mean"),
        ("Unseeded", "repeats"),
        ("Overwrites", "unchanged"),
        ("BatchDependent", "any batch"),
        ("Certain", "positive std"),
    ],
)
def test_each_check_catches_its_fault_alone(name, check):
    (failed,) = [f.check for f in check_model(f"{MISBEHAVING}:{name}") if f.problem]
    assert check in failed


def test_the_example_file_and_a_scikit_learn_class():
    mine = f"{ROOT}/examples/my_model.py:Neighbours"
    assert not any(finding.problem for finding in check_model(mine))
    neighbours, svr = run([mine, "sklearn.svm:SVR(C=10)"], ["branin"], [300]).itertuples()
    assert neighbours.nrmse < 0.4 and 0.7 < neighbours.coverage <= 1
    # Without standardised data this SVR would be near 0.5.
    assert svr.nrmse < 0.2 and pd.isna(svr.coverage) and svr.parameters == '{"C": 10}'


def test_a_task_from_a_file_and_a_broken_one(tmp_path):
    (tmp_path / "bad.py").write_text("1 / 0\n")
    tasks = [f"{ROOT}/examples/package/gnet_example_plugin.py:SADDLE", f"{tmp_path}/bad.py:TASK"]
    good, bad = run([f"{MISBEHAVING}:Linear"], tasks).itertuples()
    assert (good.task, good.status, bad.status) == ("saddle", "ok", "failed")
    assert "ZeroDivisionError" in bad.message


def test_the_example_package_installs_and_a_broken_neighbour_stops_nothing(tmp_path):
    package, site = (
        shutil.copytree(ROOT / "examples" / "package", tmp_path / "src"),
        tmp_path / "site",
    )
    install = [
        "install",
        "--no-index",
        "--no-build-isolation",
        "--no-deps",
        "--target",
        site,
        package,
    ]
    subprocess.run(
        [sys.executable, "-m", "pip", *map(str, install)], check=True, capture_output=True
    )
    (info := site / "bad-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: bad\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[gnet.models]\nbad = nowhere:M\n[gnet.suites]\nworse = nowhere:T\n"
    )
    options = {"env": os.environ | {"PYTHONPATH": str(site)}, "cwd": tmp_path}
    listed = gnet("list", **options).stdout
    assert "quadratic" in listed and "saddle" in listed and listed.count("broken:") == 2
    assert (
        gnet("run", "--task=saddle", "--model=bad", "--model=quadratic", **options).returncode == 1
    )
    bad, quadratic = pd.read_csv(tmp_path / "runs" / "main" / "results.csv").itertuples()
    assert bad.status == "failed" and quadratic.nrmse < 0.1 and quadratic.coverage > 0.9


def plane():
    frame = pd.DataFrame(np.random.default_rng(0).random((80, 2)), columns=["a", "b"])
    return frame.assign(y=frame.a - 3 * frame.b)


def test_every_call_gets_rows_of_its_own_and_may_answer_with_a_column():
    rows = run([f"{MISBEHAVING}:InPlace"], data=plane(), target="y", folds=2)
    assert (rows.nrmse < 1e-9).all() and (rows.coverage == 1).all()
    assert (rows.coverage_50 == 1).all() and (rows.nlpd.abs() < 1).all()


def test_no_model_is_trained_or_scored_on_a_code():
    frame = plane()
    frame.loc[:11, "y"] = -999
    settings = {"data": frame, "target": "y", "folds": 2}
    with pytest.warns(UserWarning, match="Left out 12 of 80 rows for every model"):
        rows = run([f"{MISBEHAVING}:Linear"], **settings)
    assert rows.n_test.sum() == 68 and (rows.nrmse < 1e-9).all()
    assert run([f"{MISBEHAVING}:Linear"], **settings, keep_suspects=True).n_test.sum() == 80
