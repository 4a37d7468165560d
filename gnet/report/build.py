"""Writing a report: tables/, figures/ and report.html."""

import base64
import io
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, repeat
from pathlib import Path

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from gnet.errors import GNetError
from gnet.files import atomic, write_text
from gnet.report import markup, tables
from gnet.report.chapter import Chapter, Table, chapters
from gnet.report.claims import claims, in_brief
from gnet.report.comparisons import suite_plots
from gnet.report.engine_plots import SOLVER, engine_plot
from gnet.report.gather import Results, gather
from gnet.report.history import history_plot, read_history
from gnet.report.overview import calibration_curves, grid_plots, headline, standings_plot
from gnet.report.paper import paper_plots
from gnet.report.standings import ALL, brief_leaderboard, leaderboard, unseen_first
from gnet.report.style import RC, Palette, Plot, plot_name
from gnet.tables.text import to_csv

_MOST_TASKS_DRAWN = 9
"""A suite with more gets its grid, but no panel for each task."""


def build_report(
    folders: Sequence[str | Path],
    out: str | Path | None = None,
    with_published: bool = False,
    models: Sequence[str] = (),
    tasks: Sequence[str] = (),
) -> Path:
    """Write report.html, `tables/` and `figures/` from result folders. Returns the page's path.

    Parameters
    ----------
    folders, out
        The result folders, and where to write: by default into the first.
    with_published
        Whether to add the published rows that are on the same data.
    models, tasks
        If given, only these. A task may also be a suite, or a part such as "tabular/unseen".
    """
    results = gather(folders, with_published).only(models, tasks)
    out = Path(folders[0] if out is None else out)
    for name in ("tables", "figures"):
        (out / name).mkdir(parents=True, exist_ok=True)
    rows, verdicts = results.rows, claims(results)
    summary, board = tables.summary(rows), leaderboard(rows)
    of_suites = [table for chapter in chapters().values() for table in chapter.tables(results)]
    standard = [
        Table("summary", "", tables.brief(summary), summary),
        Table("leaderboard", "", brief_leaderboard(board), board),
        Table("claims", in_brief(verdicts), verdicts.drop(columns="Topic"), verdicts),
        Table("compact", "", *tables.compact(rows)),
    ]
    for name, caption, text, values, bold in *standard, *of_suites:
        stem = out / "tables" / name
        write_text(stem.with_suffix(".csv"), to_csv(values))
        write_text(stem.with_suffix(".md"), f"{caption}\n\n{markup.markdown(text, bold)}".lstrip())
        write_text(stem.with_suffix(".tex"), markup.latex(text, bold))
    history = zip(repeat("Commit by commit"), history_plot(read_history(Path(folders[0]))))
    figures = _write_figures(chain(_plots(results, board), history), out / "figures")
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
        claims=standard[2].text[verdicts.Ours != ""],
        in_brief=standard[2].caption * bool((verdicts.Ours != "").mean() > 0.5),
        of_suites=of_suites,
        headline=headline(board),
        boards=_boards(standard[1].text),
        summary=standard[0].text,
    )
    write_text(out / "report.html", page)
    return out / "report.html"


def build_figure(
    number: int,
    folders: Sequence[str | Path],
    out: str | Path | None = None,
    with_published: bool = False,
    models: Sequence[str] = (),
    tasks: Sequence[str] = (),
) -> list[Path]:
    """Draw the paper's Figure 1 to 6 into `out`/figures, as PNG and PDF. Returns the PNG's path in
    a list. The other arguments are those of `build_report`."""
    results = gather(folders, with_published).only(models, tasks)
    folder, paths = Path(folders[0] if out is None else out) / "figures", []
    with drawing():
        for name, _, figure in paper_plots(results, Palette(results.rows.model), number):
            folder.mkdir(parents=True, exist_ok=True)
            _save(figure, folder / name)
            paths.append(folder / f"{name}.png")
    if not paths:
        raise GNetError(f"These results hold no rows for the paper's Figure {number}.")
    return paths


@contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def as_png(figure: Figure) -> bytes:
    picture, png = io.BytesIO(), io.BytesIO()
    figure.savefig(picture, format="png", dpi=200)
    # 256 colours make the files, and the page, a third of the size.
    reduced = Image.open(picture).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    reduced.save(png, "PNG", optimize=True)
    return png.getvalue()


def _save(figure: Figure, stem: Path) -> bytes:
    png = as_png(figure)
    figure.set_layout_engine("none")  # Laid out once, for both formats.
    with atomic(stem.with_suffix(".png")) as stream:
        stream.write(png)
    with atomic(stem.with_suffix(".pdf")) as stream:
        figure.savefig(stream, format="pdf", dpi=200, metadata={"CreationDate": None})
    return png


def _write_figures(
    plots: Iterable[tuple[str, Plot]], folder: Path
) -> dict[str, list[tuple[str, str, float]]]:
    """By section: each figure's caption, its PNG in base 64, and its width in inches."""
    embedded, written = defaultdict(list), []
    with drawing():
        for section, (name, caption, figure) in plots:
            png = _save(figure, folder / name)
            written.append(f"{name}\t{' '.join(caption.split())}\n")
            embedded[section].append(
                (caption, base64.b64encode(png).decode(), figure.get_figwidth())
            )
    _replace_captions(folder, written)
    return dict(embedded)


def _replace_captions(folder: Path, lines: list[str]) -> None:
    """captions.txt lists our figures, so that those of earlier rows can go, and no other file."""
    path = folder / "captions.txt"
    before = path.read_text("utf-8").splitlines() if path.exists() else []
    for name in {s.partition("\t")[0] for s in before} - {s.partition("\t")[0] for s in lines}:
        if re.fullmatch(r"[\w-]+", name):
            for suffix in ("png", "pdf"):
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
    write_text(path, "".join(lines))


def _plots(results: Results, board: pd.DataFrame) -> Iterator[tuple[str, Plot]]:
    rows, palette, own = results.rows, Palette(results.rows.model), chapters()
    yield from zip(repeat("standings"), standings_plot(board, palette))
    yield from zip(repeat("grids"), grid_plots(rows, palette))
    yield from zip(repeat("calibration"), calibration_curves(rows, palette))
    yield from zip(repeat("paper"), paper_plots(results, palette))
    yield from zip(repeat("The engine"), engine_plot(results.measurements, SOLVER, "solver"))
    for suite, jobs in rows.groupby("suite"):
        chapter, section = own.get(suite, Chapter()), f"Suite {suite}"
        if jobs.task.nunique() <= _MOST_TASKS_DRAWN:
            plots = suite_plots(jobs, plot_name(suite), palette, chapter.timed_sizes)
            yield from zip(repeat(section), plots)
        yield from zip(repeat(section), chapter.plots(results, palette))


def _boards(text: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """The leaderboard as one titled table for each group, the unseen halves first."""
    text = unseen_first(text, "Half")
    names, boards = ["Suite", "Half", "Size", "Noise", "Metric"], []
    for (suite, half, size, noise, metric), table in text.groupby(names, sort=False):
        words = [
            suite,
            half and f"{half} half",
            size != ALL and f"size {size}",
            noise != ALL and noise,
        ]
        boards.append((f"{', '.join(filter(None, words))}: {metric}", table.drop(columns=names)))
    return boards


def _provenance(rows: pd.DataFrame) -> pd.DataFrame:
    columns = ["origin", "cpu", "threads", "commit"]
    table = rows[rows.cpu != ""].groupby(columns).size().reset_index().astype(str)
    return table.set_axis(["Origin", "CPU", "Threads", "Commit", "Jobs"], axis=1)
