"""Models in R, and the session under them."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from support import ROOT, easy_data

from gnet.bench import Dataset, Task, check_model, make_model, run
from gnet.r import RError

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R: Rscript on the PATH")
X, y, _ = easy_data(60)
TASK = Task("easy", lambda size, repeat: Dataset(X[:40], y[:40], X[40:], y[40:]))
LINEAR = """
fit <- function(X, y) qr.solve(cbind(1, X), y)
predict <- function(model, X) cbind(1, X) %*% model
"""


def written(folder, code, name="mine.R"):
    (folder / name).write_bytes(code if isinstance(code, bytes) else code.encode())
    return str(folder / name)


def test_without_r_a_job_is_skipped_and_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (row,) = run([written(tmp_path, LINEAR)], [TASK]).itertuples()
    assert row.status == "skipped" and "Rscript" in row.message and "r-base-core" in row.message


@needs_r
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_least_squares_in_r_is_numpys_however_the_file_was_saved(tmp_path, encoding):
    code = f"# Modèle linéaire\n{LINEAR}".replace("\n", "\r\n").encode(encoding)
    design = np.c_[np.ones(60), X]
    found = make_model(written(tmp_path, code, "my (1) model.R")).fit(X, y).predict(X)
    np.testing.assert_allclose(found, design @ np.linalg.lstsq(design, y)[0], atol=1e-12)


@needs_r
def test_parameters_arrive_as_values_and_never_as_code(tmp_path):
    code = """
    raw_data <- TRUE
    fit <- function(X, y, word, sizes, on, nested, nothing, seed) {
      stopifnot(identical(sizes, c(1, 2.5)), isTRUE(on), is.null(nothing), nested$a[2] == "z")
      c(nchar(word), seed, X[2, 1], runif(1))
    }
    predict <- function(model, X) model
    """
    word = '"); stop("é'
    given = {"word": word, "sizes": [1, 2.5], "on": True, "nested": {"a": ["y", "z"]}}
    first, again, other = (
        make_model(written(tmp_path, code), seed, nothing=None, **given).fit(X, y).predict(X[:4])
        for seed in (7, 7, 8)
    )
    assert [*first[:3]] == [len(word), 7, X[1, 0]] and first[3] == again[3] != other[3]


@needs_r
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("fit <- function(X, y) (", "unexpected end of input"),
        ("fit <- function(X, y) 1", "has no predict"),
        (LINEAR + "library(absent.package)", "no package called"),
        (LINEAR + "fit <- function(X, y) quit(status = 3)", "exit status 3"),
        (LINEAR + "predict <- function(model, X) list(mean = 1, sd = 1)", "It gave mean"),
    ],
)
def test_a_fault_names_its_cause(tmp_path, code, message):
    with pytest.raises(RError, match=message):
        make_model(written(tmp_path, code)).fit(X, y).predict(X)


@needs_r
def test_a_job_counts_rs_memory_but_not_its_start_and_an_edit_runs_it_again(tmp_path):
    written(tmp_path, "Sys.sleep(1)\nballast <- numeric(3e7) + 1", "helper.R")
    code = f"source('helper.R')\nstopifnot(Sys.getenv('OMP_NUM_THREADS') == '2'){LINEAR}"
    settings = {"models": [written(tmp_path, code)], "tasks": [TASK], "out": tmp_path / "out"}
    (row,) = run(**settings, threads=2).itertuples()
    assert row.status == "ok" and row.nrmse < 0.6 and np.isnan(row.coverage)
    assert row.fit_seconds < 1 and row.peak_memory_mb > 230 and "R" in json.loads(row.versions)
    assert run(**settings, threads=2).finished[0] == row.finished
    written(tmp_path, "stop('my own words')", "helper.R")
    (row,) = run(**settings, threads=2).itertuples()
    assert row.status == "failed" and "my own words" in row.message


@needs_r
def test_a_timeout_ends_r(tmp_path):
    file = written(tmp_path, LINEAR + "fit <- function(X, y) Sys.sleep(600)")
    assert run([file], [TASK], timeout=0.5).status[0] == "timeout"


@needs_r
@pytest.mark.parametrize("package", ["mgcv", "RobustGaSP"])
def test_the_examples_conform(package):
    if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
        pytest.skip(f"needs the R package {package}")
    findings = check_model(str(ROOT / "examples" / f"{package.lower()}.R"))
    assert len(findings) == 6 and not any(finding.problem for finding in findings)


@needs_r
def test_warnings_reach_the_row_and_connections_may_be_closed(tmp_path):
    code = """
    fit <- function(X, y) { closeAllConnections(); warning("no convergence"); mean(y) }
    predict <- function(model, X) { suppressWarnings(log(-1)); sqrt(-1); rep(model, nrow(X)) }
    """
    (row,) = run([written(tmp_path, code)], [TASK]).itertuples()
    assert row.status == "ok" and "log" not in row.message
    assert "in fit(): no convergence" in row.message and "in sqrt(): NaN" in row.message


@needs_r
def test_draws_in_parallel_repeat_at_any_seed_and_leave_no_files(tmp_path, monkeypatch):
    code = """
    fit <- function(X, y) sum(unlist(parallel::mclapply(1:4, function(k) runif(1))))
    predict <- function(model, X) { writeLines("x", tempfile()); rep(model, nrow(X)) }
    """
    (temporary := tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(temporary))
    monkeypatch.setattr("tempfile.tempdir", None)
    settings = {"repeats": 2, "threads": 2, "seed": 2**31 - 1}
    first, again = (run([written(tmp_path, code)], [TASK], **settings) for _ in range(2))
    assert list(first.rmse) == list(again.rmse) and first.rmse[0] != first.rmse[1]
    assert set(first.status) == {"ok"} and not list(temporary.iterdir())


@needs_r
def test_an_unfitted_model_never_uses_the_fit_of_another(tmp_path):
    file = written(tmp_path, "raw_data <- TRUE" + LINEAR)
    make_model(file).fit(X, y)
    with pytest.raises(ValueError, match="not fitted"):
        make_model(file).predict(X)


@needs_r
@pytest.mark.parametrize("n_train", [30, 40])
def test_fitted_values_are_never_scored_as_predictions(tmp_path, n_train):
    code = """
    fit <- function(X, y) lm(y ~ X)
    predict <- function(model, X) stats::predict(model, as.data.frame(X))
    """
    task = Task("easy", lambda *_: Dataset.split(X, y, np.arange(60) >= n_train))
    (row,) = run([written(tmp_path, code)], [task]).itertuples()
    assert row.status == "failed" and "fitted values" in row.message and "newdata" in row.message
