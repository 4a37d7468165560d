"""The study's commands."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
from typer import Argument, Option, Typer

from gnet.report.tables.markup import markdown
from scripts.wide_study import ablation, scoring, tables
from scripts.wide_study.storing import store_cases

app = Typer(help="The wide study, on which the default is designed. Begin with `store`.")
Folder = Annotated[Path, Option(help="The folder of the cases and their scores.")]
_FOLDER = Path("runs/wide")


@app.command()
def store(
    more: Annotated[
        Path | None, Option(help="A folder with `tables/`, `formulas.toml` and `humanity.*.csv`.")
    ] = None,
    folder: Folder = _FOLDER,
) -> None:
    """Write the cases to files, so that any commit can be scored on the same rows."""
    store_cases(folder / "cases", more)


@app.command()
def score(
    name: Annotated[str, Argument(help="A name for these scores.")],
    model: Annotated[str, Option(help=f"One of {', '.join(scoring.MODELS)}.")] = "gnet",
    folder: Folder = _FOLDER,
) -> None:
    """Fit a model to every case. A run that was stopped goes on where it was."""
    scoring.score_all(model, folder / f"{name}.jsonl")


@app.command()
def compare(name: str, base: str, folder: Folder = _FOLDER) -> None:
    """Print the errors and times of the scores NAME, over those of BASE."""
    scores = (tables.read_scores(folder / f"{each}.jsonl") for each in (name, base))
    _print(tables.comparison(*scores))


@app.command()
def ablate(
    every: Annotated[int, Option(min=1, help="Take only every so manyth case of a family.")] = 3,
    folder: Folder = _FOLDER,
) -> None:
    """Print what each part of the default is worth. Delete ablation.jsonl after any change."""
    by_family = defaultdict(list)
    for path in sorted(folder.glob("cases/*.npz")):
        by_family[str(np.load(path)["family"])].append(path)
    paths = [path for family in by_family.values() for path in family[::every]]
    scoring.maker("gnet")  # This compiles the engine before anything is timed.
    scoring.measure_all(ablation.ablate, paths, folder / "ablation.jsonl")
    _print(tables.ablation(tables.read_scores(folder / "ablation.jsonl")))


def _print(table: pd.DataFrame) -> None:
    print(markdown(table.map(_as_text)).replace("\\", ""))


def _as_text(cell: str | float) -> str:
    if isinstance(cell, str):
        return cell
    return "" if np.isnan(cell) else f"{cell:.2f}"


app()
