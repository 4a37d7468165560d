"""`gnet run`."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from gnet.cli import options
from gnet.cli.output import print_line, print_table, say
from gnet.errors import GNetError

if TYPE_CHECKING:
    from gnet.bench.results.record import Record
    from gnet.bench.results.store import Store
    from gnet.bench.running.plan import Plan
    from gnet.report.results import Results


_LONGEST_TABLE = 60
"""A summary with more lines gives way to the leaderboard."""


def run(
    plan: Annotated[
        str | None, typer.Argument(help="quick, paper, duqling, published or PLAN.toml.")
    ] = None,
    task: Annotated[
        list[str] | None, Option(help="A task, a suite, suite/half or file.py:TASK.")
    ] = None,
    model: Annotated[
        list[str] | None,
        Option(
            help="A name, file.py:Class, module:Class or file.R. Parameters are written as "
            "'gp(n_starts=3)', a sweep as 'gp(n_starts={1, 3})', and a label as LABEL=MODEL."
        ),
    ] = None,
    size: Annotated[
        list[str] | None, Option(help="Training rows, or a size that the suite names.")
    ] = None,
    repeats: Annotated[int | None, Option(help="Default: the task's own.")] = None,
    seed: Annotated[int | None, Option(help="Repeat k gives models the seed + k.")] = None,
    out: Annotated[Path | None, Option(help="The result folder. Default: under runs/.")] = None,
    jobs: Annotated[int | None, Option(min=1, max=4096, help="Jobs at once.")] = None,
    threads: Annotated[int | None, Option(help="Threads for each job. Default: 1.")] = None,
    timeout: Annotated[str | None, Option(help="For each job, such as 90s or 10m.")] = None,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.")] = None,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run failed jobs again.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only list the jobs.")] = False,
    with_published: Annotated[
        bool, Option("--with-published", help="Report beside the published rows, at their sizes.")
    ] = False,
    metric: options.Metrics = None,
    focus: options.Focus = None,
    data: Annotated[Path | None, Option(help="Cross-validate on this table.")] = None,
    target: options.Target = None,
    targets: options.TargetFile = None,
    columns: options.Columns = None,
    drop: options.Drop = None,
    categorical: options.Categorical = None,
    classify: options.Classify = False,
    group: options.Group = None,
    folds: options.Folds = 5,
    sheet: options.Sheet = None,
    encoding: options.TextEncoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    header_row: options.HeaderRow = None,
    ignore_rows: options.IgnoreRows = None,
    missing: options.Missing = "refuse",
    missing_words: options.MissingWords = None,
    letter_case: options.LetterCase = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Take over no published row, and say how long that takes.")
    ] = False,
    keep_suspects: Annotated[
        bool, Option("--keep-suspects", help="Keep rows of --data whose target looks like a code.")
    ] = False,
) -> None:
    """Run models on tasks or on your own table, and write a report.

    The same command resumes a run that was stopped. Options that name a model, task, size,
    metric or column can be given several times.
    """
    arguments = dict(locals())
    from gnet.bench.api import plan_from, usual_models
    from gnet.bench.results.store import Store
    from gnet.bench.running.reuse import published_cost, survey
    from gnet.bench.running.runner import RunOptions, run_plan

    tasks: list[Any] = list(task or [])
    if (data is None) == bool(target or targets):
        raise GNetError("--data FILE and --target COLUMN go together, or --data and --targets.")
    if data is None and (columns or drop or categorical or classify or group or folds != 5):
        raise GNetError(
            "--columns, --drop, --categorical, --classify, --group and --folds need --data."
        )
    if data is not None:
        tasks.append(_table_task(data, arguments))
    if plan is None and not tasks:
        raise GNetError("Name a plan, a --task or a --data file. Try `gnet run quick`.")
    name = re.sub(r"[^\w-]+", "_", Path(plan or data or "main").stem)
    store = Store(out or Path("runs", f"{name}-fresh" if fresh else name))
    models = model or (None if plan else usual_models(tasks))
    planned = plan_from(
        plan,
        models=models,
        tasks=tasks or None,
        sizes=size or None,
        repeats=repeats,
        seed=seed,
        threads=threads,
        timeout=timeout,
        metrics=_metric_functions(metric, store) if metric else None,
        like_published=with_published,
    )
    if planned.note:
        say(" ".join(planned.note.split()))
    if fresh:
        planned = replace(planned, reuse_published=False, fresh=True)
        pending = [job for job, record in survey(planned, store, retry_failed) if not record]
        say(published_cost(pending))
    _check_focus(focus or (), planned, store)
    if dry_run:
        _list_jobs(planned, store, retry_failed)
        return
    try:
        records = run_plan(planned, store, RunOptions(jobs, scheduler, retry_failed, progress=True))
    except (KeyboardInterrupt, OSError):
        say(f"Stopped. Finished jobs are kept in {store.folder}; the same command resumes.")
        raise
    _conclude(records, store, with_published, metric or planned.metrics, focus or ())


def _table_task(path: Path, arguments: dict[str, Any]) -> Any:
    from gnet.bench.plugins.table_task import (
        replicates_note,
        table_task,
        targets_name,
        without_failed_runs,
    )

    data = options.training_table(path, arguments)
    if not arguments["keep_suspects"]:
        data = without_failed_runs(data)
    say(*data.notes)
    note = replicates_note(data, arguments["folds"])
    if note:
        say(note)
    return table_task(f"{path.stem}: {targets_name(data)}", data, arguments["folds"])


def _metric_functions(entries: Sequence[str], store: "Store") -> list[Any]:
    """Look up --metric from the current folder. A column that the rows have needs no computing."""
    from gnet.bench.plugins.metrics import find_metrics
    from gnet.bench.results.added_metrics import AddedMetrics
    from gnet.bench.results.metrics import BUILT_IN

    known = BUILT_IN | AddedMetrics.read(store.folder).metrics()
    return [metric for metric in find_metrics(entries, known) if metric.function]


def _check_focus(focus: Sequence[str], plan: "Plan", store: "Store") -> None:
    """Refuse a misspelt --focus before the run, and not after it."""
    from gnet.bench.results.store import Store
    from gnet.report.names import models_called

    models = {model.label for entry in plan.tasks for model in entry.models}
    for folder in (store, Store.published()):
        models |= set(folder.index()["models"]) if focus and folder.exists() else set()
    models_called(focus, models)


def _list_jobs(plan: "Plan", store: "Store", retry_failed: bool) -> None:
    from gnet.bench.running.reuse import survey

    states = survey(plan, store, retry_failed)
    for job, record in states:
        state = f"done ({record.status})" if record else "to run"
        print_line(f"{state:<15} {job}")
    done = sum(record is not None for _, record in states)
    print_line(f"{len(states)} jobs: {done} done, {len(states) - done} to run")


def _conclude(
    records: "list[Record]",
    store: "Store",
    with_published: bool,
    metrics: Sequence[Any],
    focus: Sequence[str],
) -> None:
    """Print the results and the failures, write the report, and set the exit status."""
    from gnet.bench.results.record import FAILURES
    from gnet.report.build import write_report
    from gnet.report.gather import gather

    failures = [record for record in records if record.status in FAILURES]
    for record in failures[:20]:
        log = store.log_path(record.key)
        say(f"{record.status}: {record.model} on {record.task}: {record.message} (log: {log})")
    if failures:
        say(f"{len(failures)} of {len(records)} jobs failed. --retry-failed runs them again.")
    results = gather([store.folder], with_published, metrics=metrics, focus=focus)
    _print_results(results, {record.key for record in records}, with_published)
    say(*results.missing)
    page = write_report(results, store.folder)
    say(f"Rows: {store.folder / 'results.csv'}  Report: {page}")
    raise typer.Exit(1 if failures else 0)


def _print_results(results: "Results", keys: set[str], with_published: bool) -> None:
    """Print the run's own rows if they are few, and a leaderboard if there are others to beat."""
    from gnet.report.tables.leaderboard import brief_leaderboard, leaderboard, whole_suites
    from gnet.report.tables.summary import brief, summary
    from gnet.report.tables.text import without_empty_columns

    rows = results.rows[results.rows.key.isin(keys)]
    metrics = results.metrics
    shown = without_empty_columns(brief(summary(rows, metrics), metrics))
    is_short = len(shown) <= _LONGEST_TABLE
    if is_short:
        print_table(list(shown.columns), shown.itertuples(index=False))
    if with_published or not is_short:
        field = results.rows[results.rows.task.isin(rows.task)] if with_published else rows
        shown = brief_leaderboard(whole_suites(leaderboard(field, metrics, results.focus)))
        wanted = ["Suite", "Half", "Metric", "Rank", "Model", "Over the best", "Behind the best"]
        shown = without_empty_columns(shown[[*wanted, "Wins", "Seconds", "Jobs"]])
        print_table(list(shown.columns), shown.itertuples(index=False))
