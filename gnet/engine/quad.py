"""Several lanes as one Numba value, for loops that LLVM does not vectorise: a quad of float64,
or a pair or a cache line of float32.

The generated code is portable: LLVM splits the lanes where registers are narrower. Offsets
count elements from the start of a C-contiguous array, and are not bounds-checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 4
LINE = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE = [ir.Constant(ir.IntType(32), k) for k in range(LANES)]


class _Lanes(types.Type):
    """Numba's caches of earlier releases name the subclasses, so none may be renamed."""

    dtype: Any
    count: int

    @property
    def vector(self) -> Any:
        element = ir.DoubleType() if self.dtype == types.float64 else ir.FloatType()
        return ir.VectorType(element, self.count)


class _QuadType(_Lanes):
    dtype, count = types.float64, LANES


class _PairType(_Lanes):
    dtype, count = types.float32, 2


class _LineType(_Lanes):
    dtype, count = types.float32, LINE


_QUAD, _PAIR, _LINE = _QuadType("Quad"), _PairType("Pair"), _LineType("Line")


@register_model(_QuadType)
@register_model(_PairType)
@register_model(_LineType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _is(array: Any, dtype: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _indexed(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The addresses of array[order[offset + k]], for args = (array, order, offset, ...)."""
    first = _address(context, builder, signature.args[1], args[1], args[2])
    indices = [builder.zext(builder.load(builder.gep(first, [k])), ir.IntType(64)) for k in _LANE]
    return [_address(context, builder, signature.args[0], args[0], index) for index in indices]


def _pack(builder: Any, values: Any, lanes: _Lanes = _QUAD) -> Any:
    vector = ir.Constant(lanes.vector, ir.Undefined)
    for k, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(k))
    return vector


def _splatting(lanes: _Lanes) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pack(builder, [args[0]] * lanes.count, lanes)

    return intrinsic(lambda typing, value: (lanes(lanes.dtype), generate))


def _loading(lanes: _Lanes) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args[0], *args)
        pointer = builder.bitcast(address, lanes.vector.as_pointer())
        return builder.load(pointer, align=lanes.dtype.bitwidth // 8)

    def load(typing: Any, array: Any, offset: Any) -> Any:
        return (lanes(array, types.intp), generate) if _is(array, lanes.dtype) else None

    return intrinsic(load)


splat, splat_line = _splatting(_QUAD), _splatting(_LINE)
load, load_pair, load_line = _loading(_QUAD), _loading(_PAIR), _loading(_LINE)


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1])
        pointer = builder.bitcast(address, value.vector.as_pointer())
        builder.store(args[2], pointer, align=value.dtype.bitwidth // 8)

    return (types.void(array, types.intp, value), generate) if _is(array, value.dtype) else None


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
        name = f"llvm.fmuladd.v{a.count}f{a.dtype.bitwidth}"
        kind = ir.FunctionType(a.vector, [a.vector] * 3)
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(function, args)

    return a(a, a, a), generate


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
        return a(a, a), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    def implementation(a: Any, b: Any) -> Any:
        return apply(a, b)

    @overload(symbol)
    def _(a: Any, b: Any) -> Any:
        return implementation if a == b and isinstance(a, _Lanes) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
