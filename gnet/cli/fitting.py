"""`gnet fit`."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gnet.cli import options
from gnet.cli.output import check_output, print_line, say
from gnet.errors import GNetError, SuspiciousCellWarning, listed

if TYPE_CHECKING:
    from gnet.arrays import Integers
    from gnet.bench.cross_validation import HeldOut, HeldOutClasses
    from gnet.estimator import GNetRegressor
    from gnet.tables.training import TrainingData

_MOST_TARGETS_LISTED = 30
"""More targets are a curve or a field, and get one average error."""
_MUCH_LARGER = 1.5
_REASONS = {
    "zero weight": "with a weight of 0",
    "duplicate": "as duplicates of earlier rows",
    "code": "for a code in place of a value",
    "outlier": "for a far value that nothing confirms",
}


def fit(
    file: Annotated[Path, Argument(help="A text table, a workbook, Parquet, npy, npz or mat.")],
    target: options.Target = None,
    out: Annotated[Path, Option(help="The model file to write.")] = Path("model.npz"),
    targets: options.TargetFile = None,
    model: Annotated[
        str, Option(help="A GNet, such as gnet-fast or 'gnet(n_members=2)'.")
    ] = "gnet",
    seed: Annotated[int, Option(min=0, help="The seed of the folds and the networks.")] = 0,
    threads: Annotated[int, Option(min=1, help="Threads for each fit.")] = 1,
    time_budget: Annotated[str | None, Option(help="For each fit, such as 30s.")] = None,
    bounds: Annotated[
        str | None, Option(help="The target's least and greatest value, such as 0,1 or 0,inf.")
    ] = None,
    columns: options.Columns = None,
    drop: options.Drop = None,
    categorical: options.Categorical = None,
    classify: options.Classify = False,
    group: options.Group = None,
    folds: Annotated[int, Option(help="Folds for the error estimate; 0 for none.")] = 5,
    sheet: options.Sheet = None,
    encoding: options.TextEncoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    date_order: options.DateOrder = None,
    header_row: options.HeaderRow = None,
    ignore_rows: options.IgnoreRows = None,
    missing: options.Missing = "refuse",
    missing_words: options.MissingWords = None,
    letter_case: options.LetterCase = None,
    weight: Annotated[str | None, Option(help="The column of weights: 1/noise variance.")] = None,
    picture: Annotated[bool, Option(help="Write a page of checks beside the model file.")] = True,
) -> None:
    """Fit a GNet to a table, save it, and estimate its error by cross-validation.

    A target of text gets a classifier.
    """
    data = options.training_table(file, dict(locals()))
    say(*data.notes)

    import numpy as np

    from gnet.bench.plugins.table_task import folds_of
    from gnet.tables.encoding import filled, means_of

    page = out.with_name(f"{out.stem}.checks.png")
    for path in (out, page) if picture else (out,):
        for source in filter(None, (file, targets)):
            check_output(path, source)
    estimator = _estimator(model, seed, threads, time_budget, bool(data.classes))
    if data.classes and bounds is not None:
        raise GNetError("The target holds classes, which have no --bounds.")
    if bounds is not None:
        estimator.set_params(bounds=_parse_bounds(bounds))
    if not data.classes:
        _refuse_outside_bounds(estimator, data, file)
        if set(np.unique(data.y)) == {0, 1}:
            say("The target is always 0 or 1. For probabilities, add --classify.")
    if folds:
        folds_of(data, folds)  # A number that cannot work is refused before the fit.

    _fit(estimator, data, file, targets)
    estimator.save(out)
    print_line(f"Saved {out}: {estimator.choice_}")
    is_used = np.ones(len(data.y), bool)
    for rows in estimator.left_out_.values():
        is_used[rows] = False
    if not is_used.all():
        print_line(_describe_left_out(estimator.left_out_, data))

    used = data.take(is_used)
    if data.classes:  # The rows that were left out may have taken a whole class with them.
        used = used.with_classes(estimator.classes_.tolist())
    held_out = _estimate_error(estimator, used, len(data.y), folds, group) if folds else None
    if not data.classes:
        _report_far_error(estimator)
    if picture:
        from gnet.report.checks import write_checks

        write_checks(page, estimator, filled(used.X, means_of(data.X)), data.encoding, held_out)
        say(f"Checks: {page}")


def _estimator(model: str, seed: int, threads: int, time_budget: str | None, classes: bool) -> Any:
    from gnet.bench.plugins.models import make_model, split_call
    from gnet.bench.running.values import parse_duration
    from gnet.estimator import GNetClassifier, GNetRegressor

    name, parameters = split_call(model)
    if classes and name == "gnet":
        name = "gnet-classifier"
    estimator = make_model(name, seed, **parameters)
    if not isinstance(estimator, GNetRegressor | GNetClassifier):
        raise GNetError(
            f"Only a GNet can be saved, not {model!r}. `gnet run --data` takes any model."
        )
    if classes and isinstance(estimator, GNetRegressor):
        raise GNetError(f"The target holds classes, and {name} is a regressor. Leave --model out.")
    if not classes and isinstance(estimator, GNetClassifier):
        raise GNetError("The target holds numbers. If they stand for classes, add --classify.")
    estimator.set_params(n_threads=threads, progress=sys.stderr.isatty())
    if time_budget is not None:
        estimator.set_params(time_budget=parse_duration(time_budget))
    return estimator


def _parse_bounds(text: str) -> tuple[float | None, float | None]:
    try:
        ends = [word.strip().casefold() for word in text.split(",")]
        low, high = (None if word in ("", "none") else float(word) for word in ends)
    except ValueError:
        raise GNetError(
            f"--bounds takes two numbers with a comma between them, such as 0,1 or 0,inf or "
            f"-0.5,2.5, not {text!r}."
        ) from None
    return low, high


def _refuse_outside_bounds(estimator: "GNetRegressor", data: "TrainingData", file: Path) -> None:
    """Name the file's own rows whose targets lie outside."""
    from gnet.predictive.bounds import Bounds

    bounds = Bounds.of(estimator.bounds)
    if bounds:
        is_outside = bounds.outside(data.y.reshape(len(data.y), -1), data.weights).any(axis=1)
        if is_outside.any():
            raise GNetError(
                f"{file}, row {listed(data.lines[is_outside])}: the target is outside the bounds "
                f"of {bounds.low:g} to {bounds.high:g}. Correct those rows, or widen the bounds."
            )


def _report_far_error(estimator: "GNetRegressor") -> None:
    """Print the error far from the training rows, if it is much larger than that among them."""
    import numpy as np

    near = np.mean(estimator.held_out_rmse_)
    far = np.mean(estimator.far_rmse_)
    if far > _MUCH_LARGER * near:
        print_line(
            f"The rows form clusters. The RMSE is {near:.4g} on random rows that were held out, "
            f"and {far:.4g} on whole clusters. Expect the second for a new group or in a gap."
        )


def _fit(estimator: Any, data: "TrainingData", file: Path, targets: Path | None) -> None:
    """Fit the estimator, and give its warnings with the file's own rows and names."""
    from gnet.bench.cross_validation import usable_groups
    from gnet.estimator.frames import record_encoding
    from gnet.tables.encoding import filled, means_of

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SuspiciousCellWarning)
        estimator.fit(
            filled(data.X, means_of(data.X)), data.targets, data.weights, usable_groups(data)
        )
    say(*(_in_the_files_terms(warning.message, file, targets, data) for warning in caught))
    record_encoding(estimator, data.encoding, [feature.name for feature in data.encoding.features])


def _in_the_files_terms(
    warning: Any, file: Path, targets: Path | None, data: "TrainingData"
) -> str:
    if not isinstance(warning, SuspiciousCellWarning):
        return f"Warning: {warning}"
    names = data.encoding.targets if warning.in_target else data.encoding.input_names()
    place = f"{file}, row {listed(data.lines[warning.rows])}, column {names[warning.column]!r}"
    if targets and warning.in_target:
        run = listed(data.lines[warning.rows])
        place = f"The target {names[warning.column]!r} of the run in row {run} of {file}"
    if warning.left_out:
        action = "Left out; --model 'gnet(keep_suspects=True)' keeps such rows."
    else:
        action = "Kept. If it is no real value, use --missing-word with --missing drop."
    return f"Warning: {place} {warning.finding} {action}"


def _describe_left_out(left_out: dict[str, "Integers"], data: "TrainingData") -> str:
    phrases = [
        f"{len(rows):,} {_REASONS[reason]} (row {listed(data.lines[rows])})"
        for reason, rows in left_out.items()
    ]
    n_left_out = sum(map(len, left_out.values()))
    return f"Left out {n_left_out:,} of {len(data.y):,} rows: {'; '.join(phrases)}."


def _estimate_error(
    estimator: Any, used: "TrainingData", n_read: int, folds: int, group: str | None
) -> Any:
    """Cross-validate on the rows that the fit used, and print the errors."""
    from gnet.bench.cross_validation import classify_folds, predict_folds
    from gnet.bench.plugins.table_task import folds_of, replicates_note

    n_units = len(used.y) if used.groups is None else len(set(used.groups))
    folds = min(folds, n_units)  # Rows that were left out may have taken whole groups with them.
    say(f"Estimating the error with {folds} more fits. --folds 0 skips this.")
    note = replicates_note(used, folds)
    if note:
        say(note)
    cross_validate: Any = classify_folds if used.classes else predict_folds
    with warnings.catch_warnings(action="ignore", category=SuspiciousCellWarning):
        held_out = cross_validate(estimator, used, folds_of(used, folds))

    heading = f"Cross-validated on {folds} folds"
    if group:
        heading += f" of whole groups of {group!r}"
    if len(used.y) == n_read:
        heading += f", over all {n_read:,} rows"
    else:
        heading += f", over the {len(used.y):,} of {n_read:,} rows that the fit used"
    if used.classes:
        _print_scores(heading, held_out)
    else:
        _print_errors(heading, held_out, used.encoding.targets)
    return held_out


def _print_scores(heading: str, held_out: "HeldOutClasses") -> None:
    from gnet.bench.results.class_metrics import score_classes

    scores = score_classes(*held_out)
    print_line(
        f"{heading}: log loss {scores['log_loss']:.3g}, accuracy {scores['accuracy']:.1%}, "
        f"calibration error {scores['calibration_error']:.3f}"
    )


def _print_errors(heading: str, held_out: "HeldOut", targets: list[str]) -> None:
    by_heading = {heading: held_out}
    if 1 < len(targets) <= _MOST_TARGETS_LISTED:
        by_heading = {f"{heading}: {name}": held_out.output(k) for k, name in enumerate(targets)}
    elif len(targets) > 1:
        by_heading = {f"{heading}, on average over {len(targets):,} targets": held_out}
    for start, predictions in by_heading.items():
        error = predictions.estimate()
        print_line(
            f"{start}: RMSE {error.rmse:.4g}, NRMSE {error.nrmse:.3g}, "
            f"95% intervals cover {error.coverage:.1%}"
        )
