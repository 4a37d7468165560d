"""Targets in a second file."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import gnet
from gnet.bench import load_results, run
from gnet.cli import app
from gnet.errors import GNetError
from gnet.tables.options import ReadOptions
from gnet.tables.training import Roles, read_training

X = np.random.default_rng(0).uniform(1, 2, (30, 2)).round(4)
INPUTS = pd.DataFrame(X, columns=["a", "b"])
OUTPUTS = pd.DataFrame({"total": X.sum(axis=1), "product": X.prod(axis=1)})


def read(folder, inputs=INPUTS, outputs=OUTPUTS, roles=None, saving=({}, {}), **options):
    paths = folder / "inputs.csv", folder / "outputs.csv"
    for frame, path, how in zip((inputs, outputs), paths, saving, strict=True):
        frame.to_csv(path, index=False, **how)
    return read_training(paths[0], roles or Roles(), ReadOptions(**options), paths[1])


@pytest.mark.parametrize(
    "saving",
    [
        ({}, {}),
        ({}, {"sep": ";", "decimal": ","}),
        ({"header": False}, {}),
        ({"header": False}, {"header": False}),
        ({"header": ["0", "1"]}, {}),
        ({}, {"header": ["0", "1"]}),
    ],
)
def test_each_file_is_read_by_its_own_conventions(tmp_path, saving):
    data = read(tmp_path, saving=saving)
    np.testing.assert_allclose(data.X, X)
    np.testing.assert_allclose(data.y, OUTPUTS)
    assert not set(data.encoding.targets) & set(data.encoding.layout)


def test_files_of_unequal_length_are_refused(tmp_path):
    with pytest.raises(
        GNetError, match=r"inputs.csv has 30 rows of data, but .*outputs.csv has 29"
    ):
        read(tmp_path, outputs=OUTPUTS[:-1])


def test_a_gap_in_either_file_takes_its_run_out_of_both(tmp_path):
    inputs = INPUTS.assign(a=INPUTS.a.mask(INPUTS.index == 3))
    outputs = OUTPUTS.assign(total=OUTPUTS.total.mask(OUTPUTS.index == 7))
    with pytest.raises(GNetError, match=r"outputs.csv, row 9, column 'total'"):
        read(tmp_path, outputs=outputs)
    data = read(tmp_path, inputs, outputs, missing="drop")
    assert len(data.y) == 28
    np.testing.assert_allclose(data.y[:, 0], data.X.sum(axis=1))


def test_a_shared_identifier_is_no_target_and_shows_rows_in_another_order(tmp_path):
    names = [f"run {k}" for k in range(30)]
    data = read(tmp_path, INPUTS.assign(run=names), OUTPUTS.assign(run=names))
    assert data.encoding.targets == ["total", "product"] and data.X.shape == (30, 2)
    with pytest.raises(GNetError, match="in another order"):
        read(tmp_path, INPUTS.assign(run=names), OUTPUTS.assign(run=names)[::-1])


def test_a_row_is_never_ignored_in_one_file_alone(tmp_path):
    assert len(read(tmp_path, ignore_rows=(5,)).y) == 29
    with pytest.raises(GNetError, match="different runs"):
        read(tmp_path, saving=({}, {"header": False}), ignore_rows=(5,))


def test_target_chooses_among_the_files_columns(tmp_path):
    np.testing.assert_allclose(read(tmp_path, roles=Roles("product")).y, OUTPUTS["product"])


def test_the_commands_and_python_take_two_tables(tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    read(tmp_path)
    line = "sklearn.linear_model:LinearRegression"
    for command in (
        "fit inputs.csv --targets outputs.csv --model gnet-fast --folds 2",
        f"run --data inputs.csv --targets outputs.csv --model {line} --folds 2 --out run",
    ):
        done = CliRunner().invoke(app, command.split(), catch_exceptions=False)
        assert done.exit_code == 0
    np.testing.assert_allclose(gnet.load("model.npz").predict(INPUTS), OUTPUTS, rtol=0.03)
    for data, target in (INPUTS, OUTPUTS), (INPUTS.join(OUTPUTS), ["total", "product"]):
        rows = run([line], data=data, target=target, folds=2)
        np.testing.assert_allclose(rows.nrmse, load_results("run").nrmse)


def test_a_column_of_remarks_is_named_and_left_out(tmp_path):
    data = read(tmp_path, outputs=OUTPUTS.assign(remarks=["rerun"] + [""] * 29))
    assert data.encoding.targets == ["total", "product"]
    assert any("'remarks'" in note.text for note in data.notes)
