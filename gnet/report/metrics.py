"""Which metrics a report shows, which of them ranks each task, and which rows lack them."""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gnet.bench.plugins.metrics import find_metrics
from gnet.bench.plugins.tasks import registered_tasks
from gnet.bench.protocol import Metric
from gnet.bench.results.added_metrics import AddedMetrics, check_names, describe_problems, run_ids
from gnet.bench.results.class_metrics import LOG_LOSS, OF_CLASSES
from gnet.bench.results.metrics import BUILT_IN, NRMSE, USUAL
from gnet.bench.results.store import Store
from gnet.errors import GNetError, listed

_MOST_COMMANDS = 4


class ReportMetrics:
    """The metrics of some result folders. Those that are asked for are computed first."""

    def __init__(self, stores: Sequence[Store], asked: Any) -> None:
        self._store = stores[0]
        known = dict(BUILT_IN)
        for store in stores:
            known |= AddedMetrics.read(store.folder).metrics()
        entries = asked if isinstance(asked, list | tuple) else [asked]
        self._asked = find_metrics(entries, known)
        check_names(self._asked)
        references = [entry for entry in entries if isinstance(entry, str) and ":" in entry]
        self._references = {find_metrics(each, known)[0].name: each for each in references}

        functions = [metric for metric in self._asked if metric.function]
        self.added = AddedMetrics()
        for store in stores:
            if functions:
                of_store = store.add_metrics(functions, registered_tasks()[0])
            else:
                of_store = AddedMetrics.read(store.folder)
            redefined = self.added.merge(of_store)
            if redefined:
                raise GNetError(
                    f"The metric {redefined[0]!r} is another function in {store.folder} than in "
                    "the folders before it. Give the function with --metric, to compute it anew."
                )

    def ranked_by(self, rows: pd.DataFrame) -> pd.Series:
        """Name each row's metric: the first that is asked for, or its task's own, or the usual.

        A metric ranks a task only if it has a direction, and a value for some row of that task.
        """
        known = BUILT_IN | self.added.metrics()
        by_task = {}
        for task, jobs in rows.groupby("task"):
            wanted = [metric.name for metric in self._asked]
            wanted += [self.added.ranked_by[task]] if task in self.added.ranked_by else []
            usable = (
                name
                for name in wanted
                if name in known
                and known[name].higher_is_better is not None
                and jobs[name].notna().any()
            )
            usual = LOG_LOSS if jobs.n_classes.notna().any() else NRMSE
            by_task[task] = next(usable, usual.name)
        return rows.task.map(by_task)

    def shown(self, rows: pd.DataFrame) -> tuple[Metric, ...]:
        """Return the metrics that rank a task, those asked for or stored, and the usual ones."""
        known = BUILT_IN | self.added.metrics()
        names = [*rows.ranked_by.unique(), *(metric.name for metric in self._asked)]
        names += [name for name in self.added.columns if rows[name].notna().any()]
        has_classes = rows.n_classes.notna()
        if rows.empty or not has_classes.all():
            names += [metric.name for metric in USUAL]
        if has_classes.any():
            names += [metric.name for metric in OF_CLASSES]
        return tuple(known[name] for name in dict.fromkeys(names))

    def problems(self, rows: pd.DataFrame) -> list[str]:
        """Say where a metric failed, or cannot rank."""
        undirected = [
            f"The metric {metric} ranks nothing, as a perfect prediction has neither its lowest "
            "nor its highest value. To state its direction, wrap it in gnet.bench.Metric."
            for metric in self._asked
            if metric.higher_is_better is None
        ]
        return [*describe_problems(self.added, rows), *undirected]

    def missing(self, rows: pd.DataFrame) -> list[str]:
        """Name the rows for which a metric that is asked for could not be computed."""
        lines = []
        for metric in self._asked:
            column = self.added.columns.get(metric.name)
            if column is None:
                continue
            has_failed = run_ids(rows).isin(column.problems)
            lacking = rows[(rows.status == "ok") & rows[metric.name].isna() & ~has_failed]
            if len(lacking):
                lines.append(
                    f"The metric {metric} is missing for {len(lacking):,} jobs of "
                    f"{listed(sorted(set(lacking.model)))}, which have no stored predictions or "
                    "ran after it was computed. They are left out of its ranking. To add them:"
                )
                lines += self._commands(lacking, metric)
        return lines

    def _commands(self, lacking: pd.DataFrame, metric: Metric) -> Iterator[str]:
        """Write the commands that run these jobs, one for the tasks that need the same."""
        tasks_needing: dict[tuple[str, ...], list[str]] = {}
        for task, jobs in lacking.groupby("task"):
            options = [f"--size={size}" for size in sorted(set(jobs["size"]) - {0})]
            options.append(f"--repeats={jobs.repeat.max() + 1}")
            options += [f"--model={model}" for model in sorted(set(jobs.model_source))]
            tasks_needing.setdefault(tuple(options), []).append(f"--task={task}")
        # A packed folder is a record, which a run would unpack.
        out = Path("runs", "again") if self._store.index().get("packed") else self._store.folder
        reference = self._references.get(metric.name, f"FILE.py:{metric.name}")
        last = [f"--metric={reference}", "--fresh", f"--out={out}"]
        for needed, tasks in list(tasks_needing.items())[:_MOST_COMMANDS]:
            yield shlex.join(["gnet", "run", *tasks, *needed, *last])
        if len(tasks_needing) > _MOST_COMMANDS:
            yield "Choose fewer tasks with --task to see the commands for the others."
