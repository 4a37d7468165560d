"""Tables of text as Markdown and LaTeX, with every special character escaped."""

import re
from collections.abc import Iterable

import pandas as pd

from gnet.tables.text import printable

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "†": r"\dag{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "×": r"$\times$"},
}


def markdown(table: pd.DataFrame) -> str:
    def line(cells: Iterable[object]) -> str:
        texts = (printable(str(cell)) for cell in cells)
        return "| " + " | ".join(re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", t) for t in texts) + " |"

    rule = "|" + "---|" * table.shape[1]
    return "\n".join([line(table.columns), rule, *map(line, table.itertuples(index=False)), ""])


def latex(table: pd.DataFrame) -> str:
    """A longtable; it needs the longtable and booktabs packages."""
    head, *body = (
        " & ".join(printable(str(cell)).translate(str.maketrans(_LATEX)) for cell in row) + r" \\"
        for row in [table.columns, *table.itertuples(index=False)]
    )
    wide = [max(map(len, table[name].astype(str)), default=0) > 45 for name in table]
    columns = "".join(r"p{0.27\linewidth}" if long else "l" for long in wide)
    top = [rf"\begin{{longtable}}{{{columns}}}", r"\toprule", head, r"\midrule", r"\endhead"]
    return "\n".join([*top, *body, r"\bottomrule", r"\end{longtable}", ""])
