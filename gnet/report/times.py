"""The one rule for a job's time, which figures and tables share.

Times from two machines are never averaged. Each suite has a usual machine, the one that timed the
most models here. A model that it did not time in a cell has the times of one other, and a mark.
"""

import pandas as pd

ELSEWHERE = "†"
"""This marks times that another machine measured, such as those of the published run."""


def with_times(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each job's `seconds`, if they count, and whether they were measured `elsewhere`.

    Rows that have these columns keep them. So a part of a report's rows has the times of the whole.
    """
    if "seconds" in rows:
        return rows
    is_ok = rows.status == "ok"
    is_local = is_ok & (rows.origin == "local")
    n_models = rows[is_local].groupby(["suite", "cpu"]).model.nunique()
    usual_cpus = {suite: counts.idxmax()[1] for suite, counts in n_models.groupby("suite")}
    is_usual = is_local & (rows.cpu == rows.suite.map(usual_cpus))

    cell = [rows[name] for name in ("suite", "task", "size", "model")]
    machines = rows.cpu.rank(method="dense").where(is_ok)
    lacks_usual = ~is_usual.groupby(cell).transform("any").astype(bool)
    elsewhere = lacks_usual & (machines == machines.groupby(cell).transform("max"))
    seconds = (rows.fit_seconds + rows.predict_seconds).astype(float)
    return rows.assign(seconds=seconds.where(is_usual | elsewhere), elsewhere=elsewhere)
