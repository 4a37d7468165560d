"""A classifier's page of checks: its reliability, its confusions, and each input's effect."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gnet.arrays import Floats
from gnet.bench.cross_validation import HeldOutClasses
from gnet.bench.results.class_metrics import reliability, score_classes
from gnet.report.figures.fit_checks import COLOURS, page_of_effects
from gnet.report.figures.style import label
from gnet.tables.encoding import Encoding

_MOST_CLASSES = 12
"""Of more classes, the table of confusions shows those with the most rows."""


def class_checks_page(
    model: Any,
    X: Floats,
    encoding: Encoding,
    held_out: HeldOutClasses | None,
    output: int | None = None,
) -> Figure:
    """Draw the page, with the effects on one class, or else on the one that varies most."""
    names = [label(str(name), 14) for name in model.classes_]
    if output is None and len(names) == 2:
        output = 1
    subjects = [f"the probability of {name}" for name in names]
    height = 3.8 if held_out else 0.0
    page, upper = page_of_effects(model.predict_proba, X, encoding, subjects, output, height)
    if held_out:
        scores = score_classes(*held_out)
        upper.suptitle(
            f"Rows that were held out: log loss {scores['log_loss']:.3g}, "
            f"accuracy {scores['accuracy']:.1%}",
            size=10,
        )
        left, right = upper.subplots(1, 2)
        _draw_reliability(left, held_out, names, output or 0)
        _draw_confusions(right, held_out, names)
    return page


def _draw_reliability(axes: Any, held_out: HeldOutClasses, names: list[str], k: int) -> None:
    """Draw how often a class came about, against its probability. Of two classes, k is shown."""
    classes, probabilities = held_out
    is_true = classes[:, None] == np.arange(len(names))
    title = "Reliability, of all classes together"
    if len(names) == 2:
        probabilities = probabilities[:, k]
        is_true = is_true[:, k]
        title = f"Reliability, of {names[k]}"
    predicted, observed, counts = reliability(probabilities.ravel(), is_true.ravel())
    chance = 2 * np.sqrt(predicted * (1 - predicted) / counts)
    axes.plot([0, 1], [0, 1], color="#999", lw=0.8)
    axes.vlines(
        predicted,
        predicted - chance,
        predicted + chance,
        color="#ddd",
        lw=5,
        label="What chance explains",
    )
    axes.plot(predicted, observed, "o-", color=COLOURS[0])
    axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), title=title)
    axes.set(xlabel="Predicted probability", ylabel="Observed share")
    axes.legend(loc="upper left", fontsize=8)


def _draw_confusions(axes: Any, held_out: HeldOutClasses, names: list[str]) -> None:
    counts = np.zeros((len(names), len(names)), int)
    np.add.at(counts, (held_out.classes, held_out.probabilities.argmax(axis=1)), 1)
    totals = counts.sum(axis=1, keepdims=True)
    shown = np.sort(np.argsort(-totals[:, 0], kind="stable")[:_MOST_CLASSES])
    shares = (counts / totals.clip(1))[np.ix_(shown, shown)]
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), count in np.ndenumerate(counts[np.ix_(shown, shown)]):
        colour = "white" if shares[row, column] > 0.6 else "black"
        axes.text(column, row, count, ha="center", va="center", color=colour, size=8)
    ticks = [names[k] for k in shown]
    axes.set_xticks(range(len(shown)), ticks, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(shown)), ticks)
    which = f", of the {len(shown)} largest classes" if len(shown) < len(names) else ""
    axes.set(xlabel="Most probable class", ylabel="Observed class", title=f"Confusions{which}")
    axes.grid(False)
