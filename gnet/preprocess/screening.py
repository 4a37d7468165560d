"""Which inputs a network starts on, where there are too many for the rows."""

import numpy as np

from gnet.arrays import Floats, Integers

_STARTS = 5
"""Among many inputs the one most like y may be so by chance, so several are tried first."""
_MOST_TERMS = 30


def likely_inputs(X: Floats, y: Floats) -> Integers:
    """Find the inputs with a linear or a quadratic term in the best small regression.

    Regressions grow by forward selection, shrink by backward elimination, and are judged by the
    extended BIC, which charges for the number of inputs that there were to choose from.
    """
    n, p = X.shape
    y = y - y.mean()
    terms = np.hstack([X, (X - X.mean(axis=0)) ** 2])
    terms = terms - terms.mean(axis=0)
    terms /= np.maximum(np.linalg.norm(terms, axis=0), 1e-12)
    # Quadratic terms pay more, as they are the rarer kind.
    penalties = np.log(n) + np.log(p) * np.repeat([1.5, 2.0], p)

    def extended_bic(chosen: list[int]) -> float:
        residuals = y - terms[:, chosen] @ np.linalg.lstsq(terms[:, chosen], y)[0]
        freedom = n - len(chosen)
        relative_variance = residuals @ residuals / freedom / (y @ y + 1e-300)
        return freedom * np.log(max(relative_variance, 1e-12)) + penalties[chosen].sum()

    regressions = []
    for first in np.argsort(-np.abs(y @ terms))[:_STARTS]:
        chosen = _forward(terms, y, first, min(max(n // 4, 1), _MOST_TERMS))
        while chosen:
            regressions.append((extended_bic(chosen), chosen))
            chosen = _without_weakest(terms, y, chosen)
    _, best = min(regressions)
    return np.unique(np.array(best) % p)


def _forward(terms: Floats, y: Floats, first: int, count: int) -> list[int]:
    """Choose up to `count` terms, each the one that explains most of what the others leave."""
    chosen = [int(first)]
    while len(chosen) < count:
        latest = terms[:, chosen[-1]]
        direction = latest / max(float(np.linalg.norm(latest)), 1e-12)
        terms = terms - np.outer(direction, direction @ terms)
        y = y - direction * (direction @ y)
        squared_norms = (terms**2).sum(axis=0)
        if squared_norms.max() < 1e-8:
            break
        gains = (y @ terms) ** 2 / squared_norms.clip(1e-8)
        chosen.append(int(np.argmax(np.where(squared_norms < 1e-8, -1, gains))))
    return chosen


def _without_weakest(terms: Floats, y: Floats, chosen: list[int]) -> list[int]:
    """Drop the term with the smallest t statistic."""
    design = terms[:, chosen]
    inverse = np.linalg.inv(design.T @ design + 1e-12 * np.eye(len(chosen)))
    coefficients = inverse @ (y @ design)
    weakest = np.argmin(coefficients**2 / inverse.diagonal())
    return chosen[:weakest] + chosen[weakest + 1 :]
