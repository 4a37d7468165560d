"""The kernels. Each is a polynomial in h times e^(−h), where h = rate·β·|x − x′|."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats, Terms
from gnet.errors import unknown


class Kernel(NamedTuple):
    """The correlation k(h) = (Σ_r terms[r]·h^r)·e^(−h), at the scaled distance h."""

    name: str
    rate: float
    """√(2ν), for the Matérn kernel of smoothness ν."""
    terms: Terms

    @property
    def slope_terms(self) -> Terms:
        """The coefficients of dk/dh, which has the same form: (P·e^(−h))′ = (P′ − P)·e^(−h)."""
        neighbours = pairwise((*self.terms, 0.0))
        return tuple(r * higher - lower for r, (lower, higher) in enumerate(neighbours, 1))

    def value(self, h: Floats) -> Floats:
        """Evaluate k at scaled distances."""
        return _evaluate(self.terms, h)

    def slope(self, h: Floats) -> Floats:
        """Evaluate dk/dh at scaled distances."""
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
    """Look a kernel up, or raise an error that suggests the nearest name."""
    if not isinstance(name, str) or name not in KERNELS:
        raise unknown("kernel", name, KERNELS)
    return KERNELS[name]


def _evaluate(terms: Terms, h: Floats) -> Floats:
    """Apply Horner's rule, from the highest term that is not 0."""
    *lower, total = terms
    while not total:
        total = lower.pop()
    for term in reversed(lower):
        total = term + h * total  # type: ignore[assignment]
    return total * np.exp(-h)
