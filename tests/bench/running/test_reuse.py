"""A stored row is reused only for the same data and the same model."""

import shutil

import pandas as pd
import pytest
from rows import folder, record
from support import DATA, MISBEHAVING, easy_data
from typer.testing import CliRunner

from gnet.bench import Dataset, Task, load_results, run
from gnet.bench.api import plan_from
from gnet.bench.results.export import export_folder
from gnet.bench.results.store import Store
from gnet.bench.running.jobs import expand
from gnet.bench.running.runner import survey
from gnet.cli import app
from gnet.report.chapter import needed_predictions

LINEAR, MEAN = f"{MISBEHAVING}:Linear", f"{MISBEHAVING}:Mean"


def task(shift=0.0):
    def make(size, repeat):
        X, y, _ = easy_data(110, repeat)
        y[0] += shift
        return Dataset(X[:80], y[:80], X[80:], y[80:])

    return Task("small", make)


@pytest.mark.parametrize("shift", [1.0, 1e-9])
def test_changed_data_run_again_and_no_rival_keeps_its_old_row(tmp_path, shift):
    before = run([LINEAR, MEAN], [task()], out=tmp_path)
    assert run([LINEAR, MEAN], [task()], out=tmp_path).finished.equals(before.finished)
    assert run([LINEAR], [task(shift)], out=tmp_path).nrmse[0] != before.nrmse[0]
    assert len(load_results(tmp_path)) == 1


def test_damaged_files_are_all_named_set_aside_and_run_again(tmp_path, capsys):
    before = run([LINEAR], [task()], repeats=4, out=tmp_path)
    for key, damage in zip(before.key, (b"", b'{"suite": "us', b"[]"), strict=False):
        (tmp_path / "jobs" / f"{key}.json").write_bytes(damage)
    after, said = run([LINEAR], [task()], repeats=4, out=tmp_path), capsys.readouterr().err
    assert list(after.finished == before.finished) == [False, False, False, True]
    assert all(key in said for key in before.key[:3]) and after.nrmse.equals(before.nrmse)
    assert len(list((tmp_path / "set-aside").iterdir())) == 3


def test_an_export_merges_and_loses_nothing(tmp_path):
    a, b, c, both = (tmp_path / name for name in "abcd")
    for each, model, data in ((a, LINEAR, task()), (b, MEAN, task()), (c, LINEAR, task(1))):
        run([model], [data], out=each)
    with pytest.raises(ValueError, match="a run of its own"):
        export_folder(a, b, needed_predictions)
    for each in (a, b, a):
        export_folder(each, both, needed_predictions)
    with pytest.raises(ValueError, match="--replace"):
        export_folder(c, both, needed_predictions)
    assert {r.key: r for r in Store(both).records()} == {
        r.key: r for folder in (a, b) for r in Store(folder).records()
    }
    export_folder(c, both, needed_predictions, replace=True)
    assert Store(both).records() == Store(c).records()


def test_an_old_folder_gets_the_new_columns_from_its_predictions():
    (row,) = load_results(DATA / "format1" / "run").itertuples()
    assert (
        row.n_test == 89
        and 0.3 < row.coverage_50 < 0.7
        and row.interval_score > row.interval_length
    )


@pytest.mark.parametrize(
    "name", [f"format{k}/{kind}" for k in (2, 3, 4, 5) for kind in ("run", "export")]
)
def test_a_stored_folder_opens_and_its_job_is_done(name, tmp_path):
    store = Store(shutil.copytree(DATA / name, tmp_path / name))
    (row,) = load_results(store.folder).itertuples()
    assert (
        row.nrmse == pytest.approx(pd.read_csv(store.folder / "results.csv").nrmse[0])
        and row.n_test == 89
    )
    plan = plan_from(
        DATA / "format1" / "plan.toml", models=["neighbours"], tasks=["diabetes"], repeats=1
    )
    assert [record.key for _, record in survey(plan, store, False)] == [row.key]


def test_an_edit_of_a_built_in_model_runs_it_again(tmp_path, monkeypatch):
    def finished():
        return run(["gbt(n_trees=5)"], [task()], out=tmp_path).finished[0]

    first = finished()
    assert finished() == first
    monkeypatch.setattr("gnet.bench.plugins.models.source_hash", lambda file: "edited")
    assert finished() != first


def test_beside_published_rows_the_default_sizes_and_repeats_are_theirs():
    def jobs(**settings):
        plan = plan_from(None, True, models=["gbt"], tasks=["cheng2d-noisy"], **settings)
        return [(job.size, job.repeat) for job in expand(plan)]

    assert jobs() == [(30, 0), (30, 1), (400, 0), (400, 1), (4000, 0)]
    assert jobs(sizes=["small", 50]) == [(30, 0), (30, 1), (50, 0)]
    assert jobs(repeats=1) == [(30, 0), (400, 0), (4000, 0)]


def test_fresh_computes_a_row_that_was_taken_over_and_says_how_long_that_takes(
    tmp_path, no_pictures
):
    plan = tmp_path / "plan.toml"
    plan.write_text(
        'reuse_published = true\nmodels = ["gp"]\ntasks = ["cheng2d-noisy"]\nsizes = [30]'
    )
    arguments = ["run", str(plan), f"--out={tmp_path / 'out'}"]
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    (before,) = load_results(tmp_path / "out").itertuples()
    said = CliRunner().invoke(app, [*arguments, "--fresh"], catch_exceptions=False).output
    (after,) = load_results(tmp_path / "out").itertuples()
    assert (before.origin, after.origin) == ("published", "local")
    assert after.nrmse == pytest.approx(before.nrmse, rel=0.01) and "1 of these 1 jobs take" in said


def test_an_export_keeps_an_earlier_revision_on_other_suites(tmp_path):
    old = [record("gp", 0.1, "a", suite="first"), record("gp", 0.1, "b", suite="second")]
    new = [record("gp", 0.2, "c", suite="second", model_id="newer")]
    both = Store(tmp_path / "both")
    export_folder(folder(tmp_path / "old", old), both.folder, needed_predictions)
    export_folder(folder(tmp_path / "new", new), both.folder, needed_predictions, replace=True)
    assert sorted(row.task for row in both.records()) == ["a", "c"]
    both.make_current({"another": "model"}, {}, {})  # A run of another model unpacks it.
    assert sorted(row.task for row in both.records()) == ["a", "c"]
