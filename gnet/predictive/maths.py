"""The array library in which the predictive formulas run.

Those formulas are written once. Predictions run them in NumPy, and `gnet.botorch` in torch, so
that autograd can follow them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

Array = Any
"""A NumPy array, or a torch tensor."""


class Maths(NamedTuple):
    """An array library, with the operations for which NumPy and torch share no name."""

    xp: Any
    """The library's module, for functions such as `exp` and `sinh`."""
    constant: Callable[[Any], Array]
    """Turns a NumPy array into one of the library's."""
    interp: Callable[[Array, Any, Any], Array]
    """Interpolates linearly, as `np.interp` does."""
    log_ndtr: Callable[[Array], Array]
    """The logarithm of the standard normal's distribution function."""


NUMPY = Maths(np, np.asarray, np.interp, log_ndtr)
