"""`gnet fit` and `gnet predict`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gnet.cli import options as o
from gnet.cli.output import print_line, say
from gnet.errors import GNetError

if TYPE_CHECKING:
    from gnet.tables.inputs import TrainingData


def fit(
    file: Annotated[Path, Argument(help="CSV, TSV, a whitespace table, xlsx, xls or Parquet.")],
    target: Annotated[str, Option(help="The column to predict: its name, number, or 'last'.")],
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
) -> None:
    """Fit a GNet to a table, save it, and estimate its error by cross-validation."""
    data = training_data(file, dict(locals()))
    from gnet import GNetRegressor
    from gnet.bench.plugins.models import make_model
    from gnet.bench.running.plan import parse_duration
    from gnet.bench.plugins.table_task import cross_validate, table_task
    from gnet.tables.inputs import filled, means_of

    _check_output(out, file)
    estimator = make_model(model, seed)
    if not isinstance(estimator, GNetRegressor):
        raise GNetError(
            f"Only a GNet can be saved, not {model!r}. `gnet run --data` takes any model."
        )
    estimator.set_params(n_threads=threads, progress=sys.stderr.isatty())
    if time_budget is not None:
        estimator.set_params(time_budget=parse_duration(time_budget))
    task = table_task(file.stem, data, folds) if folds else None
    estimator.fit(filled(data.X, means_of(data.X)), data.y)
    estimator.encoding_ = data.encoding.as_json()
    estimator.save(out)
    print_line(f"Saved {out}: {estimator.choice_}")
    if task:
        say(f"Estimating the error with {folds} more fits. --folds 0 skips this.")
        error = cross_validate(estimator, task)
        print_line(
            f"Cross-validated on {folds} folds{f' of whole groups of {group!r}' if group else ''}: "
            f"RMSE {error.rmse:.4g}, NRMSE {error.nrmse:.3g}, "
            f"95% intervals cover {error.coverage:.1%}"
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
) -> None:
    """Write mean, lower and upper as CSV, one line for each row of the table."""
    arguments = dict(locals())
    import warnings

    import numpy as np

    from gnet import load
    from gnet.files import write_text
    from gnet.tables.inputs import Encoding, read_inputs
    from gnet.tables.options import ReadOptions

    if out is not None:
        _check_output(out, file, model)
    estimator = load(model)
    if hasattr(estimator, "encoding_"):
        saved = Encoding.from_json(estimator.encoding_)
    else:
        names = getattr(estimator, "feature_names_in_", None)
        saved = Encoding.of_numbers(names, estimator.x_scaler_.centre)
    X, notes = read_inputs(file, saved, o.gather(ReadOptions, arguments))
    for note in notes:
        say(note)
    complete, lines = np.isfinite(X).all(axis=1), np.full(len(X), ",,", dtype=object)
    if complete.any():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            values = estimator.predict(X[complete]), *estimator.predict_interval(X[complete], level)
        lines[complete] = [",".join(map(repr, row)) for row in np.transpose(values).tolist()]
    text = "\n".join(["mean,lower,upper", *lines, ""])
    if out is None:
        sys.stdout.write(text)
    else:
        write_text(out, text)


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
