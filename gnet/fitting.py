"""From `GNetRegressor`'s checked data and parameters to a fitted model of each output."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from gnet.arrays import Floats
from gnet.engine import dense
from gnet.engine.kernels import KERNELS
from gnet.engine.posterior import Posterior
from gnet.preprocess.copies import equal_rows
from gnet.preprocess.scaling import Scaler, column_ranges
from gnet.settings import is_default, random_stream, recipe_for
from gnet.training.auto.default import Choices, fit_default
from gnet.training.candidates import WAVES, tied
from gnet.training.candidates.base import SMOOTHEST, USUAL, Known, Recipe
from gnet.training.monitor import Monitor, Resources
from gnet.training.outputs import Outputs, fit_outputs
from gnet.training.predictor import Predictor
from gnet.training.selection import fit_named

_FEWEST_TO_RACE = 10
"""Distinct rows. With fewer, folds hold a row or two and can judge nothing."""
_LEAST_MEMORY = 0.25
"""An output's share. Many outputs mostly come down to a few scores."""


def fit_model(model: Any, X: Floats, Y: Floats, weights: Floats | None) -> Outputs:
    """Y is (n, k)."""
    unit = 1.0 if weights is None else float(weights.mean())
    weights = None if weights is None or np.ptp(weights) == 0 else weights / unit
    races = (
        is_default(model)
        and equal_rows(X).max() + 1 >= _FEWEST_TO_RACE
        and Scaler.fit(X).scale.any()
    )
    learned = model.distribution == "learned" or (model.distribution == "auto" and bool(races))
    choices = Choices(
        min(round(1 / model.calibration_share), 20),
        model.n_members,
        KERNELS.get(model.kernel),
        learned,
    )

    with _progress_bar(model.progress) as on_progress:
        whole = Resources(
            random_stream(model.random_state), model.n_threads, model.time_budget, on_progress
        )
        undone = 1.0

        def fit(y: Floats, good_enough: float, share: float) -> Predictor:
            nonlocal undone
            seconds, part = (
                None if whole.seconds is None else share * whole.seconds_left(),
                share * undone,
            )
            own = Resources(
                whole.stream,
                whole.n_threads,
                seconds,
                lambda done: on_progress(part * done),
                memory=max(1 / Y.shape[1], _LEAST_MEMORY),
            )
            undone -= part
            if races and Scaler.fit(y).scale:
                fitted = fit_default(X, y, weights, choices._replace(good_enough=good_enough), own)
            else:
                fitted = fit_named(
                    X,
                    y,
                    weights,
                    recipe_for(model),
                    model.n_members or 1,
                    model.calibration_share,
                    learned,
                    own,
                )
            return replace(fitted, weight_unit=unit)

        return replace(fit_outputs(Y, weights, fit), x_range=column_ranges(X))


def warm_up(model: Any, X: Floats, y: Floats) -> None:
    light = {"epochs": 0, "min_steps": 3, "time_budget": 0.01, "progress": False}
    type(model)(**model.get_params() | light).fit(X, y).predict(X, return_std=True)
    if is_default(model):  # That budget ends the race before most candidates have started.
        X, y = Scaler.fit(X).transform(X), Scaler.fit(y).transform(y)
        X, offers = X[:, :2].copy(), [offer for wave in WAVES for offer in wave]
        recipes = [rungs[0].recipe for offer in offers for rungs in offer(X, Known(y))]
        for recipe in *recipes, tied.Tied(kernel=SMOOTHEST):
            _rehearse(recipe, X, y)
        line = np.linspace(-2, 2, 40)  # The user's rows may call for no bend.
        for kernel in USUAL, SMOOTHEST:
            _rehearse(tied.Tied(kernel=kernel, may_bend=True), line[:, None], np.sin(np.exp(line)))
    dense.pivoted(np.eye(2), 0.0)  # Only wide layers use it.


def _rehearse(recipe: Recipe, X: Floats, y: Floats) -> None:
    # The others take one step whatever the time.
    monitor = Monitor() if isinstance(recipe, tied.Tied) else Monitor(0.0)
    trainer = recipe.trainer(np.random.default_rng(0), monitor)
    network = trainer.start(X, y, np.arange(len(y)), True)
    posterior = Posterior.fit(network, trainer.kernel, X, y)
    posterior.mean(points := posterior.project(X))
    posterior.variance(points)


@contextmanager
def _progress_bar(show: bool) -> Iterator[Callable[[float], None]]:
    if not show:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Fitting GNet", total=1.0)
        yield lambda share: bar.advance(task, share)
        bar.update(task, completed=1.0)
