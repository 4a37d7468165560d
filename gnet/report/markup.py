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


def markdown(table: pd.DataFrame, bold: pd.DataFrame | None = None) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text)

    head, *body = (f"| {' | '.join(row)} |" for row in _cells(table, escaped, bold, "**%s**"))
    return "\n".join([head, "|" + "---|" * table.shape[1], *body, ""])


def latex(table: pd.DataFrame, bold: pd.DataFrame | None = None) -> str:
    """A longtable; it needs the longtable and booktabs packages."""
    rows = _cells(table, lambda text: text.translate(str.maketrans(_LATEX)), bold, r"\textbf{%s}")
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    wide = [max(map(len, column.astype(str)), default=0) > 45 for _, column in table.items()]
    paragraph = rf"p{{{min(0.27, 0.6 / max(sum(wide), 1)):.2f}\linewidth}}"
    columns = "".join(paragraph if long else "l" for long in wide)
    top = [rf"\begin{{longtable}}{{{columns}}}", r"\toprule", head, r"\midrule", r"\endhead"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{longtable}", ""])


def _cells(
    table: pd.DataFrame, escaped: Callable[[str], str], bold: pd.DataFrame | None, form: str
) -> list[list[str]]:
    lines = [table.columns, *table.itertuples(index=False)]
    cells = [[escaped(printable(str(cell))) for cell in line] for line in lines]
    for row, column in np.argwhere([] if bold is None else bold.to_numpy(bool)):
        cells[row + 1][column] = form % cells[row + 1][column]
    return cells
