"""`gnet fit` and `gnet predict`."""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gnet.cli import options as o
from gnet.cli.output import print_line, say
from gnet.errors import ExtrapolationWarning, GNetError, SuspiciousCellWarning, listed

if TYPE_CHECKING:
    from gnet.tables.inputs import TrainingData

_TARGETS_LISTED = 8
"""More than these are a curve or a field, and get one pooled error."""
_COLUMNS_WARNED = 10


def fit(
    file: Annotated[Path, Argument(help="A text table, a workbook, Parquet, npy, npz or mat.")],
    target: Annotated[
        list[str],
        Option(help="A column to predict: its name, number, or 'last'. Give several, or 't*'."),
    ],
    out: Annotated[Path, Option(help="The model file to write.")] = Path("model.npz"),
    model: Annotated[
        str, Option(help="A GNet, such as gnet-fast or 'gnet(n_members=2)'.")
    ] = "gnet",
    seed: Annotated[int, Option(min=0)] = 0,
    threads: Annotated[int, Option(min=1)] = 1,
    time_budget: Annotated[str | None, Option(help="For each fit, such as 30s.")] = None,
    columns: o.Columns = None,
    drop: o.Drop = None,
    categorical: o.Categorical = None,
    group: o.Group = None,
    folds: Annotated[int, Option(help="Folds for the error estimate; 0 for none.")] = 5,
    sheet: o.Sheet = None,
    encoding: o.TextEncoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    header_row: o.HeaderRow = None,
    ignore_rows: o.IgnoreRows = None,
    missing: o.Missing = "refuse",
    missing_words: o.MissingWords = None,
    letter_case: o.LetterCase = None,
    weight: Annotated[str | None, Option(help="The column of weights: 1/noise variance.")] = None,
    picture: Annotated[bool, Option(help="Write a page of checks beside the model file.")] = True,
) -> None:
    """Fit a GNet to a table, save it, and estimate its error by cross-validation."""
    arguments = dict(locals())
    first, *more = [target] if isinstance(target, str) else target
    data = training_data(file, arguments | {"target": first, "more_targets": more})
    from gnet import GNetRegressor
    from gnet.bench.plugins.models import make_model
    from gnet.bench.plugins.table_task import (
        folds_of,
        predict_folds,
        replicates_note,
        splits_of,
        usable_groups,
    )
    from gnet.bench.running.plan import parse_duration
    from gnet.tables.inputs import filled, means_of

    page = out.with_name(f"{out.stem}.checks.png")
    for path in (out, page) if picture else (out,):
        _check_output(path, file)
    estimator = make_model(model, seed)
    if not isinstance(estimator, GNetRegressor):
        raise GNetError(
            f"Only a GNet can be saved, not {model!r}. `gnet run --data` takes any model."
        )
    estimator.set_params(n_threads=threads, progress=sys.stderr.isatty())
    if time_budget is not None:
        estimator.set_params(time_budget=parse_duration(time_budget))
    fold, X = folds_of(data, folds) if folds else None, filled(data.X, means_of(data.X))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SuspiciousCellWarning)
        estimator.fit(X, data.y, data.weights, usable_groups(data.groups, data.weights))
    for warning in caught:
        say(_in_the_files_terms(warning.message, file, data))
    data = _without_left_out(data, [warning.message for warning in caught])
    estimator.encoding_ = data.encoding.as_json()
    estimator.save(out)
    print_line(f"Saved {out}: {estimator.choice_}")
    held_out = None
    if fold is not None:
        say(f"Estimating the error with {folds} more fits. --folds 0 skips this.")
        if note := replicates_note(data, folds):
            say(note)
        with warnings.catch_warnings(action="ignore", category=SuspiciousCellWarning):
            held_out = predict_folds(estimator, splits_of(data, fold))
        lines = {"": held_out}
        if 1 < len(data.encoding.targets) <= _TARGETS_LISTED:
            lines = {
                f" {name}:": held_out.output(k) for k, name in enumerate(data.encoding.targets)
            }
        grouped = f" of whole groups of {group!r}" if group else ""
        for name, part in lines.items():
            error = part.estimate()
            print_line(
                f"Cross-validated on {folds} folds{grouped}:{name} "
                f"RMSE {error.rmse:.4g}, NRMSE {error.nrmse:.3g}, "
                f"95% intervals cover {error.coverage:.1%}"
            )
    if picture:
        from gnet.report.fit_picture import write_picture

        counting = X if data.weights is None else X[data.weights > 0]
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            write_picture(page, estimator, counting, data.encoding, held_out)
        say(f"Checks: {page}")


def _without_left_out(data: "TrainingData", warned: list[Any]) -> "TrainingData":
    """Rows that the fit left out get weight 0, as they are no test of it either."""
    import numpy as np

    if not (rows := [row for w in warned if getattr(w, "left_out", False) for row in w.rows]):
        return data
    weights = np.ones(len(data.y)) if data.weights is None else data.weights.copy()
    weights[rows] = 0
    return replace(data, weights=weights)


def _in_the_files_terms(warning: Any, file: Path, data: "TrainingData") -> str:
    if not isinstance(warning, SuspiciousCellWarning):
        return f"Warning: {warning}"
    names = data.encoding.targets if warning.in_target else data.encoding.input_names()
    rows = listed([data.lines[row] for row in warning.rows])
    action = (
        "Left out; --model 'gnet(keep_suspects=True)' keeps it." if warning.left_out else "Kept."
    )
    return (
        f"Warning: {file}, row {rows}, column {names[warning.column]!r} is far from all other "
        f"values. {action} If it is a code for a failed run or for no value, use "
        "--missing-word with --missing drop."
    )


def predict(
    model: Annotated[Path, Argument(help="A model file.")],
    file: Annotated[Path, Argument(help="A table with the model's input columns.")],
    out: Annotated[Path | None, Option(help="Write here, not to standard output.")] = None,
    level: Annotated[float, Option(help="Of the interval.")] = 0.95,
    sheet: o.Sheet = None,
    encoding: o.TextEncoding = None,
    delimiter: o.Delimiter = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    header_row: o.HeaderRow = None,
    ignore_rows: o.IgnoreRows = None,
    missing: o.Missing = "refuse",
    missing_words: o.MissingWords = None,
    keep: Annotated[
        list[str] | None, Option(help="Copy this column beside the predictions.")
    ] = None,
    quantiles: Annotated[list[str] | None, Option(help="Add these, such as 0.1,0.5,0.9.")] = None,
    noise: Annotated[
        bool, Option(help="Bound a new observation, or with --no-noise the function itself.")
    ] = True,
) -> None:
    """Write mean, lower and upper as CSV, one line for each row of the table."""
    arguments = dict(locals())
    import numpy as np
    import pandas as pd

    from gnet import load
    from gnet.extrapolation import complaint, far_cells
    from gnet.files import write_text
    from gnet.tables.inputs import Encoding, new_inputs, read_new_table
    from gnet.tables.options import ReadOptions
    from gnet.tables.text import to_csv

    if not 0 < level < 1:
        raise GNetError(f"--level must be between 0 and 1, as in 0.95, but is {level!r}.")
    asked = _levels(quantiles or [])
    if out is not None:
        _check_output(out, file, model)
    estimator = load(model)
    if hasattr(estimator, "encoding_"):
        saved = Encoding.from_json(estimator.encoding_)
    else:
        scaling, x_scaler, *_ = estimator.outputs_.parts[0].transform
        names = getattr(estimator, "feature_names_in_", None)
        saved = Encoding.of_numbers(names, scaling.inverse(x_scaler.centre))
    table = read_new_table(file, saved, o.gather(ReadOptions, arguments))
    kept = {name: table.copy_of(name) for name in map(table.column, keep or [])}
    X = new_inputs(table, saved)
    for note in table.notes:
        say(note)
    titles, k = ["mean", "lower", "upper", *(f"q{q:g}" for q in asked)], estimator.n_outputs_
    complete, values = np.isfinite(X).all(axis=1), np.full((len(X), k, len(titles)), np.nan)
    if complete.any():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            warnings.simplefilter("ignore", ExtrapolationWarning)
            mean = estimator.predict(X[complete])
            bounds = estimator.predict_quantiles(
                X[complete], [0.5 - level / 2, 0.5 + level / 2, *asked], noise=noise
            )
        values[complete] = np.concatenate([mean[..., None], bounds], -1).reshape(-1, k, len(titles))
        far, lines = far_cells(estimator.outputs_, X[complete]), np.array(table.lines)[complete]
        for column in np.flatnonzero(far.any(axis=0))[:_COLUMNS_WARNED]:
            value = X[complete][far[:, column].argmax(), column]
            where, advice = complaint(estimator.outputs_, column, value)
            say(
                f"Warning: {file}, row {listed(lines[far[:, column]])}, column "
                f"{saved.input_names()[column]!r} {where}. {advice}"
            )
    if k > 1:
        targets = saved.targets if len(saved.targets) == k else [f"y{j + 1}" for j in range(k)]
        titles = [f"{target}_{title}" for target in targets for title in titles]
    kept = {f"{name}_kept" if name in titles else name: cells for name, cells in kept.items()}
    numbers = pd.DataFrame(values.reshape(len(X), -1), columns=titles)
    text = to_csv(pd.concat([pd.DataFrame(kept, dtype=object), numbers], axis=1))
    if out is None:
        sys.stdout.write(text)
    else:
        write_text(out, text)


def _levels(texts: list[str]) -> list[float]:
    try:
        levels = [float(word) for text in texts for word in text.replace(",", " ").split()]
    except ValueError:
        levels = [0.0]
    if not all(0 < level < 1 for level in levels):
        raise GNetError(
            f"--quantiles takes numbers between 0 and 1, as in 0.1,0.9, not {' '.join(texts)!r}."
        )
    return list(dict.fromkeys(levels))


def training_data(path: Path, arguments: dict[str, Any]) -> "TrainingData":
    from gnet.tables.inputs import Roles, read_training
    from gnet.tables.options import ReadOptions

    data = read_training(path, o.gather(Roles, arguments), o.gather(ReadOptions, arguments))
    for note in data.notes:
        say(note)
    return data


def _check_output(out: Path, *inputs: Path) -> None:
    if out.is_dir() or not out.parent.is_dir():
        raise GNetError(f"Cannot write {out}: it is a folder, or its folder does not exist.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in inputs):
        raise GNetError(f"--out {out} would overwrite an input of this command.")
    try:
        tempfile.TemporaryFile(dir=out.parent).close()
    except OSError as error:
        raise GNetError(f"Cannot write {out}: {error.strerror}.") from None
