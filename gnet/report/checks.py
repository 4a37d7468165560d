"""The page of checks of a fitted model, from Python and for `gnet fit`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.base import is_classifier

from gnet.arrays import Floats
from gnet.bench.cross_validation import LEVELS, HeldOut, HeldOutClasses
from gnet.errors import ExtrapolationWarning, GNetError
from gnet.files import atomic
from gnet.preprocess.validation import refuse_non_finite
from gnet.report.figures.class_checks import class_checks_page
from gnet.report.figures.fit_checks import checks_page
from gnet.report.figures.saving import as_png, drawing
from gnet.tables.encoding import Encoding


def plot_checks(model: Any, X: Any, y: Any, output: int | None = None) -> Figure:
    """Draw the page of checks for a fitted GNet, on rows that it has not seen.

    It is the page that `gnet fit` writes. It shows each output's predictions against its
    observations, how often the intervals hold, and the effect of each input. For a classifier it
    shows the reliability of the probabilities, and which classes are confused.

    Parameters
    ----------
    model : GNetRegressor or GNetClassifier
        The fitted model.
    X : array-like or data frame of shape (m, p)
        The inputs of the test rows.
    y : array-like or data frame of shape (m,) or (m, k)
        Their targets.
    output : int, optional
        The one output to show, counted from 0. If it is not given, up to five get a panel each,
        and the effects are those on the output that varies most. For a classifier, it is the place
        in `classes_` of the class whose probability the effects are on.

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

    held_out = _classified(model, X, y) if is_classifier(model) else _predicted(model, X, y)
    n_choices = len(model.classes_) if is_classifier(model) else model.n_outputs_
    if output is not None and output not in range(n_choices):
        raise GNetError(f"output must be a whole number from 0 to {n_choices - 1}, not {output!r}.")

    inputs = frames.new_inputs(model, X)
    columns = frames.column_names(model) or [f"Input {j}" for j in range(inputs.shape[1])]
    encoding = Encoding.of_numbers(columns, inputs[0])
    if hasattr(model, "encoding_"):
        encoding = Encoding.from_json(model.encoding_)
    names = frames.target_names(model) or [f"output {j}" for j in range(n_choices)]
    if n_choices == 1:
        names = [encoding.target or str(getattr(y, "name", None) or "y")]
    encoding = replace(encoding, target=names[0], more_targets=names[1:])
    with drawing():
        return _page(model, inputs, encoding, held_out, output)


def write_checks(path: Path, model: Any, X: Floats, encoding: Encoding, held_out: Any) -> None:
    """Write the page as a PNG file. X is encoded, and there need be no held-out predictions."""
    with drawing(), atomic(path) as stream:
        stream.write(as_png(_page(model, X, encoding, held_out)))


def _page(
    model: Any, X: Floats, encoding: Encoding, held_out: Any, output: int | None = None
) -> Figure:
    draw = class_checks_page if is_classifier(model) else checks_page
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        return draw(model, X, encoding, held_out, output)


def _predicted(model: Any, X: Any, y: Any) -> HeldOut:
    from gnet.estimator import frames

    mean = model.predict(X)
    Y = frames.new_targets(model, y, len(mean))
    refuse_non_finite(Y, "y")
    baseline = np.broadcast_to(model.outputs_.earlier().Y.mean(axis=0), Y.shape)
    quantiles = model.predict_quantiles(X, LEVELS)
    return HeldOut(Y.reshape(mean.shape), mean, quantiles, baseline.reshape(mean.shape))


def _classified(model: Any, X: Any, y: Any) -> HeldOutClasses:
    from gnet.estimator.labels import as_column

    probabilities = model.predict_proba(X)
    labels = as_column(y).tolist()
    if len(labels) != len(probabilities):
        raise GNetError(f"X has {len(probabilities)} rows, and y has {len(labels)}.")
    number_of = {label: k for k, label in enumerate(model.classes_.tolist())}
    for label in labels:
        if label not in number_of:
            raise GNetError(f"The model has not seen the class {label!r}.")
    return HeldOutClasses(np.array([number_of[label] for label in labels]), probabilities)
