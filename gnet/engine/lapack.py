"""SciPy's BLAS and LAPACK for compiled code, which runs without the interpreter lock.

The routines are linked by name, not by address, so that Numba can cache their callers.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

_POINTER = ir.IntType(8).as_pointer()


def _routine(library: str, name: str) -> Any:
    """Make a routine callable. It takes its arguments as one tuple, with a letter as its `ord`."""
    symbol = f"gnet_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, args[0]), strict=True)
        pointers = [builder.bitcast(_address(context, builder, *pair), _POINTER) for pair in pairs]
        kind = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers)

    return intrinsic(lambda typing, arguments: (types.void(arguments), generate))


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return a pointer to an argument, since Fortran takes everything by reference."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):  # A letter is its first byte: the order is little-endian.
        value = context.cast(builder, value, kind, types.intc)
    return cgutils.alloca_once_value(builder, value)


potrf = _routine("lapack", "dpotrf")  # Cholesky's factor
pstrf = _routine("lapack", "dpstrf")  # The same, with pivoting
trtri = _routine("lapack", "dtrtri")  # The inverse of a triangle
lauum = _routine("lapack", "dlauum")  # A triangle times its transpose
trmm = _routine("blas", "dtrmm")  # A triangle times a matrix
trsm = _routine("blas", "dtrsm")  # A triangular solve, for a matrix
trsv = _routine("blas", "dtrsv")  # The same, for a vector
symm = _routine("blas", "dsymm")  # A symmetric matrix times a matrix
syrk = _routine("blas", "dsyrk")  # A matrix times its transpose, added to a symmetric one
