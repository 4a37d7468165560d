"""From rows to a table for a paper."""

import shutil
import subprocess

import pytest
from rows import folder, record
from support import ROOT
from typer.testing import CliRunner

from gnet.cli import app
from gnet.report.gather import gather
from gnet.report.tables import markup, summary

RECORDS = [
    *(record("a_1", error, repeat=k) for k, error in enumerate([0.1, 0.3, 0.001])),
    *(record("b(k=1)", 0.15, repeat=k) for k in range(2)),
    record("b(k=2)", 0.01),
    record("b(k=2)", None, repeat=1, status="timeout"),
    record("a_1", 0.5, "wine & <more>", 0, suite="tabular", half="unseen"),
]


def test_the_best_mean_over_shared_repeats_is_bold_and_a_failure_is_named(tmp_path):
    text, _, bold = summary.compact(gather([folder(tmp_path, RECORDS)]).rows)
    assert markup.markdown(text, bold).splitlines()[2:] == [
        "| branin | 500 | 0.200 | **0.150** | timeout |",
        r"| wine \& \<more\> | 0 | **0.500** |  |  |",
    ]
    assert r"branin & 500 & 0.200 & \textbf{0.150} & timeout \\" in markup.latex(text, bold)


def test_a_report_can_be_of_some_models_and_tasks(tmp_path, no_pictures):
    def table(*options):
        done = CliRunner().invoke(app, ["report", str(tmp_path), *options], catch_exceptions=False)
        assert done.exit_code == 0
        return (tmp_path / "tables" / "compact.csv").read_text("utf-8").splitlines()

    folder(tmp_path, RECORDS)
    assert table("--model=b", "--task=simulated") == ["Task,Rows,b(k=1),b(k=2)", "branin,500,0.15,"]
    assert table("--task=tabular/unseen") == ["Task,Rows,a_1", "wine & <more>,0,0.5"]
    with pytest.raises(ValueError, match="Did you mean 'a_1'"):
        table("--model=a1")
    with pytest.raises(ValueError, match="None of these models"):
        table("--model=b", "--task=tabular")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex on the PATH")
def test_the_latex_compiles(tmp_path):
    text, _, bold = summary.compact(gather([folder(tmp_path / "run", RECORDS)]).rows)
    claims = (ROOT / "results" / "tables" / "claims.tex").read_text("utf-8")
    head = r"\documentclass{article}\usepackage{longtable,booktabs}\begin{document}"
    source = "\n".join([head, markup.latex(text, bold), claims, r"\end{document}"])
    (tmp_path / "paper.tex").write_text(source, "utf-8")
    command = ["pdflatex", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout[-1000:]
