"""Sums up the study's scores. Every mean is taken within each family first."""

from pathlib import Path

import numpy as np
import pandas as pd

from scripts.wide_study.ablation import WHOLE

_FLOOR = 1e-4
"""Errors below this count as equal."""


def read_scores(path: Path) -> pd.DataFrame:
    """Read a file of scores, with a row for each case."""
    return pd.read_json(path, lines=True).drop_duplicates("case").set_index("case")


def comparison(scores: pd.DataFrame, base: pd.DataFrame) -> pd.DataFrame:
    """Divide one model's errors and times by another's, by family and then by kind of data."""
    logs = scores[["kind", "family"]].assign(
        Error=np.log(scores.nrmse.clip(_FLOOR) / base.nrmse.clip(_FLOOR)),
        Time=np.log(scores.seconds / base.seconds),
    )
    by_family = logs.dropna().groupby(["kind", "family"])
    table = np.exp(by_family.mean())
    table["Worst case"] = np.exp(by_family.Error.max())
    if "coverage" in scores:
        coverages = scores.groupby(["kind", "family"]).coverage
        table["Coverage"] = coverages.mean()
        table["Least coverage"] = coverages.min()
    for kind, means in by_family.mean().groupby("kind").mean().iterrows():
        table.loc[(kind, "All families"), ["Error", "Time"]] = np.exp(means)
    return table.sort_index().reset_index().rename(columns={"kind": "Data", "family": "Family"})


def ablation(scores: pd.DataFrame) -> pd.DataFrame:
    """Compare each design with the whole default, by geometric means and on its worst case."""
    scores = scores.dropna(subset="designs")

    def logs(design: str) -> pd.DataFrame:
        found = [designs[design] for designs in scores.designs]
        table = pd.DataFrame(found, scores.index, columns=["error", "time"])
        return np.log(table.clip(_FLOOR))

    lines = []
    for design in scores.designs.iloc[0]:
        ratios = logs(design) - logs(WHOLE)
        by_family = ratios.groupby([scores.kind, scores.family]).mean()
        line = by_family.error.groupby("kind").mean().rename(str.capitalize).to_dict()
        line["Worst family"] = by_family.error.max()
        line["Worst case"] = ratios.error.max()
        line["Time"] = by_family.time.mean()
        lines.append({"Without": design} | {title: np.exp(log) for title, log in line.items()})
    return pd.DataFrame(lines).query("Without != @WHOLE")
