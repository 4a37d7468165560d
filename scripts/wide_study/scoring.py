"""Fits one model to stored cases. It needs nothing else of the study, so any commit can run it.

PYTHONPATH=OTHER_CHECKOUT python scripts/wide_study/scoring.py gnet runs/wide/other.jsonl
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

MODELS = {
    "gnet": "gnet:GNetRegressor",
    "gp-tuned": "gnet_baselines.gp_tuned:TunedGP",
    "pce": "gnet_baselines.pce:PolynomialChaos",
}
_LEVELS = np.arange(1, 40) / 40


def nrmse(mean: np.ndarray, rows: Any) -> float:
    """Divide the error against the true function by that of the training mean."""
    squared_errors = np.mean((mean - rows["truth"]) ** 2, axis=0)
    spreads = np.mean((rows["y_train"].mean(axis=0) - rows["truth"]) ** 2, axis=0)
    return float(np.sqrt(np.mean(squared_errors / np.maximum(spreads, 1e-300))))


def score(model: Any, rows: Any) -> dict[str, Any]:
    """Fit a model to a stored case, and measure it on the test rows."""
    takes_groups = "groups" in rows and has_fit_parameter(model, "groups")
    groups = {"groups": rows["groups"]} if takes_groups else {}
    start = time.process_time()
    model.fit(rows["X_train"], rows["y_train"], **groups)
    line = {"seconds": time.process_time() - start}
    X = rows["X_test"]
    y = rows["y_test"]
    line["nrmse"] = nrmse(model.predict(X), rows)
    if hasattr(model, "predict_interval"):
        misses = y[..., None] - model.predict_quantiles(X, _LEVELS)
        line["crps"] = float(2 * np.mean(misses * (_LEVELS - (misses < 0))) / y.std(axis=0).mean())
        line["coverage"] = float(np.mean((misses[..., 0] >= 0) & (misses[..., -1] <= 0)))
        line["choice"] = model.choice_[:300]
    return line


def measure_all(measure: Callable[[Any], dict], paths: Iterable[Path], output: Path) -> None:
    """Add a line to `output` for each of these cases that it lacks."""
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    output.touch()
    for path in paths:
        if f'"case": {json.dumps(path.stem)},' in output.read_text():
            continue
        rows = np.load(path)
        line = {"case": path.stem, "family": str(rows["family"]), "kind": str(rows["kind"])}
        try:
            line |= measure(rows)
        except ValueError as error:  # A rival may refuse so many rows or outputs.
            line["refused"] = str(error)
        with output.open("a") as file:
            print(json.dumps(line), file=file)


def maker(name: str) -> Callable[[], Any]:
    """Look up one of `MODELS`, and compile what it needs."""
    module, _, attribute = MODELS[name].partition(":")
    make = getattr(import_module(module), attribute)
    if "random_state" in make().get_params():
        make = partial(make, random_state=0)
    if hasattr(make(), "warm_up"):
        toy = np.random.default_rng(0).normal(size=(64, 3))
        make().warm_up(toy, np.sin(toy[:, 0]))
    return make


def score_all(name: str, output: Path) -> None:
    """Score one of `MODELS` on all the cases that lie beside `output`."""
    make = maker(name)
    measure_all(lambda rows: score(make(), rows), sorted(output.parent.glob("cases/*.npz")), output)


if __name__ == "__main__":
    score_all(sys.argv[1], Path(sys.argv[2]))
