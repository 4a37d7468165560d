"""Writing a report: tables/, figures/ and report.html."""

import base64
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import jinja2
import matplotlib
import pandas as pd
from PIL import Image

from gnet.bench.plugins.sources import digest
from gnet.files import atomic, write_text
from gnet.report import markup, tables
from gnet.report.claims import claims
from gnet.report.comparisons import calibration_plot, suite_plots
from gnet.report.engine_plots import engine_plot
from gnet.report.fitted_plots import fitted_plots
from gnet.report.gather import Results, gather
from gnet.report.style import RC, Palette, Plot
from gnet.tables.text import to_csv


def build_report(
    folders: Sequence[str | Path], out: str | Path | None = None, with_published: bool = False
) -> Path:
    """Report on result folders, into `out` or the first of them. Returns the page's path."""
    results = gather(folders, with_published)
    out = Path(folders[0] if out is None else out)
    for name in ("tables", "figures"):
        (out / name).mkdir(parents=True, exist_ok=True)
    summary, board, verdicts = (
        tables.summary(results.rows),
        tables.leaderboard(results.rows),
        claims(results),
    )
    shown = {
        "summary": tables.brief(summary),
        "leaderboard": tables.brief_leaderboard(board),
        "claims": verdicts,
    }
    for (name, text), tidy in zip(shown.items(), (summary, board, verdicts), strict=True):
        write_text(out / "tables" / f"{name}.csv", to_csv(tidy))
        write_text(out / "tables" / f"{name}.md", markup.markdown(text))
        write_text(out / "tables" / f"{name}.tex", markup.latex(text))
    figures = _write_figures(results, out / "figures")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gnet.report", "."), autoescape=True
    )
    page = environment.get_template("page.html.jinja").render(
        rows=results.rows,
        notes=results.notes,
        figures=figures,
        problems=tables.problems(results.rows),
        provenance=_provenance(results.rows),
        elsewhere=bool(summary.other_machine.any()),
        judged=bool((verdicts.Ours != "").any()),
        **shown,
    )
    write_text(out / "report.html", page)
    return out / "report.html"


def _write_figures(results: Results, folder: Path) -> list[tuple[str, str, float]]:
    """Returns each figure's caption, its PNG in base 64, and its width in inches."""

    embedded, written = [], []
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        for name, caption, figure in _plots(results):
            picture, png = io.BytesIO(), io.BytesIO()
            figure.savefig(picture, format="png", dpi=200)
            figure.set_layout_engine("none")  # Laid out once, for both formats.
            # 256 colours make the files, and the page, a third of the size.
            Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(
                png, "PNG"
            )
            with atomic(folder / f"{name}.png") as stream:
                stream.write(png.getvalue())
            with atomic(folder / f"{name}.pdf") as stream:
                figure.savefig(stream, format="pdf", dpi=200, metadata={"CreationDate": None})
            written.append(f"{name}\t{' '.join(caption.split())}\n")
            embedded.append(
                (caption, base64.b64encode(png.getvalue()).decode(), figure.get_figwidth())
            )
    _replace_captions(folder, written)
    return embedded


def _replace_captions(folder: Path, lines: list[str]) -> None:
    """captions.txt lists our figures, so that those of earlier rows can go, and no other file."""
    path = folder / "captions.txt"
    before = path.read_text("utf-8").splitlines() if path.exists() else []
    for name in {s.partition("\t")[0] for s in before} - {s.partition("\t")[0] for s in lines}:
        if re.fullmatch(r"[\w-]+", name):
            for suffix in ("png", "pdf"):
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    write_text(path, "".join(lines))


def _plots(results: Results) -> Iterator[Plot]:

    palette = Palette(results.rows.model)
    for suite, rows in results.rows.groupby("suite"):
        name = suite if re.fullmatch(r"[a-z0-9_]{1,40}", suite) else f"suite-{digest(suite)[:8]}"
        yield from suite_plots(rows, name, palette)
    yield from calibration_plot(results.rows, palette)
    yield from fitted_plots(results, palette)
    yield from engine_plot(results.measurements)


def _provenance(rows: pd.DataFrame) -> pd.DataFrame:
    columns = ["origin", "cpu", "threads", "commit"]
    table = rows[rows.cpu != ""].groupby(columns).size().reset_index().astype(str)
    return table.set_axis(["Origin", "CPU", "Threads", "Commit", "Jobs"], axis=1)
