"""`SimdFloat`: a number type for kernels that holds `WIDTH` floats, one in each lane of a SIMD vector.

LLVM vectorises a loop only if it is long, and never if it calls `exp` or `log`. Arithmetic on this type is vector
arithmetic by construction, and LLVM splits it to suit the processor. A plain number that meets a vector is
broadcast to every lane. The type exists only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model
from numba.np.arrayobj import populate_array

WIDTH = 16
"""Two of the widest registers, so that one works while the other waits for a square root."""

SimdFloat: TypeAlias = Any
SimdArray: TypeAlias = Any
"""A one-dimensional array of them."""

_INDEX = ir.IntType(64)
_FLOATS, _BITS, _FLAGS = (ir.VectorType(lane, WIDTH) for lane in (ir.DoubleType(), _INDEX, ir.IntType(1)))
_ALIGNMENT = ir.IntType(32)(8)
_BYTES = 8 * WIDTH


class _VectorType(types.Type):
    def can_convert_from(self, context: Any, other: types.Type) -> Conversion | None:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _MaskType(types.Type):
    """The result of a comparison in each lane."""


_vector, _mask = _VectorType("simd_float"), _MaskType("mask")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _constant(bits: int) -> ir.Value:
    return _BITS([bits] * WIDTH)


def _repeat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    vector = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@lower_cast(types.Number, _VectorType)
def _from_number(context: Any, builder: ir.IRBuilder, source: types.Type, _: types.Type, value: ir.Value) -> ir.Value:
    return _repeat(builder, context.cast(builder, value, source, types.float64))


def _define(function: Callable[..., Any], signature: Any, emit: Callable[..., ir.Value]) -> None:
    """Make `function` compile to `emit(builder, *arguments)` when it is given a vector."""

    class Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: tuple[types.Type, ...], _: Any) -> Any:
            return signature if _vector in arguments else None

    infer_global(function, types.Function(Typing))
    lower_builtin(function, *signature.args)(lambda _, builder, __, arguments: emit(builder, *arguments))


def _operation(signature: Any) -> Callable[[Callable[..., ir.Value]], Any]:
    """Turn `emit(builder, *arguments)` into a function that kernels call with those arguments."""

    def define(emit: Callable[..., ir.Value]) -> Any:
        _define(emit, signature, emit)
        return emit

    return define


def _arithmetic(instruction: str) -> Callable[..., ir.Value]:
    return lambda builder, *operands: getattr(builder, instruction)(*operands, flags=["contract"])


for _name in ("add", "sub", "mul", "truediv"):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, _vector(_vector, _vector), _arithmetic(f"f{_name[-3:]}"))
_define(operator.neg, _vector(_vector), _arithmetic("fneg"))
_define(operator.lt, _mask(_vector, _vector), lambda builder, left, right: builder.fcmp_ordered("<", left, right))
_define(operator.gt, _mask(_vector, _vector), lambda builder, left, right: builder.fcmp_ordered(">", left, right))


@_operation(_vector(_mask, _vector, _vector))
def where(builder: ir.IRBuilder, mask: ir.Value, chosen: ir.Value, otherwise: ir.Value) -> ir.Value:
    return builder.select(mask, chosen, otherwise)


@_operation(types.boolean(_vector))
def any_positive(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    flags = builder.bitcast(builder.fcmp_ordered(">", vector, _FLOATS(None)), ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", flags, flags.type(0))


@_operation(_vector(_vector))
def sqrt(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    return _call(builder, f"llvm.sqrt.v{WIDTH}f64", _FLOATS, vector)


@_operation(_vector(_vector, _vector))
def copysign(builder: ir.IRBuilder, size: ir.Value, sign: ir.Value) -> ir.Value:
    return _call(builder, f"llvm.copysign.v{WIDTH}f64", _FLOATS, size, sign)


@_operation(_vector(_vector))
def shift_up(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """Move the lowest bits of each float to the place of its exponent."""
    return builder.bitcast(builder.shl(builder.bitcast(vector, _BITS), _constant(52)), _FLOATS)


@_operation(_vector(_vector))
def biased_exponent(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """1023 plus the floor of the binary logarithm, for positive floats."""
    exponents = builder.lshr(builder.bitcast(vector, _BITS), _constant(52))
    return builder.sitofp(builder.trunc(exponents, ir.VectorType(ir.IntType(32), WIDTH)), _FLOATS)


@intrinsic
def broadcast(_: Any, number: types.Number) -> Any:
    """The vector that has `number` in every lane."""
    return _vector(_vector), lambda context, builder, signature, arguments: arguments[0]


@intrinsic
def uniform(_: Any, seed: types.Integer, place: types.Integer) -> Any:
    """The `place`-th vector of a stream of uniforms on (0, 1): SplitMix64 (Steele, Lea and Flood 2014)."""

    def emit(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        seeds, places = (_repeat(builder, argument) for argument in arguments)
        counts = builder.add(builder.mul(places, _constant(WIDTH)), _BITS(list(range(1, WIDTH + 1))))
        bits = builder.add(seeds, builder.mul(counts, _constant(0x9E3779B97F4A7C15)))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            bits = builder.mul(builder.xor(bits, builder.lshr(bits, _constant(shift))), _constant(factor))
        from_one_to_two = builder.or_(builder.lshr(bits, _constant(12)), _constant(1023 << 52))
        return builder.fsub(builder.bitcast(from_one_to_two, _FLOATS), _FLOATS([1 - 2.0**-53] * WIDTH))

    return _vector(types.int64, types.int64), emit


@intrinsic
def empty(_: Any, shape: types.UniTuple) -> Any:
    """An array of `SimdFloat`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]) -> ir.Value:
        lengths, strides = cgutils.unpack_tuple(builder, arguments[0]), [_INDEX(_BYTES)]
        for length in reversed(lengths):
            strides.insert(0, builder.mul(strides[0], length))
        memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], _BYTES)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), _FLOATS.as_pointer())
        array = context.make_array(signature.return_type)(context, builder)
        return populate_array(array, data, lengths, strides[1:], _BYTES, memory)._getvalue()

    return types.Array(_vector, len(shape), "C")(types.UniTuple(types.intp, len(shape))), emit


def _locate(context: Any, builder: ir.IRBuilder, kind: types.Array, value: ir.Value, index: ir.Value) -> Any:
    """The address of an element, and which of the lanes from there on lie inside its row."""
    if kind.layout != "C" or kind.dtype != types.float64:
        raise TypeError(f"vectors are kept in C-contiguous arrays of float64, not in {kind}")
    array, indices = context.make_array(kind)(context, builder, value), cgutils.unpack_tuple(builder, index)
    remaining = builder.sub(cgutils.unpack_tuple(builder, array.shape)[-1], indices[-1])
    inside = builder.icmp_signed("<", _BITS(list(range(WIDTH))), _repeat(builder, remaining))
    return cgutils.get_item_pointer(context, builder, kind, array, indices), inside


@intrinsic
def load(_: Any, array: types.Array, index: types.BaseTuple) -> Any:
    """The floats from `index` on along the last axis. Lanes past its end repeat the first, and so stay harmless."""

    def emit(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> ir.Value:
        address, inside = _locate(context, builder, array, *arguments)
        filler = _repeat(builder, builder.load(address))
        return _call(builder, f"llvm.masked.load.v{WIDTH}f64.p0", _FLOATS, address, _ALIGNMENT, inside, filler)

    return _vector(array, types.UniTuple(types.intp, array.ndim)), emit


@intrinsic
def store(_: Any, array: types.Array, index: types.BaseTuple, vector: types.Type) -> Any:
    """The reverse of `load`. Lanes past the end of the last axis are dropped."""

    def emit(context: Any, builder: ir.IRBuilder, _: Any, arguments: list[ir.Value]) -> None:
        address, inside = _locate(context, builder, array, *arguments[:2])
        _call(builder, f"llvm.masked.store.v{WIDTH}f64.p0", ir.VoidType(), arguments[2], address, _ALIGNMENT, inside)

    return types.none(array, types.UniTuple(types.intp, array.ndim), _vector), emit
