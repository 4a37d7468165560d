"""Groups reach the models that take them, and a task may have several outputs."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.metrics import max_error
from sklearn.model_selection import GridSearchCV, GroupKFold
from support import easy_data

from gnet.bench import Dataset, Task, run
from gnet.bench.plugins.outputs import ByComponents
from gnet.bench.results.store import Store
from gnet.errors import GNetError

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R: Rscript on the PATH")
X, y, _ = easy_data(90)
LABELS = np.array([f"patient {k // 10}" for k in range(90)])
IS_TEST = np.arange(90) >= 60
GROUPED = Task("grouped", lambda size, repeat: Dataset.split(X, y, IS_TEST, LABELS))
Y = np.column_stack([y, 1e6 * (X[:, 0] * X[:, 1] + y), np.full(90, 3.0)])
SEVERAL = Task("several", lambda size, repeat: Dataset.split(X, Y, IS_TEST))


class Counting:
    """It shows the number of rows in its first group as its count of parameters."""

    def fit(self, X, y, groups=None):
        self.n_parameters_ = -1 if groups is None else int(np.sum(groups == 0))

    def predict(self, X):
        return X[:, 0]


def test_a_model_gets_groups_if_it_takes_them_and_the_task_allows_it():
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 10]}, cv=GroupKFold(3))
    withheld = replace(GROUPED, name="withheld", without_groups=("Counting",))
    rows = run([Counting, Ridge, {"name": "search", "model": search}], [GROUPED, withheld])
    rows = rows.set_index(["task", "model"])
    assert set(rows.status) == {"ok"}
    assert list(rows.n_parameters[:, "Counting"]) == [10, -1]
    assert rows.n_groups["grouped"].fillna(0).to_dict() == {"Counting": 6, "Ridge": 0, "search": 6}


def test_the_groups_of_a_table_reach_the_model():
    frame = pd.DataFrame({"a": X[:, 0], "y": y, "patient": LABELS})
    rows = run([Counting], data=frame, target="y", group="patient", folds=3)
    assert list(rows.n_groups) == [6] * 3 and list(rows.n_parameters) == [10] * 3


@needs_r
@pytest.mark.parametrize("argument", ["groups", "groups = NULL"])
def test_a_model_in_r_gets_groups_numbered_from_one(tmp_path, argument):
    (tmp_path / "mine.R").write_text(
        f"raw_data <- TRUE\nfit <- function(X, y, {argument}) sum(groups)\n"
        "predict <- function(model, X) rep(model, nrow(X))"
    )
    plain = Task("plain", lambda size, repeat: Dataset.split(X, y, IS_TEST))
    rows = run([str(tmp_path / "mine.R")], [GROUPED, plain], out=tmp_path / "run")
    assert [Store(tmp_path / "run").predictions(key)["mean"][0] for key in rows.key] == [210, 0]


def test_errors_are_those_of_each_output_by_itself_and_then_averaged():
    single = [
        Task(f"output {k}", lambda size, repeat, k=k: Dataset.split(X, Y[:, k], IS_TEST))
        for k in range(2)
    ]
    rows = run([BayesianRidge, Ridge], [SEVERAL, *single], metrics=[max_error])
    together = rows[rows.task == "several"].set_index("model")
    assert together.outputs.to_dict() == {"BayesianRidge": "one by one", "Ridge": "together"}
    assert list(together.n_outputs) == [3, 3]
    columns = ["nrmse", "coverage", "crps", "nlpd", "interval_length"]
    by_output = rows[rows.task != "several"].groupby("model")
    np.testing.assert_allclose(together[columns], by_output[columns].mean())
    np.testing.assert_allclose(together.max_error, by_output.max_error.sum() / 3)


@pytest.mark.parametrize("model", ["gnet-fast", "bppr(n_burn=200, n_post=50)"])
def test_quantiles_and_densities_of_several_outputs_are_scored(model):
    (row,) = run([model], [SEVERAL]).itertuples()
    if row.status == "skipped":
        pytest.skip(row.message)
    assert row.nrmse < 0.4 and row.coverage > 0.75 and row.crps < 0.2 and row.nlpd < 0.5


@needs_r
@pytest.mark.parametrize(("declared", "outputs"), [("TRUE", "together"), ("FALSE", "one by one")])
def test_several_outputs_in_r(tmp_path, declared, outputs):
    (tmp_path / "mine.R").write_text(
        f"multi_output <- {declared}\nfit <- function(X, y) qr.solve(cbind(1, X), y)\n"
        "predict <- function(model, X) cbind(1, X) %*% model"
    )
    mine, line = run(
        [str(tmp_path / "mine.R"), "sklearn.linear_model:LinearRegression"], [SEVERAL]
    ).itertuples()
    assert mine.outputs == outputs and mine.nrmse == pytest.approx(line.nrmse)


def test_a_field_goes_through_as_many_components_as_it_has():
    positions = np.linspace(0, 3, 300)
    field = X[:, :1] * np.sin(positions) + X[:, 1:] * np.cos(positions) + 5
    task = Task("field", lambda size, repeat: Dataset.split(X, field, IS_TEST))
    (row,) = run([BayesianRidge], [task]).itertuples()
    assert row.outputs == "2 principal components" and row.nrmse < 1e-3


def test_what_the_components_cannot_hold_is_in_the_std():
    noise = np.random.default_rng(0).normal(0, 2, (20, 1000))
    arrangement = ByComponents(noise)
    certain = [{"mean": np.zeros(1), "std": np.zeros(1)}] * len(arrangement.targets)
    assert np.median(arrangement.join(certain)["std"]) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"y_test": Y[60:, :2]}, r"y_test has shape \(30, 2\), not \(30, 3\)"),
        ({"train_groups": LABELS}, r"train_groups has shape \(90,\), not \(60,\)"),
        ({"train_groups": [1.0] * 59 + [np.nan]}, "no label in row 59"),
    ],
)
def test_data_that_do_not_match_are_refused(changes, words):
    with pytest.raises(GNetError, match=words):
        replace(SEVERAL.make(0, 0), **changes)
