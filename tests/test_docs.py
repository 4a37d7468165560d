"""The examples in the README, the docs and the docstrings run; links and figures hold."""

import doctest
import importlib
import pkgutil
import re
import shlex
import shutil

import pytest
from doc_figures import MARKED, PAGES, published, refreshed
from support import DATA, ROOT
from typer.testing import CliRunner

import gnet as package
from gnet.bench.api import plan_from
from gnet.bench.running.jobs import expand
from gnet.cli import app


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    if "rows" in names:
        assert set(names["rows"].status) == {"ok"}
    else:
        assert isinstance(names["model"], package.GNetRegressor) and names["model"].choice_


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh")], ids=lambda p: p.name)
def test_commands(page, tmp_path, monkeypatch, no_pictures):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copytree(DATA, tmp_path / "tests" / "data")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line)
        done = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert (program, done.exit_code) == ("gnet", 0), done.output


@pytest.mark.parametrize(
    "name", ["gnet.GNetRegressor", "gnet.load", "gnet.engine.AdditiveCovariance"]
)
def test_docstring_examples(name, tmp_path, monkeypatch):
    """The examples of a class's methods go on from that of the class."""
    monkeypatch.chdir(tmp_path)
    runner, names = doctest.DocTestRunner(), {}
    for test in doctest.DocTestFinder().find(pkgutil.resolve_name(name), globs={}):
        test.globs = names
        runner.run(test, clear_globs=False)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize(
    "module",
    [
        "gnet",
        *(
            f"gnet.{m}"
            for m in ("bench", "bench.protocol", "engine", "portfolio", "report", "trainers")
        ),
    ],
)
def test_the_reference_has_every_public_name_with_an_example(module):
    page = ROOT / "docs" / "reference.md"
    for name in importlib.import_module(module).__all__:
        assert re.search(rf"`gnet[\w.]*\.{name}`", page.read_text("utf-8")), name
        assert len(re.findall(rf"\b{name}\b", "".join(blocks(page, "python")))) > 1, name


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


@pytest.mark.parametrize(
    "page", [p for p in PAGES if MARKED.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_figures_are_those_of_the_published_run(page):
    text = page.read_text("utf-8")
    assert text == refreshed(MARKED.sub(r"\1\4", text)), "run python tests/doc_figures.py"


def test_the_published_run_is_whole_and_none_of_it_failed():
    rows = published("results")
    keys, cells = (
        set(rows.key),
        set(zip(rows.model, rows.task, rows["size"], rows.repeat, strict=True)),
    )
    revisions = dict(zip(rows.model, rows.model_revision, strict=True))
    manual = " ".join((ROOT / "docs" / "results.md").read_text("utf-8").split())
    for job in expand(plan_from("published")):
        model = job.model.label
        assert (model, job.task.name, job.size, job.repeat) in cells, job
        # Only a model whose revision has risen may have other keys, and the manual must say so.
        if job.key not in keys:
            assert revisions[model] != job.model.source.revision, job
            assert f"revision {revisions[model]} of `{model}`" in manual
    assert set(rows.status) == {"ok", "skipped"}
