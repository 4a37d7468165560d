"""Arrays in, arrays out: the mathematics of GNet. docs/method.md maps it to the paper.

Inside the engine, arrays are neuron-major, (d, n), and float64.
"""

from gnet.engine.covariance import AdditiveCovariance
from gnet.engine.kernels import KERNELS

__all__ = ["KERNELS", "AdditiveCovariance"]
