"""The kernels, all a polynomial in h times e^(−h), where h = rate·β·|x − x′|."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Terms
from gnet.errors import unknown


class Kernel(NamedTuple):
    name: str
    rate: float
    terms: Terms

    @property
    def slope_terms(self) -> Terms:
        """Those of dk/dh, which has the same form."""
        return tuple(r * c - b for r, (b, c) in enumerate(pairwise((*self.terms, 0.0)), 1))

    def value(self, h: Floats) -> Floats:
        return _evaluate(self.terms, h)

    def slope(self, h: Floats) -> Floats:
        return _evaluate(self.slope_terms, h)


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("exponential", 1.0, (1.0, 0.0, 0.0, 0.0)),  # The paper's equation (3).
        Kernel("matern32", 3**0.5, (1.0, 1.0, 0.0, 0.0)),
        Kernel("matern52", 5**0.5, (1.0, 1.0, 1 / 3, 0.0)),  # Equation (2).
        Kernel("matern72", 7**0.5, (1.0, 1.0, 2 / 5, 1 / 15)),
        Kernel(
            "matern152",
            15**0.5,
            (1.0, 1.0, 6 / 13, 5 / 39, 10 / 429, 2 / 715, 4 / 19305, 1 / 135135),
        ),
    )
}


def kernel_named(name: str) -> Kernel:
    if not isinstance(name, str) or name not in KERNELS:
        raise unknown("kernel", name, KERNELS)
    return KERNELS[name]


def _evaluate(terms: Terms, h: Floats) -> Floats:
    """By Horner's rule, from the highest term that is not 0."""
    *lower, total = terms
    while not total:
        total = lower.pop()
    for term in reversed(lower):
        total = term + h * total  # type: ignore[assignment]
    return total * np.exp(-h)
