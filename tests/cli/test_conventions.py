"""`gnet predict` reads a table as `gnet fit` did, and answers every row."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from gnet import load
from gnet.cli.fitting import fit
from gnet.cli.predicting import predict

LOADS = np.random.default_rng(0).uniform(size=36).round(2)
GRADES = "grade,load,wear\n" + "".join(
    f"{('Low', 'Average', 'High')[k % 3]},{load},{k % 3 + load:.2f}\n"
    for k, load in enumerate(LOADS)
)


@pytest.fixture
def trained(tmp_path, capsys):
    """Fits a text, and returns what predicts another."""

    def trained(text, target=("last",), **options):
        (tmp_path / "train.txt").write_text(text)
        settings = {"model": "gnet-fast", "folds": 0, "picture": False} | options
        fit(tmp_path / "train.txt", list(target), tmp_path / "model.npz", **settings)

        def predicted(new, **options):
            (tmp_path / "new.txt").write_text(new)
            capsys.readouterr()
            predict(tmp_path / "model.npz", tmp_path / "new.txt", **options)
            text = io.StringIO(capsys.readouterr().out)
            return pd.read_csv(text, dtype={"id": str}, skip_blank_lines=False)

        predicted.features = load(tmp_path / "model.npz").encoding_["features"]
        return predicted

    return trained


def means(table):
    return pytest.approx(list(table["mean"]), abs=0.05, nan_ok=True)


@pytest.mark.parametrize(("thousands", "decimal"), [".,", ",."])
def test_thousands_are_read_as_in_training(trained, thousands, decimal):
    lines = [(round(800 + 3000 * load), k % 7 + 0.5) for k, load in enumerate(LOADS)]
    text = "".join(f"{m:,}\t{t}\t{m / 1000 + t:.2f}\n" for m, t in lines)
    predicted = trained(
        "mass\ttime\twear\n" + text.translate(str.maketrans(",.", thousands + decimal))
    )
    assert means(predicted(f"mass\ttime\n2{thousands}550\t4\n")) == [6.55]
    assert means(predicted(f"mass\ttime\n2550\t4{thousands}5\n")) == [7.05]  # Its own, and clear.


@pytest.mark.parametrize(
    ("layout", "new"), [("{:02}/03/2024", "04/03/2024"), ("03/{:02}/2024", "03/04/2024")]
)
def test_dates_are_read_as_in_training(trained, layout, new):
    text = "".join(
        f"{layout.format(k + 1)},{load},{k + load:.2f}\n" for k, load in enumerate(LOADS[:30])
    )
    assert means(trained("day,load,wear\n" + text)(f"day,load\n{new},0.5\n")) == [3.5]


@pytest.mark.parametrize("blank", [",", ""])
def test_an_empty_row_is_refused_or_keeps_its_line(trained, blank):
    predicted, new = trained(GRADES), f"grade,load\nLow,0.2\n{blank}\nHigh,0.4\n\n"
    with pytest.raises(ValueError, match="row 3, is empty"):
        predicted(new)
    assert means(predicted(new, missing="drop")) == [0.2, np.nan, 2.4]


def test_a_known_category_is_no_total(trained):
    assert means(trained(GRADES)("grade,load\nLow,0.2\nHigh,0.4\nAverage,0.6\n")) == [0.2, 2.4, 1.6]


def test_letter_case_that_may_matter_is_not_merged_in_silence(trained):
    text = GRADES.replace("Low", "AA").replace("Average", "Aa").replace("High", "aa")
    try:
        predicted = trained(text)
    except ValueError as error:
        assert "--letter-case" in str(error)
        predicted = trained(text, letter_case="keep")
    assert means(predicted("grade,load\naa,0.5\nAa,0.5\nAA,0.5\n")) == [2.5, 1.5, 0.5]
    assert len(trained(GRADES.replace("Low", "low", 1)).features[0]["levels"]) == 3


def test_a_comment_in_the_first_row_is_passed_over(trained):
    predicted = trained(GRADES.replace("\n", "\n#bad,0.5,99\n", 1))
    assert len(predicted.features[0]["levels"]) == 3


@pytest.mark.parametrize("layout", ["{year}-{month:02}", "{month:02}/{year}"])
def test_months_are_dates(trained, layout):
    months = [layout.format(year=2020 + k // 12, month=k % 12 + 1) for k in range(36)]
    text = "".join(f"{months[k]},{load},{k + load:.2f}\n" for k, load in enumerate(LOADS))
    assert trained("month,load,wear\n" + text).features[0]["kind"] == "date"


def test_kept_columns_stay_text_beside_quantiles(trained):
    new = "id,grade,load\n007,Low,0.2\n=1+1,High,0.4\n"
    table = trained(GRADES)(new, keep=["ID"], quantiles=["0.025,0.5"])
    assert list(table) == ["id", "mean", "lower", "upper", "q0.025", "q0.5"]
    assert list(table.id) == ["007", "'=1+1"] and means(table) == [0.2, 2.4]
    np.testing.assert_allclose(table["q0.025"], table.lower)


def test_several_targets_weights_and_the_page_of_checks(trained, tmp_path):
    text = "".join(f"{x},{int(k > 0)},{x if k else 50},{x * x:.4f}\n" for k, x in enumerate(LOADS))
    predicted = trained("x,w,t1,t2\n" + text, ["t*"], weight="w", folds=2, picture=True)
    table = predicted("x\n0.5\n")
    assert [table.t1_mean[0], table.t2_mean[0]] == pytest.approx([0.5, 0.25], abs=0.01)
    assert Image.open(tmp_path / "model.checks.png").width > 1000


def test_a_suspect_cell_is_named_as_the_file_has_it(trained, capsys):
    trained(GRADES + "Low,-999,0.5\n", model="gnet(n_members=1)")
    assert "row 38, column 'load'" in capsys.readouterr().err


def test_a_percent_sign_must_be_as_in_training(trained):
    text = "humidity,wear\n" + "".join(f"{100 * load:.0f}%,{load}\n" for load in LOADS)
    with pytest.raises(ValueError, match=r"'humidity'.* has a percent sign"):
        trained(text.replace("%", ""))("humidity\n30%\n")
    assert means(trained(text)("humidity\n30%\n0\n")) == [0.3, 0]
    with pytest.raises(ValueError, match=r"'humidity'.* has no percent sign"):
        trained(text)("humidity\n30\n")


def test_a_row_with_every_input_is_data_whatever_its_label(trained):
    new = "id,grade,load\n#1,Low,0.2\n# a remark\nS2,High,0.4\n#3,Low,0.1\nMean,Low,0.5\nTotal,,9\n"
    table = trained(GRADES)(new, keep=["id"])
    assert list(table.id) == ["#1", "S2", "#3", "Mean"] and means(table) == [0.2, 2.4, 0.1, 0.5]


def printed(capsys, name):
    return float(re.search(f" {name} ([^,]+),", capsys.readouterr().out)[1])


def test_replicates_stay_in_one_fold_of_the_error_estimate(trained, capsys):
    stream = np.random.default_rng(0)
    runs = np.repeat(stream.random((20, 3)), 4, axis=0)  # The third is pure noise, and the target.
    runs[:, 2] += stream.normal(0, 0.001, 80)
    trained(pd.DataFrame(runs, columns=[*"aby"]).to_csv(index=False), folds=5)
    assert printed(capsys, "NRMSE") > 0.8


@pytest.mark.parametrize(
    "options", [{"weight": "w"}, {"drop": ["w"], "model": "gnet(n_members=1)"}]
)
def test_rows_that_do_not_count_are_not_in_the_printed_error(trained, capsys, options):
    noise = np.random.default_rng(1).normal(0, 0.15, 36)
    text = "".join(f"{x},1,{x + e:.3f}\n" for x, e in zip(LOADS, noise, strict=True))
    trained(f"x,w,y\n{text}0.5,0,-999\n", folds=3, **options)
    assert printed(capsys, "NRMSE") == pytest.approx(0.15 / np.std(LOADS + noise), rel=0.3)


def test_a_folder_that_cannot_be_written_fails_before_the_fit(trained, monkeypatch):
    def refuse(**_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.TemporaryFile", refuse)  # Root may write anywhere.
    monkeypatch.setattr(
        "gnet.estimator.regressor.fit_model", lambda *_: pytest.fail("it was fitted")
    )
    with pytest.raises(ValueError, match=r"Cannot write .* Permission denied"):
        trained(GRADES)


def test_fit_says_what_it_left_out_and_what_its_error_covers(trained, capsys):
    lines = [f"{x},{np.sin(3 * x):.4f}\n" for x in np.linspace(0, 1, 30)]
    text = "".join([*lines, *lines[:4], "0.51,-999\n", "0.52,-999\n"])
    trained("x,y\n" + text, model="gnet(n_members=1)", folds=2)
    out = capsys.readouterr().out
    assert "Left out 6 of 36 rows: 2 for a code in place of a value (row 36, 37); 4 as dupl" in out
    assert "over the 30 of 36 rows that the fit used" in out
