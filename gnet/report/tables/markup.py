"""Tables of text as Markdown and LaTeX, with every special character escaped."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from gnet.tables.text import printable

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "†": r"\dag{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "×": r"$\times$"},
}
_LONGEST_ON_A_LINE = 45
"""A column with a cell of more characters is set as paragraphs."""


def markdown(table: pd.DataFrame, bold: pd.DataFrame | None = None) -> str:
    """Write a table in Markdown. `bold` marks cells."""
    rows = _cells(table, _markdown_text, bold, "**%s**")
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|" + "---|" * table.shape[1], *body, ""])


def latex(table: pd.DataFrame, bold: pd.DataFrame | None = None, title: str = "") -> str:
    """Write a table in LaTeX, for the packages longtable and booktabs. `bold` marks cells."""
    head, *body = (
        " & ".join(row) + r" \\" for row in _cells(table, _latex_text, bold, r"\textbf{%s}")
    )
    longest = [max(map(len, column.astype(str)), default=0) for _, column in table.items()]
    is_wide = [length > _LONGEST_ON_A_LINE for length in longest]
    paragraph = rf"p{{{min(0.27, 0.6 / max(sum(is_wide), 1)):.2f}\linewidth}}"
    columns = "".join(paragraph if wide else "l" for wide in is_wide)
    top = [rf"\begin{{longtable}}{{{columns}}}"]
    if title:
        top.append(rf"\caption{{{_latex_text(printable(title))}}} \\")
    top += [r"\toprule", head, r"\midrule", r"\endhead"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{longtable}", ""])


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)


def _latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def _cells(
    table: pd.DataFrame, escaped: Callable[[str], str], bold: pd.DataFrame | None, bold_form: str
) -> list[list[str]]:
    lines = [table.columns, *table.itertuples(index=False)]
    cells = [[escaped(printable(str(cell))) for cell in line] for line in lines]
    if bold is not None:
        for row, column in np.argwhere(bold.to_numpy(bool)):
            cells[row + 1][column] = bold_form % cells[row + 1][column]
    return cells
