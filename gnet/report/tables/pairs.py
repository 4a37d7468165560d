"""Models compared two at a time, on the jobs that both finished.

A cell is one task at one size, with its repeats or splits pooled. The gap between two models in a
cell is positive where the first is worse. For an error it is the logarithm of their ratio, and for
any other metric their difference. The unit of an interval is the task, or its family where tasks
share their function, because the sizes and repeats of one task are not independent.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from gnet.bench.protocol import Metric
from gnet.bench.results.metrics import is_compared_by_ratio, pooling

CELL = ["family", "task", "size"]
_JOB = ["task", "size", "repeat"]


class Gap(NamedTuple):
    """A mean gap with its 95% interval, whose ends are NaN if it rests on a single value."""

    value: float
    low: float = np.nan
    high: float = np.nan
    n_units: int = 1
    unit: str = "task"
    """What the interval is over: a "task", a "repeat" or a "fold"."""

    @property
    def verdict(self) -> str:
        """Whether the first model is "better", "worse" or "level". Without an interval it is ""."""
        if self.high < 0:
            return "better"
        if self.low > 0:
            return "worse"
        return "" if np.isnan(self.low) else "level"


def mean_gap(gaps: pd.Series, overlap: float = 0.0) -> Gap:
    """Average gaps, with an interval by Student's t.

    The mean's variance is (1/k + `overlap`) times that of k gaps which share training rows.
    """
    values = gaps.dropna().to_numpy(dtype=float)
    k = len(values)
    if k < 2:
        return Gap(values[0] if k else np.nan, n_units=k)
    half_width = stdtrit(k - 1, 0.975) * values.std(ddof=1) * np.sqrt(1 / k + overlap)
    return Gap(values.mean(), values.mean() - half_width, values.mean() + half_width, k)


@dataclass(frozen=True)
class Pairs:
    """The gap in each cell between each ordered pair of the models that finished it."""

    metric: Metric
    by_ratio: bool
    cells: pd.DataFrame
    """It has the columns of `CELL`, and `model`, `other`, `gap` and the number of `jobs`."""
    jobs: pd.DataFrame
    """Each job's `loss`, whose differences are the gaps of single jobs."""

    @classmethod
    def of(cls, rows: pd.DataFrame, metric: Metric) -> "Pairs":
        """Compare all the models in these rows by one metric."""
        scored = _finished(rows, metric)
        by_ratio = is_compared_by_ratio(metric, scored[metric.name])
        values, weights, power = pooling(scored, metric, by_ratio)
        if metric.higher_is_better:
            values = -values
        jobs = scored[[*_JOB, "model", "n_train", "n_test"]].assign(
            family=scored.family.where(scored.family != "", scored.task),
            weight=weights,
            total=weights * values**power,
            loss=np.log(values) if by_ratio else values,
        )
        others = jobs[[*_JOB, "model", "total"]].set_axis([*_JOB, "other", "others_total"], axis=1)
        both = jobs[["family", *_JOB, "model", "total", "weight"]].merge(others, on=_JOB)
        groups = both.groupby([*CELL, "model", "other"])
        sums = groups[["total", "others_total", "weight"]].sum()
        if by_ratio:
            gaps = np.log(sums.total / sums.others_total) / power
        else:
            gaps = (sums.total - sums.others_total) / sums.weight
        cells = pd.DataFrame({"gap": gaps.astype(float), "jobs": groups.size()}).reset_index()
        return cls(metric, by_ratio, cells, jobs)

    def within(self, rows: pd.DataFrame) -> "Pairs":
        """Keep the cells that these rows are in."""
        wanted = rows[["task", "size"]].drop_duplicates()
        return replace(self, cells=self.cells.merge(wanted), jobs=self.jobs.merge(wanted))

    def behind_the_best(self) -> pd.DataFrame:
        """Return each model's gap to the best in each cell that it finished, as cells by models."""
        return self.cells.groupby([*CELL, "model"]).gap.max().unstack()

    def best_first(self) -> list[str]:
        """Order the models: first those with the most cells, and among them by their mean gap."""
        behind = self.behind_the_best()
        n_cells = behind.count()
        mean = behind.groupby("family").mean().mean()
        return sorted(behind.columns, key=lambda model: (-n_cells[model], mean[model]))

    def shared(self, model: str, other: str) -> pd.DataFrame:
        """Return the cells that both models finished."""
        return self.cells.iloc[self._places.get((model, other), [])]

    @cached_property
    def _places(self) -> dict[Any, Any]:
        return self.cells.groupby(["model", "other"]).indices

    def gap(self, model: str, other: str) -> Gap:
        """Estimate one model's gap to another over tasks or, with one task, over its repeats."""
        shared = self.shared(model, other)
        over_tasks = mean_gap(shared.groupby("family").gap.mean())
        if model == other:
            return Gap(over_tasks.value)
        if over_tasks.n_units != 1:
            return over_tasks
        both = self.jobs[self.jobs.model == model].merge(
            self.jobs[self.jobs.model == other], on=_JOB, suffixes=("", "_other")
        )
        # The splits of a fixed table share training rows. Nadeau and Bengio (2003) allow for that.
        is_table = bool((both["size"] == 0).all())
        test_over_training = (both.n_test / both.n_train).astype(float).fillna(0).mean()
        by_repeat = (both.loss - both.loss_other).groupby(both.repeat).mean()
        found = mean_gap(by_repeat, test_over_training if is_table else 0.0)
        shift = over_tasks.value - found.value  # The estimate pools the repeats before their ratio.
        unit = "fold" if is_table else "repeat"
        return Gap(over_tasks.value, found.low + shift, found.high + shift, found.n_units, unit)

    def shortfall(self, gap: Any) -> Any:
        """Turn a gap to the best into a ratio to the best, or leave it as a difference."""
        return np.exp(gap) if self.by_ratio else gap

    def shown(self, gap: Gap) -> tuple[float, float, float]:
        """Turn a gap and its interval into the first model's value over, or minus, the other's."""
        if self.metric.higher_is_better:
            return 0.0 - gap.value, 0.0 - gap.high, 0.0 - gap.low
        return self.shortfall(gap.value), self.shortfall(gap.low), self.shortfall(gap.high)


def contested(jobs: pd.DataFrame) -> pd.DataFrame:
    """Leave out the cells that under half of the models, or only one, were given.

    Otherwise a model that ran on one cell more would take the rank from all the others.
    """
    n_models = jobs.groupby(["task", "size"]).model.transform("nunique")
    most = n_models.max()
    return jobs[n_models >= min(most, max(2, most / 2))]


def _finished(rows: pd.DataFrame, metric: Metric) -> pd.DataFrame:
    """Select the scored jobs of the cells that their model finished.

    A model has not finished a cell if one of its jobs there failed, timed out or was skipped, or if
    the metric failed on one where it did not for another model.
    """
    has_value = rows[metric.name].notna()
    another_has = has_value.groupby([rows[name] for name in _JOB]).transform("any").astype(bool)
    lacks_value = ~has_value & another_has & (rows.origin == "local")
    is_sound = (rows.status == "ok") & ~lacks_value
    is_finished = is_sound.groupby([rows.task, rows["size"], rows.model]).transform("all")
    return rows[is_finished.astype(bool) & has_value]
