"""The paper's Figure 1 and a supplement on its solver, from the engine's measurements."""

from collections.abc import Iterator

import pandas as pd

from gnet.report.figures.style import Plot, logarithmic, panels

_FIGURE_1 = {
    "product_seconds": "(a) Seconds for one covariance product",
    "predict_seconds": "(b) Seconds to predict 10,000 points",
}
SOLVER = {"iterations": "Iterations", "rmse": "RMSE against the direct mean"}
_COLOURS = {"JIKF": "#D55E00", "JIKF-PCG": "#D55E00", "direct": "#0072B2", "CG": "#009E73"}


def engine_plot(
    measurements: pd.DataFrame, titles: dict[str, str] = _FIGURE_1, name: str = ""
) -> Iterator[Plot]:
    """Draw a panel for each measured quantity in `titles`, with a line for each method."""
    titles = {key: title for key, title in titles.items() if key in set(measurements.quantity)}
    if not titles:
        return
    figure, grid = panels(len(titles), columns=2, margin=1.5)
    for axes, (quantity, title) in zip(grid, titles.items(), strict=True):
        for method, rows in measurements[measurements.quantity == quantity].groupby("method"):
            values = rows.groupby("n").value
            mean = values.mean()
            colour = _COLOURS.get(method.partition(",")[0], "black")
            axes.plot(mean, "s--" if "exponential" in method else "o-", color=colour, label=method)
            axes.fill_between(
                mean.index, values.min(), values.max(), color=colour, alpha=0.15, lw=0
            )
        axes.set(title=title, xlabel="Training rows")
        logarithmic(axes, "x")
        logarithmic(axes, "y")
        axes.legend(fontsize=8)
    caption = (
        "The engine, with 10 neurons on 2 inputs. Times include sorting or forming the matrix. "
        f"Means of {measurements.repeat.nunique()} repeats; bands span their range."
    )
    yield Plot(name, caption, figure)
