"""GNet, a network whose activations are 1-D Gaussian processes, and its benchmark harness."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"
__all__ = ["GNetClassifier", "GNetRegressor", "load"]


def __getattr__(name: str) -> Any:
    # The import is lazy, so that a rival's job and `gnet --help` do not pay for Numba.
    if name in __all__:
        return getattr(import_module("gnet.estimator"), name)
    raise AttributeError(f"module 'gnet' has no attribute {name!r}")
