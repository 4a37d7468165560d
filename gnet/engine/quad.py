"""Four float64 lanes as one Numba value, for recurrences that LLVM does not vectorise.

The generated code is portable: LLVM splits the lanes where registers are narrower. Offsets
count elements from the start of a C-contiguous array, and are not bounds-checked.
After editing this file, run `make clean`: Numba's cache does not see it change.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE = [ir.Constant(ir.IntType(32), k) for k in range(LANES)]


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__("Quad")


_QUAD = _QuadType()


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _indexed(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The addresses of array[order[offset + k]], for args = (array, order, offset, ...)."""
    first = _address(context, builder, signature.args[1], args[1], args[2])
    indices = [builder.zext(builder.load(builder.gep(first, [k])), ir.IntType(64)) for k in _LANE]
    return [_address(context, builder, signature.args[0], args[0], index) for index in indices]


def _pack(builder: Any, values: Any) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for k, value in zip(_LANE, values, strict=True):
        vector = builder.insert_element(vector, value, k)
    return vector


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _QUAD(types.float64), lambda _, builder, __, args: _pack(builder, [args[0]] * LANES)


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, array, *args)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (_QUAD(array, types.intp), generate) if _is(array, types.float64) else None


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1])
        builder.store(args[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (types.void(array, types.intp, _QUAD), generate) if _is(array, types.float64) else None


@intrinsic
def gather(typing: Any, array: Any, order: Any, offset: Any) -> Any:
    """Lane k is array[order[offset + k]]."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pack(builder, map(builder.load, _indexed(context, builder, signature, args)))

    valid = _is(array, types.float64) and _is(order, types.uint32)
    return (_QUAD(array, order, types.intp), generate) if valid else None


@intrinsic
def scatter_add(typing: Any, array: Any, order: Any, offset: Any, value: Any) -> Any:
    """array[order[offset + k]] += lane k, one lane after the other."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        for k, address in zip(_LANE, _indexed(context, builder, signature, args), strict=True):
            total = builder.fadd(builder.load(address), builder.extract_element(args[3], k))
            builder.store(total, address)

    valid = _is(array, types.float64) and _is(order, types.uint32)
    return (types.void(array, order, types.intp, _QUAD), generate) if valid else None


@intrinsic
def prefetch(typing: Any, array: Any, order: Any, offset: Any) -> Any:
    """Start loading what a later `gather` or `scatter_add` at this offset will need."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        name, kind = "llvm.prefetch.p0", ir.FunctionType(ir.VoidType(), [pointer, *[word] * 3])
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        for address in _indexed(context, builder, signature, args):
            # For reading, into all cache levels, as data.
            builder.call(function, [builder.bitcast(address, pointer), word(0), word(3), word(1)])

    valid = _is(array, types.float64) and _is(order, types.uint32)
    return (types.void(array, order, types.intp), generate) if valid else None


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name, kind = f"llvm.fmuladd.v{LANES}f64", ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(function, args)

    return _QUAD(_QUAD, _QUAD, _QUAD), generate


@intrinsic
def where_zero(typing: Any, test: Any, value: Any) -> Any:
    """`value` in the lanes where `test` is 0, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_VECTOR, [0.0] * LANES)
        return builder.select(builder.fcmp_ordered("==", args[0], zero), args[1], zero)

    return _QUAD(_QUAD, _QUAD), generate


@intrinsic
def swap_pairs(typing: Any, value: Any) -> Any:
    """Lanes 0 and 1 change places with 2 and 3."""
    places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [2, 3, 0, 1])
    return _QUAD(_QUAD), lambda _, builder, __, args: builder.shuffle_vector(*args, *args, places)


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing: Any, a: Any, b: Any) -> Any:
        return _QUAD(_QUAD, _QUAD), lambda _, builder, __, args: getattr(builder, instruction)(
            *args
        )

    def implementation(a: Any, b: Any) -> Any:
        return apply(a, b)

    @overload(symbol)
    def _(a: Any, b: Any) -> Any:
        return implementation if a == b == _QUAD else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
