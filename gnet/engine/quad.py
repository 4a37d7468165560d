"""Several numbers as one Numba value, for loops that LLVM does not vectorise by itself.

Each number is a lane. A quad is four lanes of float64. A pair is two lanes of float32, and a line
is sixteen, which fill a cache line.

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
    """Numba's type for `count` lanes of one `dtype`."""

    def __init__(self, dtype: Any, count: int) -> None:
        super().__init__(f"Lanes({dtype}, {count})")
        self.dtype = dtype
        self.count = count

    @property
    def vector(self) -> Any:
        """The same type in LLVM."""
        element = ir.DoubleType() if self.dtype == types.float64 else ir.FloatType()
        return ir.VectorType(element, self.count)


_QUAD = _Lanes(types.float64, LANES)
_PAIR = _Lanes(types.float32, 2)
_LINE = _Lanes(types.float32, LINE)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _is(array: Any, dtype: Any) -> bool:
    """Say whether a Numba type is a C-contiguous array of this dtype."""
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == dtype


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


def _indexed(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Return the addresses of array[order[offset + k]], for args = (array, order, offset, ...)."""
    first = _address(context, builder, signature.args[1], args[1], args[2])
    indices = [builder.zext(builder.load(builder.gep(first, [k])), ir.IntType(64)) for k in _LANE]
    return [_address(context, builder, signature.args[0], args[0], index) for index in indices]


def _pack(builder: Any, values: Any, lanes: _Lanes = _QUAD) -> Any:
    vector = ir.Constant(lanes.vector, ir.Undefined)
    for k, value in enumerate(values):
        vector = builder.insert_element(vector, value, ir.IntType(32)(k))
    return vector


def _splatting(lanes: _Lanes) -> Any:
    """Make the function that puts one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pack(builder, [args[0]] * lanes.count, lanes)

    return intrinsic(lambda typing, value: (lanes(lanes.dtype), generate))


def _loading(lanes: _Lanes) -> Any:
    """Make the function that loads the lanes from an array, starting at an offset."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature.args[0], *args)
        pointer = builder.bitcast(address, lanes.vector.as_pointer())
        return builder.load(pointer, align=lanes.dtype.bitwidth // 8)

    def load(typing: Any, array: Any, offset: Any) -> Any:
        return (lanes(array, types.intp), generate) if _is(array, lanes.dtype) else None

    return intrinsic(load)


splat = _splatting(_QUAD)
splat_line = _splatting(_LINE)
load = _loading(_QUAD)
load_pair = _loading(_PAIR)
load_line = _loading(_LINE)


@intrinsic
def store(typing: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write the lanes into an array, starting at an offset."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, array, args[0], args[1])
        pointer = builder.bitcast(address, value.vector.as_pointer())
        builder.store(args[2], pointer, align=value.dtype.bitwidth // 8)

    return (types.void(array, types.intp, value), generate) if _is(array, value.dtype) else None


@intrinsic
def gather(typing: Any, array: Any, order: Any, offset: Any) -> Any:
    """Load array[order[offset + k]] into each lane k."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _pack(builder, map(builder.load, _indexed(context, builder, signature, args)))

    valid = _is(array, types.float64) and _is(order, types.uint32)
    return (_QUAD(array, order, types.intp), generate) if valid else None


@intrinsic
def scatter_add(typing: Any, array: Any, order: Any, offset: Any, value: Any) -> Any:
    """Add each lane k to array[order[offset + k]], one lane after the other."""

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
        word = ir.IntType(32)
        pointer = ir.IntType(8).as_pointer()
        name = "llvm.prefetch.p0"
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        for address in _indexed(context, builder, signature, args):
            # For reading, into all cache levels, as data.
            builder.call(function, [builder.bitcast(address, pointer), word(0), word(3), word(1)])

    valid = _is(array, types.float64) and _is(order, types.uint32)
    return (types.void(array, order, types.intp), generate) if valid else None


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """Compute a·b + c, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.fmuladd.v{a.count}f{a.dtype.bitwidth}"
        kind = ir.FunctionType(a.vector, [a.vector] * 3)
        function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        return builder.call(function, args)

    return a(a, a, a), generate


@intrinsic
def where_zero(typing: Any, test: Any, value: Any) -> Any:
    """Keep `value` in the lanes where `test` is 0, and put 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_VECTOR, [0.0] * LANES)
        return builder.select(builder.fcmp_ordered("==", args[0], zero), args[1], zero)

    return _QUAD(_QUAD, _QUAD), generate


@intrinsic
def swap_pairs(typing: Any, value: Any) -> Any:
    """Exchange lanes 0 and 1 with lanes 2 and 3."""
    places = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [2, 3, 0, 1])
    return _QUAD(_QUAD), lambda _, builder, __, args: builder.shuffle_vector(*args, *args, places)


def _define(symbol: Any, instruction: str) -> None:
    """Make an operator work lane by lane, through this LLVM instruction."""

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
