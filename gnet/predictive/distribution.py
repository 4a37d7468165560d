"""The predictive distribution around the mean: a scale that follows the inputs, and a shape.

In the link's units a new observation is μ + s(x)·ε. The shape ε is Johnson's S_U, a bent normal
with one number for its tails and one for its skew. The scale s is the networks' own std times
an additive correction. Both are fitted to held-out residuals, and both stay plain unless those
are clear evidence.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import chi2

from gnet.arrays import Floats, Integers
from gnet.predictive.marginals import Shape
from gnet.predictive.maths import NUMPY, Array, Maths

_KNOTS = np.array([0.02, 0.3, 0.7, 0.98])
"""The quantiles at which a correction bends. Beyond the outer ones it is constant."""
_MAX_TERMS = 6
_ROWS_PER_TERM = 25
_MAX_ROWS = 5000
_MAX_TAILS = 1.3
"""Beyond this nearly all the variance would lie in tails that no residual has shown."""


class Scale(NamedTuple):
    """The scale s, with log s = log std + offset + a broken line in each of a few features.

    Feature 0 is log std, feature 1 is the mean, and the rest are the inputs.
    """

    offset: float
    features: Integers
    knots: Floats
    """Where each line bends, of shape (features, 4)."""
    values: Floats
    """Each line's values at its knots."""

    @classmethod
    def plain(cls, offset: float = 0.0) -> "Scale":
        """Make a scale that is a constant factor on the std."""
        no_lines = np.empty((0, len(_KNOTS)))
        return cls(offset, np.empty(0, int), no_lines, no_lines)

    def __call__(self, X: Array, mean: Array, std: Array, maths: Maths = NUMPY) -> Array:
        columns = _features(X, mean, std, maths)
        log_factors = maths.xp.full_like(std, self.offset)
        for feature, knots, values in zip(self.features, self.knots, self.values, strict=True):
            log_factors = log_factors + maths.interp(columns[feature], knots, values)
        return std * maths.xp.exp(log_factors)


def fit_distribution(
    X: Floats, mean: Floats, std: Floats, residuals: Floats, groups: Integers | None = None
) -> tuple[Scale, Shape]:
    """Fit the scale and the shape to held-out residuals, with the networks' mean and std there.

    The residuals of one group are alike, and so count for less than as many others would.
    """
    sample = slice(None, None, math.ceil(len(std) / _MAX_ROWS))
    X, mean, std, residuals = (values[sample] for values in (X, mean, std, residuals))
    if not residuals.any():
        return Scale.plain(), Shape()
    worth = 1.0
    if groups is not None:
        worth = effective_count(residuals / std, groups[sample]) / len(std)
    scale = _fit_scale(_features(X, mean, std), np.abs(residuals) / std, worth)
    # Each line shares its level with the offset.
    n_fitted = 1 + len(scale.features) * (len(_KNOTS) - 1)
    errors = residuals / scale(X, mean, std)
    log_std, shape = _fit_shape(errors, n_fitted, worth)
    log_std = max(log_std, _covering_log_std(errors, shape))
    return scale._replace(offset=scale.offset + log_std), shape


def effective_count(errors: Floats, groups: Integers) -> float:
    """Find how many independent errors would say as much about their size as these do.

    That is their number over Kish's design effect, 1 + (m − 1)·ρ, where the typical row's group has
    m rows, and the sizes within a group have the correlation ρ. An offset that a group shares shows
    better in the signed errors, whose correlation is about √ρ.
    """
    groups = np.unique(groups, return_inverse=True)[1]
    counts = np.bincount(groups)
    n_pairs = counts @ (counts - 1)
    if not (n_pairs and np.ptp(np.abs(errors))):
        return len(errors)

    def correlation(values: Floats) -> float:
        sums = np.bincount(groups, values)
        return max(float(sums @ sums - values @ values) / n_pairs / np.mean(values**2), 0.0)

    sizes = np.abs(errors)
    rho = min(max(correlation(sizes - sizes.mean()), correlation(errors) ** 2), 1.0)
    return float(len(errors) / (1 + n_pairs / len(errors) * rho))


def _features(X: Array, mean: Array, std: Array, maths: Maths = NUMPY) -> list[Array]:
    return [maths.xp.log(std), mean, *X.T]


def _fit_scale(columns: list[Floats], sizes: Floats, worth: float) -> Scale:
    """Add one feature at a time, while a score test at 10% over all features supports it.

    The fit is to the absolute residuals `sizes`, since a few large squares would decide everything.
    Each residual counts as the share `worth` of an independent one.
    """
    knots = np.array([np.quantile(column, _KNOTS) for column in columns])
    bases = [_hat_functions(*pair) for pair in zip(columns, knots, strict=True)]
    threshold = chi2.isf(0.1 / len(columns), len(_KNOTS) - 1) / worth

    chosen: list[int] = []
    design = np.ones((1, len(sizes)))
    coefficients = np.log([sizes.mean()])
    while len(chosen) < min(_MAX_TERMS, worth * len(sizes) // _ROWS_PER_TERM):
        scores = (sizes / np.exp(coefficients @ design)).clip(max=5)
        scores = (scores - scores.mean()) / max(scores.std(), 1e-9)
        statistics = [
            0.0 if feature in chosen else _score_statistic(basis, scores)
            for feature, basis in enumerate(bases)
        ]
        if max(statistics) < threshold:
            break
        chosen.append(int(np.argmax(statistics)))
        design = np.vstack([design, bases[chosen[-1]]])
        coefficients = _regress(design, sizes, np.append(coefficients, np.zeros(len(_KNOTS))))
    values = coefficients[1:].reshape(-1, len(_KNOTS))
    return Scale(float(coefficients[0]), np.array(chosen, int), knots[chosen], values)


def _hat_functions(column: Floats, knots: Floats) -> Floats:
    """Evaluate, for each knot, the broken line that is 1 there and 0 at the other knots."""
    return np.array([np.interp(column, knots, unit) for unit in np.eye(len(knots))])


def _score_statistic(basis: Floats, scores: Floats) -> float:
    """Compute (B·s)ᵀ(B·Bᵀ)⁻¹(B·s), which is χ² if the standardised scores s ignore the basis B."""
    projections = basis @ scores
    gram = basis @ basis.T + 1e-6 * np.eye(len(basis))
    return float(projections @ np.linalg.solve(gram, projections))


def _regress(design: Floats, sizes: Floats, start: Floats) -> Floats:
    """Minimise Σ (size/s + log s) over the coefficients c of log s = c·design.

    That is minus Laplace's log likelihood. Under the prior, a knot changes the scale by a factor
    of about 2.
    """
    precisions = np.append(0.0, np.full(len(start) - 1, 2.0))

    def loss(coefficients: Floats) -> tuple[float, Floats]:
        log_scales = (coefficients @ design).clip(start[0] - 30, start[0] + 30)
        ratios = sizes / np.exp(log_scales)
        value = (ratios + log_scales).sum() + coefficients @ (precisions * coefficients) / 2
        gradient = design @ (1 - ratios) + precisions * coefficients
        return value / len(sizes), gradient / len(sizes)

    return minimize(loss, start, jac=True, method="L-BFGS-B").x


def _covering_log_std(errors: Floats, shape: Shape) -> float:
    """Find the log std at which 95% intervals of this shape just hold that share of the errors.

    A likelihood can settle for less, where it is drawn to a spike such as that of many zeros.
    """
    lower, upper = shape.from_normal(ndtri(np.array([0.025, 0.975])))
    needed = np.where(errors > 0, errors / upper, errors / lower)
    return float(np.log(np.quantile(needed, 0.95, method="lower") + 1e-300))


def _fit_shape(errors: Floats, n_fitted: int, worth: float) -> tuple[float, Shape]:
    """Find the log std and the shape of the errors, under priors that favour the normal.

    `n_fitted` parameters were fitted to these errors, which makes them a little too small.
    """
    n = worth * len(errors)

    def loss(parameters: Floats) -> float:
        log_std, tails, skew = parameters
        log_likelihood = worth * Shape(tails, skew).log_density(errors / np.exp(log_std)).sum()
        penalty = (tails / 0.5) ** 2 / 2 + (skew / 0.4) ** 2 / 2
        return (penalty - log_likelihood) / n + log_std

    start = [np.log(np.abs(errors).mean() * 1.3), 0.4, 0]
    bounds = [(-30, 30), (0.02, _MAX_TAILS), (-1.5, 1.5)]
    log_std, tails, skew = minimize(loss, start, method="L-BFGS-B", bounds=bounds).x
    # Not knowing the scale widens the tails, as from the normal to Student's t. That would be right
    # on average over fits. A user has one fit, so the log std is also raised by a standard error.
    doubt = (n_fitted + 1) / n
    shape = Shape(float(np.sqrt(tails**2 + 1.5 * doubt)), float(skew))
    return float(log_std + doubt + n**-0.5), shape
