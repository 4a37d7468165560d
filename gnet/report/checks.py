"""The page of checks, for a model that was fitted in Python."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from gnet.bench.cross_validation import LEVELS, HeldOut
from gnet.errors import ExtrapolationWarning, GNetError
from gnet.preprocess.validation import refuse_non_finite
from gnet.report.figures.fit_checks import checks_page
from gnet.report.figures.saving import drawing
from gnet.tables.encoding import Encoding

if TYPE_CHECKING:
    from gnet.estimator import GNetRegressor


def plot_checks(model: "GNetRegressor", X: Any, y: Any, output: int | None = None) -> Figure:
    """Draw the page of checks for a fitted GNet, on rows that it has not seen.

    It is the page that `gnet fit` writes. It shows each output's predictions against its
    observations, how often the intervals hold, and the effect of each input.

    Parameters
    ----------
    model : GNetRegressor
        The fitted model.
    X : array-like or data frame of shape (m, p)
        The inputs of the test rows.
    y : array-like or data frame of shape (m,) or (m, k)
        Their targets.
    output : int, optional
        The one output to show, counted from 0. If it is not given, up to five get a panel each,
        and the effects are those on the output that varies most.

    Returns
    -------
    matplotlib.figure.Figure
        The page. A notebook shows it, and its method `savefig` writes it to a file.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet import GNetRegressor
    >>> from gnet.report import plot_checks
    >>> X = np.random.default_rng(0).random((100, 2))
    >>> y = np.sin(3 * X[:, 0]) + X[:, 1]
    >>> model = GNetRegressor(trainer="fast", random_state=0).fit(X[:60], y[:60])
    >>> plot_checks(model, X[60:], y[60:]).savefig("checks.png")
    """
    # This loads the compiled engine, which a report does not need.
    from gnet.estimator import frames

    mean = model.predict(X)
    quantiles = model.predict_quantiles(X, LEVELS)
    inputs = frames.new_inputs(model, X)
    Y = frames.new_targets(model, y, len(inputs))
    refuse_non_finite(Y, "y")
    k = Y.shape[1]
    if output is not None and output not in range(k):
        raise GNetError(f"output must be a whole number from 0 to {k - 1}, not {output!r}.")
    baseline = np.broadcast_to(model.outputs_.earlier().Y.mean(axis=0), Y.shape)
    held_out = HeldOut(Y.reshape(mean.shape), mean, quantiles, baseline.reshape(mean.shape))

    encoding = Encoding.of_numbers(
        frames.column_names(model) or [f"Input {j}" for j in range(inputs.shape[1])], inputs[0]
    )
    if hasattr(model, "encoding_"):
        encoding = Encoding.from_json(model.encoding_)
    names = frames.target_names(model) or [f"output {j}" for j in range(k)]
    if k == 1:
        names = [encoding.target or str(getattr(y, "name", None) or "y")]
    encoding = replace(encoding, target=names[0], more_targets=names[1:])
    with drawing(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        return checks_page(model, inputs, encoding, held_out, output)
