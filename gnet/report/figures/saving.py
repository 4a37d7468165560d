"""Drawing in the report's style, and writing figures as PNG and PDF."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure
from PIL import Image

from gnet.files import atomic
from gnet.report.figures.style import RC


@contextmanager
def drawing() -> Iterator[None]:
    """Use the report's style for the figures that are made and saved within the context."""
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def as_png(figure: Figure) -> bytes:
    """Render a figure in 256 colours, which makes the files and the page a third of the size."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=200)
    reduced = Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    png = io.BytesIO()
    reduced.save(png, "PNG", optimize=True)
    return png.getvalue()


def save(figure: Figure, stem: Path) -> bytes:
    """Write a figure as PNG and as PDF, and return the PNG."""
    png = as_png(figure)
    figure.set_layout_engine("none")  # It is laid out once, for both formats.
    with atomic(stem.with_suffix(".png")) as stream:
        stream.write(png)
    with atomic(stem.with_suffix(".pdf")) as stream:
        figure.savefig(stream, format="pdf", dpi=200, metadata={"CreationDate": None})
    return png
