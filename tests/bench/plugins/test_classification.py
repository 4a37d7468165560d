"""Tasks with classes in the harness: their scores, their skips, their report and their suite."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from gnet.bench import Dataset, Task, check_model, run
from gnet.bench.plugins.classifiers import all_probabilities
from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.results.class_metrics import score_classes
from gnet.report import build_report

LOGISTIC = "sklearn.linear_model:LogisticRegression"


def make(size, repeat):
    stream = np.random.default_rng(repeat)
    X = stream.normal(size=(size + 200, 2))
    y = np.digitize(X[:, 0] + 0.5 * stream.normal(size=len(X)), [-0.5, 0.5])
    return Dataset(X[:size], y[:size], X[size:], y[size:], n_classes=3)


class Undecided:
    def fit(self, X, y):
        pass

    def predict(self, X):
        return np.zeros(len(X))

    def predict_proba(self, X):
        return np.full((len(X), 2), 0.4)


def test_classifiers_are_scored_and_ranked_and_the_wrong_kind_is_skipped(tmp_path, no_pictures):
    models = [LOGISTIC, "sklearn.dummy:DummyClassifier", "sklearn.svm:SVC", "sklearn.svm:SVR"]
    tasks = [Task("grades", make, default_size=80), "park"]
    hits = metrics.balanced_accuracy_score
    rows = run(models, tasks, sizes=[80], out=tmp_path).set_index(["task", "model"])
    assert rows.message["grades", "sklearn.svm:SVR"] == "a regressor, on a classification task"
    assert rows.message["grades", "sklearn.svm:SVC"] == "a classifier without predict_proba"
    assert rows.message["park", LOGISTIC] == "a classifier, on a regression task"
    assert rows.status.value_counts().to_dict() == {"skipped": 5, "ok": 3}

    data = make(80, 0)
    scaler = StandardScaler().fit(data.X_train)
    model = LogisticRegression().fit(scaler.transform(data.X_train), data.y_train)
    probabilities = model.predict_proba(scaler.transform(data.X_test))
    row = rows.loc["grades", LOGISTIC]
    assert row.log_loss == pytest.approx(metrics.log_loss(data.y_test, probabilities))
    assert row.accuracy == metrics.accuracy_score(data.y_test, probabilities.argmax(axis=1))

    page = build_report([tmp_path]).read_text("utf-8")
    board = pd.read_csv(tmp_path / "tables" / "leaderboard.csv").query("is_main and rank == 1")
    assert dict(zip(board.metric, board.model, strict=True)) == {
        "log_loss": LOGISTIC,
        "nrmse": "sklearn.svm:SVR",
    }
    assert "Brier score" in page
    build_report([tmp_path], tasks=["grades"], metrics=[hits])
    added = pd.read_csv(tmp_path / "results.csv").set_index(["task", "model"])[hits.__name__]
    assert added["grades", LOGISTIC] == pytest.approx(hits(data.y_test, probabilities.argmax(1)))


def test_the_scores_of_known_probabilities():
    scores = score_classes(np.array([0, 0, 0, 1]), np.array([[0.9, 0.1]] * 3 + [[1.0, 0.0]]))
    assert scores["log_loss"] == pytest.approx(-(3 * np.log(0.9) + np.log(1e-6)) / 4)
    assert scores["brier"] == pytest.approx((3 * 0.02 + 2) / 4)
    assert scores["calibration_error"] == pytest.approx(0.925 - 0.75)


def test_a_class_that_training_lacked_gets_no_probability():
    np.testing.assert_allclose(all_probabilities([[0.3, 0.7]], [0, 2], 1, 3), [[0.3, 0, 0.7]])


def test_probabilities_that_do_not_add_up_fail_the_check():
    assert "do not add up to 1" in check_model(Undecided)[0].problem
    assert not any(finding.problem for finding in check_model(LOGISTIC))


@pytest.mark.parametrize(("y", "n_classes"), [([0, 2], 2), ([0, 0.5], 2), ([0, 1], 1)])
def test_targets_that_are_not_the_numbers_of_classes_are_refused(y, n_classes):
    with pytest.raises(ValueError, match="whole number"):
        Dataset(np.eye(2), y, np.eye(2), y, n_classes=n_classes)


def test_a_frame_with_a_target_of_text_is_a_classification_task():
    data = make(100, 0)
    frame = pd.DataFrame(data.X_train, columns=["a", "b"]).assign(number=data.y_train)
    text = frame.assign(number=np.array(["bad", "fair", "good"])[data.y_train.astype(int)])
    by_text = run([LOGISTIC], data=text, target="number", folds=2)
    by_flag = run([LOGISTIC], data=frame, target="number", folds=2, classify=True)
    assert by_text.n_classes.tolist() == [3, 3]
    np.testing.assert_array_equal(by_text.log_loss, by_flag.log_loss)


def test_the_suite_has_no_identifier_and_no_test_row_that_copies_a_training_row(uci_folder):
    tasks = {task.name: task for task in find_tasks("classification")}
    assert sorted(task.half for task in tasks.values()) == ["tuning"] * 12 + ["unseen"] * 12
    assert tasks["churn"].make(0, 0).X_train.shape[1] == 17 + 51 + 3
    data = tasks["spambase"].make(0, 1)
    assert len(data.y_train) + len(data.y_test) == 4601
    assert not set(map(bytes, data.X_train)) & set(map(bytes, data.X_test))
