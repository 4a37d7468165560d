"""The manual's figures, from the published tables. Run this file to bring the pages up to date.

A page asks for one as <!-- name arguments -->figure<!-- end -->, with the name of a function here.
Within a paragraph the mark must not begin a line, or Markdown takes the line for HTML.
"""

import re
from functools import cache

import numpy as np
import pandas as pd
from support import ROOT

from gnet.bench.protocol import HALVES
from gnet.report.tables.markup import markdown
from gnet.report.tables.text import rounded
from gnet_suites.simulators import SETS
from gnet_suites.tabular import TABLES

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
MARKED = re.compile(r"(<!-- (?!/?pages)([\w ,/-]+) -->)(.*?)(<!-- end -->)", re.DOTALL)


@cache
def published(name):
    return pd.read_csv(ROOT / "results" / f"{name}.csv", dtype={"half": str}).fillna({"half": ""})


def board(suite, half="", size="all", noise="all", metric="nrmse"):
    lines = published("tables/leaderboard")
    wanted = {"suite": suite, "half": half, "size": size, "noise": noise, "metric": metric}
    chosen = (lines[list(wanted)].astype(str) == pd.Series(wanted)).all(axis=1)
    return lines[chosen & lines.to_best.notna()].set_index("model")


def cell(task, size):
    lines = published("tables/summary")
    return lines[(lines.task == task) & (lines["size"] == int(size))].set_index("model")


def table(lines):
    text = markdown(pd.DataFrame(lines).fillna("")).replace(r"\`", "`").replace(r"\*", "*")
    return f"\n\n{text}\n"


def seconds(value):
    return f"{float(f'{value:.2g}'):g} s"


def standings(half, models):
    lines = [{"Model": f"`{model}`"} for model in models.split(",")]
    for suite, title in (("emulation", "Test functions"), ("tabular", "Real tables")):
        found = board(suite, half)
        for line, model in zip(lines, models.split(","), strict=True):
            line[title] = "not run"
            if model in found.index:
                row = found.loc[model]
                text = f"{rounded(row.to_best)} in {seconds(row.seconds)}"
                text += "†" if row.other_machine else ""
                part = f", on {row.cells} of {row.of_cells}" * bool(row.cells < row.of_cells)
                line[title] = f"**{text}**" if row["rank"] == 1 else text + part
    return table(lines)


KINDS = {
    "A function without noise, ten runs an input": ("emulation", "small", "noiseless"),
    "Without noise, 400 runs": ("emulation", "medium", "noiseless"),
    "Noisy, ten runs an input": ("emulation", "small", "noisy"),
    "Noisy, 400 runs": ("emulation", "medium", "noisy"),
    "Noisy, 4,000 runs": ("emulation", "large", "noisy"),
    "A real table under 2,000 rows": ("tabular", "small", "all"),
    "A larger table": ("tabular", "large", "all"),
}


def by_kind(metric):
    """The default over the best rival that finished the same cells."""
    lines = []
    for title, (suite, size, noise) in KINDS.items():
        lines.append({"Data": title})
        for half in ("unseen", "tuning"):
            found = board(suite, half, size, noise, metric)
            rivals = found[
                ~found.index.str.startswith("gnet") & (found.cells >= found.cells["gnet"])
            ]
            best = rivals.loc[rivals.ratio.idxmin()]
            ratio, low, high = (f"{1 / best[n]:.2f}" for n in ("ratio", "ratio_high", "ratio_low"))
            lines[-1][f"{half.title()} half"] = f"{ratio} of `{best.name}` ({low} to {high})"
    return table(lines)


def costs(tasks):
    """Memory is the median, as the jobs of a run that compiled first count more."""
    rows, lines = published("results").query("model == 'gnet'"), []
    for task, size in (name.split("/") for name in tasks.split(",")):
        jobs = rows[(rows.task == task) & (rows["size"] == int(size))]
        lines.append(
            {
                "Task": task,
                "Rows": f"{jobs.n_train.max():,.0f}",
                "Inputs": f"{jobs.n_features.max():.0f}",
                "Time": seconds((jobs.fit_seconds + jobs.predict_seconds).mean()),
                "Memory": f"{jobs.peak_memory_mb.median():,.0f} MB",
            }
        )
    return table(lines)


def coverage(suite, noise):
    """Of the default's 95% intervals on the unseen half: the mean over tasks, and the least."""
    rows = published("results").fillna({"noise": "any"})
    rows = rows.query(
        "model == 'gnet' and half == 'unseen' and suite == @suite and noise == @noise"
    )
    by_task = rows.groupby("task").coverage.mean()
    return f"{by_task.mean():.2f} | {by_task.min():.2f}"


def verdicts():
    found = published("tables/claims").Verdict
    return f"{found.str.startswith('reproduced').sum()} of {len(found)}"


def duqling(noise, column, model):
    found = published("tables/duqling").query("noise == @noise and model == @model")
    return f"{np.exp(np.log(found[column]).mean()):.2f}"


def nrmse(task, size, model):
    return rounded(cell(task, size).nrmse[model])


def repeats(task, size, model):
    jobs = published("results").query("task == @task and model == @model")
    *first, last = map(rounded, jobs[jobs["size"] == int(size)].sort_values("repeat").nrmse)
    return f"{', '.join(first)} and {last}" if first else last


def ratio(tasks, size, model, other):
    """The geometric mean over the jobs that both have."""
    rows = published("results")
    rows = rows[rows.task.isin(tasks.split(",")) & (rows["size"] == int(size))]
    errors = rows.pivot_table("nrmse", ["task", "repeat"], "model")
    value = np.exp(np.log(errors[model] / errors[other]).mean())
    return f"{value:.2f}" if value < 100 else f"{value:.0f}"


def paired(suite, rival, metric="nrmse"):
    """The default's error over a rival's on the unseen half, with its interval."""
    return over_rival(board(suite, "unseen", metric=metric).loc[rival])


def tables():
    lines = [
        {"Table": f"`{name}`", "Blemish": found["blemish"]}
        for name, found in TABLES.items()
        if "blemish" in found
    ]
    return table(lines)


def simulators():
    errors = published("tables/summary").query("suite == 'simulators'")
    errors = errors.pivot(index="task", columns="model", values="nrmse")
    models = np.log(errors).mean().sort_values().index
    lines = []
    for name, facts in SETS.items():
        line = {"Set": f"`{name}`", "Half": facts["half"]}
        for model in models:
            text = rounded(errors[model][name])
            line[f"`{model}`"] = f"**{text}**" if errors.loc[name].idxmin() == model else text
        lines.append(line)
    return table(lines)


def classifiers():
    boards = {half: board("classification", half, metric="log_loss") for half in HALVES[::-1]}
    lines = []
    for model, unseen in boards["unseen"].iterrows():
        line = {"Model": f"`{model}`"}
        for half, found in boards.items():
            row = found.loc[model]
            part = f", on {row.cells} of {row.of_cells}" * bool(row.cells < row.of_cells)
            text = f"{row.to_best:.2f} in {seconds(row.seconds)}{part}"
            line[f"{half.title()} half"] = f"**{text}**" if row["rank"] == 1 else text
        if model != "gnet-classifier":
            line["GNet's ratio to it, unseen"] = over_rival(unseen)
        lines.append(line)
    return table(lines)


def over_rival(line):
    return f"{1 / line.ratio:.2f} ({1 / line.ratio_high:.2f} to {1 / line.ratio_low:.2f})"


def simulator_sets():
    columns = ["simulator", "runs", "inputs", "outputs", "authors"]
    return table(
        [
            {"Set": f"`{name}`"} | {column.title(): facts[column] for column in columns}
            for name, facts in SETS.items()
        ]
    )


def refreshed(text):
    def filled(match):
        name, *arguments = match[2].split()
        return match[1] + globals()[name](*arguments) + match[4]

    return MARKED.sub(filled, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
