"""The last layer's covariance, Σ_j σ_j²·R_j + σ₀²·I, as an operator."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from gnet.arrays import Floats
from gnet.engine import jikf
from gnet.engine.compiled import thread_map
from gnet.engine.kernels import kernel_named
from gnet.engine.neurons import NeuronFunctions
from gnet.engine.sorting import argsort_rows
from gnet.errors import GNetError


class AdditiveCovariance(LinearOperator):
    """An additive covariance matrix whose product with a vector costs O(n·d), by JIKF.

    The matrix is Σ_j σ_j²·R_j + σ₀²·I, where R_j holds the correlations of neuron j between the n
    points. It is never formed. It is a SciPy `LinearOperator`, so `@` multiplies by it and SciPy's
    iterative solvers take it.

    Parameters
    ----------
    inputs : array-like of shape (n, d)
        Column j holds the inputs of neuron j, in any order.
    inverse_ranges : float or array-like of shape (d,)
        Each neuron's β_j, the reciprocal of its length scale.
    variances : float or array-like of shape (d,)
        Each neuron's σ_j².
    noise : float, default=0.0
        The noise variance σ₀².
    kernel : {"matern52", "exponential", "matern32", "matern72", "matern152"}
        The kernel of every neuron.
    n_threads : int, default=1
        The number of threads. The result does not depend on it, and one vector uses at most two.

    Examples
    --------
    >>> import numpy as np
    >>> from gnet.engine import AdditiveCovariance
    >>> covariance = AdditiveCovariance([[0.0], [1.0]], [1.0], [2.0], kernel="exponential")
    >>> (covariance @ np.array([1.0, 0.0])).round(3)
    array([2.   , 0.736])
    """

    def __init__(
        self,
        inputs: Any,
        inverse_ranges: Any,
        variances: Any,
        noise: float = 0.0,
        kernel: str = "matern52",
        n_threads: int = 1,
    ) -> None:
        self.kernel = kernel_named(kernel)
        self._inputs = _neuron_major(inputs, "inputs")
        d, n = self._inputs.shape
        self._rates = self.kernel.rate * _per_neuron(inverse_ranges, "inverse_ranges", d)
        self._variances = _per_neuron(variances, "variances", d)
        if not (np.ndim(noise) == 0 and 0 <= noise < np.inf):
            raise GNetError(f"noise must be a finite number of at least 0, not {noise!r}.")
        self.noise = float(noise)
        self.n_threads = n_threads
        self._order = argsort_rows(self._inputs)
        sweeps = jikf.prepare(
            self._inputs, self._order, self._rates, self._variances, self.kernel, n
        )
        self._product = jikf.Product(sweeps, self.noise, n_threads)
        self._column_product = jikf.Product(sweeps, self.noise)
        super().__init__(np.float64, (n, n))

    def cross(self, new_inputs: Any, v: Any) -> Floats:
        """Multiply the covariance between new inputs and the n points by a vector.

        Parameters
        ----------
        new_inputs : array-like of shape (m, d)
            The neurons' inputs at the new points.
        v : array-like of shape (n,) or (n, k)
            The vector, or k of them.

        Returns
        -------
        ndarray of shape (m,) or (m, k)
            Σ_j σ_j²·R_j(new, inputs)·v, which holds no noise.

        Examples
        --------
        >>> covariance.cross([[0.5]], [1.0, 0.0]).round(3)
        array([1.213])
        """
        new = self._new(new_inputs)
        return self._by_column(lambda column: self._functions(column).values(new).sum(axis=0), v)

    def cross_derivative(self, new_inputs: Any, v: Any) -> Floats:
        """Differentiate `cross` in each of the new inputs.

        Parameters
        ----------
        new_inputs : array-like of shape (m, d)
            The neurons' inputs at the new points.
        v : array-like of shape (n,) or (n, k)
            The vector, or k of them.

        Returns
        -------
        ndarray of shape (m, d) or (m, d, k)
            For each neuron j, the paper's σ_j²·D₁R_j·v.

        Examples
        --------
        >>> covariance.cross_derivative([[0.5]], [1.0, 0.0]).round(3)
        array([[-1.213]])
        """
        new = self._new(new_inputs)
        return self._by_column(lambda column: self._functions(column).slopes(new).T, v)

    def _matvec(self, v: Any) -> Floats:
        return self._product(self._checked(v))

    def _matmat(self, block: Any) -> Floats:
        if block.shape[1] == 0:
            return np.empty(block.shape)
        return self._by_column(self._column_product, block)

    def _adjoint(self) -> "AdditiveCovariance":
        return self

    def _by_column(self, function: Any, v: Any) -> Floats:
        v = np.asarray(v)
        if v.ndim == 1:
            return function(self._checked(v))
        return np.stack(thread_map(function, map(self._checked, v.T), self.n_threads), axis=-1)

    def _functions(self, v: Floats) -> NeuronFunctions:
        return NeuronFunctions(
            self._inputs, self._order, self._rates, self._variances, self.kernel, v
        )

    def _checked(self, v: Any) -> Floats:
        v = np.asarray(v)
        if v.size != self.shape[1] or v.dtype.kind == "c":
            raise GNetError(f"v must be real with {self.shape[1]} rows, not {v.dtype} {v.shape}.")
        # Read-only arrays would compile a second time.
        v = np.ascontiguousarray(v if v.flags.writeable else v.copy(), np.float64).reshape(-1)
        if not np.isfinite(v).all():
            raise GNetError("v holds NaN or infinity.")
        return v

    def _new(self, new_inputs: Any) -> Floats:
        new = _neuron_major(new_inputs, "new_inputs")
        if len(new) != len(self._inputs):
            raise GNetError(f"new_inputs has {len(new)} columns, not {len(self._inputs)}.")
        return new


def _neuron_major(values: Any, name: str) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != 2 or not array.size:
        raise GNetError(f"{name} must have shape (n, d) with n, d ≥ 1, not {array.shape}.")
    if not np.isfinite(array).all():
        raise GNetError(f"{name} holds NaN or infinity.")
    return np.array(array.T, order="C")


def _per_neuron(values: Any, name: str, d: int) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    if array.shape not in ((), (d,)):
        raise GNetError(f"{name} must have one entry for each of {d} neurons, not {array.shape}.")
    if not (np.isfinite(array) & (array >= 0)).all():
        raise GNetError(f"{name} must be finite and at least 0, but is {array}.")
    return np.full(d, array)
