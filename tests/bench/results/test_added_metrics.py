"""A user's own metrics: computed from stored predictions, and never at the cost of a row."""

import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as sklearn_metrics
from support import DATA, easy_data
from typer.testing import CliRunner

from gnet.bench import Dataset, Metric, Task, load_results, run
from gnet.bench.plugins.metrics import find_metrics
from gnet.bench.results.export import export_folder
from gnet.bench.results.store import Store
from gnet.cli import app
from gnet.errors import GNetError
from gnet.report import build_report, show
from gnet.report.chapter import needed_predictions
from gnet.report.gather import gather

X, y, SIGNAL = easy_data(80)
EASY = Task("easy", lambda size, repeat: Dataset(X[:50], y[:50], X[50:], y[50:], SIGNAL[50:]))
LINE = "sklearn.linear_model:LinearRegression"
MEAN = "sklearn.dummy:DummyRegressor"
MAX_ERROR = "sklearn.metrics:max_error"


def bias(true, predicted):
    return np.mean(predicted - true)


def hit_rate(true, predicted):
    return np.mean(np.abs(true - predicted) < 100)


def interval_score(true, predicted):
    return np.abs(true - predicted).mean()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    out = tmp_path_factory.mktemp("run")
    run([LINE, MEAN], [EASY], out=out)
    return out


@pytest.fixture
def out(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "run")


@pytest.mark.parametrize(
    ("function", "higher_is_better"),
    [
        (sklearn_metrics.max_error, False),
        (sklearn_metrics.r2_score, True),
        (sklearn_metrics.mean_gamma_deviance, False),
        (sklearn_metrics.mean_pinball_loss, False),
        (interval_score, False),
        (hit_rate, True),
        (lambda true, predicted: np.corrcoef(true, predicted)[0, 1], True),
        (bias, None),
    ],
)
def test_a_direction_is_found_by_trying_and_not_from_the_name(function, higher_is_better):
    (metric,) = find_metrics([function], {})
    assert metric.higher_is_better is higher_is_better


def test_a_stored_job_gets_a_metric_without_its_task_and_without_a_fit(out, no_pictures):
    before = load_results(out)
    build_report([out], metrics=[MAX_ERROR])
    rows = pd.read_csv(out / "results.csv").set_index("model")
    assert rows.max_error[MEAN] == pytest.approx(np.abs(SIGNAL[50:] - y[:50].mean()).max())
    assert list(rows.finished) == list(before.finished)
    board = pd.read_csv(out / "tables" / "leaderboard.csv").query("is_main")
    assert list(board.metric) == ["max_error"] * 2 and list(board.model) == [LINE, MEAN]


def test_a_metric_for_which_higher_is_better_ranks_by_differences(out):
    standings = show(out, metrics=[sklearn_metrics.r2_score])
    scores = load_results(out).set_index("model").r2_score
    table = standings.table.query("Metric == 'r2_score'")
    assert list(table.Model) == ["LinearRegression", "DummyRegressor"]
    difference = f"{scores[LINE] - scores[MEAN]:#.3g}"
    assert list(table["Behind the best"]) == ["0.00", difference]
    assert f"Its r2_score minus that of DummyRegressor is {difference}" in standings.sentence


def test_a_metric_in_tiny_units_still_tells_models_apart(out):
    tiny = Metric("tiny", lambda true, predicted: 1e-12 * np.abs(true - predicted).max())
    table = show(out, metrics=[tiny, MAX_ERROR]).table.set_index("Metric")["Over the best"]
    assert list(table["tiny"]) == list(table["max_error"]) != ["1.00", "1.00"]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda true, predicted: 1 / int(np.ptp(predicted) > 0), "raised ZeroDivisionError"),
        (lambda true, predicted: np.ptp(predicted) or np.nan, "gave nan"),
        (lambda true, predicted: np.ptp(predicted) or true, "other than one number"),
    ],
)
def test_a_metric_that_fails_is_reported_and_loses_no_row(out, function, words, capsys):
    metric = Metric("fragile", function, higher_is_better=False)
    rows = run([LINE, MEAN], [EASY], out=out, metrics=[metric]).set_index("model")
    assert set(rows.status) == {"ok"} and rows.nrmse.notna().all()
    assert rows.fragile.isna().to_dict() == {LINE: False, MEAN: True}
    assert words in capsys.readouterr().err and words in gather([out]).problems[0]


def test_a_metric_without_a_direction_is_a_column_and_ranks_nothing(out):
    results = gather([out], metrics=[bias])
    assert results.rows.bias.notna().all() and set(results.rows.ranked_by) == {"nrmse"}
    assert "ranks nothing" in results.problems[0]


def test_an_edited_metric_leaves_no_value_of_the_old_one(out):
    run([LINE, MEAN], [EASY], out=out, metrics=[Metric("mine", lambda true, predicted: 1.0)])
    run([LINE], [EASY], out=out, metrics=[Metric("mine", lambda true, predicted: 2.0)])
    assert list(load_results(out).mine) == [2, 2]


def test_a_task_is_ranked_by_its_own_metric(out):
    task = Task("other", EASY.make, "mine", metrics=[sklearn_metrics.r2_score])
    run([LINE], [task], out=out)
    rows = gather([out]).rows.set_index("task")
    assert rows.ranked_by.to_dict() == {"easy": "nrmse", "other": "r2_score"}
    assert rows.r2_score.notna().to_dict() == {"easy": False, "other": True}


def test_an_export_keeps_added_metrics(out, tmp_path):
    run([LINE], [EASY], out=out, metrics=[MAX_ERROR])
    export_folder(out, tmp_path / "export", needed_predictions)
    pd.testing.assert_frame_equal(load_results(tmp_path / "export"), load_results(out))
    for asked in (MAX_ERROR, "max_error"):
        results = gather([tmp_path / "export"], metrics=[asked])
        assert set(results.rows.ranked_by) == {"max_error"} and not results.missing


def test_a_folder_of_an_earlier_format_gets_a_metric_from_its_task(tmp_path):
    folder = shutil.copytree(DATA / "format3" / "run", tmp_path / "run")
    (row,) = gather([folder], metrics=[sklearn_metrics.root_mean_squared_error]).rows.itertuples()
    assert row.root_mean_squared_error == pytest.approx(row.rmse)


def test_published_rows_are_named_as_missing_with_a_command_that_adds_them(tmp_path, no_pictures):
    run([LINE], ["park"], [500], out=tmp_path)
    asked = {"with_published": True, "models": [LINE, "nystrom"], "metrics": [MAX_ERROR]}
    words, command = gather([tmp_path], **asked).missing
    assert "missing for 1 jobs of nystrom" in words
    assert CliRunner().invoke(app, shlex.split(command)[1:]).exit_code == 0
    results = gather([tmp_path], **asked)
    assert not results.missing and results.rows.max_error.notna().all()


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        (interval_score, "has a column 'interval_score' of its own"),
        ("max_eror", "file.py:name"),
        ("sklearn.metrics:max_eror", "Did you mean 'max_error'"),
        ("numpy:pi", "not a function"),
    ],
)
def test_a_metric_that_cannot_work_is_refused_before_any_job(tmp_path, metric, words):
    with pytest.raises(GNetError, match=words):
        run([LINE], [EASY], out=tmp_path, metrics=[metric])
    assert not Store(tmp_path).exists()
