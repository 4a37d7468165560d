"""`gnet fit` and `gnet predict` on a target of classes."""

import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from gnet.cli import app

X = np.random.default_rng(0).random((60, 2))
FAILED = X[:, 0] + 0.3 * X[:, 1] > 0.7
QUICK = ["--model", "gnet(portfolio=['free'], n_members=2)"]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(outcome, *options):
    pd.DataFrame({"load": X[:, 0], "heat": X[:, 1], "outcome": outcome}).to_csv(
        "t.csv", index=False
    )
    return CliRunner().invoke(app, ["fit", "t.csv", "--target", "outcome", *options])


def predicted(*options):
    done = CliRunner().invoke(app, ["predict", "model.npz", "t.csv", *options])
    return pd.read_csv(io.StringIO(done.stdout), dtype={"class": str}, keep_default_na=False)


def test_a_target_of_text_gets_a_classifier_whatever_its_letter_case(tmp_path):
    outcome = np.where(FAILED, "Failed", "Passed").astype(object)
    outcome[np.flatnonzero(FAILED)[:2]] = ["FAILED", " failed "]
    done = fit(outcome, *QUICK, "--folds", "2")
    assert "log loss" in done.output and (tmp_path / "model.checks.png").exists()
    table = predicted("--keep", "load")
    assert list(table) == ["load", "class", "p_Failed", "p_Passed"]
    assert np.mean((table["class"] == "Failed") == FAILED) > 0.9
    np.testing.assert_allclose(table.p_Failed + table.p_Passed, 1)


def test_numbers_are_classes_with_the_flag_and_a_lone_row_breaks_no_fold():
    done = fit(np.where(np.arange(60) == 5, 2.0, 7.0), *QUICK, "--classify", "--no-picture")
    assert "accuracy 98.3%" in done.output and "no other row has the class '2'" in done.output
    assert list(predicted()) == ["class", "p_2", "p_7"]


def test_a_regression_on_zeros_and_ones_points_to_the_flag():
    done = fit(1 * FAILED, "--model", "gnet-fast", "--folds", "0", "--no-picture")
    assert "--classify" in done.output and "mean" in predicted()


def test_a_label_stays_text_in_the_predictions():
    fit(np.where(FAILED, "=1+1", "fine"), *QUICK, "--folds", "0", "--no-picture")
    assert set(predicted()["class"]) == {"'=1+1", "fine"}


@pytest.mark.parametrize(
    ("outcome", "options", "message"),
    [
        (["same"] * 60, [], "has 1 class"),
        (X[:, 0], ["--classify"], "too many for classes"),
        ([f"{k} kg" for k in range(60)], [], "too many for classes"),
        (np.where(FAILED, "a", "b"), ["--model", "gnet-fast"], "is a regressor"),
        (np.where(FAILED, "a", "b"), ["--bounds", "0,1"], "--bounds"),
        (np.where(FAILED, "a", "b"), ["--target", "heat"], "only target"),
        (["", *np.where(FAILED, "a", "b")[1:]], [], "no value"),
        (X[:, 0], ["--model", "gnet-classifier"], "--classify"),
    ],
)
def test_a_mistake_is_named(outcome, options, message):
    assert message in str(fit(outcome, *options).exception)
