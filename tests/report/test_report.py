import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from rows import folder, record
from support import ROOT
from typer.testing import CliRunner

from gnet.bench.results.export import export_folder
from gnet.bench.results.reading import load_measurements
from gnet.bench.results.store import Store
from gnet.bench.running.measurements import measure_engine
from gnet.cli import app
from gnet.report import build_figure, build_report
from gnet.report.chapter import needed_predictions
from gnet.report.figures.comparisons import comparison_plots, suite_plots
from gnet.report.figures.style import Palette, panels
from gnet.report.gather import gather
from gnet.report.paper import paper_plots
from gnet.report.tables import markup, summary

HOSTILE = "=<script>alert(1)</script> $\\x$ [red]|_&../"


def test_one_name_with_other_settings_or_data_is_kept_apart(tmp_path):
    same = record("gp", 1, data_fingerprint="a")
    others = [
        record("gp", 2, version="2", data_fingerprint="a"),
        record("x", 3, data_fingerprint="b"),
    ]
    folders = [folder(tmp_path / str(k), [r]) for k, r in enumerate([same, same, *others])]
    rows = gather(folders).rows
    assert len(rows) == len(rows.groupby(["task", "model"])) == 3 and rows.task.nunique() == 2


def test_published_rows_join_only_on_the_same_data_and_their_times_are_marked(tmp_path):
    known = next(r for r in Store.published().records() if (r.task, r.size) == ("park", 500))
    mine = record("mine", 0.5, "park", repeat=known.repeat, data_fingerprint=known.data_fingerprint)
    rows = gather([folder(tmp_path, [mine, record("mine", 0.5, data_fingerprint="x")])], True).rows
    added = rows[rows.model != "mine"]
    assert known.key in set(added.key) and set(added.data_fingerprint) == {known.data_fingerprint}
    shown = summary.brief(summary.summary(rows)).query("NRMSE != ''")
    assert ((shown.Model != "mine") == shown.Seconds.str.endswith("†")).all()


def test_users_names_stay_text_everywhere(tmp_path):
    records = [record(m, 0.1, HOSTILE, suite=HOSTILE, coverage=0.9) for m in (HOSTILE, "_b")]
    page = build_report([folder(tmp_path / "run", records)]).read_text("utf-8")
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page
    assert not re.search(r"(src|href)=\"(?!data:|#)", page)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    assert pd.read_csv(tmp_path / "run" / "tables" / "summary.csv").task[0] == f"'{HOSTILE}"
    frame = pd.DataFrame({"a": ["$\\x$ |_&<"]})
    assert r"\$\textbackslash{}x\$ \textbar{}\_\&\textless{} \\" in markup.latex(frame)
    assert r"| \$\\x\$ \|\_\&\< |" in markup.markdown(frame)


def test_figures_of_rows_that_are_gone_go_too(tmp_path):
    build_report([folder(tmp_path, [record("a", 0.1)])])
    (tmp_path / "figures" / "mine.png").touch()
    assert (tmp_path / "figures" / "simulated-nrmse.pdf").read_bytes().startswith(b"%PDF")
    build_report(
        [folder(tmp_path, [record("a", None, version="2", status="failed", message="why")])]
    )
    assert {path.name for path in (tmp_path / "figures").iterdir()} == {"captions.txt", "mine.png"}
    assert "why" in (tmp_path / "report.html").read_text("utf-8")


def test_engine_measurements_resume_and_survive_an_export(tmp_path):
    store, said = Store(folder(tmp_path / "a", [record("a", 0.1)])), []
    measure_engine(store, [40], said.append)
    (store.folder / "measurements" / "40-3.json").unlink()
    measure_engine(store, [40], said.append)
    assert len(said) == 6
    export_folder(store.folder, tmp_path / "b", needed_predictions)
    copy = Store(tmp_path / "b")
    assert copy.records() == store.records()
    errors = load_measurements(copy).query("quantity == 'rmse'").value
    assert len(errors) == 5 and np.all(errors < 1e-8)


def test_the_published_tables_and_figures_rebuild_from_their_rows(tmp_path, no_pictures):
    export_folder(
        ROOT / "results", tmp_path, needed_predictions
    )  # An export of an export loses nothing.
    build_report([tmp_path])
    for path in (ROOT / "results" / "tables").glob("*.md"):
        assert (tmp_path / "tables" / path.name).read_text("utf-8") == path.read_text("utf-8")


def test_the_published_folder_stays_small():
    uncommitted = ("", ".pdf", ".pyc", ".html")
    files = [p for p in (ROOT / "results").rglob("*") if p.suffix not in uncommitted]
    assert sum(path.stat().st_size for path in files) < 15e6


def test_one_figure_of_the_paper_has_its_models_alone(tmp_path):
    records = [record(m, 1 / n, size=n) for m in ("gnet", "gnet-1l", "gp") for n in (500, 1000)]
    rows = gather([folder(tmp_path, records)])
    plot, *_ = paper_plots(rows, Palette(rows.rows.model), 2)
    assert [text.get_text() for text in plot.figure.legends[0].texts] == ["gnet-1l", "gp"]
    assert [path.name for path in build_figure(2, [tmp_path])] == ["figure-2.png"]
    for number, message in ((4, "no rows"), (9, "Unknown figure")):
        with pytest.raises(ValueError, match=message):
            build_figure(number, [tmp_path])


def test_each_figure_of_the_paper_is_one_picture(tmp_path, no_pictures):
    arguments = ["report", *(f"--figure={k}" for k in range(1, 7)), f"--out={tmp_path}"]
    printed = CliRunner().invoke(app, arguments).output.splitlines()
    assert printed == [str(tmp_path / "figures" / f"figure-{k}.png") for k in range(1, 7)]


def test_a_plot_has_at_most_seven_lines_and_keeps_the_users_own(tmp_path):
    records = [record(f"m{k}", k / n, size=n, tuning="tuned") for k in range(1, 10) for n in (5, 9)]
    records += [record("mine", 50.0, size=5), record("one-point", 0.01, size=5, tuning="tuned")]
    rows = gather([folder(tmp_path, records)]).rows
    shown = next(comparison_plots(rows, Palette(rows.model))).figure.legends[0].texts
    assert [text.get_text() for text in shown] == [*(f"m{k}" for k in range(1, 7)), "mine"]


@pytest.mark.parametrize("count", [2, 19, 40])
def test_a_legend_lies_within_its_figure(count):
    models = [f"m{k}" for k in range(count)]
    figure, _ = panels(3)
    Palette(models).legend(figure, models)
    figure.draw_without_rendering()
    box = figure.legends[0].get_window_extent()
    assert all(figure.bbox.contains(*corner) for corner in box.corners())


def test_beside_a_sweep_a_task_of_one_size_shows_every_model_apart(tmp_path):
    models = [f"m{k}" for k in range(9)]
    records = [record(m, 1 / n, size=n) for m in models for n in (5, 9)]
    records += [record(m, 0.1, task="single", size=9) for m in models]
    rows = gather([folder(tmp_path, records)]).rows
    sweep, single = next(comparison_plots(rows, Palette(models))).figure.axes
    assert len(sweep.lines) == 7
    assert [text.get_text() for text in single.get_xticklabels()] == models
    assert sorted(line.get_xdata()[0] for line in single.lines) == [*range(9)]


def test_figures_pool_errors_over_machines_but_not_times(tmp_path):
    machines = {"here": "aa", "also": "aa", "mixed": "ab", "away": "bc"}
    records = [
        record(model, 0.1 * (k + 1), repeat=k, cpu=cpu, fit_seconds=10.0**k, predict_seconds=0.0)
        for model, cpus in machines.items()
        for k, cpu in enumerate(cpus)
    ]
    rows = gather([folder(tmp_path, records)]).rows
    palette = Palette(machines)
    plots = {plot.name: plot for plot in suite_plots(rows, "s", palette)}
    expected = {"here": 5.5, "also": 5.5, "mixed": 1.0, "away": 10.0}
    assert summary.summary(rows).set_index("model").fit_seconds.to_dict() == expected
    for name in ("s-seconds", "s-pareto"):
        marks = {line.get_marker(): line for line in plots[name].figure.axes[0].lines}
        for model, seconds in expected.items():
            mark = marks[palette(model)["marker"]]
            assert mark.get_xdata()[0] == seconds
            assert (mark.get_markerfacecolor() == "white") == (model == "away")
            assert name == "s-seconds" or mark.get_ydata()[0] == pytest.approx(0.15)
        assert "Hollow" in plots[name].caption


def test_a_figure_says_what_a_mean_leaves_out_and_nothing_of_what_was_not_run(tmp_path):
    records = [record("whole", 0.1, task, size=0, repeat=k) for task in "ab" for k in range(3)]
    records += [record("part", 0.2, "a", size=0, repeat=0)]
    records += [record("part", None, "a", size=0, repeat=1, status="timeout")]
    rows = gather([folder(tmp_path, records)]).rows
    errors = next(comparison_plots(rows, Palette(rows.model))).figure
    notes = [[t.get_text() for t in axes.texts if t.get_text()] for axes in errors.axes]
    assert notes == [["1 timeout, 2 of 3 folds"], []]


def test_a_model_that_was_only_skipped_has_no_line_and_one_that_failed_has(tmp_path):
    records = [record("ran", 0.1), record("broke", None, status="failed")]
    records += [record("too-big", None, status="skipped")]
    rows = gather([folder(tmp_path, records)]).rows
    plots = {plot.name: plot.figure for plot in comparison_plots(rows, Palette(rows.model))}
    for name in ("nrmse", "seconds"):
        (axes,) = plots[name].axes
        assert {text.get_text() for text in axes.get_yticklabels()} == {"ran", "broke"}


def ink(style):
    drawing = Figure((0.3, 0.3), dpi=200)
    drawing.add_artist(Line2D([0.5], [0.5], **style))
    canvas = FigureCanvasAgg(drawing)
    canvas.draw()
    return np.sum(255 - np.asarray(canvas.buffer_rgba()))


def test_every_models_mark_is_its_own_and_can_be_drawn_hollow():
    ours = {r.model for r in Store.published().records()}
    users = [f"mine-{k}" for k in range(5)]
    palette = Palette([*ours, *users])
    styles = [palette(model) for model in (*ours, *users)]
    for model in (*ours, *users):
        hollow, full = (ink(palette.mark(model, hollow)) for hollow in (True, False))
        assert hollow < 0.7 * full, model
    for feature in ("marker", "color"):
        assert len({style[feature] for style in styles}) == len(styles)
