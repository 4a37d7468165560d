"""From `GNetRegressor`'s parameters to checked training recipes."""

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gnet.engine.kernels import KERNELS
from gnet.errors import GNetError, unknown
from gnet.training.adam import AdamRecipe
from gnet.training.fast import FastRecipe
from gnet.training.member import Recipe

MAX_JOINT_ROWS = 10_000
_NAMES = {
    "kernel": ("auto", *KERNELS),
    "trainer": ("auto", "adam", "fast"),
    "distribution": ("auto", "learned", "normal"),
}
_COUNTS = {
    "n_members": 1,
    "min_steps": 1,
    "building_batch": 1,
    "validation_batch": 1,
    "n_knots": 2,
    "n_threads": 1,
}
_NUMBERS = {
    "time_budget": ("above 0", lambda value: 0 < value < math.inf),
    "learning_rate": ("above 0", lambda value: 0 < value < math.inf),
    "epochs": ("of at least 0", lambda value: 0 <= value < math.inf),
    "calibration_share": ("above 0 and at most 0.5", lambda value: 0 < value <= 0.5),
    "averaging": ("from 0 to 1", lambda value: 0 <= value <= 1),
}
_OPTIONAL = ("n_members", "time_budget")


def check_settings(model: Any) -> None:
    for name, valid in _NAMES.items():
        if not (isinstance(value := getattr(model, name), str) and value in valid):
            raise unknown(name, value, valid)
    for name, value in model.get_params().items():
        if value is None and name in _OPTIONAL:
            continue
        if name in _COUNTS and not _is_count(value, _COUNTS[name]):
            raise GNetError(
                f"{name} must be a whole number of at least {_COUNTS[name]}, not {value!r}."
            )
        if name in _NUMBERS and not (isinstance(value, Real) and _NUMBERS[name][1](value)):
            raise GNetError(f"{name} must be a number {_NUMBERS[name][0]}, not {value!r}.")
    if not isinstance(model.keep_suspects, bool | np.bool_):
        raise GNetError(f"keep_suspects must be True or False, not {model.keep_suspects!r}.")
    layers = model.layers
    if layers is None:
        return
    listed = isinstance(layers, tuple | list | np.ndarray) and len(layers)
    if not (listed and all(_is_count(width, 1) for width in layers)):
        raise GNetError(f"layers must hold positive widths, as in (30, 30), not {layers!r}.")
    if model.trainer == "fast" and len(layers) > 1:
        raise GNetError(f"The fast trainer fits one layer, not layers={layers!r}. Use 'adam'.")


def check_joint(n_rows: int, per_row: int) -> None:
    """Covariances and draws hold a matrix over the new rows."""
    if n_rows > MAX_JOINT_ROWS or n_rows * per_row > 4 * MAX_JOINT_ROWS**2:
        raise GNetError(
            f"A joint result for {n_rows:,} rows would hold {n_rows * max(per_row, n_rows):,} "
            f"numbers. Ask for fewer rows at a time, and at most {MAX_JOINT_ROWS:,}."
        )


def is_default(model: Any) -> bool:
    return model.trainer == "auto" and model.layers is None


def recipe_for(model: Any) -> Recipe:
    """For the default, this is what it falls back on where there is nothing to race on."""
    recipe = _recipe(model)
    return recipe if model.kernel == "auto" else replace(recipe, kernel=KERNELS[model.kernel])


def _recipe(model: Any) -> Recipe:
    layers = (10,) if model.layers is None else tuple(map(int, model.layers))
    if model.trainer != "adam" and len(layers) == 1:
        return FastRecipe(layers)
    return AdamRecipe(
        layers=layers,
        n_knots=model.n_knots,
        learning_rate=model.learning_rate,
        epochs=model.epochs,
        min_steps=model.min_steps,
        building_batch=model.building_batch,
        validation_batch=model.validation_batch,
        averaging=model.averaging,
    )


def random_stream(random_state: Any) -> np.random.Generator:
    """None draws fresh entropy, not from NumPy's global generator."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise GNetError(
            f"random_state must be None, a whole number ≥ 0 or a generator, not {random_state!r}."
        ) from None


def _is_count(value: Any, lowest: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= lowest
