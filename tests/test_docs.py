"""The examples in the README, the docs and the docstrings run; links and figures hold."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
import shutil

import pandas as pd
import pytest
import yaml
from doc_figures import MARKED, PAGES, published, refreshed
from numpydoc.docscrape import NumpyDocString
from support import DATA, ROOT, easy_data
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


def documented_names():
    lines = (
        line
        for page in sorted(ROOT.glob("docs/reference/*.md"))
        for line in page.read_text("utf-8").splitlines()
        if re.fullmatch(r"`gnet[\w.]+`(, `gnet[\w.]+`)*", line)
    )
    return re.findall(r"[\w.]+", " ".join(lines))


NAMES = documented_names()


@pytest.mark.parametrize("name", [name for name in NAMES if name.rpartition(".")[0] not in NAMES])
def test_docstring_examples(name, tmp_path, monkeypatch, no_pictures):
    """The examples of a class's methods go on from that of the class."""
    monkeypatch.chdir(tmp_path)
    runner, names = doctest.DocTestRunner(), {}
    for test in doctest.DocTestFinder().find(pkgutil.resolve_name(name), globs={}):
        test.globs = names
        runner.run(test, clear_globs=False)
    assert runner.tries and not runner.failures


@pytest.mark.parametrize(
    "module", ["", ".bench", ".bench.protocol", ".engine", ".portfolio", ".report", ".trainers"]
)
def test_the_reference_has_every_public_name(module):
    documented = {name.rpartition(".")[2] for name in NAMES}
    prose = " ".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    for name in importlib.import_module(f"gnet{module}").__all__:
        assert name in documented or f"`gnet{module}.{name}`" in prose, name


def test_the_regressors_documented_methods_and_attributes_are_its_real_ones():
    regressor = package.GNetRegressor
    methods = {
        name for name, value in vars(regressor).items() if callable(value) and name[0] != "_"
    }
    assert {f"gnet.GNetRegressor.{name}" for name in methods} == {
        name for name in NAMES if name.startswith("gnet.GNetRegressor.")
    }
    X, y, _ = easy_data(40)
    model = regressor(portfolio=["tied"]).fit(pd.DataFrame(X, columns=["a", "b"]), y)
    attributes = [entry.name for entry in NumpyDocString(inspect.getdoc(regressor))["Attributes"]]
    assert "choice_" in attributes and all(hasattr(model, name) for name in attributes)


def test_the_citation_names_this_release():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == package.__version__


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
    keys = set(rows.key)
    revisions = rows.set_index(["model", "task", "size", "repeat"]).model_revision.to_dict()
    manual = " ".join((ROOT / "docs" / "results.md").read_text("utf-8").split())
    for job in expand(plan_from("published")):
        model = job.model.label
        revision = str(revisions[model, job.task.name, job.size, job.repeat])
        # Only a model whose revision has risen may have other keys, and the manual must say so.
        if job.key not in keys:
            assert revision != job.model.source.revision, job
            assert f"revision {revision} of `{model}`" in manual
    assert set(rows.status) == {"ok", "skipped"}
