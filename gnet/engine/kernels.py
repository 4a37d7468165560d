"""The kernels, all of the form k(h) = (1 + linear·h + quadratic·h²)·e^(−h), h = rate·β·|x − x′|."""

from typing import NamedTuple

import numpy as np

from gnet.arrays import Floats
from gnet.errors import unknown


class Kernel(NamedTuple):
    rate: float
    linear: float
    quadratic: float

    def value(self, h: Floats) -> Floats:
        return (1 + h * (self.linear + h * self.quadratic)) * np.exp(-h)

    def slope(self, h: Floats) -> Floats:
        """dk/dh."""
        a, b = self.linear, self.quadratic
        return (a - 1 + h * (2 * b - a - h * b)) * np.exp(-h)


KERNELS = {
    "exponential": Kernel(1.0, 0.0, 0.0),  # The paper's equation (3).
    "matern32": Kernel(3**0.5, 1.0, 0.0),
    "matern52": Kernel(5**0.5, 1.0, 1 / 3),  # Equation (2).
}


def kernel_named(name: str) -> Kernel:
    if not isinstance(name, str) or name not in KERNELS:
        raise unknown("kernel", name, KERNELS)
    return KERNELS[name]
