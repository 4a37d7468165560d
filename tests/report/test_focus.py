"""The report is about the user's own model."""

import re

import numpy as np
import pandas as pd
import pytest
from rows import folder, record
from scipy import stats
from support import ROOT

from gnet.bench.api import plan_from
from gnet.bench.results.table import as_frame
from gnet.errors import GNetError
from gnet.report import build_report
from gnet.report.figures.rank_diagram import rank_diagram
from gnet.report.figures.style import Palette
from gnet.report.gather import gather
from gnet.report.names import short_names
from gnet.report.paper import paper_plots
from gnet.report.tables.contests import contests
from gnet.report.tables.paired import headline, paired
from gnet.report.tables.rank_test import rank_test

MINE = "rff.py:RFFGP"
CURVES = [
    record(model, k / n, size=n)
    for k, model in enumerate(["gnet", "gnet-1l", "gp", MINE], 1)
    for n in (500, 1000)
]


def contest_of(records):
    (contest,) = contests(as_frame(records), (), {})
    return contest


def on_tasks(errors):
    return [record(m, e, f"task {k}") for m, each in errors.items() for k, e in enumerate(each)]


def figure_2(results):
    return next(paper_plots(results, Palette(results.rows.model), 2))


@pytest.mark.parametrize(
    ("asked", "shown"),
    [
        ({}, ["gnet-1l", "gp", "RFFGP"]),
        ({"focus": "gnet"}, ["gnet", "gnet-1l", "gp", "RFFGP"]),
        ({"models": ["gnet", "RFFGP"]}, ["gnet", "RFFGP"]),
    ],
)
def test_new_and_named_models_are_on_the_papers_figures(tmp_path, asked, shown):
    plot = figure_2(gather([folder(tmp_path, CURVES)], **asked))
    assert [text.get_text() for text in plot.figure.legends[0].texts] == shown
    assert all(axes.lines for axes in plot.figure.axes), "a panel is empty"


def test_the_page_opens_with_the_new_model_unless_another_is_in_focus(tmp_path, no_pictures):
    def opening(**asked):
        page = build_report([tmp_path], **asked).read_text("utf-8")
        return re.search('class="lead">(.*?)</p>', page)[1]

    folder(tmp_path, CURVES)
    assert opening().startswith("branin: RFFGP ranks 4 of 4. Its NRMSE is 4.00 times that of gnet")
    assert set(pd.read_csv(tmp_path / "tables" / "paired.csv").model) == {MINE}
    assert opening(focus="gp").startswith("branin: gp ranks 3 of 4")
    with pytest.raises(GNetError, match="Did you mean 'RFFGP'"):
        opening(focus="RFGP")


def test_no_column_of_a_table_is_empty(tmp_path, no_pictures):
    page = build_report([folder(tmp_path, CURVES)]).read_text("utf-8")
    tables = re.findall(r"<tbody>(.*?)</tbody>", page, re.DOTALL)
    assert len(tables) > 3
    for table in tables:
        cells = [re.findall(r"<td[^>]*>(.*?)</td>", line) for line in table.strip().splitlines()]
        assert all(map(any, zip(*cells, strict=True))), table


def test_two_files_keep_their_names_where_their_classes_share_one():
    names = ["a.py:Net", "b.py:Net", "my model.py:Tree(depth=2)", "sklearn.svm:SVR", "Ours: v2"]
    assert list(short_names(names).values()) == [*names[:2], "Tree(depth=2)", "SVR", "Ours: v2"]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("Trees=gbt(n_trees=5)", "Trees"),
        ("Trees (ours) = gbt", "Trees (ours)"),
        ("gbt(n_trees=5)", "gbt(n_trees=5)"),
        (f"Mine={ROOT}/examples/my_model.py:Neighbours", "Mine"),
        ("k=3/my_model.py:Neighbours", "my_model.py:Neighbours"),
    ],
)
def test_a_model_is_labelled_by_what_stands_before_an_equals_sign(
    tmp_path, monkeypatch, text, label
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "k=3").mkdir()
    (tmp_path / "k=3" / "my_model.py").write_bytes((ROOT / "examples/my_model.py").read_bytes())
    assert plan_from(None, models=[text], tasks=["park"]).tasks[0].models[0].label == label


def test_the_paired_interval_is_students_t_over_tasks():
    errors = {"mine": [1, 2, 3, 5], "near": [1.1, 1.8, 3.3, 4], "far": [3, 5, 10, 14]}
    table = paired([contest_of(on_tasks(errors))], ["mine"]).set_index("rival")
    logs = np.log(np.divide(errors["mine"], errors["far"]))
    expected = np.exp([logs.mean(), *stats.ttest_1samp(logs, 0).confidence_interval()])
    assert list(table.loc["far", ["estimate", "low", "high"]]) == pytest.approx(expected)
    assert table.verdict.to_dict() == {"near": "level", "far": "better"}
    assert table.wins.to_dict() == {"near": 2, "far": 4}


def test_on_one_table_the_interval_is_over_folds_and_allows_for_their_overlap():
    errors = {"mine": [1.0, 1.2, 0.9, 1.1, 1.0], "other": [1.5] * 5}
    records = [
        record(model, error, "table", 0, k, n_train=80, n_test=20)
        for model, by_fold in errors.items()
        for k, error in enumerate(by_fold)
    ]
    (line,) = paired([contest_of(records)], ["mine"]).itertuples()
    half_width = stats.t.ppf(0.975, 4) * np.log(errors["mine"]).std(ddof=1) * (1 / 5 + 1 / 4) ** 0.5
    assert np.log(line.high / line.low) == pytest.approx(2 * half_width)
    assert (line.units, line.unit, line.verdict) == (5, "fold", "better")


def test_one_fold_shows_no_lead():
    (sentence,) = headline([contest_of([record("gnet", 1.0), record("gp", 1.01)])])
    assert "leads" not in sentence and "cannot show" in sentence


def test_the_rank_test_is_friedmans_with_demsars_critical_difference():
    errors = np.random.default_rng(0).lognormal(size=(4, 14)) * [[1], [1.5], [8], [30]]
    test = rank_test(contest_of(on_tasks(dict(zip("abcd", errors, strict=True)))))
    assert test.p_value == pytest.approx(stats.friedmanchisquare(*errors).pvalue)
    assert test.critical_difference == pytest.approx(1.25, abs=0.005)  # Demšar's own example.
    ranks = stats.rankdata(errors, axis=0).mean(axis=1)
    np.testing.assert_allclose(test.mean_ranks[list("abcd")], ranks)
    for first in ranks:
        for second in ranks[ranks > first]:
            is_joined = any(low <= first and second <= high for low, high in test.alike())
            assert is_joined == (second - first < test.critical_difference)


def test_without_a_significant_test_one_bar_joins_all_and_an_incomplete_model_is_named():
    test = rank_test(contest_of(on_tasks({"a": [1, 1, 1], "b": [2, 2, 2], "shy": [0.5]})))
    assert test.p_value == 0.25 and test.alike() == [(1, 2)]
    assert "Left out for lack of some cells: shy" in rank_diagram(test, Palette("ab")).caption


def test_a_diverged_fit_is_named_and_does_not_squeeze_the_others(tmp_path, no_pictures):
    records = [*CURVES, record("kan-1l", 0.01), record("kan-1l", 900.0, size=1000)]
    plot = figure_2(gather([folder(tmp_path, records)]))
    assert plot.figure.axes[0].get_ylim()[1] < 0.1 and "fits of kan-1l diverged" in plot.caption
    assert "kan-1l on simulated (1 of 2 fits)" in build_report([tmp_path]).read_text("utf-8")


def test_a_job_has_one_time_whichever_models_are_shown(tmp_path):
    records = [record(model, 0.1, cpu="usual") for model in ("gnet", "gnet-fast", "gnet-1l")]
    records += [record(m, 0.1, repeat=1, cpu="other", fit_seconds=9.0) for m in ("gnet-1l", "gp")]
    whole = gather([folder(tmp_path, records)])
    part = gather([tmp_path], models=["gnet-1l", "gp"])
    for results in (whole, part):
        marks = {line.get_ydata()[0]: line for line in figure_2(results).figure.axes[1].lines}
        assert {time: line.get_markerfacecolor() == "white" for time, line in marks.items()} == {
            1.5: False,
            9.5: True,
        }
