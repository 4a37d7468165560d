"""Sphinx's settings. The pages are plain Markdown, and the tutorials plain scripts."""

import re
from html import escape
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from typer.testing import CliRunner

import gnet
from gnet.cli import app as commands

project, release = "gnet-bench", gnet.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
source_suffix = {".md": "markdown", ".py": "markdown"}
exclude_patterns = ["conf.py"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "exclude-members": "set_fit_request, set_predict_request, set_score_request"
}
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "pydata_sphinx_theme"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = False
html_theme_options = {
    "navbar_end": ["navbar-icon-links"],
    "header_links_before_dropdown": 7,
    # Elsewhere the width goes to code and tables.
    "secondary_sidebar_items": {"**": [], "reference": ["page-toc"]},
}
html_sidebars: dict[str, list[str]] = {"install": []}
html_context = {"default_mode": "light"}

DOCS = Path(__file__).parent
_TABLE = re.compile(r"^\[[^]]+\]\((\.\./results/tables/\w+\.md)\)$", re.MULTILINE)
_PAGES = re.compile(r"<!-- pages -->\n(.*?)<!-- /pages -->", re.DOTALL)
_NAMES = re.compile(r"^`(gnet[\w.]+)`(?:, `gnet[\w.]+`)*$", re.MULTILINE)


def _from_script(text: str, name: str) -> str:
    """Cells start at `# %%`. Those marked `[markdown]` are prose, in comments."""
    cells = []
    for cell in re.split(r"^# %%", text, flags=re.MULTILINE)[1:]:
        kind, _, body = cell.partition("\n")
        prose = re.sub(r"^# ?", "", body, flags=re.MULTILINE)
        cells.append(prose if "[markdown]" in kind else f"```python\n{body.strip()}\n```\n")
    return (
        "\n".join(cells) + f"\nThis page is the script {{download}}`docs/{name}.py </{name}.py>`.\n"
    )


def _contents(match: re.Match[str]) -> str:
    """The first link of each line is a page of this section."""
    pages = re.findall(r"^[^[\n]*\[[^]]+\]\(([^)]+)\.\w+\)", match[1], re.MULTILINE)
    return match[1] + "\n".join(["\n```{toctree}", ":hidden:", *pages, "```\n"])


def _documented(match: re.Match[str]) -> str:
    """A line that holds only full names becomes their docstrings."""
    lines = []
    for name in re.findall(r"[\w.]+", match[0]):
        home, _, last = name.rpartition(".")
        is_class = isinstance(getattr(__import__(home, fromlist=[last]), last), type)
        lines.append(
            f".. autoclass:: {name}\n   :members:" if is_class else f".. autofunction:: {name}"
        )
    return "```{eval-rst}\n" + "\n\n".join(lines) + "\n```"


def _help(match: re.Match[str]) -> str:
    done = CliRunner().invoke(
        commands, [match[1], "--help"], prog_name="gnet", catch_exceptions=False
    )
    return f"```text\n{done.output}```"


def _expand(_: Sphinx, name: str, source: list[str]) -> None:
    """What is a link or a name in the repository is its content on the site."""
    text = _from_script(source[0], name) if name.startswith("tutorials/") else source[0]
    text = _TABLE.sub(lambda match: (DOCS / match[1]).read_text("utf-8"), text)
    text = re.sub(r"^`gnet (\w+) --help`$", _help, text, flags=re.MULTILINE)
    source[0] = _NAMES.sub(_documented, _PAGES.sub(_contents, text))


def _formula(translator: Any, node: nodes.Element) -> None:
    """As MathML, which browsers typeset without a script or a network."""
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        label = escape(node.astext())
        translator.body.append(f'<div class="formula" title="{label}">{formula}</div>')
    else:
        translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", _expand)
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
