"""`gnet predict`."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gnet.cli import options
from gnet.cli.output import check_output, say
from gnet.errors import ExtrapolationWarning, GNetError, listed

if TYPE_CHECKING:
    import pandas as pd

    from gnet.arrays import Floats, Integers
    from gnet.estimator import GNetClassifier, GNetRegressor
    from gnet.tables.encoding import Encoding

_MOST_COLUMNS_WARNED = 10


def predict(
    model: Annotated[Path, Argument(help="A model file.")],
    file: Annotated[Path, Argument(help="A table with the model's input columns.")],
    out: Annotated[Path | None, Option(help="Write here, not to standard output.")] = None,
    level: Annotated[float, Option(help="The probability that the interval holds.")] = 0.95,
    sheet: options.Sheet = None,
    encoding: options.TextEncoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    header_row: options.HeaderRow = None,
    ignore_rows: options.IgnoreRows = None,
    missing: options.Missing = "refuse",
    missing_words: options.MissingWords = None,
    keep: Annotated[
        list[str] | None, Option(help="Copy this column beside the predictions.")
    ] = None,
    quantiles: Annotated[list[str] | None, Option(help="Add these, such as 0.1,0.5,0.9.")] = None,
    noise: Annotated[
        bool, Option(help="Bound a new observation, or with --no-noise the function itself.")
    ] = True,
) -> None:
    """Write mean, lower and upper as CSV, one line for each row of the table.

    A classifier writes the most probable class, and the probability of each.
    """
    arguments = dict(locals())
    import numpy as np
    import pandas as pd

    from gnet import load
    from gnet.files import write_text
    from gnet.tables.new_rows import new_inputs, read_new_table
    from gnet.tables.options import ReadOptions
    from gnet.tables.text import to_csv

    if not 0 < level < 1:
        raise GNetError(f"--level must be between 0 and 1, as in 0.95, but is {level!r}.")
    more_levels = _levels(quantiles or [])
    if out is not None:
        check_output(out, file, model)
    estimator = load(model)
    trained = _training_encoding(estimator)
    table = read_new_table(file, trained, options.gather(ReadOptions, arguments))
    kept_columns = [table.column(name) for name in keep or []]
    X = new_inputs(table, trained)
    say(*table.notes)

    is_complete = np.isfinite(X).all(axis=1)
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        warnings.filterwarnings("ignore", "X does not have valid feature names")
        if hasattr(estimator, "classes_"):
            if more_levels or not noise or level != 0.95:
                raise GNetError("A classifier takes no --level, --quantiles or --no-noise.")
            predictions = _probabilities(estimator, X, is_complete)
        else:
            predictions = _means_and_quantiles(estimator, X, is_complete, level, more_levels, noise)
    if is_complete.any():
        lines = np.array(table.lines)[is_complete]
        _warn_of_far_cells(estimator, X[is_complete], file, lines, trained.input_names())

    titles = list(predictions)
    kept = {
        f"{name}_kept" if name in titles else name: table.copy_of(name) for name in kept_columns
    }
    parts = [pd.DataFrame(kept, dtype=object), predictions]
    text = to_csv(pd.concat(parts, axis=1))
    if out is None:
        sys.stdout.write(text)
    else:
        write_text(out, text)


def _levels(texts: list[str]) -> list[float]:
    words = " ".join(texts)
    error = GNetError(f"--quantiles takes numbers between 0 and 1, as in 0.1,0.9, not {words!r}.")
    try:
        levels = [float(word) for word in words.replace(",", " ").split()]
    except ValueError:
        raise error from None
    if not all(0 < level < 1 for level in levels):
        raise error
    return list(dict.fromkeys(levels))


def _training_encoding(estimator: "GNetRegressor") -> "Encoding":
    """Return the model's encoding, or make one for a model that was fitted to plain numbers."""
    from gnet.estimator.frames import column_names
    from gnet.tables.encoding import Encoding

    if hasattr(estimator, "encoding_"):
        return Encoding.from_json(estimator.encoding_)
    transform = estimator.outputs_.parts[0].transform
    typical_inputs = transform.scaling.inverse(transform.x_scaler.centre)
    return Encoding.of_numbers(column_names(estimator) or None, typical_inputs)


def _target_names(estimator: "GNetRegressor") -> list[str]:
    targets = _training_encoding(estimator).targets
    if len(targets) == estimator.n_outputs_:
        return targets
    return [f"y{k + 1}" for k in range(estimator.n_outputs_)]


def _means_and_quantiles(
    estimator: "GNetRegressor",
    X: "Floats",
    is_complete: Any,
    level: float,
    more_levels: list[float],
    noise: bool,
) -> "pd.DataFrame":
    """Predict each output's mean and then its quantiles, side by side in one row."""
    import numpy as np
    import pandas as pd

    titles = ["mean", "lower", "upper", *(f"q{each:g}" for each in more_levels)]
    if estimator.n_outputs_ > 1:
        titles = [f"{name}_{title}" for name in _target_names(estimator) for title in titles]
    values = np.full((len(X), len(titles)), np.nan)
    if is_complete.any():
        levels = [0.5 - level / 2, 0.5 + level / 2, *more_levels]
        mean = estimator.predict(X[is_complete])
        quantiles = estimator.predict_quantiles(X[is_complete], levels, noise=noise)
        side_by_side = np.concatenate([mean[..., None], quantiles], axis=-1)
        values[is_complete] = side_by_side.reshape(len(mean), -1)
    return pd.DataFrame(values, columns=titles)


def _probabilities(estimator: "GNetClassifier", X: "Floats", is_complete: Any) -> "pd.DataFrame":
    """Predict the most probable class, and then the probability of each."""
    import numpy as np
    import pandas as pd

    labels = estimator.classes_.astype(str)
    values = np.full((len(X), len(labels)), np.nan)
    if is_complete.any():
        values[is_complete] = estimator.predict_proba(X[is_complete])
    table = pd.DataFrame(values, columns=[f"p_{label}" for label in labels])
    table.insert(0, "class", np.where(is_complete, labels[values.argmax(axis=1)], ""))
    return table


def _warn_of_far_cells(
    estimator: "GNetRegressor", X: "Floats", file: Path, lines: "Integers", names: list[str]
) -> None:
    import numpy as np

    from gnet.predictive.extrapolation import complaint, far_cells

    is_far = far_cells(estimator.outputs_, X)
    for column in np.flatnonzero(is_far.any(axis=0))[:_MOST_COLUMNS_WARNED]:
        rows = is_far[:, column]
        finding, advice = complaint(estimator.outputs_, column, X[rows, column][0])
        place = f"{file}, row {listed(lines[rows])}, column {names[column]!r}"
        say(f"Warning: {place} {finding}. {advice}")
