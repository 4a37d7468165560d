"""The search for a sparse polynomial, which a tied layer may take as its trend.

Monomials are added one at a time, and then dropped one at a time. The best polynomial on the way
down is the one with the least extended BIC, which charges each term for the number of terms that
there were to choose from.
"""

from itertools import combinations_with_replacement
from math import comb, log

import numpy as np

from gnet.arrays import Floats, Integers
from gnet.engine.trend import NO_INPUT, Trend, monomials
from gnet.trainers.base import Rows

_HIGHEST_DEGREE = 5
_POOL = 3000
"""The search starts with all the monomials up to the degree at which there are about this many."""
_MOST_TERMS = 100
_LEAST_NEW = 3e-3
"""This share of a term must be new beside the chosen ones. Terms that were more alike would get
large coefficients that cancel on the rows, and not beside them."""
_MARGIN = 2.0
"""The higher powers go on for so many stds beyond the farthest row."""
_EXACT = 1e-14
"""A share of the variance below this is rounding."""

Term = tuple[int, ...]
"""The inputs that a monomial multiplies, in rising order."""


def sparse_polynomial(rows: Rows) -> Trend:
    """Find a polynomial. Each of its terms is a feature, whose size is that of its coefficient."""
    n, p = rows.X.shape
    roots = np.ones(n) if rows.weights is None else np.sqrt(rows.weights)
    y = roots * rows.y
    terms = _forward(rows.X, y, roots)
    design = roots * monomials(rows.X, _factors(terms))
    inverse = np.linalg.pinv(design)
    coefficients = y @ inverse
    squared_error = np.sum((y - coefficients @ design) ** 2)
    covariance = inverse.T @ inverse

    polynomials = []
    while terms:
        freedom = n - len(terms)
        fit = freedom * log(max(squared_error / freedom, _EXACT * np.mean(y**2), 1e-300))
        divisors = {divisor for term in terms for divisor in _divisors(term)}
        bic = fit + sum(_cost(term, divisors, n, p) for term in terms)
        polynomials.append((bic, terms, coefficients))
        # This is what dropping each term would add to the squared error.
        losses = coefficients**2 / covariance.diagonal().clip(1e-300)
        weakest = losses.argmin()
        squared_error += losses[weakest]
        shift = covariance[weakest] / max(covariance[weakest, weakest], 1e-300)
        stays = np.arange(len(terms)) != weakest
        coefficients = (coefficients - shift * coefficients[weakest])[stays]
        covariance = (covariance - np.outer(shift, covariance[weakest]))[stays][:, stays]
        terms = terms[:weakest] + terms[weakest + 1 :]
    _, terms, coefficients = min(polynomials, key=lambda polynomial: polynomial[0])
    return Trend(
        _factors(terms), np.diag(np.abs(coefficients)), reach=np.abs(rows.X).max() + _MARGIN
    )


def search_cost(polynomial: Trend, p: int) -> float:
    """Return minus the log prior probability of a polynomial's terms, as the BIC charges it."""
    terms = [tuple(k for k in factors if k != NO_INPUT) for factors in polynomial.factors.tolist()]
    divisors = {divisor for term in terms for divisor in _divisors(term)}
    return sum(_cost(term, divisors, 1, p) for term in terms) / 2


def _forward(X: Floats, y: Floats, roots: Floats) -> list[Term]:
    """Add the term that explains most for its cost, again and again.

    A term that is added brings its divisors into the pool, and its products with each input.
    """
    n, p = X.shape
    degree = max([d for d in range(2, _HIGHEST_DEGREE + 1) if comb(p + d, d) <= _POOL], default=1)
    arrivals = [
        term for d in range(degree + 1) for term in combinations_with_replacement(range(p), d)
    ]
    arrivals += [(k, k) for k in range(p)]
    places: dict[Term, int] = {}
    features = np.empty((0, n))
    unexplained = np.empty(0)  # Each feature's squared length beside the chosen ones.
    costs = np.empty(0)
    basis = np.empty((0, n))
    chosen: list[Term] = []
    residuals = y
    while len(chosen) < min(max(n // 2, 1), _MOST_TERMS):
        arrivals = [term for term in dict.fromkeys(arrivals) if term not in places]
        if arrivals and len(places) < 2 * _POOL:
            new = roots * monomials(X, _factors(arrivals))
            new /= np.linalg.norm(new, axis=1, keepdims=True).clip(1e-100)
            places |= {term: len(places) + k for k, term in enumerate(arrivals)}
            features = np.vstack([features, new])
            unexplained = np.append(unexplained, (new**2).sum(1) - ((new @ basis.T) ** 2).sum(1))
            costs = np.append(costs, [_cost(term, set(), n, p) for term in arrivals])
        squared_error = residuals @ residuals
        is_new = unexplained > _LEAST_NEW
        if chosen and (squared_error <= _EXACT * (y @ y) or not is_new.any()):
            break
        shares = (features @ residuals) ** 2 / unexplained.clip(1e-6) / max(squared_error, 1e-300)
        changes = (n - len(chosen)) * np.log((1 - shares).clip(_EXACT)) + costs
        best = int(np.where(is_new, changes, np.inf).argmin()) if chosen else places[()]
        term = list(places)[best]
        chosen.append(term)

        direction = features[best] - (basis @ features[best]) @ basis
        direction /= np.linalg.norm(direction)
        basis = np.vstack([basis, direction])
        residuals = residuals - (direction @ residuals) * direction
        unexplained -= (features @ direction) ** 2
        costs[[places[divisor] for divisor in _divisors(term) if divisor in places]] = log(n)
        multiples = [tuple(sorted((*term, k))) for k in range(p) if len(term) < _HIGHEST_DEGREE]
        arrivals = _divisors(term) + multiples
    return chosen


def _cost(term: Term, divisors: set[Term], n: int, p: int) -> float:
    """Return what a term adds to the BIC. The divisor of another term needs no search."""
    if term in divisors:
        return log(n)
    return log(n) + 1.5 * log(comb(p + len(term) - 1, len(term)))


def _divisors(term: Term) -> list[Term]:
    return [term[:k] + term[k + 1 :] for k in range(len(term))]


def _factors(terms: list[Term]) -> Integers:
    degree = max(1, *map(len, terms))
    return np.array([term + (NO_INPUT,) * (degree - len(term)) for term in terms])
