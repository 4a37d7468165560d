import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from rows import folder, record

import gnet_suites.duqling as duqling
from gnet.bench import run
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.protocol import Unavailable
from gnet.report import build_report

LINEAR = "sklearn.linear_model:LinearRegression"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GNET_CACHE_DIR", str(tmp_path / "cache"))
    yield
    duqling._session.cache_clear()


def test_without_the_package_jobs_are_skipped_with_the_reason(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (row,) = run([LINEAR], ["duqling-borehole-noisy"], repeats=1).itertuples()
    assert row.status == "skipped" and "knrumsey/duqling" in row.message


def test_least_squares_has_the_studys_fvu_and_cached_rows_need_no_r(tmp_path, monkeypatch):
    try:
        find_tasks("duqling-dms_simple-noisy")[0].make(500, 0)
    except Unavailable as error:
        pytest.skip(str(error))
    duqling._session.cache_clear()
    monkeypatch.setenv("PATH", str(tmp_path))
    (row,) = run([LINEAR], ["duqling-dms_simple-noisy"], repeats=1).itertuples()
    assert (row.n_train, row.n_test) == (500, 1000) and row.fvu == pytest.approx(0.733, rel=0.1)


def test_the_report_has_ratios_of_floored_mean_fvus(tmp_path, no_pictures):
    def job(name, fvu, repeat=0, size=500, **more):
        place = {"suite": "duqling", "noise": "noisy", "fvu": fvu} | more
        return record("mine", 0.1, f"duqling-{name}-noisy", size, repeat, **place)

    best, robust, _ = duqling.STUDY["cube3"]["noisy"]
    records = [job("cube3", 2 * best), job("cube3", 6 * best, 1), job("banana", 1e-9)]
    records += [
        job("crater", 1.0, size=50),
        job("ebola", 1.0),
        job("ebola", None, 1, status="failed"),
    ]
    build_report([folder(tmp_path / "run", records)])
    tables = tmp_path / "run" / "tables"
    found = pd.read_csv(tables / "duqling.csv").query("model == 'mine'").set_index("function")
    assert found.to_best.to_dict() == pytest.approx({"cube3": 2, "banana": 1})
    assert found.to_robustgasp["cube3"] == pytest.approx(np.sqrt(4 * best / robust))
    text = (tables / "duqling.md").read_text("utf-8")
    assert "| 2 in all | mine | 1.41 (" in text and "| 1 new to us | mine | 2.00 |" in text


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R: Rscript on the PATH")
def test_the_users_choice_of_generator_does_not_reach_the_study(tmp_path, monkeypatch):
    """A stand-in for the package seeds the generator, and draws its rows, as duqling does."""
    package = tmp_path / "duqling"
    (package / "R").mkdir(parents=True)
    (package / "DESCRIPTION").write_text("Package: duqling\nVersion: 0.1\n")
    (package / "NAMESPACE").write_text("export(run_sim_study, cube3)\n")
    (package / "R" / "study.R").write_text("""
    cube3 <- function(x, scale01) sum(x)
    run_sim_study <- function(method, n_train, ...) {
      set.seed(1)
      X <- matrix(runif(n_train), n_train)
      method(X, X[, 1], X)
      list(RMSE = 0)
    }
    """)
    (library := tmp_path / "library").mkdir()
    subprocess.run(["R", "CMD", "INSTALL", "-l", library, package], check=True, capture_output=True)
    (tmp_path / "profile").write_text("""RNGkind("L'Ecuyer-CMRG")\n""")
    monkeypatch.setenv("R_LIBS", str(library))
    monkeypatch.setenv("R_PROFILE_USER", str(tmp_path / "profile"))
    duqling._session.cache_clear()
    data = find_tasks("duqling-cube3-noisy")[0].make(20, 0)
    assert data.X_train[0, 0] == pytest.approx(0.2655087)  # R's first draw after set.seed(1).
