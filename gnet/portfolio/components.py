"""Fitting several outputs: each by itself, or together through their principal components."""

from collections.abc import Callable

import numpy as np

from gnet.arrays import Floats
from gnet.predictive.outputs import Basis, Outputs
from gnet.predictive.predictor import Predictor
from gnet.preprocess.scaling import Scaler

_OUTPUTS_PER_PATTERN = 5
"""With fewer, a basis saves too little to make up for the links that it cannot have."""
_MAX_SCORES = 40
_NEGLIGIBLE = 0.1
"""No more scores are fitted once the variance left is this share of the squared error so far."""
_FINEST = 1e-7
"""Nor are they once it is this share of the whole variance, which is an error of 0.03%."""
_MOST_UNEXPLAINED = 3
"""So many scores in a row that the inputs do not explain are noise, as the rest will be."""

_FEW_OUTPUTS = 10
"""The default fits so many one by one. Checking what sharing costs them would take as long."""
_MOST_CHECKED = 40
"""More outputs than this are a curve or a field, which is better left in one piece."""
_CHECKS_IN_A_ROW = 3
_CLEAR_GAIN = 0.9
"""An output leaves the components if its own model has less than this share of their error."""

Fit = Callable[[Floats, float, float], Predictor]
"""Fits one output, given its targets, an RMSE that is good enough, and a share of the time left."""


def fit_outputs(Y: Floats, weights: Floats | None, fit: Fit, checks_sharing: bool) -> Outputs:
    """Fit all the columns of Y, of shape (n, k).

    With `checks_sharing`, outputs share components only where their own models do no better.
    """
    n, k = Y.shape
    if k == 1:
        return Outputs((fit(Y[:, 0], 0.0, 1.0),))
    if weights is None:
        weights = np.ones(n)
    scaler = Scaler.fit(Y)
    standardised = scaler.transform(Y)
    weighted = np.sqrt(weights / n)[:, None] * standardised
    is_shared = _sharing_structure(weighted)
    if not is_shared.any() or (checks_sharing and k <= _FEW_OUTPUTS):
        return Outputs(tuple(fit(y, 0.0, 1 / (k - j)) for j, y in enumerate(Y.T)))

    # An output that shares nothing is a component by itself.
    alone = np.flatnonzero(~is_shared)
    lone_parts = [fit(standardised[:, j], 0.0, 1 / (len(alone) + 2)) for j in alone]
    _, stds, components = np.linalg.svd(weighted * is_shared, full_matrices=False)
    score_parts = _fit_scores(standardised, stds, components, fit)
    directions = np.vstack([alone[:, None] == np.arange(k), components[: len(score_parts)]])

    residuals = standardised - standardised @ directions.T @ directions
    residual_stds = np.sqrt(weights @ residuals**2 / n)
    # The basis was fitted to these rows, so it leaves more of new ones.
    residual_stds = residual_stds * n / max(n - len(score_parts) - 1, 1)
    leftover = scaler.restore_std(np.maximum(residual_stds, 1e-8))
    basis = Basis(scaler.centre, scaler.scale, directions * scaler.scale, leftover)
    outputs = Outputs((*lone_parts, *score_parts), basis)
    if not checks_sharing or k > _MOST_CHECKED:
        return outputs
    # The outputs that follow the leading pattern least have most to lose.
    order = [j for j in np.argsort(np.abs(components[0])) if is_shared[j]]
    return _with_own_models(outputs, directions, standardised, order, fit)


def _with_own_models(
    outputs: Outputs, directions: Floats, standardised: Floats, order: list[int], fit: Fit
) -> Outputs:
    """Give outputs their own models, one after another, until several in a row gain nothing."""
    basis = outputs.basis
    assert basis
    shared_errors = outputs.held_out_rmse() / np.where(basis.scale > 0, basis.scale, np.inf)
    own_parts = {}
    n_without_gain = 0
    for j in order:
        if n_without_gain == _CHECKS_IN_A_ROW:
            break
        if shared_errors[j] ** 2 > 10 * _FINEST:
            part = fit(standardised[:, j], 0.0, 1 / 3)
            n_without_gain += 1
            if part.held_out_rmse < _CLEAR_GAIN * shared_errors[j]:
                own_parts[j] = part
                n_without_gain = 0
    if not own_parts:
        return outputs
    own_directions = np.eye(len(basis.scale))[list(own_parts)]
    has_own = own_directions.any(axis=0)
    basis = basis._replace(
        loadings=np.vstack([basis.loadings * ~has_own, own_directions * basis.scale]),
        leftover=np.where(has_own, 1e-8 * basis.scale, basis.leftover),
        directions=np.vstack([directions, own_directions]),
    )
    return Outputs((*outputs.parts, *own_parts.values()), basis)


def _sharing_structure(weighted: Floats) -> np.ndarray:
    """Mark the outputs that a few patterns mostly explain. They go through the components.

    A pattern is a component above the largest that unrelated outputs would show, which by the law
    of Marchenko and Pastur has the std 1 + √(k/n). Where very many outputs are left, they are a
    curve's noisy stretches, and join the others.
    """
    n, k = weighted.shape
    _, stds, components = np.linalg.svd(weighted, full_matrices=False)
    is_pattern = stds > 1 + np.sqrt(k / n)
    explained = stds[is_pattern] ** 2 @ components[is_pattern] ** 2
    is_shared = explained >= (weighted**2).sum(axis=0) / 2
    if is_shared.sum() < _OUTPUTS_PER_PATTERN * max(is_pattern.sum(), 1):
        return np.zeros(k, bool)
    if k - is_shared.sum() > _MAX_SCORES:
        return np.ones(k, bool)
    return is_shared


def _fit_scores(
    standardised: Floats, stds: Floats, components: Floats, fit: Fit
) -> list[Predictor]:
    """Fit one score after another, until what is left is small beside their error."""
    variance_from = np.append(np.cumsum(stds[::-1] ** 2)[::-1], 0.0)
    finest = _FINEST * variance_from[0]
    parts: list[Predictor] = []
    squared_error = 0.0
    n_unexplained = 0
    for j, component in enumerate(components[:_MAX_SCORES]):
        # A later score needs only an error that is small beside those already made.
        good_enough = np.sqrt(squared_error + finest) if j else 0.0
        part = fit(standardised @ component, good_enough, 1 / 3)
        parts.append(part)
        squared_error += np.nan_to_num(part.held_out_rmse) ** 2
        n_unexplained = n_unexplained + 1 if part.held_out_rmse > 0.95 * stds[j] else 0
        is_enough = variance_from[j + 1] <= max(_NEGLIGIBLE * squared_error, finest)
        if is_enough or n_unexplained == _MOST_UNEXPLAINED:
            break
    # These rows happen to show more noise along an unexplained score than new rows will.
    return parts[: max(1, len(parts) - n_unexplained)]
