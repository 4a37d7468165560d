"""A mean function beneath the last layer: polynomials whose coefficients are integrated out."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Integers

NO_INPUT = -1
"""This stands for the factor 1, in a monomial of less than the highest degree."""


def monomials(X: Floats, factors: Integers) -> Floats:
    """Evaluate q monomials at the rows of X, as (q, n). `factors` lists the inputs of each."""
    columns = np.vstack([X.T, np.ones(len(X))])
    values = columns[factors[:, 0]]
    for inputs in factors.T[1:]:
        values *= columns[inputs]
    return values


class Trend(NamedTuple):
    """A sum of r features, each with a standard normal coefficient. A feature is a polynomial."""

    factors: Integers
    """The inputs that each of q monomials multiplies, (q, highest degree)."""
    loadings: Floats
    """Each feature's coefficients of those monomials, (r, q)."""
    reach: float = np.inf
    """An input that is part of a product is held at this size, as high powers would run away."""

    def features(self, X: Floats) -> Floats:
        """Evaluate the features at the rows of X, as (r, n)."""
        return self.loadings @ monomials(self._held(X), self.factors)

    def pull_back(self, X: Floats, by_features: Floats) -> Floats:
        """Turn derivatives in the features, (r, n), into those in X, (n, p)."""
        held = self._held(X)
        by_monomials = self.loadings.T @ by_features
        by_inputs = np.zeros((X.shape[1] + 1, len(X)))
        for place, inputs in enumerate(self.factors.T):
            other_factors = self.factors.copy()
            other_factors[:, place] = NO_INPUT
            np.add.at(by_inputs, inputs, by_monomials * monomials(held, other_factors))
        return by_inputs[:-1].T * (held == X)

    def _held(self, X: Floats) -> Floats:
        products = self.factors[(self.factors != NO_INPUT).sum(axis=1) > 1]
        if not len(products):
            return X
        reaches = np.full(X.shape[1] + 1, np.inf)  # The last one is that of `NO_INPUT`.
        reaches[products] = self.reach
        return X.clip(-reaches[:-1], reaches[:-1])
