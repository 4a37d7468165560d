"""From an estimator's parameters to a checked recipe for the fit."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields, is_dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gnet.engine.kernels import KERNELS
from gnet.errors import GNetError, unknown
from gnet.portfolio.pipeline import Recipe
from gnet.portfolio.table import DEFAULT, FOR_CLASSES, NAMED, Candidate
from gnet.predictive.bounds import Bounds
from gnet.trainers import Adam, Spline

MAX_JOINT_ROWS = 10_000
MAX_COVARIANCES = 400_000_000
MAX_DRAWN = 100_000_000
"""The most numbers in one result. Drawing holds about five arrays of that size at once."""

_CHOICES = {
    "kernel": ("auto", *KERNELS),
    "trainer": ("auto", "adam", "fast"),
    "distribution": ("auto", "learned", "normal"),
}
_LEAST_COUNTS = {
    "n_members": 1,
    "min_steps": 1,
    "building_batch": 1,
    "validation_batch": 1,
    "n_knots": 2,
    "n_threads": 1,
}
_RANGES: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "time_budget": ("above 0", lambda value: 0 < value < math.inf),
    "learning_rate": ("above 0", lambda value: 0 < value < math.inf),
    "epochs": ("of at least 0", lambda value: 0 <= value < math.inf),
    "calibration_share": ("above 0 and at most 0.5", lambda value: 0 < value <= 0.5),
    "averaging": ("from 0 to 1", lambda value: 0 <= value <= 1),
}
_OPTIONAL = ("n_members", "time_budget")
_ADAM_SETTINGS = (
    "n_knots",
    "learning_rate",
    "epochs",
    "min_steps",
    "building_batch",
    "validation_batch",
    "averaging",
)


def check_settings(model: Any) -> None:
    """Raise an error that names the first parameter with a value that is not allowed."""
    for name, value in model.get_params().items():
        if value is None and name in _OPTIONAL:
            continue
        if name in _CHOICES and not (isinstance(value, str) and value in _CHOICES[name]):
            raise unknown(name, value, _CHOICES[name])
        if name in _LEAST_COUNTS:
            check_count(name, value, _LEAST_COUNTS[name])
        if name in _RANGES:
            wording, is_inside = _RANGES[name]
            if not (isinstance(value, Real) and is_inside(value)):
                raise GNetError(f"{name} must be a number {wording}, not {value!r}.")
    if not isinstance(model.keep_suspects, bool | np.bool_):
        raise GNetError(f"keep_suspects must be True or False, not {model.keep_suspects!r}.")


def check_count(name: str, value: Any, least: int) -> None:
    """Raise an error unless the value is a whole number of at least `least`."""
    if not _is_count(value, least):
        raise GNetError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_joint(n_rows: int, numbers_per_row: int, most_numbers: int) -> None:
    """Refuse a covariance or joint draws that would not fit in memory."""
    if n_rows > MAX_JOINT_ROWS or n_rows * numbers_per_row > most_numbers:
        n_numbers = n_rows * max(numbers_per_row, n_rows)
        raise GNetError(
            f"A joint result for {n_rows:,} rows would hold {n_numbers:,} numbers; the limits are "
            f"{MAX_JOINT_ROWS:,} rows and {most_numbers:,} numbers. Ask for fewer rows or draws "
            "at a time."
        )


def is_default(model: Any) -> bool:
    """Say whether the model is the default GNet, and not a network that the user has named."""
    return model.trainer == "auto" and model.layers is None


def recipe_for(model: Any) -> Recipe:
    """Turn a model's parameters into the recipe for its fit."""
    if model.portfolio is not None and not is_default(model):
        raise GNetError("A portfolio takes the place of layers and trainer. Give one or the other.")
    if model.layers is not None:
        _check_layers(model.layers, model.trainer)
    candidates = _portfolio(model, DEFAULT) if is_default(model) else []
    return Recipe(
        portfolio=[_with_kernel(candidate, model.kernel) for candidate in candidates],
        named=_with_kernel(_named(model), model.kernel),
        n_members=model.n_members,
        held_out_share=model.calibration_share,
        learned={"auto": None, "learned": True, "normal": False}[model.distribution],
        bounds=Bounds.of(model.bounds),
    )


def recipe_for_classes(model: Any) -> Recipe:
    """Turn a classifier's parameters into the recipe for each class against the rest."""
    portfolio = _portfolio(model, FOR_CLASSES)
    return Recipe(portfolio, named=FOR_CLASSES[0], n_members=model.n_members, is_binary=True)


def recipe_if_known(model: Any) -> Recipe | None:
    """Return the recipe, unless a model from a file names candidates that were the user's own."""
    try:
        return recipe_for(model)
    except GNetError:
        return None


def rehearsals(recipe: Recipe) -> list[dict[str, Any]]:
    """List settings whose fits together use each kind of trainer, with each of its kernels."""
    candidates = list(recipe.portfolio)
    # A trainer whose kernel is None chooses between its usual one and the smoothest.
    choosing = [each for each in candidates if getattr(each.trainer, "kernel", True) is None]
    candidates += [_with_kernel(candidate, "matern152") for candidate in choosing]
    first_of_kind: dict[Any, Candidate] = {}
    for candidate in candidates:
        kind = type(candidate.trainer), getattr(candidate.trainer, "kernel", None)
        first_of_kind.setdefault(kind, Candidate(candidate.name, candidate.trainer))
    return [{"portfolio": [candidate]} for candidate in first_of_kind.values()] or [{}]


def random_stream(random_state: Any) -> np.random.Generator:
    """Make a generator. None draws fresh entropy, and leaves NumPy's global generator alone."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise GNetError(
            f"random_state must be None, a whole number ≥ 0 or a generator, not {random_state!r}."
        ) from None


def _check_layers(layers: Any, trainer: str) -> None:
    is_list = isinstance(layers, tuple | list | np.ndarray) and len(layers)
    if not (is_list and all(_is_count(width, 1) for width in layers)):
        raise GNetError(f"layers must hold positive widths, as in (30, 30), not {layers!r}.")
    if trainer == "fast" and len(layers) > 1:
        raise GNetError(f"The fast trainer fits one layer, not layers={layers!r}. Use 'adam'.")


def _portfolio(model: Any, usual: Sequence[Candidate]) -> list[Candidate]:
    entries = usual if model.portfolio is None else model.portfolio
    is_list = isinstance(entries, Collection) and not isinstance(entries, str)
    if not (is_list and len(entries)):
        raise GNetError(f"portfolio must be a list of candidates or their names, not {entries!r}.")
    by_name = {candidate.name: candidate for candidate in (*DEFAULT, *usual)}
    candidates = []
    for entry in entries:
        if not isinstance(entry, Candidate) and str(entry) not in by_name:
            raise unknown("candidate", entry, by_name, "the portfolio")
        candidates.append(entry if isinstance(entry, Candidate) else by_name[str(entry)])
    if len({candidate.name for candidate in candidates}) < len(candidates):
        raise GNetError("Each candidate of the portfolio needs a name of its own.")
    return candidates


def _named(model: Any) -> Candidate:
    """Make the candidate that stands for the network of the model's `layers` and `trainer`."""
    layers = (10,) if model.layers is None else tuple(map(int, model.layers))
    if model.trainer != "adam" and len(layers) == 1:
        return Candidate("fast", Spline(layers), "plain", conditioning=NAMED)
    settings = {name: getattr(model, name) for name in _ADAM_SETTINGS}
    return Candidate("adam", Adam(layers, **settings), "plain", conditioning=NAMED)


def _with_kernel(candidate: Candidate, kernel: str) -> Candidate:
    if kernel == "auto":
        return candidate
    trainer: Any = candidate.trainer
    if not (is_dataclass(trainer) and any(field.name == "kernel" for field in fields(trainer))):
        raise GNetError(
            f"The trainer of the candidate {candidate.name!r} has no kernel to set to {kernel!r}. "
            "Give its dataclass a field `kernel`, or leave kernel at 'auto'."
        )
    trainer = replace(trainer, kernel=KERNELS[kernel])  # type: ignore[type-var]
    return replace(candidate, trainer=trainer)


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least
