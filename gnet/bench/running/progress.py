"""The progress display: live on a terminal, one plain line per event in a log."""

import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta
from statistics import fmean

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from gnet.bench.results.record import Record
from gnet.bench.running.jobs import Job
from gnet.tables.text import printable


class Progress:
    """Shows which jobs run, how they end, and about how long the rest will take."""

    def __init__(self, jobs: Sequence[Job], show: bool) -> None:
        self._console = Console(stderr=True, quiet=not show, soft_wrap=True)
        self._waiting = {job.key: job for job in jobs}
        self._total = len(jobs)
        self._running: dict[str, tuple[Job, float]] = {}
        self._seconds: defaultdict[str, list[float]] = defaultdict(list)
        self._live = Live(console=self._console, transient=True, auto_refresh=False)
        self._drawn = 0.0
        self.slots = 1

    def __enter__(self) -> "Progress":
        if self._console.is_terminal:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def say(self, line: str) -> None:
        self._console.print(Text(printable(line)))

    def warn(self, line: str) -> None:
        """Show a line even where progress is not shown."""
        if self._console.quiet:
            print(printable(line), file=sys.stderr)
        self.say(line)

    def started(self, job: Job) -> None:
        self._running[job.key] = (self._waiting.pop(job.key), time.monotonic())
        if not self._console.is_terminal:
            self.say(f"running {job}")

    def finished(self, job: Job, record: Record) -> None:
        self._waiting.pop(job.key, None)
        if job.key in self._running:
            _, start = self._running.pop(job.key)
            if record.status != "skipped":
                self._seconds[job.model.label].append(time.monotonic() - start)
        detail = record.message
        name, error = ("log loss", record.log_loss) if record.n_classes else ("NRMSE", record.nrmse)
        if error is not None:
            detail = f"{name} {error:.4g}, fit {record.fit_seconds:.3g} s"
            detail += f"; {record.message}" if record.message else ""
        self.say(f"[{self._done()}/{self._total}] {record.status} {job}: {detail}{self._left()}")

    def tick(self) -> None:
        now = time.monotonic()
        if self._live.is_started and now - self._drawn > 0.5:
            self._drawn = now
            lines = [
                Text(printable(f"running {job}, {timedelta(seconds=round(now - start))}"))
                for job, start in self._running.values()
            ]
            count = Text(f" {self._done()} of {self._total} jobs{self._left()}")
            bar = ProgressBar(self._total, self._done(), width=40)
            self._live.update(Group(*lines, bar, count), refresh=True)

    def _done(self) -> int:
        return self._total - len(self._waiting) - len(self._running)

    def _left(self) -> str:
        """Estimate the time left from the latest jobs of each model."""
        if not self._seconds or self._done() == self._total:
            return ""
        usual = {label: fmean(seconds[-5:]) for label, seconds in self._seconds.items()}
        overall = fmean(usual.values())
        now = time.monotonic()
        work = sum(usual.get(job.model.label, overall) for job in self._waiting.values())
        for job, start in self._running.values():
            work += max(0.0, usual.get(job.model.label, overall) - (now - start))
        slots = min(self.slots, self._total - self._done())
        return f" (about {timedelta(seconds=round(work / slots))} left)"
