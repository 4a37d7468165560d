"""Models as a notebook has them: classes, configured objects and factories."""

import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from support import DATA, ROOT, easy_data

from gnet.bench import check_model, make_model, run
from gnet.bench.plugins.objects import digest_of, name_of

CELL = """
import numpy as np
SHRINK = 1.0
def solve(X, y):
    return np.linalg.lstsq(X, y)[0]
class Line:
    def fit(self, X, y):
        self.weights = SHRINK * solve(X, y)
    def predict(self, X):
        return X @ self.weights
"""


def defined(cell=CELL):
    names = {"__name__": "__main__"}
    exec(cell, names)
    return names["Line"]


def pipeline(degree=3):
    return make_pipeline(PolynomialFeatures(degree), Ridge())


def test_names():
    assert [*map(name_of, (defined(), Ridge(alpha=2), pipeline(), lambda: Ridge(alpha=3)))] == [
        "Line",
        "Ridge(alpha=2)",
        "PolynomialFeatures(degree=3) > Ridge",
        "Ridge(alpha=3)",
    ]


@pytest.mark.parametrize("edit", [("1.0", "0.5"), ("(X, y)[0]", "(X, -y)[0]"), ("X @", "2 * X @")])
def test_an_edit_to_anything_that_it_uses_changes_a_models_hash(edit):
    assert digest_of(defined()) == digest_of(defined("\n# Run again.\n" + CELL))
    assert digest_of(defined()) != digest_of(defined(CELL.replace(*edit)))


def test_objects_run_and_run_again_only_when_they_change(tmp_path):
    def rows(*models):
        return run(list(models), ["branin"], [100], out=tmp_path).set_index("model")

    first, second = rows(defined(), pipeline()), rows(defined(CELL.replace("1.0", "0")), pipeline())
    assert list(first.status) == ["ok", "ok"] and first.nrmse.iloc[1] < 0.3
    assert list(first.finished == second.finished) == [False, True]
    assert second.nrmse["Line"] == pytest.approx(1) and first.nrmse["Line"] < 0.99
    for path in tmp_path.rglob("*"):
        assert path.is_dir() or not path.read_bytes().startswith(b"\x80")  # No pickle.


def test_making_and_checking_leave_the_users_object_unfitted():
    (X, y, _), model = easy_data(), pipeline()
    assert np.std(make_model(model).fit(X, y).predict(X) - y) < 0.2
    assert not any(finding.problem for finding in check_model(model))
    assert not hasattr(model[-1], "coef_")


def test_what_cannot_be_sent_is_refused_by_name():
    model = defined()
    model.lock = threading.Lock()
    with pytest.raises(ValueError, match="Cannot send the model 'Line'"):
        run([model], ["branin"])


def test_a_dataframe_is_cross_validated():
    frame = pd.read_csv(DATA / "samples.csv", parse_dates=["day"])
    rows = run([Ridge()], data=frame, target="yield", folds=2)
    assert list(rows.status) == ["ok", "ok"] and rows.n_test.sum() == len(frame)
    assert rows.nrmse.max() < 0.4


def test_the_example_notebook_in_a_real_kernel(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples" / "rank_your_model.ipynb", 4)
    nbclient.NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path}}
    ).execute()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any("image/png" in data for data in shown)
    assert any("svecchia" in data.get("text/html", "") for data in shown)
    assert set(pd.read_csv(tmp_path / "runs" / "notebook" / "results.csv").model) == {"Cubic"}
