"""Sixteen float32 values as one value inside a kernel, in portable LLVM vector instructions.

`+`, `-`, `*`, `/` and `abs` work lane by lane, and a number beside a vector stands for sixteen of itself.
Nothing here checks bounds, and nothing here can be called from Python.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
Lanes = Any  # for annotations: the type exists only in compiled code

FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)
INTEGERS = ir.VectorType(_INT, LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


lanes_type = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, FLOATS)

    # numba returns values through memory that it does not align for vectors, but does for arrays.
    def get_return_type(self) -> Any:
        return ir.ArrayType(ir.FloatType(), LANES)

    def as_return(self, builder: Any, value: Any) -> Any:
        slot = cgutils.alloca_once(builder, FLOATS)
        builder.store(value, slot)
        return builder.load(builder.bitcast(slot, self.get_return_type().as_pointer()))

    def from_return(self, builder: Any, value: Any) -> Any:
        slot = cgutils.alloca_once(builder, FLOATS)
        builder.store(value, builder.bitcast(slot, self.get_return_type().as_pointer()))
        return builder.load(slot)


def _indices(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(_INT, len(values)), values)


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _INT(0))
    return builder.shuffle_vector(first, first, _indices([0] * LANES))


def _lane_by_lane(build: Callable[..., Any]) -> Callable[..., Any]:
    """The code generator for `build(builder, *vectors)`, with numbers broadcast first."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = [
            value if kind == lanes_type else _broadcast(builder, context.cast(builder, value, kind, types.float32))
            for value, kind in zip(arguments, signature.args, strict=True)
        ]
        return build(builder, *vectors)

    return generate


def _define_operator(functions: list[Any], operands: int, build: Callable[..., Any]) -> None:
    def result_type(a: Any, b: Any = None) -> Any:
        return lanes_type if lanes_type in (a, b) else None

    mixed = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    for function in functions:
        type_callable(function)(lambda context: result_type)
        for kinds in mixed if operands == 2 else [(_LanesType,)]:
            lower_builtin(function, *kinds)(_lane_by_lane(build))


def _call(builder: Any, name: str, value: Any) -> Any:
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(FLOATS, [FLOATS]), f"llvm.{name}.v16f32")
    return builder.call(function, [value])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def clip(builder: Any, value: Any, peak: Any) -> Any:
    """For other code generators: limit to 0..peak. What is not a number becomes 0."""
    return _smaller(builder, _larger(builder, value, ir.Constant(FLOATS, None)), _broadcast(builder, peak))


_FUSED = ("contract",)
_define_operator([operator.add, operator.iadd], 2, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define_operator([operator.sub, operator.isub], 2, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define_operator([operator.mul, operator.imul], 2, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define_operator([operator.truediv], 2, lambda builder, a, b: builder.fdiv(a, b))
_define_operator([abs], 1, lambda builder, a: _call(builder, "fabs", a))


@intrinsic
def splat(_: Any, number: Any) -> Any:
    return lanes_type(number), _lane_by_lane(lambda builder, vector: vector)


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, ... 15."""
    return lanes_type(), _lane_by_lane(lambda builder: ir.Constant(FLOATS, [float(i) for i in range(LANES)]))


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    return lanes_type(a, b), _lane_by_lane(_larger)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    return lanes_type(a, b), _lane_by_lane(_smaller)


@intrinsic
def root(_: Any, a: Any) -> Any:
    return lanes_type(a), _lane_by_lane(lambda builder, vector: _call(builder, "sqrt", vector))


@intrinsic
def rough_log2(_: Any, a: Any) -> Any:
    """Exact at powers of two and linear between them: a positive float's own bits, read as a number."""

    def build(builder: Any, vector: Any) -> Any:
        bits = builder.sub(builder.bitcast(vector, INTEGERS), _indices([127 << 23] * LANES))
        return builder.fmul(builder.sitofp(bits, FLOATS), ir.Constant(FLOATS, [2.0**-23] * LANES))

    return lanes_type(a), _lane_by_lane(build)


@intrinsic
def exponential(_: Any, a: Any) -> Any:
    """Of values up to 0, as (1 + x/256) to the power of 256."""

    def build(builder: Any, vector: Any) -> Any:
        least, scale, one = (ir.Constant(FLOATS, [number] * LANES) for number in (-24.0, 1 / 256, 1.0))
        vector = builder.fadd(builder.fmul(_larger(builder, vector, least), scale), one)
        for _ in range(8):
            vector = builder.fmul(vector, vector)
        return vector

    return lanes_type(a), _lane_by_lane(build)


def _across(combine: Callable[..., Any]) -> Callable[..., Any]:
    def build(builder: Any, vector: Any) -> Any:
        for half in (8, 4, 2, 1):
            low, high = (builder.shuffle_vector(vector, vector, _indices(range(at, at + half))) for at in (0, half))
            vector = combine(builder, low, high)
        return builder.extract_element(vector, _INT(0))

    return _lane_by_lane(build)


@intrinsic
def total(_: Any, a: Any) -> Any:
    return types.float32(a), _across(lambda builder, low, high: builder.fadd(low, high))


@intrinsic
def least(_: Any, a: Any) -> Any:
    return types.float32(a), _across(_smaller)


@intrinsic
def greatest(_: Any, a: Any) -> Any:
    return types.float32(a), _across(_larger)


@intrinsic(prefer_literal=True)
def slide(_: Any, low: Any, high: Any, count: Any) -> Any:
    """Sixteen of the 32 values in `low` and `high`, from the constant `count` on."""
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.shuffle_vector(*arguments[:2], _indices(range(count.literal_value, count.literal_value + LANES)))

    return lanes_type(low, high, count), generate


@intrinsic
def shift(_: Any, a: Any, count: Any) -> Any:
    """Lane i takes lane i + count, or the nearest that exists."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wanted = builder.add(_broadcast(builder, arguments[1]), _indices(range(LANES)))
        for comparison, limit in (("<", _indices([0] * LANES)), (">", _indices([LANES - 1] * LANES))):
            wanted = builder.select(builder.icmp_signed(comparison, wanted, limit), limit, wanted)
        result = ir.Constant(FLOATS, None)
        for lane in map(_INT, range(LANES)):
            value = builder.extract_element(arguments[0], builder.extract_element(wanted, lane))
            result = builder.insert_element(result, value, lane)
        return result

    return lanes_type(a, types.int32), generate


def _element(context: Any, builder: Any, array_type: Any, array: Any, row: Any, column: Any) -> Any:
    fields = context.make_array(array_type)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, array_type, fields, [row, column])
    return builder.bitcast(pointer, FLOATS.as_pointer())


def _is_float_table(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.ndim == 2


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + 16]` of a float32 table."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_element(context, builder, array, *arguments), align=4)

    return (lanes_type(array, types.intp, types.intp), generate) if _is_float_table(array) else None


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """`array[row, column : column + 16] = value`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _element(context, builder, array, *arguments[:3]), align=4)

    return (types.void(array, types.intp, types.intp, lanes_type), generate) if _is_float_table(array) else None
