"""The predictive distribution around the mean: a scale that follows the inputs, and a shape.

In the link's units a new observation is μ + s(x)·ε. The shape ε is Johnson's S_U, a bent normal
with one number for its tails and one for its skew. The scale s is the networks' own std times
an additive correction. Both are fitted to held-out residuals, and both stay plain unless those
are clear evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import chi2

from gnet.arrays import Floats, Integers
from gnet.preprocess.marginals import Shape

_KNOTS = np.array([0.02, 0.3, 0.7, 0.98])
"""Quantiles at which a correction bends. Beyond the outer ones it is constant."""
_MAX_TERMS = 6
_MAX_ROWS = 5000
_MAX_TAILS = 1.3
"""Beyond this nearly all the variance would lie in tails that no residual has shown."""


class Scale(NamedTuple):
    """log s = log std + offset + a broken line in each of a few features.

    Feature 0 is log std, 1 is the mean, and the rest are the inputs.
    """

    offset: float
    features: Integers
    knots: Floats
    values: Floats

    @classmethod
    def plain(cls, offset: float = 0.0) -> "Scale":
        return cls(offset, np.empty(0, int), *np.empty((2, 0, len(_KNOTS))))

    def __call__(self, X: Floats, mean: Floats, std: Floats) -> Floats:
        columns, logs = _features(X, mean, std), np.full(len(std), self.offset)
        for feature, knots, values in zip(self.features, self.knots, self.values, strict=True):
            logs += np.interp(columns[feature], knots, values)
        return std * np.exp(logs)


def fit_distribution(
    X: Floats, mean: Floats, std: Floats, residuals: Floats
) -> tuple[Scale, Shape]:
    rows = slice(None, None, -(-len(std) // _MAX_ROWS))
    X, mean, std, residuals = X[rows], mean[rows], std[rows], residuals[rows]
    if not residuals.any():
        return Scale.plain(), Shape()
    scale = _fit_scale(_features(X, mean, std), np.abs(residuals) / std)
    spent = 1 + scale.values.size * 3 // 4
    log_size, shape = _fit_shape(residuals / scale(X, mean, std), spent)
    return scale._replace(offset=scale.offset + log_size), shape


def _features(X: Floats, mean: Floats, std: Floats) -> list[Floats]:
    return [np.log(std), mean, *X.T]


def _fit_scale(columns: list[Floats], sizes: Floats) -> Scale:
    """Adds one feature at a time, while a score test at 10% over all features says so.

    The fit is to absolute residuals: a few large squares would decide everything.
    """
    knots = np.array([np.quantile(column, _KNOTS) for column in columns])
    units = np.eye(len(_KNOTS))
    hats = [
        np.array([np.interp(c, k, unit) for unit in units])
        for c, k in zip(columns, knots, strict=True)
    ]
    chosen, coefficients, design = list[int](), np.log([sizes.mean()]), np.ones((1, len(sizes)))
    threshold = chi2.isf(0.1 / len(columns), len(_KNOTS) - 1)
    while len(chosen) < min(_MAX_TERMS, len(sizes) // 25):
        scores = (sizes / np.exp(coefficients @ design)).clip(max=5)
        scores = (scores - scores.mean()) / max(scores.std(), 1e-9)
        gains = [
            0.0
            if k in chosen
            else (h @ scores) @ np.linalg.solve(h @ h.T + 1e-6 * units, h @ scores)
            for k, h in enumerate(hats)
        ]
        if max(gains) < threshold:
            break
        chosen.append(int(np.argmax(gains)))
        design = np.vstack([design, hats[chosen[-1]]])
        coefficients = _regress(design, sizes, np.append(coefficients, np.zeros(len(_KNOTS))))
    values = coefficients[1:].reshape(-1, len(_KNOTS))
    return Scale(float(coefficients[0]), np.array(chosen, int), knots[chosen], values)


def _regress(design: Floats, sizes: Floats, start: Floats) -> Floats:
    """Minimises Σ size/s + log s. A priori a knot changes the scale by a factor of about 2."""
    ridge = np.append(0.0, np.full(len(start) - 1, 2.0))

    def loss(c: Floats) -> tuple[float, Floats]:
        logs = (c @ design).clip(start[0] - 30, start[0] + 30)
        ratios = sizes / np.exp(logs)
        value = (ratios + logs).sum() + c @ (ridge * c) / 2
        return value / len(sizes), (design @ (1 - ratios) + ridge * c) / len(sizes)

    return minimize(loss, start, jac=True, method="L-BFGS-B").x


def _fit_shape(errors: Floats, spent: int) -> tuple[float, Shape]:
    """The log std and the shape, at the mode of priors that favour the normal.

    `spent` parameters were fitted to these errors, which makes them a little too small.
    """
    n = len(errors)

    def loss(theta: Floats) -> float:
        shape = Shape(*theta[1:])
        prior = (shape.tails / 0.5) ** 2 / 2 + (shape.skew / 0.4) ** 2 / 2
        return (prior - shape.log_density(errors / np.exp(theta[0])).sum()) / n + theta[0]

    start = [np.log(np.abs(errors).mean() * 1.3), 0.4, 0]
    bounds = [(-30, 30), (0.02, _MAX_TAILS), (-1.5, 1.5)]
    log_size, tails, skew = minimize(loss, start, method="L-BFGS-B", bounds=bounds).x
    # Not knowing the scale widens the tails, as from the normal to Student's t. That would be right
    # on average over fits. A user has one fit, so the log std is also raised by a standard error.
    doubt = (spent + 1) / n
    shape = Shape(float(np.sqrt(tails**2 + 1.5 * doubt)), float(skew))
    return float(log_size + doubt + n**-0.5), shape
