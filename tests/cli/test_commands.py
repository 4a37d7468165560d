import io
import re
import shutil
import subprocess
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from support import DATA, MISBEHAVING, gnet

from gnet import GNetRegressor
from gnet.cli import app, main

SAMPLES = DATA / "samples.csv"


@pytest.mark.parametrize("argument", ["list", "--help"])
def test_listing_neither_imports_torch_nor_compiles(argument):
    script = f"""
import sys
from numba.core.dispatcher import Dispatcher
Dispatcher.compile = lambda *_: sys.exit("compiled")
from gnet.cli import app
app([{argument!r}], standalone_mode=False)
assert not {{"torch", "kan", "gpytorch", "gpboost"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ("svecchia" if argument == "list" else "predict") in done.stdout


def test_fit_then_predict_in_order(tmp_path):
    fitted = gnet("fit", SAMPLES, "--target=Yield", "--model=gnet-fast", "--drop=day", cwd=tmp_path)
    assert float(re.search(r"NRMSE ([\d.]+)", fitted.stdout)[1]) < 0.5
    frame = pd.read_csv(SAMPLES).iloc[::-1, ::-1]
    frame.iloc[2, 1] = np.nan
    frame.to_csv(tmp_path / "new.csv", sep=";", decimal=",", index=False)
    done = gnet("predict", "model.npz", "new.csv", "--missing=drop", cwd=tmp_path)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert list(table) == ["mean", "lower", "upper"] and "row 4" in done.stderr
    assert list(np.flatnonzero(table["mean"].isna())) == [2]
    assert np.nanmax(np.abs(table["mean"] - frame["yield"].to_numpy())) < 1


def test_predict_names_a_far_cell_by_its_line_in_the_file(tmp_path):
    frame = pd.DataFrame({"rain": np.arange(20.0), "wind": np.arange(20.0) % 3})
    GNetRegressor(trainer="fast").fit(frame, frame.sum(axis=1)).save(tmp_path / "model.npz")
    (tmp_path / "new.csv").write_text("wind,rain\n1,3\n,2\n1,999\n")
    done = gnet("predict", "model.npz", "new.csv", "--missing=drop", cwd=tmp_path)
    assert "row 4, column 'rain' is far outside its training range of 0 to 19" in done.stderr
    assert done.stderr.count("far outside") == 1 and len(done.stdout.splitlines()) == 4


def test_the_error_estimate_is_honest_on_pure_noise(tmp_path):
    pd.DataFrame(np.random.default_rng(0).normal(size=(60, 12))).add_prefix("x").to_csv(
        tmp_path / "n.csv"
    )
    done = gnet("fit", "n.csv", "--target=x0", "--model=gnet-fast", cwd=tmp_path)
    assert float(re.search(r"NRMSE ([\d.]+)", done.stdout)[1]) > 0.95


def test_predict_with_a_model_saved_from_python(tmp_path):
    frame = pd.read_csv(SAMPLES)
    model = GNetRegressor(trainer="fast").fit(frame.iloc[:, [3, 2]], frame["yield"])
    model.save(tmp_path / "model.npz")
    table = pd.read_csv(io.StringIO(gnet("predict", tmp_path / "model.npz", SAMPLES).stdout))
    np.testing.assert_allclose(table["mean"], model.predict(frame.iloc[:, [3, 2]]))


def test_run_on_a_table_beside_the_users_own_baselines_file(tmp_path):
    shutil.copy(MISBEHAVING, tmp_path / "baselines.py")
    flags = ["run", f"--data={SAMPLES}", "--target=yield", "--folds=2", "--model=baselines:Linear"]
    assert "2 jobs: 0 done" in gnet(*flags, "--dry-run", cwd=tmp_path).stdout
    assert not (tmp_path / "runs").exists()
    done = gnet(*flags, cwd=tmp_path)
    assert done.returncode == 0 and " Linear " in done.stdout
    assert pd.read_csv(tmp_path / "runs" / "samples" / "results.csv").nrmse.max() < 0.3
    assert (tmp_path / "runs" / "samples" / "figures" / "user-nrmse.png").exists()
    assert "2 jobs: 2 done" in gnet(*flags, "--dry-run", cwd=tmp_path).stdout


def test_a_run_beside_the_published_rows_prints_its_rank(tmp_path, monkeypatch, capfd):
    flags = ["--task=park", "--size=500", "--repeats=1", f"--model={MISBEHAVING}:Linear"]
    monkeypatch.setattr("gnet.report.build.write_report", lambda *_: "")  # It has its own tests.
    app(["run", *flags, "--with-published", f"--out={tmp_path}"], standalone_mode=False)
    ranked = re.findall(r"^simulated +NRMSE +\d+ +(\S+)", capfd.readouterr().out, re.MULTILINE)
    assert "gnet" in ranked and ranked[-1] == "Linear"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run"], "Name a plan"),
        (["run", "--task=[red]\x1b[0m"], r"Unknown task '[red]\x1b[0m'"),
        (["run", "--data=absent.csv", "--target=y"], "does not exist"),
        (["fit", SAMPLES, "--target=yield", f"--out={SAMPLES}"], "would overwrite"),
        (["predict", SAMPLES, SAMPLES], "not a file written by gnet"),
        (["run", f"--data={SAMPLES}", "--data", SAMPLES, "--target=yield"], "given 2 times"),
        (["fit", SAMPLES, "--target=yield", "--group=site", "--group=day"], "given 2 times"),
        (["run", "--task=park", "--size=100000000"], "to 10,000,000"),
        (["run", "--task=park", "--size=many"], "a number of rows"),
        (["report", "."], "not a result folder"),
    ],
)
def test_a_mistake_is_one_message(arguments, message, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["gnet", *map(str, arguments)])
    monkeypatch.setattr("signal.signal", lambda *_: None)  # This process keeps its handlers.
    with pytest.raises(SystemExit) as ended:
        main()
    out, err = capfd.readouterr()
    assert ended.value.code == 2 and message in err.splitlines()[-1]
    assert "Traceback" not in err and out == ""


def test_check_tells_by_its_exit_status():
    assert gnet("check", f"{MISBEHAVING}:Linear").returncode == 0
    assert gnet("check", f"{MISBEHAVING}:Mean").returncode == 1


@pytest.mark.parametrize("size", ["1e4", "10,000", "10_000"])
def test_a_size_as_people_type_it(size, capfd):
    app(["run", "--task=park", "--model=gp", f"--size={size}", "--dry-run"], standalone_mode=False)
    assert "n=10000 " in capfd.readouterr().out


def test_the_version(capfd):
    app(["--version"], standalone_mode=False)
    assert capfd.readouterr().out == f"gnet-bench {version('gnet-bench')}\n"
