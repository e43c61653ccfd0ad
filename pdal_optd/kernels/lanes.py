"""Sixteen float32 values that kernels work on at once, in the processor's vector registers (SIMD).

Numba vectorises only simple loops by itself, so this module gives it a vector type. `Lanes` take +
- * / and comparisons, also with plain numbers. Nothing is fused or reordered, so every processor
gives the same bits. Each function here emits LLVM instructions; its first parameter is numba's
typing context, which callers leave out. docs/kernels.md has an example.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
ALL_LANES = (1 << LANES) - 1  # as bits
TAG_MASK = 255
_CACHE_LINE = 64  # bytes
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class _Vector(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        self.in_llvm = ir.VectorType(element, LANES)
        super().__init__(name)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.in_llvm)


_lanes, _mask = _Vector("lanes", ir.FloatType()), _Vector("lane_mask", ir.IntType(1))
Lanes = Any  # numba's types cannot be annotations, so this name stands in


def empty_for_lanes(shape: tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """Like `np.empty`, but starting at a cache line, so that a row of lanes takes only one."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(dtype).reshape(shape)


def _repeated(builder: Any, value: Any) -> Any:
    """Emit a vector that has `value` in every lane."""
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, cgutils.int32_t(0))
    return builder.shuffle_vector(one, one, _INTEGERS(None))


def _as_lanes(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _Vector):
        return value
    return _repeated(builder, context.cast(builder, value, kind, types.float32))


def _elementwise(result: Any, build: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    """A signature and a code generator for an operation, with plain numbers turned into lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values)
        return build(builder, *(_as_lanes(context, builder, *pair) for pair in pairs))

    return result(*kinds), emit


def _define(operation: Any, result: Any, build: Callable[..., Any]) -> None:
    """Teach numba a binary operator, for lanes on either side or on both."""

    @type_callable(operation)
    def typer(_: Any) -> Any:
        return lambda a, b: result if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(operation, *kinds)(_elementwise(result, build)[1])


_define(operator.add, _lanes, ir.IRBuilder.fadd)
_define(operator.sub, _lanes, ir.IRBuilder.fsub)
_define(operator.mul, _lanes, ir.IRBuilder.fmul)
_define(operator.truediv, _lanes, ir.IRBuilder.fdiv)
_define(operator.lt, _mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_define(operator.gt, _mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))


@intrinsic
def lanes(_: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _elementwise(_lanes, lambda builder, same: same, value)


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    """Lane by lane, `yes` where the mask is set and `no` elsewhere."""
    return _elementwise(_lanes, ir.IRBuilder.select, mask, yes, no)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller value in each lane; `b` where `a` is NaN."""
    return _elementwise(_lanes, lambda do, a, b: do.select(do.fcmp_ordered("<", a, b), a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger value in each lane; `b` where `a` is NaN."""
    return _elementwise(_lanes, lambda do, a, b: do.select(do.fcmp_ordered(">", a, b), a, b), a, b)


def _by_bits(comparison: str) -> Callable[..., Any]:
    def build(builder: Any, a: Any, b: Any) -> Any:
        a, b = (builder.bitcast(value, _INTEGERS) for value in (a, b))
        chosen = builder.select(builder.icmp_unsigned(comparison, a, b), a, b)
        return builder.bitcast(chosen, _FLOATS)

    return build


@intrinsic
def lesser(_: Any, a: Any, b: Any) -> Any:
    """A quicker `minimum`, which compares bits. NaN and negative values count as above infinity."""
    return _elementwise(_lanes, _by_bits("<"), a, b)


@intrinsic
def greater(_: Any, a: Any, b: Any) -> Any:
    """A quicker `maximum`, in the order of `lesser`."""
    return _elementwise(_lanes, _by_bits(">"), a, b)


@intrinsic
def negative_with(_: Any, values: Any, a: Any, b: Any, c: Any) -> Any:
    """The `values`, made negative in the lanes where any of the three others is."""

    def build(builder: Any, *given: Any) -> Any:
        values, a, b, c = (builder.bitcast(value, _INTEGERS) for value in given)
        signs = builder.and_(builder.or_(builder.or_(a, b), c), _INTEGERS([-(1 << 31)] * LANES))
        return builder.bitcast(builder.or_(values, signs), _FLOATS)

    return _elementwise(_lanes, build, values, a, b, c)


@intrinsic
def sqrt(_: Any, squares: Any) -> Any:
    def build(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_FLOATS, [_FLOATS])
        name = f"llvm.sqrt.v{LANES}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])

    return _elementwise(_lanes, build, squares)


@intrinsic
def largest(_: Any, values: Any) -> Any:
    """The largest of the sixteen values, none of which may be NaN."""

    def build(builder: Any, value: Any) -> Any:
        while (half := value.type.count // 2) >= 1:
            order = ir.VectorType(cgutils.int32_t, half)
            a, b = (
                builder.shuffle_vector(value, value, order(list(range(first, first + half))))
                for first in (0, half)
            )
            value = builder.select(builder.fcmp_ordered(">", a, b), a, b)
        return builder.extract_element(value, cgutils.int32_t(0))

    return _elementwise(types.float32, build, values)


@intrinsic
def lanes_from(_: Any, array: Any, index: Any, origin: Any) -> Any:
    """Sixteen successive values of a contiguous array, less `origin`.

    The `index` is a tuple, and says where they start. The subtraction has the array's precision.
    """
    if array.layout != "C":
        return None

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = context.make_array(array)(context, builder, given[0])
        places = zip(cgutils.unpack_tuple(builder, given[1]), index)
        start = [context.cast(builder, place, kind, types.intp) for place, kind in places]
        first = cgutils.get_item_pointer(context, builder, array, parts, start)
        kind = ir.VectorType(context.get_value_type(array.dtype), LANES)
        values = builder.load(builder.bitcast(first, kind.as_pointer()), align=4)
        less = _repeated(builder, context.cast(builder, given[2], origin, array.dtype))
        values = builder.fsub(values, less)
        return values if kind == _FLOATS else builder.fptrunc(values, _FLOATS)

    return _lanes(array, index, origin), emit


@intrinsic
def bits_of(_: Any, mask: Any) -> Any:
    """A mask as a number, with the first lane in the lowest bit."""

    def build(builder: Any, value: Any) -> Any:
        return builder.zext(builder.bitcast(value, ir.IntType(LANES)), ir.IntType(64))

    return _elementwise(types.int64, build, mask)


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set. There must be one."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)

    return types.int64(types.int64), emit


@intrinsic
def tagged(_: Any, values: Any, number: Any) -> Any:
    """The values, with a number up to TAG_MASK in place of their last eight bits.

    That hardly changes them, and the least of many tagged values then tells where it came from.
    """

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        tag = _repeated(builder, context.cast(builder, given[1], signature.args[1], types.int32))
        bits = builder.and_(builder.bitcast(given[0], _INTEGERS), _INTEGERS([~TAG_MASK] * LANES))
        return builder.bitcast(builder.or_(bits, tag), _FLOATS)

    return _lanes(values, number), emit


@intrinsic
def paired(_: Any, first: Any, second: Any) -> Any:
    """Two values in each lane, each cut down to its upper 16 bits, or about two digits.

    The least of many pairs is the one with the least `first`, and `second_of` gives its `second`.
    The `first` loses its sign, in case rounding took it under 0.
    """

    def build(builder: Any, *values: Any) -> Any:
        upper, lower = (builder.bitcast(value, _INTEGERS) for value in values)
        upper = builder.and_(upper, _INTEGERS([0x7FFF0000] * LANES))
        both = builder.or_(upper, builder.lshr(lower, _INTEGERS([16] * LANES)))
        return builder.bitcast(both, _FLOATS)

    return _elementwise(_lanes, build, first, second)


@intrinsic
def second_of(_: Any, pairs: Any) -> Any:
    def build(builder: Any, value: Any) -> Any:
        lower = builder.shl(builder.bitcast(value, _INTEGERS), _INTEGERS([16] * LANES))
        return builder.bitcast(lower, _FLOATS)

    return _elementwise(_lanes, build, pairs)


@intrinsic
def rows_by_tag(_: Any, table: Any, values: Any) -> Any:
    """Look up each lane's tag in a table of four float32 per row. Returns the four columns."""

    def emit(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        def mixed(a: Any, b: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(cgutils.int32_t, len(order))(order))

        def joined(a: Any, b: Any) -> Any:
            return mixed(a, b, list(range(2 * a.type.count)))

        def within_fours(a: Any, b: Any, order: list[int]) -> Any:
            return mixed(a, b, [first + n for first in range(0, LANES, 4) for n in order])

        tags = builder.and_(builder.bitcast(given[1], _INTEGERS), _INTEGERS([TAG_MASK] * LANES))
        four = builder.bitcast(given[0], ir.VectorType(ir.FloatType(), 4).as_pointer())
        rows = []
        for lane in range(LANES):
            tag = builder.extract_element(tags, cgutils.int32_t(lane))
            rows.append(builder.load(builder.gep(four, [builder.zext(tag, ir.IntType(64))])))
        # This transposes four blocks of 4 x 4 side by side, which is quicker than a gather.
        a, b, c, d = (joined(joined(*rows[n:8:4]), joined(*rows[n + 8 :: 4])) for n in range(4))
        low, high = [0, LANES, 1, LANES + 1], [2, LANES + 2, 3, LANES + 3]
        halves = [(within_fours(a, b, half), within_fours(c, d, half)) for half in (low, high)]
        pairs = [0, 1, LANES, LANES + 1], [2, 3, LANES + 2, LANES + 3]
        columns = [within_fours(ab, cd, pair) for ab, cd in halves for pair in pairs]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_lanes, 4)(table, values), emit


@intrinsic(prefer_literal=True)
def local_lanes(_: Any, count: Any) -> Any:
    """Scratch space on the stack for a constant number of `Lanes`, to index like an array.

    It holds any values at first.
    """
    if not isinstance(count, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Numba's own `alloca_once` would fill it with zeros on every pass.
        with builder.goto_entry_block():
            return builder.alloca(_FLOATS, count.literal_value)

    return types.CPointer(_lanes)(count), emit


def _reinterpreting(kind: Any) -> Any:
    @intrinsic
    def view(_: Any, scratch: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.bitcast(values[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(scratch), emit

    return view


# These view `local_lanes` as single numbers, to be indexed by row * LANES + lane.
as_floats = _reinterpreting(types.float32)
as_labels = _reinterpreting(types.int32)
