"""Every claim meets rows that bear it out, and rows that must fail it."""

from dataclasses import replace

import pandas as pd
import pytest
from rows import record

from gnet.bench.plugins.tasks import find_tasks
from gnet.bench.results.reading import MEASUREMENT_COLUMNS
from gnet.bench.results.table import as_frame
from gnet.report.claims.table import in_brief
from gnet.report.claims.verdicts import FAILS, GNETS, HOLDS, JUST_FAILS, JUST_HOLDS, RIVALS, UNSURE
from gnet.report.paper import claims
from gnet.report.results import Results

FUNCTIONS = ("branin", "detpep", "park")
TABLES = ("concrete", "energy-heat", "energy-cool", "airfoil")
LEAD = "At n = 64,000, a GNet has under half the best rival's error"
BRANIN = "On Branin, GNet-1L's NRMSE is 0.0030"
CELLS = {
    **{
        (task, n): (0.0025 * (64_000 / n) ** 0.5, 0.009 * (64_000 / n) ** 0.25)
        for task in FUNCTIONS
        for n in (500 * 2**k for k in range(8))
    },
    **dict.fromkeys(((task, 0) for task in TABLES), (0.1, 0.13)),
    ("cdft-paper", 95_050): (0.012, 0.04),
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
        coverage=0.9 if (model, size) == ("gnet-2l", 500) else 0.95,
        fit_seconds=1.0 if model in GNETS else 9.0,
        n_parameters={"gnet-1l": 2031, "fnn-r": 629_249}.get(model),
        parameters=dict(prescribed.get(model, {})),
    )
    for (task, size), errors in CELLS.items()
    for prescribed in [find_tasks(task)[0].overrides]
    for model in ((*GNETS, *RIVALS, "gp") if size not in range(501, 64_000) else GNETS)
    for k in range(5)
]


def table(change=lambda r: r, rmse=1e-10, growth=1.3, more=()):
    measured = [
        (n, k, quantity, "JIKF", value, "")
        for k in range(5)
        for n, seconds in ((500, 1.0), (64_000, growth + k / 100))
        for quantity, value in (("rmse", rmse), ("point_seconds", seconds))
    ]
    rows = as_frame(filter(None, map(change, [*AS_IN_THE_PAPER, *more])))
    return claims(Results(rows, pd.DataFrame(measured, columns=MEASUREMENT_COLUMNS), [], {}))


def verdicts(*arguments, column="Verdict", **more):
    return table(*arguments, **more).set_index("Claim")[column]


def where(models, **changes):
    return lambda r: replace(r, **changes) if r.model in models else r


def test_each_claim_can_hold_and_each_can_fail():
    assert set(verdicts()) == {HOLDS}

    def reversed_(r):
        if r.model in GNETS:
            worse = {"coverage": 0.99 if r.size == 500 else 0.8, "n_parameters": 5}
            return replace(r, nrmse=3 * r.nrmse + 0.1 * (r.size == 4000), fit_seconds=20.0, **worse)
        return replace(r, nrmse=r.nrmse * (2 if r.model == "gp" else 0.6))

    assert set(verdicts(reversed_, rmse=1e-6, growth=60)) == {FAILS}


def test_the_wide_suites_do_not_judge_the_papers_intervals():
    wide = [
        record("gnet-1l", 0.1, task.name, 400, k, suite="emulation", coverage=0.5)
        for task in find_tasks("emulation/tuning")
        for k in range(2)
    ]
    assert verdicts(more=wide)["GNet's 95% intervals cover about 95%"] == HOLDS


def test_a_time_that_falls_does_not_grow_as_log_n():
    assert verdicts(growth=0.9)["The cost of predicting one point grows as log n"] == FAILS


@pytest.mark.parametrize(("factor", "outcome"), [(1, JUST_HOLDS), (1.5, JUST_FAILS)])
def test_the_verdict_follows_the_estimate_of_one_draw_or_of_a_wide_spread(factor, outcome):
    one = verdicts(lambda r: not r.repeat and replace(r, nrmse=factor * r.nrmse))
    wide = verdicts(lambda r: replace(r, nrmse=factor * r.nrmse * 2.0 ** (r.repeat - 2)))
    assert one[BRANIN] == wide[BRANIN] == outcome


def test_the_interval_over_five_folds_is_half_as_wide_again_as_over_five_repeats():
    def change(r):
        return replace(r, nrmse=0.1 * 1.5 ** ((r.repeat - 2) * (r.model == "gnet-2l")))

    ours = verdicts(change, column="Ours")
    # t(4, 0.95) = 2.132, and the logs' std is 0.641: ±0.611 over repeats, and ±0.917 over folds.
    assert ours["On Branin, GNet-2L's NRMSE is 0.0026"] == "0.100 (0.0543 to 0.184)"
    assert "1.00 (0.400 to 2.50)" in ours["On Parkinsons, GNet-2L's error is close to SVecchia's"]


def test_the_summary_names_a_failure_and_only_a_failure_has_a_cause():
    found = table(lambda r: replace(r, nrmse=0.1) if r.model == "kan-1l" and not r.size else r)
    (cause,) = filter(None, found["Likeliest cause"])
    assert "KANs" in cause and "0.769" in cause
    assert in_brief(found).endswith("“GNet-2L leads by 10% to 30% on four UCI targets”.")
    assert f"{len(found) - 1} are reproduced (0 narrowly) and 1 are not" in in_brief(found)


def test_times_from_two_machines_are_not_compared():
    found = verdicts(where(GNETS, cpu="another"))
    assert [*found[found.index.str.contains("takes")]] == [UNSURE, UNSURE]


@pytest.mark.parametrize(
    "change",
    [lambda r: r.model != "kan-2l" and r, where(["kan-2l"], parameters={"min_steps": 5})],
    ids=["absent", "weakened"],
)
def test_a_lead_needs_every_rival_at_its_real_settings(change):
    assert verdicts(change)[LEAD] == UNSURE
    assert verdicts(change, column="Ours")[LEAD].endswith("; without kan-2l")


def test_a_lead_shows_the_rival_that_makes_it_narrow():
    def change(r):
        if r.model == "fnn-r":
            return not r.repeat and replace(r, nrmse=0.025)
        return replace(r, nrmse=r.nrmse * {"gnet-2l": 2, "svecchia": 0.625}.get(r.model, 1))

    assert verdicts(change)[LEAD] == JUST_HOLDS
    assert verdicts(change, column="Ours")[LEAD].startswith(
        "branin: gnet-1l over svecchia 0.444 (0.444 to 0.444), but over fnn-r 0.100 (one repeat); "
    )


def test_a_lead_shows_the_gnet_that_bears_it_out():
    """GNet-1L has the lower mean, and too wide a spread."""

    def change(r):
        return replace(r, nrmse=r.nrmse * 2.0 ** (r.repeat - 2.2)) if r.model == "gnet-1l" else r

    assert verdicts(change)[LEAD] == HOLDS
    assert verdicts(change, column="Ours")[LEAD].startswith("branin: gnet-2l over ")


def test_a_figure_has_the_digits_that_show_why_it_fails():
    change = where(["svecchia"], nrmse=0.007908)
    claim = "On Branin, SVecchia's NRMSE is 0.0091"
    assert verdicts(change, column="Ours")[claim].startswith("0.007908 ")
    assert "from 0.007913 " in verdicts(change, column="Rule")[claim]
