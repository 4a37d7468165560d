"""Networks that the user has named: a few of one recipe, averaged with equal weights."""

import math
import time
from dataclasses import replace

import numpy as np

from gnet.arrays import Floats
from gnet.compiled import thread_map
from gnet.divergence import warn_if_diverged
from gnet.preprocess.scaling import Scaler
from gnet.preprocess.warps import Warp
from gnet.training.calibration import hold_out
from gnet.training.distribution import fit_distribution
from gnet.training.ensemble import Ensemble
from gnet.training.fast import FastRecipe
from gnet.training.member import Member, Problem, Recipe, train_member
from gnet.training.monitor import Monitor
from gnet.training.monitor import Resources as Resources
from gnet.training.predictor import Predictor

_TRAINING_SHARE = 0.7
"""Of a time budget. The rest is for calibration and the final solves."""


def fit_named(
    X: Floats,
    y: Floats,
    weights: Floats | None,
    recipe: Recipe,
    n_members: int,
    calibration_share: float,
    learned: bool,
    resources: Resources,
) -> Predictor:
    x_scaler, y_scaler = Scaler.fit(X), Scaler.fit(y)
    split = hold_out(len(y), calibration_share, resources.stream)
    problem = Problem(x_scaler.transform(X), y_scaler.transform(y), *split, weights)
    members = _train(problem, recipe, n_members, resources)
    shares = np.full(len(members), 1 / len(members))
    ensemble = Ensemble.assemble(problem, members, shares, resources.n_threads)
    mean = shares @ [member.held_out_mean for member in members]
    errors = problem.y[problem.held_out] - mean
    trainer = "fast" if isinstance(recipe, FastRecipe) else "adam"
    for member in members if trainer == "adam" else ():
        warn_if_diverged([step.loss for step in member.history])
    predictor = Predictor(
        Warp.none(X.shape[1]),
        x_scaler,
        Warp.none(),
        y_scaler,
        ensemble,
        row_weights=weights,
        choice=f"{len(members)} × {trainer} {recipe.layers}",
        histories=tuple(member.history for member in members),
        held_out_rmse=float(y_scaler.scale * np.sqrt(np.mean(errors**2)))
        if len(errors)
        else np.nan,
    )
    if not (learned and len(errors)):
        return predictor
    residuals, variance = ensemble.held_out(problem, members)
    scale, shape = fit_distribution(problem.X[problem.held_out], mean, np.sqrt(variance), residuals)
    return replace(predictor, scale=scale, shape=shape)


def _train(problem: Problem, recipe: Recipe, n_members: int, resources: Resources) -> list[Member]:
    """Side by side. Under a time budget, later members start only if they can end."""
    seeds, slowest = resources.stream.integers(2**63, size=n_members), 0.0

    def one(position: int) -> Member | None:
        nonlocal slowest
        seconds, began, reported = resources.seconds_left(_TRAINING_SHARE), time.perf_counter(), 0.0
        if position and seconds < slowest:
            return None

        def on_progress(share: float) -> None:
            nonlocal reported
            resources.on_progress((share - reported) / n_members)
            reported = share

        monitor = Monitor(seconds if math.isfinite(seconds) else None, on_progress)
        member = train_member(problem, recipe, int(seeds[position]), monitor)
        slowest = max(slowest, time.perf_counter() - began)
        return member

    return [m for m in thread_map(one, range(n_members), min(resources.n_threads, n_members)) if m]
