"""From `GNetRegressor`'s parameters to a checked plan for the fit."""

import math
from collections.abc import Collection
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from gnet.engine.kernels import KERNELS
from gnet.errors import GNetError, unknown
from gnet.portfolio.pipeline import Plan
from gnet.portfolio.table import DEFAULT, NAMED, Candidate
from gnet.trainers import Adam, Spline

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
_ADAM = (
    *("n_knots", "learning_rate", "epochs", "min_steps"),
    *("building_batch", "validation_batch", "averaging"),
)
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
    if model.portfolio is not None and not is_default(model):
        raise GNetError("A portfolio takes the place of layers and trainer. Give one or the other.")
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


def plan_for(model: Any) -> Plan:
    """A network that the user names is a portfolio of one row."""
    named = _with_kernel(_named(model), model.kernel)
    portfolio = (
        [_with_kernel(c, model.kernel) for c in _portfolio(model)] if is_default(model) else []
    )
    learned = {"auto": None, "learned": True, "normal": False}[model.distribution]
    return Plan(portfolio, named, model.n_members, model.calibration_share, learned)


def rehearsals(model: Any) -> list[dict[str, Any]]:
    """Settings whose fits together use each kind of trainer, with each kernel that it may take."""
    rows = plan_for(model).portfolio
    rows = [
        *rows,
        *(_with_kernel(c, "matern152") for c in rows if not getattr(c.trainer, "kernel", True)),
    ]
    kinds = {(type(c.trainer), getattr(c.trainer, "kernel", None)): c for c in reversed(rows)}
    return [{"portfolio": [Candidate(c.name, c.trainer)]} for c in kinds.values()] or [{}]


def _portfolio(model: Any) -> list[Candidate]:
    entries = DEFAULT if model.portfolio is None else model.portfolio
    known = {c.name: c for c in DEFAULT}
    if isinstance(entries, str | Candidate) or not (
        isinstance(entries, Collection) and len(entries)
    ):
        raise GNetError(f"portfolio must be a list of candidates or their names, not {entries!r}.")
    for entry in entries:
        if not isinstance(entry, Candidate) and str(entry) not in known:
            raise unknown("candidate", entry, known, "the portfolio")
    rows = [entry if isinstance(entry, Candidate) else known[str(entry)] for entry in entries]
    if len({row.name for row in rows}) < len(rows):
        raise GNetError("Each candidate of the portfolio needs a name of its own.")
    return rows


def _named(model: Any) -> Candidate:
    layers = (10,) if model.layers is None else tuple(map(int, model.layers))
    if model.trainer != "adam" and len(layers) == 1:
        return Candidate("fast", Spline(layers), "plain", conditioning=NAMED)
    settings = {name: getattr(model, name) for name in _ADAM}
    return Candidate("adam", Adam(layers, **settings), "plain", conditioning=NAMED)


def _with_kernel(candidate: Candidate, kernel: str) -> Candidate:
    if kernel == "auto":
        return candidate
    trainer = replace(candidate.trainer, kernel=KERNELS[kernel])  # type: ignore[type-var]
    return replace(candidate, trainer=trainer)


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
