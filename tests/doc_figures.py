"""The manual's figures, from the published tables. Run this file to bring the pages up to date.

A page asks for one as <!-- name arguments -->figure<!-- end -->, with the name of a function here.
Within a paragraph the mark must not begin a line, or Markdown takes the line for HTML.
"""

import re
from functools import cache

import numpy as np
import pandas as pd
from support import ROOT

from gnet.report.markup import markdown
from gnet.report.tables import ELSEWHERE, figure, timed_jobs, usual_cpu
from gnet_suites.tabular import TABLES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKED = re.compile(r"(<!-- ([\w ,/-]+) -->)(.*?)(<!-- end -->)", re.DOTALL)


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


def main_cpu():
    return published("results").query("model == 'gnet' and status == 'ok'").cpu.mode()[0]


def seconds(value, jobs):
    """In the manual the mark always means another machine than the one that timed the default."""
    return f"{float(f'{value:.2g}'):g} s" + ELSEWHERE * bool((jobs.cpu != main_cpu()).any())


def timed(rows):
    return rows[timed_jobs(rows, usual_cpu(rows))[0]]


def standings(half, models):
    lines = [{"Model": f"`{model}`"} for model in models.split(",")]
    for suite, title in (("emulation", "Simulators"), ("tabular", "Real tables")):
        own, rows = board(suite, half), published("results")
        rows = timed(rows[(rows.suite == suite) & (rows.half == half)])
        for line, model in zip(lines, models.split(","), strict=True):
            line[title] = "not run"
            if model in own.index:
                row = own.loc[model]
                text = f"{figure(row.to_best)} in {seconds(row.seconds, rows[rows.model == model])}"
                part = f", on {row.cells} of {row.of_cells}" * bool(row.cells < row.of_cells)
                line[title] = f"**{text}**" if row["rank"] == 1 else text + part
    return table(lines)


KINDS = {
    "Simulator, no noise, ten runs an input": ("emulation", "small", "noiseless"),
    "No noise, 400 runs": ("emulation", "medium", "noiseless"),
    "Noisy, ten runs an input": ("emulation", "small", "noisy"),
    "Noisy, 400 runs": ("emulation", "medium", "noisy"),
    "Noisy, 4,000 runs": ("emulation", "large", "noisy"),
    "Table under 2,000 rows": ("tabular", "small", "all"),
    "Larger table": ("tabular", "large", "all"),
}


def by_kind(metric):
    """The default over the best rival that finished the same cells."""
    lines = []
    for title, (suite, size, noise) in KINDS.items():
        lines.append({"Data": title})
        for half in ("unseen", "tuning"):
            own = board(suite, half, size, noise, metric)
            rivals = own[~own.index.str.startswith("gnet") & (own.cells >= own.cells["gnet"])]
            best = rivals.loc[rivals.ratio.idxmin()]
            ratio, low, high = (f"{1 / best[n]:.2f}" for n in ("ratio", "ratio_high", "ratio_low"))
            lines[-1][f"{half.title()} half"] = f"{ratio} of `{best.name}` ({low} to {high})"
    return table(lines)


def papers_tasks(tasks):
    lines = []
    for task, size in (name.split("/") for name in tasks.split(",")):
        own = cell(task, size).dropna(subset="nrmse")
        rival = own.nrmse[~own.index.str.startswith("gnet")].idxmin()
        line = {"Task": task + f", {int(size):,} rows" * (size != "0")}
        for model in ("gnet", "gnet-fast", "gnet-1l", "gnet-2l"):
            line[f"`{model}`"] = figure(own.nrmse.get(model)) or "not run"
        lines.append(line | {"Best rival": f"{figure(own.nrmse[rival])} `{rival}`"})
    return table(lines)


def costs(tasks):
    """Memory is the median, as the jobs of a run that compiled first count more."""
    rows, lines = published("results").query("status == 'ok'"), []
    for task, size in (name.split("/") for name in tasks.split(",")):
        jobs = rows[(rows.task == task) & (rows["size"] == int(size))]
        line = {"Task": task, "Rows": f"{jobs.n_train.max():,.0f}"}
        line["Inputs"] = f"{jobs.n_features.max():.0f}"
        for model in ("gnet", "gnet-fast"):
            own = jobs[jobs.model == model]
            if (usual := own.cpu == main_cpu()).any():
                own = own[usual]
            time = seconds((own.fit_seconds + own.predict_seconds).mean(), own)
            line[f"`{model}`"] = f"{time}, {own.peak_memory_mb.median():,.0f} MB"
        lines.append(line)
    return table(lines)


def coverage():
    rows, lines = published("results").query("model == 'gnet' and half != ''"), []
    for (half, suite, noise), jobs in rows.fillna({"noise": ""}).groupby(
        ["half", "suite", "noise"]
    ):
        by_task = jobs.groupby("task")[["coverage_50", "coverage"]].mean()
        lines.append(
            {
                "Tasks": ", ".join(filter(None, (suite, noise, f"{half} half"))),
                "50% intervals": f"{by_task.coverage_50.mean():.2f}",
                "95% intervals": f"{by_task.coverage.mean():.2f}",
                "Lowest task at 95%": f"{by_task.coverage.min():.2f}",
            }
        )
    return table(lines)


def nrmse(task, size, model):
    return figure(cell(task, size).nrmse[model])


def repeats(task, size, model):
    jobs = published("results").query("task == @task and model == @model")
    *first, last = map(figure, jobs[jobs["size"] == int(size)].sort_values("repeat").nrmse)
    return f"{', '.join(first)} and {last}"


def ratio(tasks, size, model, other):
    """The geometric mean over the jobs that both have."""
    rows = published("results")
    rows = rows[rows.task.isin(tasks.split(",")) & (rows["size"] == int(size))]
    errors = rows.pivot_table("nrmse", ["task", "repeat"], "model")
    value = np.exp(np.log(errors[model] / errors[other]).mean())
    return f"{value:.2f}" if value < 100 else f"{value:.0f}"


def paired(suite, rival):
    """The default's error over a rival's on the unseen half, with its interval."""
    line = board(suite, "unseen").loc[rival]
    return f"{1 / line.ratio:.2f} ({1 / line.ratio_high:.2f} to {1 / line.ratio_low:.2f})"


def tables():
    lines = [
        {"Table": f"`{name}`", "Half": own["half"], "Predicts": own["target"]}
        | {"Blemish": own.get("blemish", "")}
        for name, own in TABLES.items()
    ]
    return table(lines)


def jobs():
    return f"{len(published('results')):,}"


def refreshed(text):
    def filled(match):
        name, *arguments = match[2].split()
        return match[1] + globals()[name](*arguments) + match[4]

    return MARKED.sub(filled, text)


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
