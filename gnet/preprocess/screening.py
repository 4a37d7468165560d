"""Which inputs a network starts on, where there are too many for the rows."""

import numpy as np

from gnet.arrays import Floats, Integers

_STARTS = 5
"""Among many inputs the one most like y may be so by chance, so several are tried first."""


def likely_inputs(X: Floats, y: Floats) -> Integers:
    """Those with a straight or a bent term in the best small regression by the extended BIC."""
    n, p = X.shape
    terms = np.hstack([X, (X - X.mean(axis=0)) ** 2])
    terms, y = terms - terms.mean(axis=0), y - y.mean()
    terms /= np.maximum(np.linalg.norm(terms, axis=0), 1e-12)
    # Bent terms pay more, as they are the rarer kind.
    prices = np.log(n) + np.log(p) * np.repeat([1.5, 2.0], p)

    def score(chosen: list[int]) -> float:
        left = y - terms[:, chosen] @ np.linalg.lstsq(terms[:, chosen], y)[0]
        freedom = n - len(chosen)
        return (
            freedom * np.log(max(left @ left / freedom / (y @ y + 1e-300), 1e-12))
            + prices[chosen].sum()
        )

    found = []
    for first in np.argsort(-np.abs(y @ terms))[:_STARTS]:
        chosen = _forward(terms, y, first, min(max(n // 4, 1), 30))
        while chosen:
            found.append((score(chosen), chosen))
            chosen = _without_weakest(terms, y, chosen)
    return np.unique(np.array(min(found)[1]) % p)


def _forward(terms: Floats, y: Floats, first: int, count: int) -> list[int]:
    """Each next term takes most from what the others leave."""
    chosen = [int(first)]
    while len(chosen) < count:
        unit = terms[:, chosen[-1]] / max(float(np.linalg.norm(terms[:, chosen[-1]])), 1e-12)
        terms, y = terms - np.outer(unit, unit @ terms), y - unit * (unit @ y)
        sizes = (terms**2).sum(axis=0)
        if sizes.max() < 1e-8:
            break
        gains = (y @ terms) ** 2 / sizes.clip(1e-8)
        chosen.append(int(np.argmax(np.where(sizes < 1e-8, -1, gains))))
    return chosen


def _without_weakest(terms: Floats, y: Floats, chosen: list[int]) -> list[int]:
    own = terms[:, chosen]
    inverse = np.linalg.inv(own.T @ own + 1e-12 * np.eye(len(chosen)))
    weakest = np.argmin((inverse @ (y @ own)) ** 2 / inverse.diagonal())
    return chosen[:weakest] + chosen[weakest + 1 :]
