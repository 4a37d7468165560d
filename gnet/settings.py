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
from gnet.training.member import Problem
from gnet.training.selection import Family, default_families

_NAMES = {"kernel": ("auto", *KERNELS), "trainer": ("auto", "adam", "fast")}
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
    layers = model.layers
    if layers is None:
        return
    listed = isinstance(layers, tuple | list | np.ndarray) and len(layers)
    if not (listed and all(_is_count(width, 1) for width in layers)):
        raise GNetError(f"layers must hold positive widths, as in (30, 30), not {layers!r}.")
    if model.trainer == "fast" and len(layers) > 1:
        raise GNetError(f"The fast trainer fits one layer, not layers={layers!r}. Use 'adam'.")


def families_for(model: Any, problem: Problem) -> list[Family]:
    families = _families(model, problem)
    if model.kernel == "auto":
        return families
    return [Family(replace(recipe, kernel=KERNELS[model.kernel]), n) for recipe, n in families]


def _families(model: Any, problem: Problem) -> list[Family]:
    if model.trainer == "auto" and model.layers is None:
        return [
            Family(recipe, model.n_members or size) for recipe, size in default_families(problem)
        ]
    layers = (10,) if model.layers is None else tuple(map(int, model.layers))
    if model.trainer != "adam" and len(layers) == 1:
        return [Family(FastRecipe(layers), model.n_members or 1)]
    recipe = AdamRecipe(
        layers=layers,
        n_knots=model.n_knots,
        learning_rate=model.learning_rate,
        epochs=model.epochs,
        min_steps=model.min_steps,
        building_batch=model.building_batch,
        validation_batch=model.validation_batch,
        averaging=model.averaging,
    )
    return [Family(recipe, model.n_members or 1)]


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
