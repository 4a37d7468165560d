"""What a reader should know before quoting a figure. Only what bears on these rows is said."""

from collections.abc import Iterator

import pandas as pd

from gnet.bench.plugins.models import find_model, model_names
from gnet.bench.results.metrics import has_diverged
from gnet.report.chapter import chapters
from gnet.report.times import ELSEWHERE


def cautions(rows: pd.DataFrame) -> list[str]:
    """List the cautions for a report's rows."""
    ran = rows[rows.status == "ok"]
    suites = set(ran.suite)
    of_suites = [
        f"{suite}: {chapter.caution}"
        for suite, chapter in chapters().items()
        if chapter.caution and suite in suites
    ]
    return [*_on_divergence(ran), *_on_settings(ran), *_on_evidence(ran), *of_suites]


def _on_divergence(ran: pd.DataFrame) -> Iterator[str]:
    counts = has_diverged(ran).groupby([ran.model, ran.suite]).agg(["sum", "size"])
    cases = [
        f"{model} on {suite} ({n_diverged} of {n_jobs} fits)"
        for (model, suite), n_diverged, n_jobs in counts[counts["sum"] > 0].itertuples()
    ]
    if cases:
        yield (
            "Some fits diverged, and have over twice the error of predicting the mean: "
            f"{', '.join(cases)}. They stay in the means, and may decide them, so quote no lead "
            "over such a model without saying so."
        )


def _on_settings(ran: pd.DataFrame) -> Iterator[str]:
    def models_with(tuning: str) -> str:
        return ", ".join(sorted(set(ran.model[ran.tuning == tuning])))

    if models_with("tuned"):
        yield (
            f"We chose the settings of {models_with('tuned')} on the tuning halves and on the "
            "paper's tasks, test rows included. Those tasks flatter them, and the unseen halves "
            "are the fairer test."
        )
    if models_with("defaults"):
        yield (
            "These are at their libraries' defaults, and would gain from tuning: "
            f"{models_with('defaults')}."
        )
    if ran.model_source.str.fullmatch(r"(fnn-[rs]|kan-[12]l)").any():
        yield (
            "The paper's neural networks and KANs end on Adam's last iterate, which costs them "
            "much accuracy. A lead over fnn-tuned or nystrom says more than one over them."
        )
    if (ran.groupby(["model_source", "task"]).parameters.nunique() > 1).any():
        yield (
            "One model is here with several settings. The best of them was picked on the test "
            "rows, so its score is too good to quote as that of one model."
        )
    published = ran[ran.model_source.isin(model_names())]
    revisions = published.groupby("model_source").model_revision.unique()
    older = [
        str(name)
        for name, found in revisions.items()
        if any(each.partition("+")[0] != find_model(str(name)).revision for each in found)
    ]
    if older:
        yield f"Some rows of {', '.join(older)} are of an earlier revision than the installed one."


def _on_evidence(ran: pd.DataFrame) -> Iterator[str]:
    if len(ran) and ran.groupby(["task", "size", "model"]).size().max() == 1:
        yield (
            "Each score is of one repeat or fold. Another draw of the data can change the order, "
            "so run more repeats before you quote one."
        )
    timing = "Times vary by up to a factor of two between machines and with other work on them."
    if ran.elsewhere.any():
        timing += f" Those marked {ELSEWHERE}, or drawn hollow, are from another machine."
    if len(ran):
        yield timing
