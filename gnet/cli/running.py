"""`gnet run`."""

import re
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
            "'gp(n_starts=3)', and a sweep as 'gp(n_starts={1, 3})'."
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
    data: Annotated[Path | None, Option(help="Cross-validate on this table.")] = None,
    target: Annotated[str | None, Option(help="The column of --data to predict.")] = None,
    columns: options.Columns = None,
    drop: options.Drop = None,
    categorical: options.Categorical = None,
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

    The same command resumes a run that was stopped. Options that name a model, task, size or
    column can be given several times.
    """
    arguments = dict(locals())
    from gnet.bench.api import DEFAULT_MODELS, plan_from
    from gnet.bench.results.store import Store
    from gnet.bench.running.reuse import published_cost, survey
    from gnet.bench.running.runner import RunOptions, run_plan

    tasks: list[Any] = list(task or [])
    if (data is None) != (target is None):
        raise GNetError("--data FILE and --target COLUMN go together.")
    if data is None and (columns or drop or categorical or group or folds != 5):
        raise GNetError("--columns, --drop, --categorical, --group and --folds need --data.")
    if data is not None:
        tasks.append(_table_task(data, arguments))
    if plan is None and not tasks:
        raise GNetError("Name a plan, a --task or a --data file. Try `gnet run quick`.")
    models = model or (None if plan else DEFAULT_MODELS)
    planned = plan_from(
        plan,
        models=models,
        tasks=tasks or None,
        sizes=size or None,
        repeats=repeats,
        seed=seed,
        threads=threads,
        timeout=timeout,
        like_published=with_published,
    )
    name = re.sub(r"[^\w-]+", "_", Path(plan or data or "main").stem)
    store = Store(out or Path("runs", f"{name}-fresh" if fresh else name))
    if planned.note:
        say(" ".join(planned.note.split()))
    if fresh:
        planned = replace(planned, reuse_published=False, fresh=True)
        pending = [job for job, record in survey(planned, store, retry_failed) if not record]
        say(published_cost(pending))
    if dry_run:
        _list_jobs(planned, store, retry_failed)
        return
    try:
        records = run_plan(planned, store, RunOptions(jobs, scheduler, retry_failed, progress=True))
    except (KeyboardInterrupt, OSError):
        say(f"Stopped. Finished jobs are kept in {store.folder}; the same command resumes.")
        raise
    _conclude(records, store, with_published)


def _table_task(path: Path, arguments: dict[str, Any]) -> Any:
    from gnet.bench.plugins.table_task import replicates_note, table_task, without_failed_runs

    data = options.training_table(path, arguments)
    if not arguments["keep_suspects"]:
        data = without_failed_runs(data)
    say(*data.notes)
    note = replicates_note(data, arguments["folds"])
    if note:
        say(note)
    return table_task(f"{path.stem}: {data.encoding.target}", data, arguments["folds"])


def _list_jobs(plan: "Plan", store: "Store", retry_failed: bool) -> None:
    from gnet.bench.running.reuse import survey

    states = survey(plan, store, retry_failed)
    for job, record in states:
        state = f"done ({record.status})" if record else "to run"
        print_line(f"{state:<15} {job}")
    done = sum(record is not None for _, record in states)
    print_line(f"{len(states)} jobs: {done} done, {len(states) - done} to run")


def _conclude(records: "list[Record]", store: "Store", with_published: bool) -> None:
    """Print the results and the failures, write the report, and set the exit status."""
    from gnet.bench.results.record import FAILURES
    from gnet.bench.results.table import as_frame
    from gnet.report import build_report
    from gnet.report.gather import gather
    from gnet.report.standings import ALL, brief_leaderboard, leaderboard
    from gnet.report.tables import brief, summary

    rows = as_frame(records)
    shown = brief(summary(rows))
    if len(shown) <= _LONGEST_TABLE:
        print_table(list(shown.columns), shown.itertuples(index=False))
    if with_published or len(shown) > _LONGEST_TABLE:
        field = gather([store.folder], with_published).rows if with_published else rows
        board = leaderboard(field[field.task.isin(rows.task)])
        shown = brief_leaderboard(board[(board.metric == "nrmse") & (board["size"] == ALL)])
        columns = ["Suite", "Half", "Rank", "Model", "Over the best", "Wins", "Seconds", "Jobs"]
        print_table(columns, shown[columns].itertuples(index=False))
    failures = [record for record in records if record.status in FAILURES]
    for record in failures[:20]:
        log = store.log_path(record.key)
        say(f"{record.status}: {record.model} on {record.task}: {record.message} (log: {log})")
    if failures:
        say(f"{len(failures)} of {len(records)} jobs failed. --retry-failed runs them again.")
    page = build_report([store.folder], with_published=with_published)
    say(f"Rows: {store.folder / 'results.csv'}  Report: {page}")
    raise typer.Exit(1 if failures else 0)
