"""Finding the metric behind a name, a reference or a function, and which way it points."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.bench.plugins import sources
from gnet.bench.protocol import Metric
from gnet.errors import GNetError, unknown


def find_metrics(given: Any, known: Mapping[str, Metric], base: Path | None = None) -> list[Metric]:
    """Look up metrics, each given as a `Metric`, a function, a reference or a `known` name."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    by_name: dict[str, Metric] = {}
    for entry in given:
        metric = _find(entry, known, base or Path.cwd())
        if by_name.setdefault(metric.name, metric) != metric:
            raise GNetError(
                f"Two different metrics are called {metric.name!r}. Give one another name, as in "
                "NAME=file.py:function."
            )
    return list(by_name.values())


def _find(entry: Any, known: Mapping[str, Metric], base: Path) -> Metric:
    if isinstance(entry, Metric) and entry.function is None:
        entry = entry.name
    label = reference = ""
    if isinstance(entry, str):
        label, reference = sources.split_label(entry, base)
        if ":" not in reference:
            metric = known.get(entry) or known.get(entry.lower())
            if metric is None:
                error = unknown("metric", entry, known)
                raise GNetError(f"{error} A function is given as file.py:name or module:name.")
            return metric
        entry = sources.load(reference, sources.as_file(reference, base))
    if not isinstance(entry, Metric):
        if isinstance(entry, type) or not callable(entry):
            raise GNetError(f"{reference or entry!r} is not a function of (true, predicted).")
        entry = Metric(_name_of(entry) or reference.rpartition(":")[2] or "metric", entry)
    metric = replace(entry, name=label, title="") if label else entry
    if not re.fullmatch(r"\w[\w .%()-]*", metric.name):
        raise GNetError(f"A metric's name consists of letters and digits, unlike {metric.name!r}.")
    if metric.higher_is_better is None and metric.function:
        metric = replace(metric, higher_is_better=_is_higher_better(metric.function))
    return metric


def _name_of(function: Any) -> str:
    named = function.func if isinstance(function, partial) else function
    name = getattr(named, "__name__", "")
    return name if name.isidentifier() else ""


def _is_higher_better(function: Callable[[Floats, Floats], float]) -> bool | None:
    """Find on which side of poor predictions a perfect one scores.

    The answer is None if it lies on both, as for a signed bias, or on neither.
    """
    signs = set()
    for truth, poor in _trials():
        try:
            with warnings.catch_warnings(action="ignore"):
                perfect_score = float(function(truth.copy(), truth.copy()))
                poor_score = float(function(truth.copy(), poor))
        except Exception:  # These values may be outside its domain. The real ones will tell.
            continue
        if perfect_score > poor_score or perfect_score < poor_score:
            signs.add(perfect_score > poor_score)
    return signs.pop() if len(signs) == 1 else None


def _trials() -> Iterator[tuple[Floats, Floats]]:
    """Yield true values of one sign and of both, with predictions that are wrong in many ways."""
    for low, scale in (0.05, 1.0), (-1.0, 1.0), (0.05, 1e9):
        truth = scale * np.linspace(low, 0.95, 200)
        ripple = 0.2 * np.cos(np.arange(200))
        for poor in (truth[::-1].copy(), truth * (1.5 + ripple), truth * (0.5 + ripple)):
            yield truth, poor
