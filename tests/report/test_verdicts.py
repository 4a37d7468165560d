"""Every claim meets rows that bear it out, and rows that must fail it."""

from dataclasses import replace

import pandas as pd
import pytest
from rows import record

from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.results.reading import MEASUREMENT_COLUMNS
from gnet.bench.results.table import as_frame
from gnet.report.claims import claims
from gnet.report.gather import Results
from gnet.report.verdicts import FAILS, GNETS, HOLDS, NOT_RUN, RIVALS, UNSURE

FUNCTIONS = ("branin", "detpep", "park")
TABLES = ("concrete", "energy-heat", "energy-cool", "airfoil")
LEAD = "n = 64,000: GNet's NRMSE over the best rival's"
CDFT = ("cdft", "cdft-picard")
CELLS = {
    **{(task, 64_000): (0.0025, 0.009) for task in FUNCTIONS},
    **{(task, 500): (0.03, 0.03) for task in FUNCTIONS},
    **dict.fromkeys(((task, 0) for task in TABLES), (0.1, 0.13)),
    **dict.fromkeys(((task, 95_050) for task in CDFT), (0.012, 0.04)),
    ("parkinsons", 0): (0.1, 0.1),
}
"""The GNets' and the rivals' errors, much as the paper has them."""
AS_IN_THE_PAPER = [
    record(
        model,
        (1 + k / 100) * (0.02 if (model, size) == ("gp", 500) else errors[model not in GNETS]),
        task,
        size,
        k,
        coverage=0.95,
        fit_seconds=1.0 if model in GNETS else 9.0,
        parameters=dict(find_tasks(task)[0].overrides.get(model, {})),
    )
    for (task, size), errors in CELLS.items()
    for model in (*GNETS, *RIVALS, "gp")
    for k in range(5)
]


def verdicts(change=lambda r: r, rmse=1e-10, growth=1.3, more=(), column="Verdict"):
    measured = [
        (n, k, quantity, "JIKF", value, "")
        for k in range(5)
        for n, seconds in ((500, 1.0), (64_000, growth + k / 100))
        for quantity, value in (("rmse", rmse), ("point_seconds", seconds))
    ]
    rows = as_frame(filter(None, map(change, [*AS_IN_THE_PAPER, *more])))
    table = claims(Results(rows, pd.DataFrame(measured, columns=MEASUREMENT_COLUMNS), [], {}))
    assert table.Rule.all()
    return table.set_index("Claim")[column]


def where(models, **changes):
    return lambda r: replace(r, **changes) if r.model in models else r


def test_each_claim_can_hold_and_each_can_fail():
    assert set(verdicts()) == {HOLDS}

    def reversed_(r):
        if r.model in GNETS:
            return replace(r, nrmse=3 * r.nrmse, coverage=0.8, fit_seconds=20.0)
        return replace(r, nrmse=r.nrmse * (2 if r.model == "gp" else 0.7))

    assert set(verdicts(reversed_, rmse=1e-6, growth=60)) == {FAILS}


def test_the_wide_suites_do_not_judge_the_papers_intervals():
    wide = [
        record("gnet-1l", 0.1, task.name, 400, k, suite="emulation", coverage=0.5)
        for task in find_tasks("emulation/tuning")
        for k in range(2)
    ]
    assert verdicts(more=wide)["GNet's 95% intervals"] == HOLDS


def test_a_time_that_falls_does_not_grow_as_log_n():
    assert verdicts(growth=0.9)["The cost of predicting one point"] == UNSURE


def test_one_draw_or_a_wide_spread_cannot_tell():
    one = verdicts(lambda r: None if r.repeat else r)
    assert set(one[one.index.str.contains("n = ")]) == {UNSURE}
    wide = verdicts(lambda r: replace(r, nrmse=r.nrmse * 2.0 ** (r.repeat - 2)))
    assert wide["Branin, n = 64,000: GNet-1L"] == UNSURE


def test_times_from_two_machines_are_not_compared():
    table = verdicts(where(GNETS, cpu="another"))
    assert set(table[table.index.str.contains("time|Parkinsons")]) <= {NOT_RUN, UNSURE}


@pytest.mark.parametrize(
    "change",
    [lambda r: r.model != "kan-2l" and r, where(["kan-2l"], parameters={"min_steps": 5})],
    ids=["absent", "weakened"],
)
def test_a_lead_needs_every_rival_at_its_real_settings(change):
    assert verdicts(change)[LEAD] == UNSURE
    assert verdicts(change, column="Ours")[LEAD].endswith("; without kan-2l")


def test_a_lead_shows_the_rival_that_keeps_it_from_a_verdict():
    def change(r):
        if r.model == "fnn-r":
            return not r.repeat and replace(r, nrmse=0.025)
        return replace(r, nrmse=r.nrmse * {"gnet-2l": 2, "svecchia": 0.625}.get(r.model, 1))

    assert verdicts(change)[LEAD] == UNSURE
    assert verdicts(change, column="Ours")[LEAD].startswith(
        "branin: gnet-1l over svecchia 0.444 (0.444 to 0.444), but over fnn-r 0.100 (one repeat); "
    )


def test_a_lead_shows_the_gnet_that_bears_it_out():
    """GNet-1L has the lower mean, and too wide a spread."""

    def change(r):
        return replace(r, nrmse=r.nrmse * 2.0 ** (r.repeat - 2.2)) if r.model == "gnet-1l" else r

    assert verdicts(change)[LEAD] == HOLDS
    assert verdicts(change, column="Ours")[LEAD].startswith("branin: gnet-2l over ")
