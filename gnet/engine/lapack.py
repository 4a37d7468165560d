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
    """It takes its arguments as one tuple, in which a letter is its `ord`."""
    symbol = f"gnet_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pairs = zip(signature.args[0], cgutils.unpack_tuple(builder, args[0]), strict=True)
        pointers = [builder.bitcast(_address(context, builder, *pair), _POINTER) for pair in pairs]
        kind = ir.FunctionType(ir.VoidType(), [_POINTER] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), pointers)

    return intrinsic(lambda typing, arguments: (types.void(arguments), generate))


def _address(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):  # A letter is its first byte: the order is little-endian.
        value = context.cast(builder, value, kind, types.intc)
    return cgutils.alloca_once_value(builder, value)


potrf, pstrf = _routine("lapack", "dpotrf"), _routine("lapack", "dpstrf")
trtri, lauum = _routine("lapack", "dtrtri"), _routine("lapack", "dlauum")
trmm, trsm = _routine("blas", "dtrmm"), _routine("blas", "dtrsm")
trsv, symm = _routine("blas", "dtrsv"), _routine("blas", "dsymm")
