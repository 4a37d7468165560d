"""Sphinx's settings. The pages are plain Markdown, and the tutorials are plain scripts."""

import inspect
import json
import pkgutil
import re
from html import escape
from pathlib import Path
from typing import Any, Protocol

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from typer.testing import CliRunner

import gnet
from gnet.cli import app as commands

project = "gnet-bench"
release = gnet.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
source_suffix = {".md": "markdown", ".py": "markdown"}
exclude_patterns = ["conf.py"]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False
# A public name needs a summary, its parameters in order with types and descriptions, what it
# returns, and an example. A failure is a warning, which `make docs` takes for an error.
numpydoc_validation_checks = {
    *("GL06", "GL07", "GL08", "SS01", "SS03", "SS06"),
    *("PR01", "PR02", "PR03", "PR04", "PR07", "PR09", "PR10", "RT01", "RT03", "EX01"),
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {
    "navbar_end": ["theme-switcher"],
    "header_links_before_dropdown": 7,
    "secondary_sidebar_items": [],  # The width goes to code, tables and figures.
}
html_sidebars: dict[str, list[str]] = {"install": []}
html_context = {"default_mode": "auto"}

DOCS = Path(__file__).parent
_TABLE = re.compile(r"^\[[^]]+\]\((\.\./results/tables/\w+\.md)\)$", re.MULTILINE)
_PAGES = re.compile(r"<!-- pages -->\n(.*?)<!-- /pages -->", re.DOTALL)
_NAMES = re.compile(r"^`(gnet[\w.]+)`(?:, `gnet[\w.]+`)*$", re.MULTILINE)


def _from_script(text: str, name: str) -> str:
    """Turn a tutorial into Markdown, with what each of its cells prints.

    A cell starts at `# %%`. Those marked `[markdown]` are prose, in comments.
    """
    outputs = iter(json.loads((DOCS / "tutorials/output" / f"{Path(name).name}.json").read_bytes()))
    parts = []
    for cell in re.split(r"^# %%", text, flags=re.MULTILINE)[1:]:
        kind, _, body = cell.partition("\n")
        if "[markdown]" in kind:
            parts.append(re.sub(r"^# ?", "", body, flags=re.MULTILINE))
            continue
        parts.append(f"```python\n{body.strip()}\n```\n")
        printed = next(outputs)
        if printed:
            parts.append(f"```{{code-block}} text\n:class: printed\n\n{printed}```\n")
    parts.append(f"This page is the script {{download}}`docs/{name}.py </{name}.py>`.\n")
    return "\n".join(parts)


def _contents(match: re.Match[str]) -> str:
    """Make the first link of each line a page of this section."""
    pages = re.findall(r"^[^[\n]*\[[^]]+\]\(([^)]+)\.\w+\)", match[1], re.MULTILINE)
    return match[1] + "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])


def _documented(match: re.Match[str]) -> str:
    """Turn a line that holds only full names into a section for each, with its docstring."""
    sections = []
    for name in re.findall(r"[\w.]+", match[0]):
        owner, _, last = name.rpartition(".")
        if isinstance(pkgutil.resolve_name(name), type):
            kind = "class"
        else:
            kind = "method" if isinstance(pkgutil.resolve_name(owner), type) else "function"
        is_under_heading = "\n## " in match.string[: match.start()]
        if not match.string.startswith(f"# {last}\n"):
            sections.append(f"{'###' if is_under_heading else '##'} `{last}`")
        sections.append(f"```{{eval-rst}}\n.. auto{kind}:: {name}\n```")
    return "\n\n".join(sections)


def _signature(_: Sphinx, kind: str, name: str, documented: Any, *rest: Any) -> Any:
    """Show a constructor's arguments, with `...` for a default that is no plain value."""
    if kind != "class" or not inspect.isfunction(documented.__init__):
        return None
    if Protocol in documented.__bases__:
        return "", None
    _, *parameters = inspect.signature(documented.__init__).parameters.values()
    shown = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        default = repr(parameter.default)
        if parameter.default is parameter.empty:
            shown.append(parameter.name)
        else:
            is_plain = len(default) < 20 and not default.startswith("<")
            shown.append(f"{parameter.name}={default if is_plain else '...'}")
    return f"({', '.join(shown)})", None


def _help(match: re.Match[str]) -> str:
    done = CliRunner().invoke(
        commands, [match[1], "--help"], prog_name="gnet", catch_exceptions=False
    )
    return f"```text\n{done.output}```"


def _expand(_: Sphinx, name: str, source: list[str]) -> None:
    """Replace what is a link or a name in the repository by its content."""
    text = _from_script(source[0], name) if name.startswith("tutorials/") else source[0]
    text = _TABLE.sub(lambda match: (DOCS / match[1]).read_text("utf-8"), text)
    text = re.sub(r"^`gnet (\w+) --help`$", _help, text, flags=re.MULTILINE)
    source[0] = _NAMES.sub(_documented, _PAGES.sub(_contents, text))


def _formula(translator: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers typeset without a script or a network."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        label = escape(node.astext())
        translator.body.append(f'<div class="formula" title="{label}">{formula}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Add our steps to Sphinx."""
    app.connect("source-read", _expand)
    app.connect("autodoc-process-signature", _signature, priority=100)
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
